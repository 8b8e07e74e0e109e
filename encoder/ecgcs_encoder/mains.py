"""Cancels mains hum before it is coded, as afterwards it could alias into the ECG's band.

Each lead has an oscillator, and subtracts a·cos + b·sin. a and b adapt by least mean squares (LMS)
on the output's first difference, which holds little ECG. That error is clipped at about twice its
mean size, so that a QRS complex cannot make the filter ring. If the mains is off its nominal
frequency, the vector (a, b) rotates, and the oscillator is retuned to stop that.

`mem` is the filter's own memory, and `ch` is where a lead's fields start in it. Amplitudes are in
a unit near 1 µV, whatever the ADC.
"""

from array import array

from .stream import MISSING, bit_length, divide

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .signals import Signal
    from .stream import Ints

TURN = 1 << 28  # of the phase
_MAX_HUM = 1 << 27
_MAX_ROTATION = 512  # between two retunings, in 1024ths of a radian
_MAX_DIFFERENCE = 2048  # in counts; it keeps the change of unit from overflowing
_MIN_CLIP = 8 << 8
_MAX_CLIP = 1 << 19

# The fields that the leads share.
ADC_LIMIT = 0  # samples are within ±ADC_LIMIT
NOMINAL_ADVANCE = 1  # of the phase, for each sample
MAX_DETUNING = 2  # 0.5 Hz
SAMPLES_PER_UPDATE = 3
LMS_GAIN = 4
UPDATES_PER_RETUNING = 5
RETUNING_GAIN = 6
FIRST_LEAD = 7
# The fields of each lead.
UNIT = 0  # a count is 2**UNIT units
PHASE = 1
DETUNING = 2  # added to NOMINAL_ADVANCE
A = 3  # with 13 fractional bits
B = 4
OLD_A = 5  # a and b at the last retuning, >> 14
OLD_B = 6
LAST = 7  # the output and the oscillator at the last LMS update
LAST_COS = 8
LAST_SIN = 9
CLIP = 10  # the limit on the LMS error, with 8 fractional bits
WAIT = 11  # the samples since the last LMS update
UPDATE = 12  # counts from 1 to a retuning; 0 if LAST is not valid
LEAD_SIZE = 13


def sine(phase: int) -> int:
    """Return 2**14 · sin, to a part in a thousand, as a blend of a parabola and its square."""
    x = (phase >> 12) & 0x7FFF
    y = x * (0x8000 - x) >> 14
    y -= (y - (y * y >> 14)) * 3686 >> 14
    return -y if phase & (TURN >> 1) else y


def allocate(signal: "Signal", hertz: int) -> "array[int]":
    """Return the memory of a new filter."""
    top, bottom = signal.rate
    mem = array("i", bytes(4 * (FIRST_LEAD + LEAD_SIZE * len(signal.channels))))
    mem[ADC_LIMIT] = 1 << (signal.adc_bits - 1)
    mem[NOMINAL_ADVANCE] = TURN * hertz * bottom // top
    mem[MAX_DETUNING] = TURN * bottom // (2 * top)
    every = mem[SAMPLES_PER_UPDATE] = max(1, top // (300 * bottom))
    half_gain = sine(mem[NOMINAL_ADVANCE] * every // 2)  # of the first difference, at the hum
    mem[LMS_GAIN] = (6 << 37) * every * bottom // (top * half_gain**2)
    mem[UPDATES_PER_RETUNING] = top // (6 * every * bottom)
    mem[RETUNING_GAIN] = 120_000 // (mem[UPDATES_PER_RETUNING] * every)
    for number, channel in enumerate(signal.channels):
        microvolts = (1024_000 << 9) * channel.gain[1] // abs(channel.gain[0])  # of 2**19 counts
        unit = max(-9, min(10, bit_length(microvolts) - 19))
        mem[FIRST_LEAD + number * LEAD_SIZE + UNIT] = unit
    return mem


def forget(mem: "Ints") -> None:
    """Start anew, as after lost samples, when the hum's phase is unknown."""
    for number in range((len(mem) - FIRST_LEAD) // LEAD_SIZE):
        ch = FIRST_LEAD + number * LEAD_SIZE
        mem[ch + A] = mem[ch + B] = 0


def _retune(mem: "Ints", ch: int) -> None:
    """Move the oscillator's frequency by the angle through which (a, b) has rotated."""
    a = mem[ch + A] >> 14
    b = mem[ch + B] >> 14
    rotation = divide(a * mem[ch + OLD_B] - b * mem[ch + OLD_A], ((a * a + b * b) >> 10) + 2)
    rotation = max(-_MAX_ROTATION, min(_MAX_ROTATION, rotation))
    detuning = mem[ch + DETUNING] + (rotation * mem[RETUNING_GAIN] >> 4)
    mem[ch + DETUNING] = max(-mem[MAX_DETUNING], min(mem[MAX_DETUNING], detuning))
    mem[ch + OLD_A] = a
    mem[ch + OLD_B] = b


def _update(mem: "Ints", ch: int, y: int, cos: int, sin: int) -> None:
    """Make one LMS update from the output `y`, and retune when that is due."""
    if mem[ch + UPDATE]:
        unit = mem[ch + UNIT]
        error = y - mem[ch + LAST]
        if unit > 0:
            error = max(-_MAX_DIFFERENCE, min(_MAX_DIFFERENCE, error)) << unit
        else:
            error >>= -unit
        clip = max(_MIN_CLIP, mem[ch + CLIP])
        error = max(-(clip >> 8), min(clip >> 8, error))
        mem[ch + CLIP] = min(_MAX_CLIP, clip + (((abs(error) << 9) - clip) >> 7))
        a = mem[ch + A] + ((error * (cos - mem[ch + LAST_COS]) >> 8) * mem[LMS_GAIN] >> 4)
        b = mem[ch + B] + ((error * (sin - mem[ch + LAST_SIN]) >> 8) * mem[LMS_GAIN] >> 4)
        mem[ch + A] = max(-_MAX_HUM, min(_MAX_HUM - 1, a))
        mem[ch + B] = max(-_MAX_HUM, min(_MAX_HUM - 1, b))
    mem[ch + LAST] = y
    mem[ch + LAST_COS] = cos
    mem[ch + LAST_SIN] = sin
    if mem[ch + UPDATE] == mem[UPDATES_PER_RETUNING]:
        mem[ch + UPDATE] = 0
        _retune(mem, ch)
    mem[ch + UPDATE] += 1


def cancel(mem: "Ints", number: int, x: int) -> int:
    """Return one lead's next sample less the hum. It must be within the ADC's range, or MISSING."""
    ch = FIRST_LEAD + number * LEAD_SIZE
    phase = (mem[ch + PHASE] + mem[NOMINAL_ADVANCE] + mem[ch + DETUNING]) & (TURN - 1)
    mem[ch + PHASE] = phase
    if x == MISSING:
        mem[ch + UPDATE] = 0
        return x
    cos = sine(phase + (TURN >> 2))
    sin = sine(phase)
    hum = (mem[ch + A] >> 13) * cos + (mem[ch + B] >> 13) * sin
    y = x - (((hum >> (13 + mem[ch + UNIT])) + 1) >> 1)
    mem[ch + WAIT] += 1
    if mem[ch + WAIT] == mem[SAMPLES_PER_UPDATE]:
        mem[ch + WAIT] = 0
        _update(mem, ch, y, cos, sin)
    return max(-mem[ADC_LIMIT], min(mem[ADC_LIMIT] - 1, y))
