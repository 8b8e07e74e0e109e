"""Samples to the packets of the adaptive matrix, one frame at a time.

Samples are collected into groups of 16, and each group is coded as soon as it is complete.
Neighbouring leads form a bundle, and share its packets, so that they can predict each other.

A group's cost is known only once it is coded. So it goes into the open packet on trial, and is
taken back if it does not fit, or costs more than the cap on the bit rate allows.

state.py defines `mem`, `buf`, `ch` and `head`. `bounds` is the table from haar_models.py.
"""

from . import haar_models as models
from . import nodes, state, steps
from .coder import bits_used, finish, has_room, last_byte, put_bits, put_symbol, take_back
from .control import next_window, open_rows
from .haar import FIRST_DERIVED, GROUP, groups_in
from .models import END_BITS
from .stream import BUNDLE_SHIFT, CHECKSUM_BYTES, MISSING, bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

_FRAMING_BYTES = CHECKSUM_BYTES + 1  # the cap counts a file's length byte too
_CLOSING_BITS = 8 * _FRAMING_BYTES + 12  # with the END symbol, and the coder's last byte
_REFIT_PERIOD = 8  # groups between two refits of the weights within a packet,
_REFIT_MIN_CHANGE = 5  # and the change, in sixteenths, that is worth sending then
_CHANGE_OVER_BITS = 30  # to the other quantiser and back, and some to spare
_TRIAL_PERIOD = 4  # groups between two trials of the other quantiser, while that has saved nothing
_LIMB_HARM_BITS = 42  # that a group of lead I or II on the grid costs later leads,
_HARM_BITS = 10  # and a group of any other lead

# How a group's trial can end.
_FITS = 0
_OVERFLOWS = -1


def form_bundles(mem: "Ints") -> None:
    """Bundle as many leads as the payload allows, and give each bundle room for its packet."""
    mem[state.BUNDLE] = min(mem[state.CHANNELS], mem[state.PAYLOAD] >> BUNDLE_SHIFT)
    for number in range(mem[state.CHANNELS]):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        mem[ch + state.PACKET_AT] = number // mem[state.BUNDLE] * mem[state.PAYLOAD]


def _leads_in(mem: "Ints", head: int) -> int:
    """Return the number of leads in a bundle. The last bundle may have fewer than the others."""
    return min(mem[state.BUNDLE], mem[state.CHANNELS] - mem[head + state.NUMBER])


def _open_packet(mem: "Ints", buf: "Ints", head: int, packet_type: int) -> None:
    open_rows(mem, buf, head, mem[state.PAYLOAD])
    put_bits(mem, buf, head, packet_type, 1)


def _close_packet(mem: "Ints", buf: "Ints", head: int) -> None:
    """Send the open packet. Its leads then no longer count as unmeasured in this window."""
    finish(mem, buf, head)
    for i in range(_leads_in(mem, head)):
        mem[head + i * state.CHANNEL_SIZE + state.UNMEASURED] = 0


def _cut_packet(mem: "Ints", buf: "Ints", head: int, ch: int, bounds: "Ints") -> None:
    """End the open packet before the window does, at the point where lead `ch` would come."""
    put_symbol(mem, buf, head, bounds, nodes.context_at(mem, ch) + models.END)
    _close_packet(mem, buf, head)


def _open_haar_packet(mem: "Ints", buf: "Ints", head: int, ch: int, group: int) -> None:
    """Start a packet with this group of lead `ch`."""
    _open_packet(mem, buf, head, models.HAAR_PACKET)
    lead_bits = bit_length(mem[state.CHANNELS] - 1)
    put_bits(mem, buf, head, mem[head + state.NUMBER], lead_bits)
    put_bits(mem, buf, head, _leads_in(mem, head) - 1, lead_bits)
    starts_later = group > 0 or ch > head  # than the window does
    put_bits(mem, buf, head, 1 if starts_later else 0, 1)
    if starts_later:
        put_bits(mem, buf, head, group, bit_length(groups_in(mem[state.WINDOW]) - 1))
        put_bits(mem, buf, head, mem[ch + state.NUMBER], lead_bits)
    # The packet must decode on its own, so every lead starts from what the description says.
    mem[state.PACKET_COST] = bits_used(mem, head) + _CLOSING_BITS
    for i in range(_leads_in(mem, head)):
        lead = head + i * state.CHANNEL_SIZE
        mem[lead + state.BITS_LEFT] -= (mem[state.PACKET_COST] - 1) // _leads_in(mem, head) + 1
        mem[lead + state.FRESH_CONTEXT] = models.FRESH
        mem[lead + state.SENT_STEP] = mem[lead + state.DESCRIBED_STEP]
        mem[lead + state.SENT_GRID] = mem[lead + state.DESCRIBED_GRID]
        mem[lead + state.SENT_ON_GRID] = mem[lead + state.HAS_RESIDUALS] = 0
        mem[lead + state.SENT_WEIGHTS] = mem[lead + state.LIMB_WEIGHTS]
        mem[lead + state.SENT_WEIGHTS + 1] = mem[lead + state.LIMB_WEIGHTS + 1]
        nodes.refit(mem, lead, 1)


