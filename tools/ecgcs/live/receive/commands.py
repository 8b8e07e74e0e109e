"""What a receiver tells a sensor. docs/firmware.md specifies the bytes."""

import struct
import time
from datetime import datetime, timedelta

from ecgcs_decoder import described_window

DESCRIBE = b"D"
_SERIAL_MARK = 0xEC
_CLOCK_SECONDS = 600


def set_time() -> bytes:
    """Return the command that states the present time and zone."""
    now = datetime.now().astimezone()
    zone = round((now.utcoffset() or timedelta()) / timedelta(minutes=1))
    return struct.pack(">cIHh", b"T", *divmod(round(1000 * now.timestamp()), 1000), zone)


def set_payload(size: int) -> bytes:
    """Return the command that limits the packets' size."""
    return struct.pack(">cH", b"P", size)


def for_serial(command: bytes) -> bytes:
    """Frame a command for a line that has no messages of its own."""
    return bytes([_SERIAL_MARK, len(command), *command, ~sum(command) & 0xFF])


class Prompter:
    """Decides which commands are due on one connection."""

    def __init__(self) -> None:
        self._described, self._tag = False, -1
        self._ask_at = self._clock_at = self._clock_set = 0.0

    def heard(self, packet: bytes) -> None:
        """Take note of a packet. A sensor that has restarted needs the time again."""
        window, tag = described_window(packet), packet[0] & 0x7F
        if tag != self._tag or window == 0:
            self._clock_at = min(self._clock_at, self._clock_set + 1)
        self._described = window is not None or (self._described and tag == self._tag)
        self._tag = tag

    def due(self) -> list[bytes]:
        """Return the commands to send now."""
        now, commands = time.monotonic(), []
        if not self._described and now >= self._ask_at:
            commands, self._ask_at = [DESCRIBE], now + 1
        if now >= self._clock_at:
            commands.append(set_time())
            self._clock_set, self._clock_at = now, now + _CLOCK_SECONDS
        return commands
