"""The two statements of a sensor that keeps a log. docs/log-format.md specifies them."""

import struct
from typing import NamedTuple

from ecgcs_encoder import stream

from . import headers

_CHECKPOINT_STATEMENT = 3
_BOOT_STATEMENT = 4
_CHECKPOINT = struct.Struct(">4xIBBIIxx")
_BOOT = struct.Struct(">III")
_KIND_SHIFT = 29  # within four bytes
_BELOW_KIND = (1 << _KIND_SHIFT) - 1
_FOUR_BYTE_INDEX = 7  # the top three bits of one
_SERIAL_BITS = 5


class Checkpoint(NamedTuple):
    """A sensor asks whether its last packets have arrived."""

    key: int  # of the run that it is recording,
    window: int  # and where that is now
    serial: int
    packets: int
    digest: int  # the sum of their CRC-32s
    backlog_bytes: int  # that wait behind them

    def asks_the_same_as(self, other: "Checkpoint") -> bool:
        """Say whether one is a repeat of the other."""
        return self._replace(window=other.window, backlog_bytes=other.backlog_bytes) == other


class Boot(NamedTuple):
    """Which log a run was recorded in. A later run of that log has a higher number."""

    log: int
    number: int
    lost_bytes: int  # at most so many of the log never reached a receiver, over all its boots


def checkpoint_of(packet: bytes) -> Checkpoint | None:
    """Read a checkpoint, which needs no description; return None for any other packet."""
    if len(packet) != _CHECKPOINT.size or headers.kind_of(packet) != headers.STATEMENT_2:
        return None
    window, serial, packets, backlog, digest = _CHECKPOINT.unpack(packet)
    marks = (window >> _KIND_SHIFT, serial >> _SERIAL_BITS, backlog >> _KIND_SHIFT)
    if marks != (_FOUR_BYTE_INDEX, _CHECKPOINT_STATEMENT, _CHECKPOINT_STATEMENT):
        return None
    return Checkpoint(
        headers.key_of(packet),
        window & _BELOW_KIND,
        serial % (1 << _SERIAL_BITS),
        packets,
        digest,
        backlog & _BELOW_KIND,
    )


def is_current(packet: bytes, checkpoint: Checkpoint, windows: int) -> bool:
    """Say whether a packet is of a checkpoint's run, and at most so many windows before it.

    A statement may be about any window, so it need only be of that run.
    """
    kind = headers.kind_of(packet)
    if kind == headers.FRAGMENT_2:
        key, window = headers.fragment_2(packet)[:2]
    elif kind == headers.ROWS_2:
        key, window = headers.key_of(packet), headers.index_at(packet, stream.KEY_BYTES)[0]
    else:
        return kind == headers.STATEMENT_2 and headers.key_of(packet) == checkpoint.key
    return key == checkpoint.key and window >= checkpoint.window - windows


def parse_boot(body: bytes) -> Boot | None:
    """Read the body of a statement of a boot; return None for any other."""
    if stream.statement_kind(body) != _BOOT_STATEMENT or len(body) < _BOOT.size:
        return None
    number, log, lost_bytes = _BOOT.unpack_from(body)
    return Boot(log, number & _BELOW_KIND, lost_bytes)