def _send_plain(mem: "Ints", buf: "Ints", head: int, ch: int, group: int, count: int) -> None:
    """Send a group that no packet can hold as plain samples, less the bits that the step allows.

    Each packet takes a stretch of samples that are all measured or all missing: the first value,
    and then the differences, all in one width.
    """
    shift = min(bit_length(mem[ch + state.STEP] >> 5), mem[state.ADC_BITS] - 1)
    missing = mem[ch + state.MISSING_MASK]
    x = ch + state.SAMPLES
    at = 0
    while at < count:
        _open_packet(mem, buf, head, models.PLAIN_PACKET)
        is_missing = (missing >> at) & 1
        value = 0 if is_missing else mem[x + at] >> shift
        put_bits(mem, buf, head, mem[ch + state.NUMBER], bit_length(mem[state.CHANNELS] - 1))
        put_bits(mem, buf, head, group * GROUP + at, bit_length(mem[state.WINDOW] - 1))
        put_bits(mem, buf, head, shift, models.PLAIN_SHIFT_BITS)
        put_bits(mem, buf, head, value, mem[state.ADC_BITS] - shift)

        room = 8 * mem[head + state.ROOM] - bits_used(mem, head)
        room -= models.PLAIN_COUNT_BITS + models.PLAIN_WIDTH_BITS
        stop = at + 1
        width = 0
        while stop < count and (missing >> stop) & 1 == is_missing:
            change = (mem[x + stop] >> shift) - (mem[x + stop - 1] >> shift)
            wider = 0 if is_missing else max(width, bit_length(abs(change)) + 1)
            if wider * (stop - at) > room:
                break
            width = wider
            stop += 1

        stated_width = models.PLAIN_MISSING if is_missing else width
        put_bits(mem, buf, head, stop - at - 1, models.PLAIN_COUNT_BITS)
        put_bits(mem, buf, head, stated_width, models.PLAIN_WIDTH_BITS)
        for i in range(x + at + 1, x + stop):
            put_bits(mem, buf, head, (mem[i] >> shift) - (mem[i - 1] >> shift), width)
        if mem[state.LEAD_BYTES]:  # the coder's last byte is still to come
            mem[ch + state.BITS_LEFT] -= 8 * (mem[head + state.USED] + 1 + _FRAMING_BYTES)
        _close_packet(mem, buf, head)
        at = stop


def _bits_of(mem: "Ints", buf: "Ints", head: int, ch: int, bounds: "Ints", count: int) -> int:
    """Return what the group would cost if its quantiser were the one in use already."""
    used = mem[head + state.USED]
    low = mem[head + state.LOW]
    size = mem[head + state.RANGE]
    last = last_byte(mem, buf, head)
    sent = mem[ch + state.SENT_ON_GRID]
    bits = -bits_used(mem, head)
    at = nodes.context_at(mem, ch)
    at += (mem[ch + state.ON_GRID] - sent) * models.CONTEXTS * models.CONTEXT_SIZE
    mem[ch + state.SENT_ON_GRID] = mem[ch + state.ON_GRID]
    nodes.quantise(mem, head, ch, count)
    nodes.put_group(mem, buf, head, ch, bounds, at)
    bits += bits_used(mem, head)
    take_back(mem, buf, head, used, low, size, last)
    mem[ch + state.SENT_ON_GRID] = sent
    return bits


def _choose_quantiser(
    mem: "Ints", buf: "Ints", head: int, ch: int, bounds: "Ints", count: int
) -> None:
    """Try both the step and the grid, and change over once that has come to be worth its cost."""
    regret = mem[ch + state.REGRET] + _bits_of(mem, buf, head, ch, bounds, count)
    mem[ch + state.ON_GRID] ^= 1
    regret -= _bits_of(mem, buf, head, ch, bounds, count)
    # The grid's rounding noise also costs the leads that this one helps to predict.
    if mem[ch + state.GRID] > 1 and mem[state.CHANNELS] > FIRST_DERIVED:
        harm = _LIMB_HARM_BITS if mem[ch + state.NUMBER] < FIRST_DERIVED else _HARM_BITS
        regret += -harm if mem[ch + state.ON_GRID] else harm
    if regret > _CHANGE_OVER_BITS:
        regret = 0
    else:
        mem[ch + state.ON_GRID] ^= 1
    mem[ch + state.REGRET] = max(0, regret)


