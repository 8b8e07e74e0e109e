"""Samples to the packets of the adaptive matrix, one frame at a time.

Neighbouring leads form a bundle, and share its packets. A group goes into the open packet on
trial: if it does not fit, it is taken back and starts the next one.

`s`, `b` and `c` are the encoder's memory and a lead's place in it; see state.py. `head` is the
place of its bundle's first lead, and `bounds` the table from haar_models.py.
"""

from . import haar_models as models
from . import nodes, steps
from . import state as f
from .coder import bits_used, finish, has_room, last_byte, put_bits, put_symbol, take_back
from .control import next_window, open_run_packet
from .haar import GROUP
from .models import END_BITS
from .stream import MIN_PAYLOAD, MISSING, bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints


def form_bundles(s: "Ints") -> None:
    """Bundle as many leads as a packet holds without their starts crowding out the ECG."""
    s[f.BUNDLE] = min(s[f.CHANNELS], s[f.PAYLOAD] >> 4)
    for number in range(s[f.CHANNELS]):
        at = number // s[f.BUNDLE] * s[f.PAYLOAD]
        s[f.FIRST_CHANNEL + number * f.CHANNEL_SIZE + f.PACKET_AT] = at


def _leads_in(s: "Ints", head: int) -> int:
    return min(s[f.BUNDLE], s[f.CHANNELS] - s[head + f.NUMBER])


def _open(s: "Ints", b: "Ints", head: int, plain: int) -> bool:
    """Start a packet, unless the bundle has used up its bytes for this window."""
    size = s[f.PAYLOAD]
    if s[f.LEAD_BYTES]:
        left = -1  # a file's length byte counts too
        for i in range(_leads_in(s, head)):
            left += s[head + i * f.CHANNEL_SIZE + f.BYTES_LEFT]
        size = min(size, left)
        if size < MIN_PAYLOAD:
            return False
    open_run_packet(s, b, head, size, s[f.INDEX], 0)
    put_bits(s, b, head, plain, 1)
    return True


def _close(s: "Ints", b: "Ints", head: int) -> None:
    finish(s, b, head)
    if s[f.LEAD_BYTES]:
        s[head + f.BYTES_LEFT] -= s[head + f.USED] + 3
    for i in range(_leads_in(s, head)):
        s[head + i * f.CHANNEL_SIZE + f.SILENT] = 0


def _cut(s: "Ints", b: "Ints", head: int, c: int, bounds: "Ints") -> None:
    """End the open packet where lead `c` would come next."""
    put_symbol(s, b, head, bounds, nodes.context_at(s, c) + models.END)
    _close(s, b, head)


def _open_trees(s: "Ints", b: "Ints", head: int, c: int, group: int) -> bool:
    if not _open(s, b, head, 0):
        return False
    width = bit_length(s[f.CHANNELS] - 1)
    put_bits(s, b, head, s[head + f.NUMBER] << width | _leads_in(s, head) - 1, 2 * width)
    later = group > 0 or c > head
    put_bits(s, b, head, 1 if later else 0, 1)
    if later:
        position = group << width | s[c + f.NUMBER]
        put_bits(s, b, head, position, bit_length((s[f.WINDOW] - 1) >> 4) + width)
    for i in range(_leads_in(s, head)):
        lead = head + i * f.CHANNEL_SIZE
        s[lead + f.CONTEXT] = models.FRESH
        s[lead + f.SENT_STEP] = s[lead + f.STATED_STEP]
        s[lead + f.HAS_NEWS] = 0
        s[lead + f.WEIGHTS] = s[lead + f.KNOWN]
        s[lead + f.WEIGHTS + 1] = s[lead + f.KNOWN + 1]
        nodes.refit(s, lead, 1)
    return True


def _send_plain(s: "Ints", b: "Ints", head: int, c: int, group: int, count: int) -> None:
    """Send a group that no packet can hold as bare samples, less some low bits."""
    shift = bit_length(s[c + f.STEP] >> 4)
    shift -= 1 if shift else 0
    x = c + f.SAMPLES
    at = 0
    while at < count:
        hole = (s[c + f.MASK] >> at) & 1
        if not _open(s, b, head, 1):
            return
        put_bits(s, b, head, s[c + f.NUMBER], bit_length(s[f.CHANNELS] - 1))
        put_bits(s, b, head, group * GROUP + at, bit_length(s[f.WINDOW] - 1))
        put_bits(s, b, head, shift, 5)
        put_bits(s, b, head, 0 if hole else s[x + at] >> shift, s[f.ADC_BITS] - shift)
        room = 8 * s[head + f.ROOM] - bits_used(s, head) - 9
        stop = at + 1
        width = 0
        while stop < count and (s[c + f.MASK] >> stop) & 1 == hole:
            change = (s[x + stop] >> shift) - (s[x + stop - 1] >> shift)
            wider = 0 if hole else max(width, bit_length(abs(change)) + 1)
            if wider * (stop - at) > room:
                break
            width = wider
            stop += 1
        put_bits(s, b, head, (stop - at - 1) << 5 | (models.PLAIN_HOLES if hole else width), 9)
        for i in range(x + at + 1, x + stop):
            put_bits(s, b, head, (s[i] >> shift) - (s[i - 1] >> shift), width)
        if s[f.LEAD_BYTES]:
            s[c + f.BITS_LEFT] -= 8 * (s[head + f.USED] + 4)
        _close(s, b, head)
        at = stop


