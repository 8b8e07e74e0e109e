"""The adaptive matrix's packets, by docs/format-2.md alone."""

import re
from itertools import accumulate
from pathlib import Path
from types import SimpleNamespace

TEXT = (Path(__file__).parent.parent / "encoder/ecgcs_encoder/haar_tables.py").read_text()
BOUNDS = [
    [0, *accumulate(map(int, line.split()))] for line in re.findall(r"^[ \d]{60,}$", TEXT, re.M)
]
LIMBS = {2: [-16, 16], 3: [-8, -8], 4: [16, -8], 5: [-8, 16]}
TAPS = {1: (0, 0, 0, 7, 7), 2: (7, 8, 3, 8, 10), 3: (8, 14, 4, 11, 20), 4: (7, 10, 4, 14, 25)}


def signed(coder, bits):
    return (coder.bits(bits) + 2**bits // 2) % 2**bits - 2**bits // 2


def size_of(step, level):
    return step * (9, 10, 15, 20, 28)[level] >> 5


def node_size(lead, level):
    return lead.grid << level if lead.on_grid else size_of(lead.step, level)


def steep(expected, size):
    return abs(expected) // (size // 4 + 1)


def activity(total):
    return min(7, total.bit_length())


def code_word(coder, symbol):
    width = symbol // 2 - 3
    while symbol // 2 == 8 and coder.bits(1):
        width += 1
    return symbol // 2 if width < 2 else 2**width + coder.bits(width) + 1


def trend(old, k):
    r1, r3, r7, r15 = (old.detail[node] >> k for node in (1, 3, 7, 15))
    return (4 * r7 - 22 * r1 - 11 * r3 - 36 * r15 >> 5) << k


def expected_detail(old, new, node, k):
    level = node.bit_length()
    last, mean = 2**level - 1, new.mean
    left, at = (old, last) if 2 * node == last + 1 else (new, node - 1)
    a, h = left.mean[at] - mean[node] >> k, left.detail[at] >> k
    b = mean[node] - mean[node + 1] >> k if node < last else 0
    c = mean[node + 1] - mean[node + 2] >> k if node < last - 1 else 0
    wa, wh, wb, edge_a, edge_h = TAPS[level]
    total = wa * a - wh * h + wb * b - c if node < last else edge_a * a - edge_h * h
    return (total >> 5) << k, left.code[at] + 8 * left.split[at]


def flat(mean):
    return SimpleNamespace(mean=[mean] * 32, detail=[0] * 16, code=[0] * 16, split=[0] * 16)


def plain(coder, n, bits, width):
    lead, first, shift = coder.bits(width), coder.bits((n - 1).bit_length()), coder.bits(5)
    value, count, size = signed(coder, bits - shift), coder.bits(4) + 1, coder.bits(5)
    for i in range(0 if size == 31 else count):
        value += signed(coder, size) if i else 0
        yield lead, first + i, 16 * (value << shift) + 8 * (2**shift - 1)


def group(coder, table, lead, reference, bits, derived):
    """Return the mask of missing samples and the tree; None if unmeasured, False at the end."""
    k, missing, context = max(0, bits - 18), 0, lead.context
    if context is None:
        total = lead.old.code[3] // 2 + steep(trend(lead.old, k), node_size(lead, 0))
        context = 10 if derived else activity(total)
    context += 110 * lead.on_grid  # from the table of model 1 to the one after the others
    while (symbol := coder.take(table[context], 10)) == 20:
        what = coder.bits(2)
        if what == 0:
            lead.step = 2 ** (width := coder.bits(5)) + coder.bits(width)
            lead.grid = lead.grid and 2 ** (width := coder.bits(5)) + coder.bits(width)
        elif what == 3:
            lead.on_grid = not lead.on_grid
        elif what == 1:
            lead.weights = [signed(coder, 6), signed(coder, 6) if lead.has_two else 0]
        else:
            missing = coder.bits(16)
    if symbol >= 18:
        return None if symbol == 19 else False
    residuals = [
        sum((w * (g[i] >> k) >> 4) << k for w, g in zip(lead.weights, reference, strict=True))
        for i in range(16)
    ]
    new, fresh = flat(0), lead.context is not None
    new.code[0], new.split[0] = code_word(coder, symbol), symbol % 2
    if fresh:
        shift = min(size_of(lead.step, 0).bit_length(), bits + 3)
        lead.old, residuals[0] = flat((signed(coder, bits + 4 - shift) << shift) + 2**shift // 2), 0
    for node in range(16):
        level = node.bit_length()
        own, left = expected_detail(lead.old, new, node, k) if node else (trend(lead.old, k), 0)
        expected, size = own + residuals[node], node_size(lead, level)
        if node and new.split[node // 2]:
            s, parent = 0 if derived else steep(expected, size), new.code[node // 2]
            a = activity(parent // 2 + s if level == 1 else (2 * left + 2 * parent + s) // 4)
            context = (
                11 + a
                if level == 1
                else 12 * level - 5 + (8 + a // 2 if node % 2 and not left else a)
            )
            symbol = coder.take(table[context + 110 * lead.on_grid], 10)
            new.code[node], new.split[node] = code_word(coder, symbol), symbol % 2
        code, lean = new.code[node], expected
        if lead.on_grid:
            possible = new.mean[node] if node else -lead.old.mean[1]
            lean = (expected - possible + size // 2) % size - size // 2
            residuals[node] -= lean
        residuals[node] += size * ((code + 1) // 2) * (-1 if (code % 2 == 1) == (lean < 0) else 1)
        value = own + residuals[node]
        if node:
            new.detail[node] = value
            new.mean[2 * node : 2 * node + 2] = new.mean[node] + value, new.mean[node] - value
        else:
            new.mean[1] = lead.old.mean[1] + value
    lead.residuals = [
        0 if fresh and not i else max(-(2**25), min(2**25 - 1, v)) for i, v in enumerate(residuals)
    ]
    return missing, new


def read(coder, n, bits, model, steps, limbs, references):
    """Yield (lead, position, sixteenths of a count) for each measured sample of a packet."""
    width, groups = (len(steps) - 1).bit_length(), -(-n // 16)
    if coder.bits(1):
        yield from plain(coder, n, bits, width)
        return
    first, count = coder.bits(width), coder.bits(width) + 1
    start = (coder.bits((groups - 1).bit_length()), coder.bits(width)) if coder.bits(1) else (0, 0)
    leads = {
        c: SimpleNamespace(
            context=8,
            step=steps[c][0],
            grid=steps[c][1],
            on_grid=False,
            residuals=[0] * 16,
            has_two=references[c][1],
            weights=LIMBS.get(c, [0, 0]) if limbs else [0, 0],
        )
        for c in range(first, first + count)
    }
    for g, c in ((g, c) for g in range(groups) for c in leads if (g, c) >= start):
        reference = [
            leads[c - back].residuals if back and c - back in leads else [0] * 16
            for back in references[c]
        ]
        table = BOUNDS[55 * (1 if model == 3 else model) :]
        found = group(coder, table, leads[c], reference, bits, limbs and c in LIMBS)
        if found is False:
            return
        if found is None:
            leads[c].context, leads[c].residuals = 9, [0] * 16
            continue
        leads[c].context, (missing, leads[c].old) = None, found
        for i in range(min(16, n - 16 * g)):
            if not missing >> i & 1:
                yield c, 16 * g + i, found[1].mean[16 + i]
