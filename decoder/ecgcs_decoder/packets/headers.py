"""What the first bytes of an intact packet say, in either format.

The encoder's stream.py defines their layouts.
"""

from ecgcs_encoder import haar, haar_models, stream

from .description import Description

# What a packet is, and in which format.
ROWS_1, CONTROL_1, ROWS_2, STATEMENT_2, FRAGMENT_2, UNKNOWN = range(6)

# Each has at least one byte of data; a fragment's two indices take at least one each.
_SHORTEST_CONTROL = stream.CONTROL_HEADER_BYTES + 1 + stream.CHECKSUM_BYTES
_SHORTEST_FRAGMENT = stream.FRAGMENT_KEY_BYTES + 2 + 1 + stream.CHECKSUM_BYTES
_SLOT_BYTES = 5  # the fields that say where rows begin fit in these

control_1 = stream.unpack_control_header
fragment_2 = stream.unpack_fragment
index_at = stream.unpack_index
key_of = stream.unpack_key


def kind_of(packet: bytes) -> int:
    """Return one of the kinds above. UNKNOWN is mostly a later format."""
    if not packet[0] & stream.CONTROL:
        return ROWS_1
    if packet[1] & stream.RUN_PACKET:
        return STATEMENT_2 if stream.unpack_is_statement(packet) else ROWS_2
    version = packet[1]
    if version == 1 and len(packet) >= _SHORTEST_CONTROL:
        return CONTROL_1
    return FRAGMENT_2 if version == 2 and len(packet) >= _SHORTEST_FRAGMENT else UNKNOWN


def has_rows(packet: bytes) -> bool:
    """Say whether a packet holds measurements."""
    if not packet[0] & stream.CONTROL:
        return True
    return packet[1] >= stream.RUN_PACKET and not stream.unpack_is_statement(packet)


def unreadable(packet: bytes) -> str | None:
    """Return why this decoder cannot read a packet; None if it can."""
    if kind_of(packet) != UNKNOWN:
        return None
    if packet[1] <= stream.VERSION:
        return "a control packet is malformed; check the encoder"
    return (
        f"the stream has format version {packet[1]}, and this ecgcs reads up to "
        f"{stream.VERSION}; upgrade ecgcs"
    )


def described_window(packet: bytes) -> int | None:
    """Return the window at which a piece of a description was sent; None for any other packet."""
    kind = kind_of(packet)
    if kind == CONTROL_1:
        _, window, part = control_1(packet)
        return window if part < stream.MAX_FRAGMENTS else None
    return fragment_2(packet)[1] if kind == FRAGMENT_2 else None


def stated_time_ms(packet: bytes) -> int | None:
    """Return the time that a packet states, as far as one can tell without its description."""
    body = packet[-stream.CHECKSUM_BYTES - stream.TIME_BYTES : -stream.CHECKSUM_BYTES]
    is_time = (
        kind_of(packet) == STATEMENT_2 and stream.statement_kind(body) == stream.TIME_STATEMENT
    )
    return stream.unpack_time(body)[1] if is_time else None


def index_start(description: Description) -> int:
    """Return where the window's number starts in rows or a statement of format 2."""
    return stream.KEY_BYTES + stream.SALT_BYTES * description.salted


def body_of(packet: bytes, description: Description) -> bytes:
    """Return what stands between the window's number and the checksum."""
    at = stream.ROW_HEADER_BYTES
    if description.version > 1:
        at = index_at(packet, index_start(description))[1]
    return packet[at : -stream.CHECKSUM_BYTES]


def slot_of(packet: bytes, d: Description) -> int:
    """Return a number that says where in their window these rows begin.

    One run never sends two packets for the same slot, so a second one is a conflict. The number is
    the body's first fields, which are plain bits, with zeros in place of what follows them.
    """
    start = int.from_bytes(body_of(packet, d)[:_SLOT_BYTES].ljust(_SLOT_BYTES, b"\0"))
    others = 8 * _SLOT_BYTES - _slot_bits(start, d)
    return start >> others << others


def _slot_bits(start: int, d: Description) -> int:
    """Return how many bits of a body's first bytes say where its rows begin."""

    def bit(position: int) -> int:
        return start >> (8 * _SLOT_BYTES - 1 - position) & 1

    lead_bits = (len(d.leads) - 1).bit_length()
    if d.matrix != stream.ADAPTIVE:  # the lead; optionally the first row
        always, optional = lead_bits, d.rows.bit_length()
    elif bit(0) == haar_models.PLAIN_PACKET:  # the type, the lead and the first position
        return 1 + lead_bits + (d.window - 1).bit_length()
    else:  # the type, the bundle's first lead and its size; optionally the first group and lead
        always = 1 + 2 * lead_bits
        optional = (haar.groups_in(d.window) - 1).bit_length() + lead_bits
    return always + 1 + (optional if bit(always) else 0)  # one bit says whether those follow
