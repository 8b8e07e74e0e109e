"""Packets to the measurements of the adaptive matrix: the inverse of the encoder's groups.py.

The encoder's haar.py explains the Haar tree and its terms, and haar_models.py the symbols. `mem`
is the working memory of haar.py, followed by each lead's state. `data` and `cursor` are those of
the range decoder. `c` is a lead's number, and `w` a window's among those that are read.

A packet may hold any bytes. Reading stops at the first value that no encoder could have written.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import haar, haar_models, stream
from ecgcs_encoder.haar import CODE, GROUP, MEAN, RESIDUAL, SPLIT

from ..kernels.arrays import IntArray
from ..kernels.compiling import kernel, share_with_kernels, subkernel
from .description import Description
from .headers import index_start
from .range_decoder import (
    CURSOR_SIZE,
    has_overrun,
    joined,
    open_packet,
    take,
    take_signed,
    take_symbol,
)

share_with_kernels(haar)
share_with_kernels(haar_models)

# What became of a sample: its packet did not arrive, it did, or the sensor did not measure it.
STATES = 3
NOT_RECEIVED, MEASURED, NOT_MEASURED = range(STATES)

_MAX_VALUE = 1 << 30  # no encoder's value is larger
_MAX_CODE_WIDTH = 31
# Each lead's state. Its fields are those of the same names in the encoder's state.py.
_PAST, _RESIDUALS = 0, haar.PAST_SIZE
_HAS_RESIDUALS, _FRESH_CONTEXT, _STEP, _GRID, _ON_GRID, _WEIGHTS = (
    _RESIDUALS + GROUP + i for i in range(6)
)
_LEAD_SIZE = _WEIGHTS + 2

Bytes = NDArray[np.uint8]


class Groups(NamedTuple):
    """What arrived of some windows, in sixteenths of a count. The first axes are (channel, window).

    The last axis is the sample, padded to whole groups, or the group.
    """

    linear: NDArray[np.int32]  # the sum of each sample's quantised nodes
    sign: NDArray[np.int8]  # of each node's quantised value, in the place of a sample
    state: Bytes  # NOT_RECEIVED, MEASURED or NOT_MEASURED
    step: NDArray[np.int32]  # 0 unless the group came as a Haar tree, and not on the grid
    bound: NDArray[np.int32]  # on the error of each sample in the group


class _Coding(NamedTuple):
    """What the kernels need of the description."""

    window: int
    adc_bits: int
    header_bytes: int
    limbs: int
    steps: IntArray
    grids: IntArray
    references: IntArray
    bounds: IntArray


@cache
def _bounds(model: int) -> IntArray:
    return np.array(haar_models.cumulative(model), np.int64)


def read_groups(d: Description, windows: Sequence[bytes]) -> Groups:
    """Decode the framed packets of each window."""
    groups = (len(d.leads), len(windows), haar.groups_in(d.window))
    samples = (*groups[:2], groups[2] * GROUP)
    out = Groups(
        np.zeros(samples, np.int32),
        np.zeros(samples, np.int8),
        np.zeros(samples, np.uint8),
        np.zeros(groups, np.int32),
        np.zeros(groups, np.int32),
    )
    tables = (*map(np.array, (d.steps, d.grids, d.references)), _bounds(d.model))
    coding = _Coding(d.window, d.adc_bits, index_start(d), d.limbs, *tables)
    cursor = np.zeros(CURSOR_SIZE, np.int64)
    mem = np.zeros(haar.WORK_SIZE + len(d.leads) * _LEAD_SIZE, np.int64)
    _read_windows(coding, *joined(windows), cursor, mem, out)
    return out


@kernel
def _read_windows(
    coding: _Coding, data: Bytes, ends: IntArray, cursor: IntArray, mem: IntArray, out: Groups
) -> None:
    """Decode every packet. A packet's groups come in order of time, and within that of lead.

    The loop over groups is here because each further depth of calls adds a second of compiling.
    """
    at, groups = 0, out.step.shape[2]
    for w in range(len(ends)):
        while at < ends[w]:
            at = open_packet(data, cursor, at, coding.header_bytes, True)
            if take(data, cursor, 1) == haar_models.PLAIN_PACKET:
                _read_plain(coding, data, cursor, w, out)
                continue
            head, stop, c, group = _start_haar_packet(coding, data, cursor, mem, groups)
            while group < groups and _read_group(coding, data, cursor, mem, head, c, w, group, out):
                c += 1
                if c == stop:
                    c, group = head, group + 1


@subkernel
def _read_plain(coding: _Coding, data: Bytes, cursor: IntArray, w: int, out: Groups) -> None:
    """Decode a packet of plain samples: a first value, and the differences that follow it."""
    c = take(data, cursor, stream.bit_length(len(coding.steps) - 1))
    first = take(data, cursor, stream.bit_length(coding.window - 1))
    shift = take(data, cursor, haar_models.PLAIN_SHIFT_BITS)
    if c >= len(coding.steps) or shift >= coding.adc_bits:
        return
    value = take_signed(data, cursor, coding.adc_bits - shift)
    count = take(data, cursor, haar_models.PLAIN_COUNT_BITS) + 1
    width = take(data, cursor, haar_models.PLAIN_WIDTH_BITS)
    half = ((1 << shift) - 1) << haar.FRACTION_BITS - 1  # of what the dropped bits can add
    for i in range(first, min(first + count, coding.window)):
        sample = value << shift + haar.FRACTION_BITS
        if has_overrun(cursor) or abs(sample) > _MAX_VALUE // 2 or out.step[c, w, i // GROUP]:
            return
        if width == haar_models.PLAIN_MISSING:
            out.state[c, w, i] = NOT_MEASURED
            continue
        out.linear[c, w, i], out.state[c, w, i] = sample + half, MEASURED
        out.bound[c, w, i // GROUP] = half + haar.RESERVE if shift else 0
        value += take_signed(data, cursor, width) if i + 1 < first + count else 0


@subkernel
def _start_haar_packet(
    coding: _Coding, data: Bytes, cursor: IntArray, mem: IntArray, groups: int
) -> tuple[int, int, int, int]:
    """Read a packet's first fields, and make its leads fresh.

    Return its range of leads, and the lead and the group that it starts at. If they are unsound,
    that group lies beyond the window's `groups`.
    """
    lead_bits = stream.bit_length(len(coding.steps) - 1)
    head = c = take(data, cursor, lead_bits)
    stop, group = head + take(data, cursor, lead_bits) + 1, 0
    if take(data, cursor, 1):  # the packet starts later than the window
        group = take(data, cursor, stream.bit_length(groups - 1))
        c = take(data, cursor, lead_bits)
    if not head <= c < stop <= len(coding.steps):
        return head, stop, c, groups
    for number in range(head, stop):
        lead = haar.WORK_SIZE + number * _LEAD_SIZE
        mem[lead + _FRESH_CONTEXT], mem[lead + _STEP] = haar_models.FRESH, coding.steps[number]
        mem[lead + _GRID], mem[lead + _ON_GRID] = coding.grids[number], 0
        mem[lead + _HAS_RESIDUALS] = 0
        for which in range(2):
            mem[lead + _WEIGHTS + which] = haar.limb_weight(coding.limbs, number, which)
    return head, stop, c, group


@subkernel
def _read_group(
    coding: _Coding,
    data: Bytes,
    cursor: IntArray,
    mem: IntArray,
    head: int,
    c: int,
    w: int,
    group: int,
    out: Groups,
) -> bool:
    """Decode one lead's group; return whether the packet, whose first lead is `head`, goes on."""
    lead, first = haar.WORK_SIZE + c * _LEAD_SIZE, group * GROUP
    symbol, missing = _take_changes(coding, data, cursor, mem, c)
    step, grid = mem[lead + _STEP], mem[lead + _GRID]
    if symbol == haar_models.END or step > stream.MAX_STEP or grid > haar_models.MAX_GRID:
        return False
    if symbol == haar_models.UNMEASURED:
        mem[lead + _FRESH_CONTEXT], mem[lead + _HAS_RESIDUALS] = haar_models.AFTER_UNMEASURED, 0
        for i in range(first, first + GROUP):
            out.state[c, w, i] = NOT_MEASURED
        return True

    _predict_from_references(coding, mem, head, c)
    if not _take_tree(coding, data, cursor, mem, c, symbol, out.sign[c, w, first:]):
        return False
    for i in range(GROUP):
        out.linear[c, w, first + i] = mem[MEAN + GROUP + i]
        out.state[c, w, first + i] = NOT_MEASURED if (missing >> i) & 1 else MEASURED
    out.step[c, w, group] = 0 if mem[lead + _ON_GRID] else step
    if step >> coding.adc_bits + 5 and group and out.state[c, w, first - 1] == MEASURED:
        # Such a step leaves all of the ADC's range open, and the level before is the best guess.
        limit = 1 << coding.adc_bits + haar.FRACTION_BITS - 1
        out.linear[c, w, first : first + GROUP] = max(
            -limit, min(limit, out.linear[c, w, first - 1])
        )
        out.step[c, w, group] = 0
    out.bound[c, w, group] = haar.bound_with_grid(step, grid)

    fresh = mem[lead + _FRESH_CONTEXT] != haar_models.NOT_FRESH
    haar.remember(mem, lead + _PAST)
    mem[lead + _HAS_RESIDUALS] = haar.keep_residuals(mem, lead + _RESIDUALS, fresh)
    mem[lead + _FRESH_CONTEXT] = haar_models.NOT_FRESH
    return True


