"""Packets to the measurements of the adaptive matrix: the inverse of the encoder's groups.py."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import haar, haar_models, stream
from ecgcs_encoder.haar import CODE, GROUP, GUIDE, MEAN

from ..kernels.arrays import IntArray
from ..kernels.compiling import kernel, share_with_kernels, subkernel
from .description import Description
from .headers import index_start
from .range_decoder import has_overrun, joined, open_packet, take, take_signed, take_symbol

share_with_kernels(haar)
share_with_kernels(haar_models)

LOST, MEASURED, HOLE = range(3)
_SANE = 1 << 30  # no encoder's value is larger
# What the working memory holds for each lead, after haar.SCRATCH.
_PAST, _NEWS = 0, haar.PAST_SIZE
_HAS_NEWS, _CONTEXT, _STEP, _WEIGHTS = range(_NEWS + GROUP, _NEWS + GROUP + 4)
_LEAD_SIZE = _WEIGHTS + 2

Bytes = NDArray[np.uint8]


class Groups(NamedTuple):
    """What arrived of some windows, in sixteenths of a count. The first axes are (channel, window).

    The last axis is the sample, padded to whole groups, or the group.
    """

    linear: NDArray[np.int32]  # the sum of each sample's quantised nodes
    sign: NDArray[np.int8]  # of each node's quantised value, in the place of a sample
    state: Bytes  # LOST, MEASURED or HOLE
    step: NDArray[np.int32]  # 0 unless the group came as a tree
    bound: NDArray[np.int32]


class _Coding(NamedTuple):
    window: int
    adc_bits: int
    index_at: int
    limbs: int
    steps: IntArray
    guides: IntArray
    bounds: IntArray


@cache
def _bounds(model: int) -> IntArray:
    return np.array(haar_models.cumulative(model), np.int64)


def read_groups(d: Description, windows: Sequence[bytes]) -> Groups:
    """Decode the framed packets of each window."""
    groups = (len(d.leads), len(windows), -(-d.window // GROUP))
    samples = (*groups[:2], groups[2] * GROUP)
    out = Groups(
        np.zeros(samples, np.int32),
        np.zeros(samples, np.int8),
        np.zeros(samples, np.uint8),
        np.zeros(groups, np.int32),
        np.zeros(groups, np.int32),
    )
    tables = (np.array(d.steps), np.array(d.guides), _bounds(d.model))
    coding = _Coding(d.window, d.adc_bits, index_start(d), d.limbs, *tables)
    work = np.zeros(4, np.int64), np.zeros(haar.SCRATCH + len(d.leads) * _LEAD_SIZE, np.int64)
    _read_windows(coding, *joined(windows), *work, out)
    return out


@kernel
def _read_windows(
    coding: _Coding, data: Bytes, ends: IntArray, cursor: IntArray, t: IntArray, out: Groups
) -> None:
    at = 0
    for window in range(len(ends)):
        while at < ends[window]:
            at = open_packet(data, cursor, at, coding.index_at)
            if take(data, cursor, 1):
                _read_plain(coding, data, cursor, window, out)
            else:
                _read_trees(coding, data, cursor, t, window, out)


@subkernel
def _read_plain(coding: _Coding, data: Bytes, cursor: IntArray, w: int, out: Groups) -> None:
    c = take(data, cursor, stream.bit_length(len(coding.steps) - 1))
    first = take(data, cursor, stream.bit_length(coding.window - 1))
    shift = take(data, cursor, 5)
    if c >= len(coding.steps) or shift >= coding.adc_bits:
        return
    value = take_signed(data, cursor, coding.adc_bits - shift)
    count, width = take(data, cursor, 4) + 1, take(data, cursor, 5)
    for i in range(first, min(first + count, coding.window)):
        if has_overrun(cursor) or abs(value << shift) > _SANE >> 5 or out.step[c, w, i // GROUP]:
            return
        if width == haar_models.PLAIN_HOLES:
            out.state[c, w, i] = HOLE
            continue
        half = ((1 << shift) - 1) * 8
        out.linear[c, w, i], out.state[c, w, i] = (value << shift + 4) + half, MEASURED
        out.bound[c, w, i // GROUP] = half + haar.RESERVE if shift else 0
        value += take_signed(data, cursor, width) if i + 1 < first + count else 0


@subkernel
def _read_trees(
    coding: _Coding, data: Bytes, cursor: IntArray, t: IntArray, w: int, out: Groups
) -> None:
    width, groups = stream.bit_length(len(coding.steps) - 1), out.step.shape[2]
    head = c = take(data, cursor, width)
    stop, group = head + take(data, cursor, width) + 1, 0
    if take(data, cursor, 1):
        group = take(data, cursor, stream.bit_length(groups - 1))
        c = take(data, cursor, width)
    if not head <= c < stop <= len(coding.steps):
        return
    for lead in range(head, stop):
        at = haar.SCRATCH + lead * _LEAD_SIZE
        t[at + _CONTEXT], t[at + _STEP] = haar_models.FRESH, coding.steps[lead]
        t[at + _HAS_NEWS] = 0
        for which in range(2):
            t[at + _WEIGHTS + which] = haar.limb_weight(coding.limbs, lead, which)
    while group < groups and _read_group(coding, data, cursor, t, head, (c, w, group), out):
        c += 1
        if c == stop:
            c, group = head, group + 1


@subkernel
def _take_code(data: Bytes, cursor: IntArray, symbol: int) -> int:
    kind = symbol >> 1
    if kind < 5:
        return kind
    width = kind - 3
    while kind == haar_models.LONG and width < 31 and take(data, cursor, 1):
        width += 1
    return (1 << width | take(data, cursor, width)) + 1


@subkernel
def _take_changes(
    coding: _Coding, data: Bytes, cursor: IntArray, t: IntArray, c: int
) -> tuple[int, int]:
    """Return the symbol of a group's mean, and the holes that precede it."""
    lead, holes = haar.SCRATCH + c * _LEAD_SIZE, 0
    context = t[lead + _CONTEXT]
    if not context and haar.limb_weight(coding.limbs, c, 0):
        context = haar_models.DERIVED
    elif not context:
        context = haar_models.mean_context(t, lead + _PAST, coding.adc_bits, t[lead + _STEP])
    while not has_overrun(cursor):
        symbol = take_symbol(data, cursor, coding.bounds, context * haar_models.CONTEXT_SIZE)
        if symbol != haar_models.CHANGE:
            return symbol, holes
        what = take(data, cursor, 2)
        if what == haar_models.NEW_STEP:
            width = take(data, cursor, 5)
            t[lead + _STEP] = 1 << width | take(data, cursor, width)
        elif what == haar_models.NEW_WEIGHTS:
            for which in range(2 if coding.guides[c, 1] else 1):
                t[lead + _WEIGHTS + which] = take_signed(data, cursor, haar.WEIGHT_BITS)
        elif what == haar_models.HOLES:
            holes = take(data, cursor, GROUP)
        else:
            break
    return haar_models.END, holes


