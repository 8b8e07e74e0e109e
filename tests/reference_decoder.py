"""docs/format.md and format-2.md as a program that shares no code with ecgcs."""

import math
import re
from itertools import accumulate, count
from pathlib import Path

import numpy as np

import reference_haar

PAGE = (Path(__file__).parent.parent / "docs" / "format.md").read_text(encoding="utf-8")
TABLES = np.array(
    [
        line.split()
        for line in re.findall(r"^(?: *\d+){15}$", PAGE, re.M)
        if len(line.split()) == 15
    ],
    int,
)


def draws(seed):
    state = seed + 123456789
    for n in count():
        state = 32730 * (state % 32768) + state // 32768
        if n >= 8:
            yield state % 32768


def gaussian(n, m, random):
    shrink, rows = math.isqrt(n << 16), []

    def normalised(v):
        norm = max(1, math.isqrt(int(v @ v)))
        return (v * 16384 + norm // 2) // norm

    for _ in range(m):
        v = normalised(
            np.array(
                [sum(next(random) - 16384 for _ in range(12)) * 64 // shrink for _ in range(n)]
            )
        )
        for q in rows:
            v = v - ((((v @ q + 8192) >> 14) * q + 8192) >> 14)
        rows.append(normalised(v))
    return np.clip((np.array(rows) * (28 * shrink >> 4) + (1 << 17)) >> 18, -127, 127)


def cosine(i, n):
    i = min(i % (4 * n), -i % (4 * n))
    if i >= n:
        return -cosine(2 * n - i, n) if i > n else 0
    square, value = ((i << 14) // n) ** 2 >> 14, 15
    for term in (342, 4156, 20213, 16384):
        value = term - (value * square >> 14)
    return (127 * value + 8192) >> 14


def matrix(kind, n, m, seed):
    phi, random = np.zeros((m, n), int), draws(seed)
    if kind == 3:
        return gaussian(n, m, random)
    for j in range(n):
        if kind == 0:
            phi[[r for r in range(m) if r * n // m <= j < (r + 1) * n // m], j] = 1
        while kind == 1 and phi[:, j].sum() < 4:
            phi[next(random) * m >> 15, j] = 1
        if kind == 2:
            signs = [
                2 * (d >> b & 1) - 1
                for d in [next(random) for _ in range(0, m, 15)]
                for b in range(15)
            ]
            phi[:, j] = signs[:m]
        if kind == 4:
            phi[:, j] = [90, *(cosine(r * (2 * j + 1), n) for r in range(1, m))]
    return phi


class Coder:
    def __init__(self, body):
        self.value, self.range, self.scale = (
            int.from_bytes(body + bytes(8)),
            1 << 28,
            8 * len(body) + 64 - 28,
        )

    def take(self, bounds, bits):
        unit = self.range >> bits
        symbol = max(
            s
            for s in range(len(bounds) - 1)
            if bounds[s + 1] > bounds[s] and unit * bounds[s] <= self.value >> self.scale
        )
        self.value -= unit * bounds[symbol] << self.scale
        self.range = unit * (bounds[symbol + 1] - bounds[symbol])
        while self.range <= 1 << 20:
            self.range, self.scale = self.range << 8, self.scale - 8
        return symbol

    def bits(self, width):
        if width > 12:
            return self.bits(12) << width - 12 | self.bits(width - 12)
        return self.take(range(2**width + 1), width)


def description(data, version):
    stream = iter(data)

    def number():
        byte = next(stream)
        return byte if byte < 128 else byte - 128 + (number() << 7)

    def numbers(count):
        return [number() for _ in range(count)]

    _, kind, n = numbers(3)
    m, spread, seed = (n, 1, 0) if kind == 5 else numbers(3)
    _, bits = numbers(2)
    bits -= 0 if kind == 5 else number()
    model, _, _, _, channels = numbers(5)
    steps, limbs, references = [], 0, []
    for _ in range(channels):
        step = number()
        numbers(4 if step else 0)
        if step and kind == 5:
            step = step, number() if model == 3 else 0  # with its grid
        steps.append(step or steps[-1])
        bytes(next(stream) for _ in range(number()))
    if version == 2 and kind == 5:
        *_, limbs = numbers(5)
        references = [(0, 0), *(divmod(next(stream), 16) for _ in steps[1:])]
    return kind, n, m, spread, seed, bits, model, steps, limbs, references


def index(data):
    """Split a window's number off the front."""
    size = 1 + min(3, f"{data[0]:08b}0".index("0"))
    return int.from_bytes(data[:size]) % 2 ** (7 * size + (size == 4)), data[size:]


def unpack(packets):
    """Return the description's fields, and the window and body of each packet of rows."""
    if packets[0][1] == 1:
        parts = {p[7]: p[8:] for p in packets if p[0] >= 128 and p[7] < 240}
        bodies = [(int.from_bytes(p[1:3]), p[3:]) for p in packets if p[0] < 128]
        return description(b"".join(parts[i] for i in sorted(parts)), 1), bodies
    text = {}
    for offset, data in (index(index(p[5:])[1]) for p in packets if p[1] == 2):
        text.update(enumerate(data, offset))
    text = bytes(text[i] for i in range(len(text)))
    bodies = [index(p[4 + 2 * text[0] :]) for p in packets if p[1] >= 128 and p[3] % 2 == 0]
    return description(text[5:], 2), bodies


def read(data):
    """Return Φ, and Φx for each (channel, window, row); for adaptive, each sample's linear
    value.
    """
    packets = []
    while data:
        packets.append(data[1 : data[0] - 1])
        data = data[1 + data[0] :]
    (kind, n, m, spread, seed, width, model, steps, limbs, references), bodies = unpack(packets)
    if kind == 5:
        values, settings = {}, (n, width, model, steps, limbs, references)
        for window, body in bodies:
            values |= {(c, window, i): x for c, i, x in reference_haar.read(Coder(body), *settings)}
        return None, values
    phi, memory, values = matrix(kind, n, m, seed), (1, 2, 4)[model], {}
    order = [r for lane in range(spread) for r in range(lane, m, spread)]
    for window, body in bodies:
        coder = Coder(body)
        channel = coder.bits((len(steps) - 1).bit_length())
        first = coder.bits(m.bit_length()) if coder.bits(1) else 0
        step = coder.bits(steps[channel].bit_length()) if coder.bits(1) else steps[channel]
        while coder.bits(1):
            coder.bits(2 * (n - 1).bit_length())
        offset = (coder.bits(width) + 2 ** (width - 1)) % 2**width - 2 ** (width - 1)
        recent, previous, length, trend = (3 << coder.bits(5)) >> 2, offset, 1, 0
        for row in order[order.index(first) :] if first < m else ():
            k = (recent >> memory + 2).bit_length()
            context = (recent >> memory - 1 + k) + 4 * min(k, 2)
            symbol = coder.take([0, *accumulate(TABLES[16 * model + context].tolist()), 1024], 10)
            if symbol == 15:
                break
            k = coder.bits(5) if symbol == 14 else k
            code = (1 if symbol == 14 else symbol) << k | coder.bits(k)
            recent += min(code, 1 << 23) - (recent >> memory)
            error = step * ((code + 1) // 2) * (-1 if (code % 2 == 1) != (trend > 0) else 1)
            weight = int(phi[row].sum())
            if kind == 0:
                level = previous + (weight - length) * math.trunc(previous / length)
                trend = (trend - (trend >> 2) if abs(trend) > 4 * step else 0) + error
                previous, length = level + trend, weight
            values[channel, window, row] = previous if kind == 0 else error + offset * weight
    return phi, values
