"""What all matrices share: packet headers, descriptions, and statements about the run.

A run lasts from an encoder's start to its flush. The description holds the settings that a decoder
needs, and is repeated for receivers that join late. A statement is a small packet of format 2 that
gives the time, the run's end, or the windows in which some leads were off and measured nothing.

stream.py has their layouts, and state.py defines `mem`, `buf` and `ch`.
"""

from . import state, stream
from .coder import begin, finish
from .state import CONTROL_CODER
from .stream import MISSING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

_EARLY_REPEAT = 2  # the description is also sent before this window
_LAST_INDEX = (1 << 30) - 1  # format 1 counts up to this, and then from 0 again
_MAX_CLIPPED = 1 << 29


def take_sample(mem: "Ints", x: int) -> int:
    """Return a sample signed and within the ADC's range, or MISSING."""
    limit = 1 << (mem[state.ADC_BITS] - 1)
    if x == MISSING:
        return x
    if mem[state.MIDPOINT] - limit <= x < mem[state.MIDPOINT] + limit:
        return x - mem[state.MIDPOINT]
    mem[state.CLIPPED] = min(mem[state.CLIPPED] + 1, _MAX_CLIPPED)
    return -limit if x < 0 else limit - 1


def _pack_header(mem: "Ints", buf: "Ints", ch: int, index: int, is_statement: bool) -> int:
    """Write the header of a packet that belongs to one window; return where its body starts."""
    at = mem[ch + state.PACKET_AT]
    if mem[state.FORMAT] == 1:
        return stream.pack_rows_header(buf, at, mem[state.STREAM_ID], index)
    salted = mem[state.SALT] != state.NO_SALT
    return stream.pack_run_header(buf, at, mem[state.STREAM_ID], is_statement, salted, index)


def open_rows(mem: "Ints", buf: "Ints", ch: int, size: int) -> None:
    """Start a packet of at most `size` bytes for the current window's measurements."""
    begin(mem, ch, size, _pack_header(mem, buf, ch, mem[state.INDEX], False))


def _send_control(mem: "Ints", buf: "Ints", end: int) -> None:
    """Send the bytes that stand in the control coder's packet, up to `buf[end]`."""
    begin(mem, CONTROL_CODER, mem[state.PAYLOAD], end)
    finish(mem, buf, CONTROL_CODER)


def send_description(mem: "Ints", buf: "Ints") -> None:
    """Send the description, in as many packets as it takes, and then the time."""
    start = mem[CONTROL_CODER + state.PACKET_AT]
    stream_id = mem[state.STREAM_ID]
    length = mem[state.QUEUE_AT] - mem[state.DESCRIPTION_AT]
    offset = part = 0
    while offset < length:
        size = mem[state.PAYLOAD]
        if mem[state.FORMAT] == 1:
            at = stream.pack_control_header(buf, start, stream_id, mem[state.INDEX], part)
        else:
            at = stream.pack_fragment_header(buf, start, stream_id, mem[state.INDEX], offset)
            size = min(size, stream.MAX_FRAGMENT_PACKET)
        while offset < length and at < start + size - stream.CHECKSUM_BYTES:
            buf[at] = buf[mem[state.DESCRIPTION_AT] + offset]
            at += 1
            offset += 1
        _send_control(mem, buf, at)
        part += 1
    mem[state.DESCRIPTION_DUE] = 0
    send_time(mem, buf)


def send_time(mem: "Ints", buf: "Ints") -> None:
    """Send the last statement of time, if there is one."""
    if mem[state.TIME_INDEX]:
        at = _pack_header(mem, buf, CONTROL_CODER, mem[state.TIME_INDEX] - 1, True)
        for i in range(stream.TIME_BYTES):
            buf[at + i] = mem[state.TIME + i]
        _send_control(mem, buf, at + stream.TIME_BYTES)


def send_end(mem: "Ints", buf: "Ints", index: int, position: int) -> None:
    """Mark the recording's end: it holds `index` whole windows and `position` more frames."""
    _report_unmeasured(mem, buf, True)
    for copy in range(2):  # one may be lost
        if mem[state.FORMAT] == 1:
            at = mem[CONTROL_CODER + state.PACKET_AT]
            part = stream.END_PART + copy
            at = stream.pack_control_header(buf, at, mem[state.STREAM_ID], index, part)
            _send_control(mem, buf, stream.pack_number(buf, at, position, 2))
        else:
            at = _pack_header(mem, buf, CONTROL_CODER, index, True)
            _send_control(mem, buf, stream.pack_end(buf, at, position, copy))


