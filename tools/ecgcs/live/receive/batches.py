"""Checks the batches of a sensor with a log against its checkpoints. See docs/log-format.md."""

from collections import deque
from zlib import crc32

from ecgcs_decoder import Checkpoint
from ecgcs_encoder.stream import CHECKSUM_BYTES

_LARGEST_BATCH = 255
_MOST_AFTER = 64  # packets between a batch and its checkpoint, whose first copy was lost
_DIGESTS = 1 << 32


def _crc(packet: bytes) -> int:
    return crc32(packet[:-CHECKSUM_BYTES])


class Batches:
    """The latest packets of one connection: those that were passed on, and those that are held."""

    def __init__(self) -> None:
        self._passed: deque[int] = deque(maxlen=_LARGEST_BATCH + _MOST_AFTER)  # their CRC-32s
        self._held: list[bytes] = []

    @property
    def is_holding(self) -> bool:
        """Whether any packet is held."""
        return bool(self._held)

    def hold(self, packet: bytes) -> None:
        """Take the next packet."""
        self._held.append(packet)

    def release(self) -> list[bytes]:
        """Return the held packets unchecked."""
        return self._pass_on(0, len(self._held))

    def check(self, checkpoint: Checkpoint) -> list[bytes] | None:
        """Return what is held of a checkpoint's batch; None if the batch did not arrive whole.

        The sensor will send again what came before the batch and, after a refusal, all the rest.
        So that is dropped.
        """
        if not checkpoint.packets:
            return []
        crcs, passed = [*self._passed, *map(_crc, self._held)], len(self._passed)
        for stop in range(len(crcs), max(checkpoint.packets, len(crcs) - _MOST_AFTER) - 1, -1):
            first = stop - checkpoint.packets
            if sum(crcs[first:stop]) % _DIGESTS == checkpoint.digest:
                return self._pass_on(max(0, first - passed), max(0, stop - passed))
        self._held.clear()
        return None

    def _pass_on(self, first: int, stop: int) -> list[bytes]:
        packets, self._held = self._held[first:stop], self._held[stop:]
        self._passed.extend(map(_crc, packets))
        return packets