@subkernel
def _take_changes(
    coding: _Coding, data: Bytes, cursor: IntArray, mem: IntArray, c: int
) -> tuple[int, int]:
    """Apply any changes of quantiser and weights.

    Return the symbol that follows them, and a bit for each missing sample of the group.
    """
    lead, missing = haar.WORK_SIZE + c * _LEAD_SIZE, 0
    if mem[lead + _FRESH_CONTEXT] != haar_models.NOT_FRESH:
        context = mem[lead + _FRESH_CONTEXT]
    elif haar.limb_weight(coding.limbs, c, 0):
        context = haar_models.DERIVED
    else:
        size = haar.node_step(mem[lead + _STEP], mem[lead + _GRID] * mem[lead + _ON_GRID], 0)
        context = haar_models.mean_context(mem, lead + _PAST, coding.adc_bits, size)
    context += mem[lead + _ON_GRID] * haar_models.CONTEXTS
    while not has_overrun(cursor):
        symbol = take_symbol(data, cursor, coding.bounds, context * haar_models.CONTEXT_SIZE)
        if symbol != haar_models.CHANGE:
            return symbol, missing
        change = take(data, cursor, haar_models.CHANGE_TYPE_BITS)
        if change == haar_models.NEW_STEP:
            for field in range(_STEP, (_GRID if mem[lead + _GRID] else _STEP) + 1):
                width = take(data, cursor, haar_models.STEP_WIDTH_BITS)
                mem[lead + field] = 1 << width | take(data, cursor, width)
        elif change == haar_models.NEW_WEIGHTS:
            for which in range(2 if coding.references[c, 1] else 1):
                mem[lead + _WEIGHTS + which] = take_signed(data, cursor, haar_models.WEIGHT_BITS)
        elif change == haar_models.MISSING_SAMPLES:
            missing = take(data, cursor, GROUP)
        elif mem[lead + _GRID]:
            mem[lead + _ON_GRID] ^= 1
        else:
            break
    return haar_models.END, missing


