"""What all matrices share: packet headers, descriptions, and statements about the run.

`s`, `b` and `c` are the encoder's memory and a channel's place in it; see state.py.
"""

from . import state as f
from . import stream
from .coder import begin, finish, put_bits
from .stream import MISSING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

_SIGN_OF_LIFE = 512  # windows between two statements that the leads are still off
_C = f.CONTROL_CODER


def take_sample(s: "Ints", x: int) -> int:
    """Return a sample signed and within the ADC's range, or MISSING."""
    limit = 1 << (s[f.ADC_BITS] - 1)
    if x == MISSING:
        return x
    if s[f.MIDPOINT] - limit <= x < s[f.MIDPOINT] + limit:
        return x - s[f.MIDPOINT]
    s[f.CLIPPED] = min(s[f.CLIPPED] + 1, 1 << 29)
    return -limit if x < 0 else limit - 1


def _put_index(s: "Ints", b: "Ints", c: int, index: int) -> None:
    """Write a window's number in one to four bytes."""
    more = 0
    while more < 3 and index >> (7 * more + 7):
        more += 1
    put_bits(s, b, c, 0xFF, more)
    put_bits(s, b, c, index, 7 * more + 8)


def open_run_packet(s: "Ints", b: "Ints", c: int, size: int, index: int, statement: int) -> None:
    """Start a packet that belongs to one window of this run."""
    key = s[f.STREAM_ID]
    begin(s, c, size)
    if s[f.FORMAT] == 1:
        put_bits(s, b, c, (key & 0x7F) << 16 | index & 0xFFFF, 24)
        return
    put_bits(s, b, c, 0x8080 | (key >> 22) << 8 | (key >> 15) & 0x7F, 16)
    put_bits(s, b, c, (key & 0x7FFF) << 1 | statement, 16)
    put_bits(s, b, c, 0, 0 if s[f.SALT] == f.UNSALTED else 16)  # `finish` fills it in
    _put_index(s, b, c, index)


def _open_control(s: "Ints", b: "Ints", index: int, part: int) -> None:
    """Start a control packet of format 1."""
    begin(s, _C, s[f.PAYLOAD])
    put_bits(
        s, b, _C, (stream.CONTROL | s[f.STREAM_ID] & 0x7F) << 16 | 0x100 | s[f.STREAM_ID] >> 7, 24
    )
    put_bits(s, b, _C, index, 32)
    put_bits(s, b, _C, part, 8)


def _open_fragment(s: "Ints", b: "Ints", offset: int) -> None:
    """Start a piece of a description of format 2."""
    begin(s, _C, min(s[f.PAYLOAD], stream.MAX_FRAGMENT_PACKET))
    put_bits(s, b, _C, 0x8002 | (s[f.STREAM_ID] >> 22) << 8, 16)
    put_bits(s, b, _C, s[f.STREAM_ID] & 0x3FFFFF, 24)
    _put_index(s, b, _C, s[f.INDEX])
    _put_index(s, b, _C, offset)


def send_description(s: "Ints", b: "Ints") -> None:
    """Send what a receiver needs to decode the stream, in as many packets as it takes."""
    at = s[f.DESCRIPTION_AT]
    part = 0
    while at < s[f.QUEUE_AT]:
        if s[f.FORMAT] == 1:
            _open_control(s, b, s[f.INDEX], part)
        else:
            _open_fragment(s, b, at - s[f.DESCRIPTION_AT])
        while at < s[f.QUEUE_AT] and s[_C + f.USED] < s[_C + f.ROOM]:
            put_bits(s, b, _C, b[at], 8)
            at += 1
        finish(s, b, _C)
        part += 1
    s[f.DESCRIPTION_DUE] = 0
    send_time(s, b)


def send_time(s: "Ints", b: "Ints") -> None:
    """Send the last statement of time, if there is one."""
    if s[f.TIME_INDEX]:
        open_run_packet(s, b, _C, s[f.PAYLOAD], s[f.TIME_INDEX] - 1, 1)
        for i in range(4):
            put_bits(s, b, _C, s[f.TIME + i], 16)
        finish(s, b, _C)


def send_end(s: "Ints", b: "Ints", index: int, position: int) -> None:
    """Mark the recording's end: it holds `index` whole windows and `position` more frames."""
    report_silences(s, b, True)
    for copy in range(2):
        if s[f.FORMAT] == 1:
            _open_control(s, b, index, stream.END_PART + copy)
            put_bits(s, b, _C, position, 16)
        else:
            open_run_packet(s, b, _C, s[f.PAYLOAD], index, 1)
            put_bits(s, b, _C, stream.END << 13 | position << 1 | copy, 16)
        finish(s, b, _C)


def report_silences(s: "Ints", b: "Ints", last: bool) -> None:
    """Say which leads went unmeasured: when that begins, now and then, and when it has ended."""
    number = 0
    while number < s[f.CHANNELS]:
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        since = s[c + f.SILENT_SINCE]
        silent = s[c + f.SILENT]
        over = last or not silent
        first = number
        while (
            number < s[f.CHANNELS] and s[c + f.SILENT_SINCE] == since and s[c + f.SILENT] == silent
        ):
            if over:
                s[c + f.SILENT_SINCE] = 0
            number += 1
            c += f.CHANNEL_SIZE
        due = since == s[f.INDEX] or s[f.INDEX] % _SIGN_OF_LIFE == 0
        if since and (over or (due and s[f.SALT] != f.UNSEALED)):
            open_run_packet(s, b, _C, s[f.PAYLOAD], since - 1, 1)
            put_bits(
                s, b, _C, stream.ABSENT << 13 | first << 7 | (number - first - 1) << 1 | over, 16
            )
            put_bits(s, b, _C, s[f.INDEX] - since + silent, 32)
            finish(s, b, _C)


def _mark_silences(s: "Ints") -> bool:
    """Note where each lead's silence began; return whether all are silent."""
    every = True
    for number in range(s[f.CHANNELS]):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        if not s[c + f.SILENT]:
            every = False
        elif not s[c + f.SILENT_SINCE]:
            s[c + f.SILENT_SINCE] = s[f.INDEX] + 1
    return every


def next_window(s: "Ints", b: "Ints") -> None:
    """Move on, once all the window's packets are sent."""
    silent = _mark_silences(s)
    s[f.POSITION] = 0
    s[f.INDEX] = 0 if s[f.INDEX] == (1 << 30) - 1 else s[f.INDEX] + 1
    wraps = s[f.FORMAT] > 1 and s[f.INDEX] == stream.WINDOWS
    report_silences(s, b, wraps)
    if wraps:  # go on as another run
        s[f.INDEX] = s[f.TIME_INDEX] = 0
        s[f.STREAM_ID] ^= 1 << 28
        b[s[f.DESCRIPTION_AT] + 1] ^= 1 << 4
    if s[f.INDEX] == 2 or s[f.INDEX] % s[f.REPEAT] == 0:
        s[f.DESCRIPTION_DUE] = 1
    if s[f.DESCRIPTION_DUE] and (not silent or s[f.INDEX] % _SIGN_OF_LIFE == 0):
        send_description(s, b)


def leap(s: "Ints", windows: int) -> int:
    """Pass over whole windows that follow a silent one; return how many that could be."""
    windows = min(windows, stream.WINDOWS - 1 - (s[f.INDEX] & (stream.WINDOWS - 1)))
    s[f.INDEX] += windows
    s[f.DESCRIPTION_DUE] = 1
    return windows