@subkernel
def _read_group(
    coding: _Coding,
    data: Bytes,
    cursor: IntArray,
    t: IntArray,
    head: int,
    place: tuple[int, int, int],
    out: Groups,
) -> bool:
    """Decode one lead's group; return whether the packet goes on."""
    c, w, group = place
    lead, first = haar.SCRATCH + c * _LEAD_SIZE, group * GROUP
    symbol, holes = _take_changes(coding, data, cursor, t, c)
    step, fresh = t[lead + _STEP], t[lead + _CONTEXT] != 0
    if symbol == haar_models.END or step > stream.MAX_STEP:
        return False
    if symbol == haar_models.ABSENT:
        t[lead + _CONTEXT], t[lead + _HAS_NEWS] = haar_models.AFTER_ABSENT, 0
        for i in range(first, first + GROUP):
            out.state[c, w, i] = HOLE
        return True

    narrow, derived = haar.narrowing(coding.adc_bits), haar.limb_weight(coding.limbs, c, 0)
    for node in range(GROUP):
        t[GUIDE + node] = t[CODE + node] = 0
    for which in range(2):
        other = lead - coding.guides[c, which] * _LEAD_SIZE
        if 0 < coding.guides[c, which] <= c - head and t[other + _HAS_NEWS]:
            haar.add_guide(t, other + _NEWS, t[lead + _WEIGHTS + which], narrow)
    split, t[CODE] = symbol & 1, _take_code(data, cursor, symbol)
    if fresh:
        shift = haar.start_shift(step, coding.adc_bits)
        mean = take_signed(data, cursor, coding.adc_bits + 4 - shift) << shift
        haar.forget(t, lead + _PAST, mean + (1 << shift >> 1))
        t[GUIDE] = 0
    for level in range(haar.LEVELS):
        size = haar.level_step(step, level)
        for node in range(1 << level >> 1, 1 << level):
            expected = t[GUIDE + node]
            if node:
                expected += haar.predict_rise(t, lead + _PAST, node, level, narrow)
            else:
                expected += haar.predict_mean(t, lead + _PAST, narrow)
            if node and (split >> (node >> 1)) & 1:
                steep = 0 if derived else haar_models.steepness(expected, size)
                context = haar_models.rise_context(t, lead + _PAST, node, level, split, steep)
                symbol = take_symbol(
                    data, cursor, coding.bounds, context * haar_models.CONTEXT_SIZE
                )
                split |= (symbol & 1) << node
                t[CODE + node] = _take_code(data, cursor, symbol)
            code = t[CODE + node]
            sign = 0 if code == 0 else -1 if (code & 1 == 1) == (expected < 0) else 1
            change = sign * ((code + 1) >> 1) * size
            if abs(change) > _SANE:
                return False
            haar.settle(t, lead + _PAST, node, expected + change)
            t[GUIDE + node] += change
            out.sign[c, w, first + node] = sign
    for i in range(GROUP):
        if abs(t[MEAN + GROUP + i]) > _SANE or has_overrun(cursor):
            return False
    for i in range(GROUP):
        out.linear[c, w, first + i] = t[MEAN + GROUP + i]
        out.state[c, w, first + i] = HOLE if (holes >> i) & 1 else MEASURED
    out.step[c, w, group], out.bound[c, w, group] = step, haar.bound(step)
    haar.remember(t, lead + _PAST, split)
    t[lead + _HAS_NEWS], t[lead + _CONTEXT] = haar.keep_news(t, lead + _NEWS, fresh), 0
    return True