def _try_group(
    mem: "Ints", buf: "Ints", head: int, ch: int, bounds: "Ints", count: int, wanted: int
) -> int:
    """Code the lead's group into the open packet. `wanted` is as in `steps.exceeds_cap`.

    If it fits, it becomes the lead's past. Otherwise the packet is left as it was. Return _FITS,
    _OVERFLOWS, or the group's bits if they exceed the cap.
    """
    used = mem[head + state.USED]
    low = mem[head + state.LOW]
    size = mem[head + state.RANGE]
    last = last_byte(mem, buf, head)
    bits_before = bits_used(mem, head)

    measured = mem[ch + state.MISSING_MASK] != (1 << count) - 1
    if measured:
        nodes.quantise(mem, head, ch, count)
        nodes.put_group(mem, buf, head, ch, bounds, nodes.context_at(mem, ch))
    else:
        put_symbol(mem, buf, head, bounds, nodes.context_at(mem, ch) + models.UNMEASURED)

    bits = bits_used(mem, head) - bits_before
    room = 8 * mem[head + state.ROOM] - END_BITS - bits_before
    exceeds_cap = measured and steps.exceeds_cap(
        mem, head, _leads_in(mem, head), ch, bits, room, wanted
    )
    if exceeds_cap or not has_room(mem, head, END_BITS):
        take_back(mem, buf, head, used, low, size, last)
        return bits if exceeds_cap else _OVERFLOWS

    mem[ch + state.BITS_LEFT] -= bits
    if wanted:
        mem[ch + state.COARSENED] = 1
    if measured:
        nodes.commit(mem, head, ch)
        mem[head + state.UNMEASURED] = 0  # so that the bundle's packet is sent
    else:  # the lead has nothing to predict from, and is fresh again
        mem[ch + state.FRESH_CONTEXT] = models.AFTER_UNMEASURED
        mem[ch + state.HAS_RESIDUALS] = 0
    return _FITS


def _send_group(mem: "Ints", buf: "Ints", head: int, ch: int, bounds: "Ints", count: int) -> None:
    """Send the lead's last `count` samples, which end a group or the window.

    A group that exceeds the cap is tried again with a larger step, and one that overflows its
    packet is tried again in a new one. If it overflows that too, it goes as plain samples.
    """
    group = (mem[state.POSITION] - 1) // GROUP
    if group % _REFIT_PERIOD == _REFIT_PERIOD - 1:
        nodes.refit(mem, ch, _REFIT_MIN_CHANGE)
    starts_packet = False
    wanted = 0
    is_due = mem[ch + state.REGRET] > 0 or group % _TRIAL_PERIOD == 0
    chooses = is_due and mem[ch + state.GRID] > 0 and not mem[ch + state.MISSING_MASK]
    while True:
        if mem[head + state.RANGE] == state.CLOSED:
            starts_packet = True
            _open_haar_packet(mem, buf, head, ch, group)
        if chooses:
            _choose_quantiser(mem, buf, head, ch, bounds, count)
            chooses = False
        outcome = _try_group(mem, buf, head, ch, bounds, count, wanted)
        if outcome == _FITS:
            return
        if outcome != _OVERFLOWS:
            step = mem[ch + state.STEP]
            mem[ch + state.STEP] = min(steps.ceiling_step(mem), step + (step >> 1))
            mem[ch + state.ON_GRID] = 0
            wanted = wanted or outcome
        elif starts_packet:
            mem[head + state.RANGE] = state.CLOSED
            _send_plain(mem, buf, head, ch, group, count)
            return
        else:
            _cut_packet(mem, buf, head, ch, bounds)


def _finish_window(mem: "Ints", buf: "Ints") -> None:
    """Send each bundle's open packet, or drop it if the bundle measured nothing, and move on."""
    for number in range(mem[state.CHANNELS]):
        head = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        if mem[head + state.RANGE] != state.CLOSED and not mem[head + state.UNMEASURED]:
            _close_packet(mem, buf, head)
        mem[head + state.RANGE] = state.CLOSED
    next_window(mem, buf)
    steps.choose_steps(mem)
    for number in range(mem[state.CHANNELS]):
        steps.start_window(mem, state.FIRST_CHANNEL + number * state.CHANNEL_SIZE)


def _finish_groups(mem: "Ints", buf: "Ints", bounds: "Ints", count: int) -> None:
    """Send every lead's group of `count` samples."""
    for number in range(mem[state.CHANNELS]):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        head = ch - number % mem[state.BUNDLE] * state.CHANNEL_SIZE
        _send_group(mem, buf, head, ch, bounds, count)
        mem[ch + state.MISSING_MASK] = 0
    if mem[state.POSITION] == mem[state.WINDOW]:
        _finish_window(mem, buf)


def resize(mem: "Ints", buf: "Ints", bounds: "Ints", payload: int) -> None:
    """Send the open packets, and go on with another payload, which may mean other bundles."""
    for number in range(mem[state.CHANNELS]):
        head = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        if mem[head + state.RANGE] != state.CLOSED:
            _cut_packet(mem, buf, head, head, bounds)
    mem[state.PAYLOAD] = payload
    form_bundles(mem)


def push_frame(mem: "Ints", buf: "Ints", bounds: "Ints", samples: "Ints", at: int) -> None:
    """Take one sample for each lead from `samples[at:]`, and queue any finished packets.

    The samples have passed `take_sample`.
    """
    i = mem[state.POSITION] & (GROUP - 1)
    mem[state.POSITION] += 1
    for number in range(mem[state.CHANNELS]):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        mem[ch + state.SAMPLES + i] = samples[at + number]
        if samples[at + number] == MISSING:
            mem[ch + state.MISSING_MASK] |= 1 << i
    if i == GROUP - 1 or mem[state.POSITION] == mem[state.WINDOW]:
        _finish_groups(mem, buf, bounds, i + 1)