def _count_alike(mem: "Ints", first: int) -> int:
    """Return how many leads in a row, from `first` on, went unmeasured in the same windows."""
    ch = other = state.FIRST_CHANNEL + first * state.CHANNEL_SIZE
    count = 0
    while (
        first + count < mem[state.CHANNELS]
        and mem[other + state.UNMEASURED_SINCE] == mem[ch + state.UNMEASURED_SINCE]
        and mem[other + state.UNMEASURED] == mem[ch + state.UNMEASURED]
    ):
        count += 1
        other += state.CHANNEL_SIZE
    return count


def _report_unmeasured(mem: "Ints", buf: "Ints", run_ends: bool) -> None:
    """State which leads are off. Neighbouring leads with the same history share a statement.

    It is sent after their first unmeasured window, now and then while that lasts, and at its end.
    """
    index = mem[state.INDEX]
    first = 0
    while first < mem[state.CHANNELS]:
        ch = state.FIRST_CHANNEL + first * state.CHANNEL_SIZE
        leads = _count_alike(mem, first)
        since = mem[ch + state.UNMEASURED_SINCE]
        still_off = mem[ch + state.UNMEASURED]
        ended = run_ends or not still_off
        due = since == index or index % stream.LEADS_OFF_PERIOD == 0
        # This statement is the same in every run, so if it can wait, it must not give the salt.
        if since and (ended or (due and mem[state.SALT] != state.SALT_PENDING)):
            at = _pack_header(mem, buf, CONTROL_CODER, since - 1, True)
            at = stream.pack_unmeasured(buf, at, first, leads, ended, index - since + still_off)
            _send_control(mem, buf, at)
        if ended:
            for i in range(leads):
                mem[ch + i * state.CHANNEL_SIZE + state.UNMEASURED_SINCE] = 0
        first += leads


def _note_unmeasured(mem: "Ints") -> bool:
    """Note each lead's first unmeasured window; return whether all leads are off."""
    all_off = True
    for number in range(mem[state.CHANNELS]):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        if not mem[ch + state.UNMEASURED]:
            all_off = False
        elif not mem[ch + state.UNMEASURED_SINCE]:
            mem[ch + state.UNMEASURED_SINCE] = mem[state.INDEX] + 1
    return all_off


def next_window(mem: "Ints", buf: "Ints") -> None:
    """Move on, once all the window's packets are sent.

    While all leads are off, the description is held back, so that the radio can rest.
    """
    all_off = _note_unmeasured(mem)
    mem[state.POSITION] = 0
    mem[state.INDEX] = 0 if mem[state.INDEX] == _LAST_INDEX else mem[state.INDEX] + 1
    out_of_indices = mem[state.FORMAT] > 1 and mem[state.INDEX] == stream.WINDOWS
    _report_unmeasured(mem, buf, out_of_indices)
    if out_of_indices:  # go on as another run: flip bit 28 of the session, and so of the key
        mem[state.INDEX] = mem[state.TIME_INDEX] = 0
        buf[mem[state.DESCRIPTION_AT] + 1] ^= 1 << 28 - 24  # the session's top byte
        mem[state.STREAM_ID] ^= 1 << 28
    index = mem[state.INDEX]
    if index == _EARLY_REPEAT or index % mem[state.DESCRIPTION_PERIOD] == 0:
        mem[state.DESCRIPTION_DUE] = 1
    if mem[state.DESCRIPTION_DUE] and (not all_off or index % stream.LEADS_OFF_PERIOD == 0):
        send_description(mem, buf)


def skip_windows(mem: "Ints", windows: int) -> int:
    """Pass over whole windows that follow an unmeasured one; return how many.

    That is fewer than asked if the run would run out of indices.
    """
    windows = min(windows, stream.WINDOWS - 1 - (mem[state.INDEX] & (stream.WINDOWS - 1)))
    mem[state.INDEX] += windows
    mem[state.DESCRIPTION_DUE] = 1
    return windows
