"""What a receiver tells a sensor. docs/firmware.md and docs/log-format.md specify the bytes."""

import math
import struct
import time
from datetime import datetime, timedelta

from ecgcs_decoder import Checkpoint, described_window, stated_time_ms, tag_of

DESCRIBE = b"D"
_SERIAL_MARK = 0xEC
_CTRL_C = 3
_CLOCK_SECONDS = 600  # between two settings of the sensor's clock
_REPEAT_SECONDS = 1  # the least time before a command is sent again
_PROMPT_SECONDS = 0.5  # a time that the sensor states back later than this may have waited
_MAX_RETRIES = 4  # on a link that is always slow, more would not help
_MAX_UNANSWERED = 16


def set_time(now: datetime) -> bytes:
    """Return the command that states a time and its zone."""
    zone = round((now.utcoffset() or timedelta()) / timedelta(minutes=1))
    return struct.pack(">cIHh", b"T", *divmod(_milliseconds(now), 1000), zone)


def _now() -> datetime:
    return datetime.now().astimezone()


def _milliseconds(moment: datetime) -> int:
    return round(1000 * moment.timestamp())


def set_payload(size: int) -> bytes:
    """Return the command that limits the packets' size."""
    return struct.pack(">cH", b"P", size)


def answer(checkpoint: Checkpoint, is_accepted: bool, period_s: int) -> bytes:
    """Return the answer to a checkpoint, with the time that live packets may wait for the next."""
    letter = b"A" if is_accepted else b"R"
    return struct.pack(">cBIB", letter, checkpoint.serial, checkpoint.digest, period_s)


def for_serial(command: bytes) -> bytes:
    """Frame a command for a serial port: a start mark, the length, the command and a checksum."""
    return bytes([_SERIAL_MARK, len(command), *command, ~sum(command) & 0xFF])


def _is_worth_waiting(moment: datetime) -> bool:
    """Say whether this time's command holds a Ctrl-C that it will not hold a second or so later.

    That byte ends any program on a MicroPython board that has not yet switched it off.
    """
    *_, second, ms_high, ms_low, _, _, checksum = for_serial(set_time(moment))
    return _CTRL_C in (second, ms_high, ms_low, checksum)


class CommandScheduler:
    """Decides when to ask the sensor on one connection for its description, and to set its time."""

    def __init__(self) -> None:
        self._is_described = False
        self._tag: int | None = None
        # Times by `time.monotonic`.
        self._describe_due = 0.0
        self._clock_due = 0.0
        self._clock_last_set = -math.inf
        self._unanswered: dict[int, float] = {}  # when each time was sent, by its milliseconds
        self._retries = 0
        self._was_late = False

    def heard(self, packet: bytes) -> None:
        """Take note of a packet. A sensor that has restarted needs the time again."""
        window = described_window(packet)
        tag = tag_of(packet)
        if tag != self._tag or window == 0:
            self._set_clock_soon()
        if (stated := stated_time_ms(packet)) is not None and stated in self._unanswered:
            self._check_delay(time.monotonic() - self._unanswered.pop(stated))
        self._is_described = window is not None or (self._is_described and tag == self._tag)
        self._tag = tag

    def _set_clock_soon(self) -> None:
        self._clock_due = min(self._clock_due, self._clock_last_set + _REPEAT_SECONDS)

    def _check_delay(self, seconds: float) -> None:
        """Set the clock again after a late answer, until two prompt ones outvote it."""
        is_late = seconds > _PROMPT_SECONDS
        if (is_late or self._was_late) and self._retries < _MAX_RETRIES:
            self._retries += 1
            self._set_clock_soon()
        self._was_late = is_late

    def due(self) -> list[bytes]:
        """Return the commands to send now."""
        now = time.monotonic()
        commands = []
        if not self._is_described and now >= self._describe_due:
            commands.append(DESCRIBE)
            self._describe_due = now + _REPEAT_SECONDS
        if now >= self._clock_due and not _is_worth_waiting(moment := _now()):
            commands.append(self._time_command(moment, now))
            self._clock_last_set = now
            self._clock_due = now + _CLOCK_SECONDS
        return commands

    def _time_command(self, moment: datetime, now: float) -> bytes:
        self._unanswered[_milliseconds(moment)] = now
        if len(self._unanswered) > _MAX_UNANSWERED:  # a board need not listen
            del self._unanswered[next(iter(self._unanswered))]
        if now >= self._clock_last_set + _CLOCK_SECONDS:
            self._retries = 0
        return set_time(moment)
