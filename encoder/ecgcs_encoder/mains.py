"""Cancels mains hum before it is coded, as afterwards it could alias into the ECG's band.

Each lead has an oscillator, and subtracts a·cos + b·sin. a and b learn by least mean squares
from the output's first difference, which holds little ECG. That is clipped at a few times its
usual size, so a QRS cannot make the filter ring. The turning of (a, b) retunes the oscillator.

`m` is the filter's memory, and `c` a lead's place in it. Amplitudes are in a unit near 1 µV.
"""

from array import array

from .stream import MISSING, bit_length, divide

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .signals import Signal
    from .stream import Ints

TURN = 1 << 28
_LARGEST = 1 << 27  # an amplitude, with 13 bits below the unit
_LEAST_CLIP = 8 << 8
_MOST_CLIP = 1 << 19

# Shared by the leads.
LIMIT = 0
NOMINAL = 1  # the phase's advance for each sample, in TURNs
DRIFT = 2  # the most that it may change
EVERY = 3  # samples between two lessons
GAIN = 4
LESSONS = 5  # between two retunings
PULL = 6
FIRST_LEAD = 7
# For each lead.
UNIT = 0  # counts are 2**UNIT units
PHASE = 1
OFFSET = 2  # from NOMINAL
A = 3
B = 4
OLD_A = 5
OLD_B = 6
LAST = 7
LAST_COS = 8
LAST_SIN = 9
CLIP = 10  # with 8 bits below the unit
WAIT = 11
LESSON = 12  # counted from 1; 0 when there is no last sample to compare with
LEAD_SIZE = 13


def sine(phase: int) -> int:
    """Return 2**14 · sin, to a part in a thousand, from two parabolas."""
    x = (phase >> 12) & 0x7FFF
    y = x * (0x8000 - x) >> 14
    y -= (y - (y * y >> 14)) * 3686 >> 14
    return -y if phase & (TURN >> 1) else y


def allocate(signal: "Signal", hertz: int) -> "array[int]":
    """Return the memory of a new filter."""
    top, bottom = signal.rate
    m = array("i", bytes(4 * (FIRST_LEAD + LEAD_SIZE * len(signal.channels))))
    m[LIMIT] = 1 << (signal.adc_bits - 1)
    m[NOMINAL] = TURN * hertz * bottom // top
    m[DRIFT] = TURN * bottom // (2 * top)
    every = m[EVERY] = max(1, top // (300 * bottom))
    half_gain = sine(m[NOMINAL] * every // 2)  # of the first difference, at the hum
    m[GAIN] = (6 << 37) * every * bottom // (top * half_gain**2)
    m[LESSONS] = top // (6 * every * bottom)
    m[PULL] = 120_000 // (m[LESSONS] * every)
    for number, channel in enumerate(signal.channels):
        microvolts = (1024_000 << 9) * channel.gain[1] // abs(channel.gain[0])  # of 2**19 counts
        m[FIRST_LEAD + number * LEAD_SIZE + UNIT] = max(-9, min(10, bit_length(microvolts) - 19))
    return m


def forget(m: "Ints") -> None:
    """Start anew, as after lost samples, when the hum's phase is unknown."""
    for number in range((len(m) - FIRST_LEAD) // LEAD_SIZE):
        c = FIRST_LEAD + number * LEAD_SIZE
        m[c + A] = m[c + B] = 0


def _retune(m: "Ints", c: int) -> None:
    a = m[c + A] >> 14
    b = m[c + B] >> 14
    turned = divide(a * m[c + OLD_B] - b * m[c + OLD_A], ((a * a + b * b) >> 10) + 2)
    offset = m[c + OFFSET] + (max(-512, min(512, turned)) * m[PULL] >> 4)
    m[c + OFFSET] = max(-m[DRIFT], min(m[DRIFT], offset))
    m[c + OLD_A] = a
    m[c + OLD_B] = b


def _learn(m: "Ints", c: int, y: int, cos: int, sin: int) -> None:
    if m[c + LESSON]:
        unit = m[c + UNIT]
        error = y - m[c + LAST]
        error = max(-2048, min(2048, error)) << unit if unit > 0 else error >> -unit
        clip = max(_LEAST_CLIP, m[c + CLIP])
        error = max(-(clip >> 8), min(clip >> 8, error))
        m[c + CLIP] = min(_MOST_CLIP, clip + (((abs(error) << 9) - clip) >> 7))
        a = m[c + A] + ((error * (cos - m[c + LAST_COS]) >> 8) * m[GAIN] >> 4)
        b = m[c + B] + ((error * (sin - m[c + LAST_SIN]) >> 8) * m[GAIN] >> 4)
        m[c + A] = max(-_LARGEST, min(_LARGEST - 1, a))
        m[c + B] = max(-_LARGEST, min(_LARGEST - 1, b))
    m[c + LAST] = y
    m[c + LAST_COS] = cos
    m[c + LAST_SIN] = sin
    if m[c + LESSON] == m[LESSONS]:
        m[c + LESSON] = 0
        _retune(m, c)
    m[c + LESSON] += 1


def cancel(m: "Ints", number: int, x: int) -> int:
    """Return one lead's next sample less the hum. It must be within the ADC's range, or MISSING."""
    c = FIRST_LEAD + number * LEAD_SIZE
    phase = m[c + PHASE] = (m[c + PHASE] + m[NOMINAL] + m[c + OFFSET]) & (TURN - 1)
    if x == MISSING:
        m[c + LESSON] = 0
        return x
    cos = sine(phase + (TURN >> 2))
    sin = sine(phase)
    hum = (m[c + A] >> 13) * cos + (m[c + B] >> 13) * sin
    y = x - (((hum >> (13 + m[c + UNIT])) + 1) >> 1)
    m[c + WAIT] += 1
    if m[c + WAIT] == m[EVERY]:
        m[c + WAIT] = 0
        _learn(m, c, y, cos, sin)
    return max(-m[LIMIT], min(m[LIMIT] - 1, y))