def _send_group(s: "Ints", b: "Ints", head: int, c: int, bounds: "Ints", count: int) -> None:
    """Send the lead's last `count` samples, which end a group or the window."""
    group = (s[f.POSITION] - 1) >> 4
    groups_left = ((s[f.WINDOW] - 1) >> 4) + 1 - group
    measured = s[c + f.MASK] != (1 << count) - 1
    if group & 7 == 7:
        nodes.refit(s, c, 5)
    first = retrying = False
    while True:
        if not s[head + f.RANGE]:
            first = True
            if not _open_trees(s, b, head, c, group):
                s[c + f.SILENT] = 0  # measured, but lost to the cap
                return
        if measured:
            nodes.measure(s, c, s[c + f.MASK] | -1 << count)
            steps.stop_refining(s, c)
        split = nodes.quantise(s, head, c) if measured else 0
        if split < 0:
            nodes.drop_guides(s, c)
            continue
        used = s[head + f.USED]
        low = s[head + f.LOW]
        size = s[head + f.RANGE]
        last = last_byte(s, b, head)
        bits = bits_used(s, head)
        if measured:
            nodes.put_group(s, b, head, c, bounds, split)
        else:
            put_symbol(s, b, head, bounds, nodes.context_at(s, c) + models.ABSENT)
        bits = bits_used(s, head) - bits
        capped = s[f.LEAD_BYTES] > 0 and measured and s[c + f.STEP] < s[f.LARGEST_STEP]
        too_dear = capped and bits > steps.allowance(s, c, groups_left, retrying)
        if not too_dear and has_room(s, head, END_BITS):
            break
        take_back(s, b, head, used, low, size, last)
        if too_dear:
            s[c + f.STEP] = min(s[f.LARGEST_STEP], s[c + f.STEP] + (s[c + f.STEP] >> 1))
            retrying = True
        elif first:
            s[head + f.RANGE] = 0
            _send_plain(s, b, head, c, group, count)
            return
        else:
            _cut(s, b, head, c, bounds)
            s[c + f.BITS_LEFT] -= steps.PACKET_BITS
    s[c + f.BITS_LEFT] -= bits
    if retrying:
        s[c + f.PRESSED] = 1
    if measured:
        nodes.commit(s, head, c, split)
        s[head + f.SILENT] = 0
    else:
        s[c + f.CONTEXT] = models.AFTER_ABSENT
        s[c + f.HAS_NEWS] = 0


def _finish_window(s: "Ints", b: "Ints") -> None:
    for number in range(s[f.CHANNELS]):
        head = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        if s[head + f.RANGE] and not s[head + f.SILENT]:
            _close(s, b, head)
        s[head + f.RANGE] = 0
    next_window(s, b)
    steps.choose_steps(s)
    for number in range(s[f.CHANNELS]):
        steps.start_window(s, f.FIRST_CHANNEL + number * f.CHANNEL_SIZE)


def resize(s: "Ints", b: "Ints", bounds: "Ints", payload: int) -> None:
    """Send the open packets, and go on with another payload."""
    for number in range(s[f.CHANNELS]):
        head = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        if s[head + f.RANGE]:
            _cut(s, b, head, head, bounds)
    s[f.PAYLOAD] = payload
    form_bundles(s)


def push_frame(s: "Ints", b: "Ints", bounds: "Ints", samples: "Ints", at: int) -> None:
    """Take one sample for each lead from `samples[at:]`, and queue any finished packets.

    The samples have passed `take_sample`.
    """
    i = s[f.POSITION] & (GROUP - 1)
    s[f.POSITION] += 1
    for number in range(s[f.CHANNELS]):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        s[c + f.SAMPLES + i] = samples[at + number]
        if samples[at + number] == MISSING:
            s[c + f.MASK] |= 1 << i
    if i == GROUP - 1 or s[f.POSITION] == s[f.WINDOW]:
        _finish_groups(s, b, bounds, i + 1)


def _finish_groups(s: "Ints", b: "Ints", bounds: "Ints", count: int) -> None:
    for number in range(s[f.CHANNELS]):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        _send_group(s, b, c - number % s[f.BUNDLE] * f.CHANNEL_SIZE, c, bounds, count)
        s[c + f.MASK] = 0
    if s[f.POSITION] == s[f.WINDOW]:
        _finish_window(s, b)
