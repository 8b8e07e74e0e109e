"""What the first bytes of an intact packet say, in either format."""

from ecgcs_encoder import stream

from .description import Description

# What a packet is.
ROWS_1, CONTROL_1, ROWS_2, STATEMENT_2, FRAGMENT_2, UNKNOWN = range(6)


def kind_of(packet: bytes) -> int:
    """Return one of the kinds above. UNKNOWN is mostly a later format."""
    if packet[0] < stream.CONTROL:
        return ROWS_1
    if packet[1] >= 0x80:
        return STATEMENT_2 if packet[3] & 1 else ROWS_2
    if packet[1] == 1 and len(packet) > stream.CONTROL_HEADER_BYTES + stream.CHECKSUM_BYTES:
        return CONTROL_1
    return FRAGMENT_2 if packet[1] == 2 and len(packet) > 9 else UNKNOWN


def has_rows(packet: bytes) -> bool:
    """Say whether a packet holds measurements."""
    return packet[0] < stream.CONTROL or (packet[1] >= 0x80 and not packet[3] & 1)


def unreadable(packet: bytes) -> str | None:
    """Return why no version of this decoder's formats covers a packet, if none does."""
    if kind_of(packet) != UNKNOWN:
        return None
    if packet[1] <= stream.VERSION:
        return "a control packet is malformed; check the encoder"
    return (
        f"the stream has format version {packet[1]}, and this ecgcs reads up to "
        f"{stream.VERSION}; upgrade ecgcs"
    )


def control_1(packet: bytes) -> tuple[int, int, int]:
    """Return the stream id, the window and the part."""
    return packet[2] << 7 | packet[0] & 0x7F, int.from_bytes(packet[3:7]), packet[7]


def index_at(packet: bytes, at: int) -> tuple[int, int]:
    """Return a number of one to four bytes, and where it ends."""
    first = packet[at] if at < len(packet) else 0
    if first < 0x80:
        return first, at + 1
    size = 2 if first < 0xC0 else 3 if first < 0xE0 else 4
    return int.from_bytes(packet[at : at + size]) & ((1 << 7 * size + 1) - 1), at + size


def key_of(packet: bytes) -> int:
    """Return the key of rows or a statement of format 2."""
    return (packet[0] & 0x7F) << 22 | (packet[1] & 0x7F) << 15 | packet[2] << 7 | packet[3] >> 1


def fragment_2(packet: bytes) -> tuple[int, int, int, bytes]:
    """Return the key, the window, the offset within the description, and the data."""
    window, at = index_at(packet, 5)
    offset, at = index_at(packet, at)
    key = (packet[0] & 0x7F) << 22 | int.from_bytes(packet[2:5]) & 0x3FFFFF
    return key, window, offset, packet[at : -stream.CHECKSUM_BYTES]


def described_window(packet: bytes) -> int | None:
    """Return the window at which a piece of a description was sent; None for any other packet."""
    kind = kind_of(packet)
    if kind == CONTROL_1 and packet[7] < stream.MAX_FRAGMENTS:
        return control_1(packet)[1]
    return fragment_2(packet)[1] if kind == FRAGMENT_2 else None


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
    """Return the bits that say where in their window these rows begin.

    One run never sends two packets for the same slot, so a second one is a conflict.
    """
    bits = int.from_bytes(body_of(packet, d)[:5].ljust(5, b"\0"))
    lead = (len(d.leads) - 1).bit_length()
    if d.matrix != stream.ADAPTIVE:
        flag, more = lead + 1, d.rows.bit_length()
    elif bits >> 39:  # plain samples
        return bits >> 39 - lead - (d.window - 1).bit_length() | 1 << 40
    else:
        flag, more = 2 * lead + 2, ((d.window - 1) >> 4).bit_length() + lead
    used = flag + (more if bits >> 40 - flag & 1 else 0)
    return bits >> 40 - used << 40 - used
