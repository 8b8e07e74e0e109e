"""What a receiver tells a sensor. docs/firmware.md specifies the bytes."""

import struct
import time
from datetime import datetime, timedelta

from ecgcs_decoder import described_window

DESCRIBE = b"D"
_SERIAL_MARK = 0xEC
_CLOCK_SECONDS = 600  # between two settings of the sensor's clock
_REPEAT_SECONDS = 1  # the least time before a command is sent again
_TAG_MASK = 0x7F  # the bits of a packet's first byte that tell one run from another


def set_time() -> bytes:
    """Return the command that states the present time and zone."""
    now = datetime.now().astimezone()
    zone = round((now.utcoffset() or timedelta()) / timedelta(minutes=1))
    return struct.pack(">cIHh", b"T", *divmod(round(1000 * now.timestamp()), 1000), zone)


def set_payload(size: int) -> bytes:
    """Return the command that limits the packets' size."""
    return struct.pack(">cH", b"P", size)


def for_serial(command: bytes) -> bytes:
    """Frame a command for a serial port: a start mark, the length, the command and a checksum."""
    return bytes([_SERIAL_MARK, len(command), *command, ~sum(command) & 0xFF])


class CommandScheduler:
    """Decides when to ask the sensor on one connection for its description, and to set its time."""

    def __init__(self) -> None:
        self._is_described = False
        self._tag: int | None = None
        # Times by `time.monotonic`.
        self._describe_due = 0.0
        self._clock_due = 0.0
        self._clock_last_set = 0.0

    def heard(self, packet: bytes) -> None:
        """Take note of a packet. A sensor that has restarted needs the time again."""
        window = described_window(packet)
        tag = packet[0] & _TAG_MASK
        if tag != self._tag or window == 0:
            self._clock_due = min(self._clock_due, self._clock_last_set + _REPEAT_SECONDS)
        self._is_described = window is not None or (self._is_described and tag == self._tag)
        self._tag = tag

    def due(self) -> list[bytes]:
        """Return the commands to send now."""
        now = time.monotonic()
        commands = []
        if not self._is_described and now >= self._describe_due:
            commands.append(DESCRIBE)
            self._describe_due = now + _REPEAT_SECONDS
        if now >= self._clock_due:
            commands.append(set_time())
            self._clock_last_set = now
            self._clock_due = now + _CLOCK_SECONDS
        return commands