@subkernel
def _predict_from_references(coding: _Coding, mem: IntArray, head: int, c: int) -> None:
    """Start each node's residual at what the reference leads in this packet predict."""
    lead, narrow = haar.WORK_SIZE + c * _LEAD_SIZE, haar.narrowing(coding.adc_bits)
    for node in range(GROUP):
        mem[RESIDUAL + node] = 0
    for which in range(2):
        back = coding.references[c, which]
        other = lead - back * _LEAD_SIZE
        if 0 < back <= c - head and mem[other + _HAS_RESIDUALS]:
            haar.add_reference(mem, other + _RESIDUALS, mem[lead + _WEIGHTS + which], narrow)


@subkernel
def _take_code(data: Bytes, cursor: IntArray, symbol: int) -> int:
    """Return the code word of a node's symbol, with any plain bits that follow it."""
    kind = symbol >> 1
    if kind <= haar_models.MAX_DIRECT_CODE:
        return kind
    width = kind - haar_models.CLASS_OVER_WIDTH
    while kind == haar_models.LONG_CLASS and width < _MAX_CODE_WIDTH and take(data, cursor, 1):
        width += 1
    return (1 << width | take(data, cursor, width)) + 1


@subkernel
def _take_tree(
    coding: _Coding,
    data: Bytes,
    cursor: IntArray,
    mem: IntArray,
    c: int,
    symbol: int,
    signs: NDArray[np.int8],
) -> bool:
    """Decode the nodes, given the mean's symbol, into `mem`; return whether they are sound."""
    lead, narrow = haar.WORK_SIZE + c * _LEAD_SIZE, haar.narrowing(coding.adc_bits)
    past, step, derived = lead + _PAST, mem[lead + _STEP], haar.limb_weight(coding.limbs, c, 0)
    grid, table = (
        mem[lead + _GRID] * mem[lead + _ON_GRID],
        mem[lead + _ON_GRID] * haar_models.CONTEXTS,
    )
    for node in range(GROUP):
        mem[CODE + node] = 0
    mem[SPLIT], mem[CODE] = symbol & 1, _take_code(data, cursor, symbol)
    if mem[lead + _FRESH_CONTEXT] != haar_models.NOT_FRESH:
        shift = haar.start_shift(step, coding.adc_bits)
        rough_mean = take_signed(data, cursor, coding.adc_bits + haar.FRACTION_BITS - shift)
        haar.flatten_past(mem, past, rough_mean, shift)
    for level in range(haar.LEVELS):
        size = haar.node_step(step, grid, level)
        for node in range(1 << level >> 1, 1 << level):
            expected = mem[RESIDUAL + node]
            if node:
                expected += haar.predict_detail(mem, past, node, level, narrow)
            else:
                expected += haar.predict_mean(mem, past, narrow)
            if node and (mem[SPLIT] >> (node >> 1)) & 1:  # the parent is split, so this was sent
                steep = 0 if derived else haar_models.steepness(expected, size)
                at = table + haar_models.detail_context(mem, past, node, level, steep)
                symbol = take_symbol(data, cursor, coding.bounds, at * haar_models.CONTEXT_SIZE)
                mem[SPLIT] |= (symbol & 1) << node
                mem[CODE + node] = _take_code(data, cursor, symbol)
            code = mem[CODE + node]
            # Odd code words go the way that the prediction leans.
            possible = mem[MEAN + node] if node else -mem[past]
            lean = haar.off_grid(expected, possible, size) if grid else expected
            sign = 0 if code == 0 else -1 if (code & 1 == 1) == (lean < 0) else 1
            correction = sign * ((code + 1) >> 1) * size - (lean if grid else 0)
            if abs(correction) > _MAX_VALUE:
                return False
            haar.reconstruct(mem, past, node, expected + correction)
            mem[RESIDUAL + node] += correction
            signs[node] = sign
    for i in range(GROUP):
        if abs(mem[MEAN + GROUP + i]) > _MAX_VALUE:
            return False
    return not has_overrun(cursor)
