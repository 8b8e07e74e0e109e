"""Cancels mains hum before it is coded, as afterwards it could alias into the ECG's band.

Each lead has an oscillator, and subtracts two tones, the fundamental and its third harmonic, each
as a·cos + b·sin. Over a block of some cycles, the output's first difference, which holds little
ECG, is correlated with each tone. That gives the tone's residual, and (a, b) moves by a share of
it: block least mean squares (LMS).

A residual is clipped at about its mean size, so that a QRS complex cannot make the filter ring.
But if three blocks in a row give the same large residual, the hum itself has changed, and (a, b)
jumps. If the mains is off its nominal frequency, the fundamental's (a, b) rotates, and the
oscillator is retuned to stop that.

`mem` is the filter's own memory. `ch` is where a lead's fields start in it, and `tone` a tone's.
Amplitudes are in 256ths of a count, once the count of a fine ADC is widened to 1 to 2 µV.
"""

from array import array

from .stream import MISSING, bit_length, divide

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .signals import Signal
    from .stream import Ints

TURN = 1 << 28  # of the phase
SINES = 512  # the table's entries for one turn; a quarter turn more follows, for the cosine
_INDEX_SHIFT = 19  # from a phase to its entry
_LEAST_BLOCK = 12
_LEAK = 40  # of a tone, at most one part in so many may pass for another
_MAX_HUM = (1 << 21) - 1
_LEAST_CLIP = 64
_CLIP_SHIFT = 5  # the clip follows the residuals of about 2**5 blocks
_JUMP_CLIPS = 4  # a residual of so many times the clip is large
_SHARE_SHIFT = 2  # of a residual, a quarter is taken
_PULL = 5000  # an eighth of a block's rotation goes into the frequency
_LEAST_POWER = 64  # in squared counts; far less hum is too little to tune by
_MAX_ROTATION = 512  # in one block, in 1024ths of a radian

# The fields that the leads share.
ADC_LIMIT = 0  # samples are within ±ADC_LIMIT
NOMINAL_ADVANCE = 1  # of the phase, for each sample
MAX_DETUNING = 2  # 0.5 Hz
BLOCK = 3  # its samples
MAX_DIFFERENCE = 4  # it keeps a block's sums below 2**29
TABLE = 5
FIRST_LEAD = TABLE + SINES + SINES // 4
# The fields of each lead.
SHIFT = 0  # the low bits that the filter ignores
PHASE = 1
DETUNING = 2  # added to NOMINAL_ADVANCE
LAST = 3  # the last output >> SHIFT, or MISSING
TAKEN = 4  # the samples of this block so far
OLD_A = 5  # the fundamental's a and b a block ago, >> 8
OLD_B = 6
FUNDAMENTAL = 7
# The fields of each tone. Those in pairs are for the cosine and the sine.
AMPLITUDES = 0  # a and b
SUMS = 2
RESIDUALS = 4  # of the last block
CLIP = 6
ALIKE = 7  # the blocks in a row that repeated a large residual
TONE_SIZE = 8
HARMONIC = FUNDAMENTAL + TONE_SIZE
LEAD_SIZE = HARMONIC + TONE_SIZE


def sine(index: int) -> int:
    """Return an entry of the table, 2**11 · sin, by Taylor's series."""
    half = SINES // 2
    x = min(index % half, half - index % half) * 201 + 2  # radians, with 14 fractional bits
    total = 1 << 14
    for divisor in (72, 42, 20, 6):
        total = (1 << 14) - (total * (x * x >> 14) // divisor >> 14)
    value = (x * total >> 16) + 1 >> 1
    return -value if index & half else value


def _block_length(advance: int) -> int:
    """Return the samples of two cycles or more that come close to a whole number of half cycles.

    Over such a block, the cosines and sines of both tones are orthogonal.
    """
    least = length = max(_LEAST_BLOCK, 2 * TURN // advance)
    while length < 3 * least:
        leak = abs(sine(length * advance >> _INDEX_SHIFT))
        if _LEAK * leak <= length * max(1, abs(sine(advance >> _INDEX_SHIFT))):
            break
        length += 1
    return length


def allocate(signal: "Signal", hertz: int) -> "array[int]":
    """Return the memory of a new filter."""
    top, bottom = signal.rate
    mem = array("i", bytes(4 * (FIRST_LEAD + LEAD_SIZE * len(signal.channels))))
    mem[ADC_LIMIT] = 1 << (signal.adc_bits - 1)
    mem[NOMINAL_ADVANCE] = TURN * hertz * bottom // top
    mem[MAX_DETUNING] = TURN * bottom // (2 * top)
    mem[BLOCK] = _block_length(mem[NOMINAL_ADVANCE])
    mem[MAX_DIFFERENCE] = (1 << bit_length((1 << 17) // mem[BLOCK])) - 1
    for index in range(FIRST_LEAD - TABLE):
        mem[TABLE + index] = sine(index)
    for number, channel in enumerate(signal.channels):
        ch = FIRST_LEAD + number * LEAD_SIZE
        microvolts = (1000 << 19) * channel.gain[1] // abs(channel.gain[0])  # of 2**19 counts
        mem[ch + SHIFT] = max(0, min(10, 20 - bit_length(microvolts)))
        mem[ch + LAST] = MISSING
    return mem


def forget(mem: "Ints") -> None:
    """Start anew, as after lost samples, when the hum's phase is unknown."""
    for number in range((len(mem) - FIRST_LEAD) // LEAD_SIZE):
        for field in range(FUNDAMENTAL, LEAD_SIZE):
            mem[FIRST_LEAD + number * LEAD_SIZE + field] = 0


def _learn(mem: "Ints", tone: int, advance: int, most: int) -> None:
    """Move a tone's amplitudes, up to `most`, by its block's sums.

    The first difference is undone by (1 - j·cot(ω/2)) / 2, where ω is the tone's `advance`.
    """
    turn = max(1, advance >> 14)  # in 2**-14; a parabola stands in for the cotangent's sine
    cotangent = divide(326 * ((1 << 14) - 2 * turn), (turn * ((1 << 14) - turn) >> 12) + 1)
    cotangent = max(-127, min(127, divide(cotangent, mem[BLOCK])))  # times 256 / BLOCK
    cos = mem[tone + SUMS]
    sin = mem[tone + SUMS + 1]
    a = divide(cos, 8 * mem[BLOCK]) - ((sin >> 7) * cotangent >> 4)
    b = divide(sin, 8 * mem[BLOCK]) + ((cos >> 7) * cotangent >> 4)
    size = abs(a) + abs(b)
    change = abs(a - mem[tone + RESIDUALS]) + abs(b - mem[tone + RESIDUALS + 1])
    clip = max(_LEAST_CLIP, mem[tone + CLIP])
    is_alike = size > _JUMP_CLIPS * clip and 2 * change < size
    mem[tone + ALIKE] = mem[tone + ALIKE] + 1 if is_alike else 0
    jumps = mem[tone + ALIKE] == 2
    mem[tone + CLIP] = clip + (min(size, 2 * clip) - clip >> _CLIP_SHIFT)
    limit = clip >> 1 if mem[NOMINAL_ADVANCE] < TURN // 6 else clip  # its blocks come more often
    for i in range(2):
        residual = b if i else a
        move = residual if jumps else max(-limit, min(limit, residual)) >> _SHARE_SHIFT
        mem[tone + AMPLITUDES + i] = max(-most, min(most, mem[tone + AMPLITUDES + i] + move))
        mem[tone + RESIDUALS + i] = 0 if jumps else residual
        mem[tone + SUMS + i] = 0


def _retune(mem: "Ints", ch: int) -> None:
    """Move the oscillator's frequency by a share of the angle through which (a, b) has rotated."""
    a = mem[ch + FUNDAMENTAL + AMPLITUDES] >> 8
    b = mem[ch + FUNDAMENTAL + AMPLITUDES + 1] >> 8
    old_a = mem[ch + OLD_A]
    old_b = mem[ch + OLD_B]
    turned = a * old_b - b * old_a
    power = a * a + b * b + old_a * old_a + old_b * old_b + _LEAST_POWER
    rotation = divide(turned, power >> 11) if power >> 16 else divide(turned * 2048, power)
    rotation = max(-_MAX_ROTATION, min(_MAX_ROTATION, rotation))
    detuning = mem[ch + DETUNING] + divide(rotation * _PULL, mem[BLOCK])
    mem[ch + DETUNING] = max(-mem[MAX_DETUNING], min(mem[MAX_DETUNING], detuning))
    mem[ch + OLD_A] = a
    mem[ch + OLD_B] = b


def _finish_block(mem: "Ints", ch: int) -> None:
    """Learn both tones, and retune."""
    nominal = mem[NOMINAL_ADVANCE]
    _learn(mem, ch + FUNDAMENTAL, nominal, _MAX_HUM)
    at = ch + FUNDAMENTAL + AMPLITUDES
    most = max(abs(mem[at]), abs(mem[at + 1])) >> 1  # so without hum, it leaves the ECG alone
    tuned = nominal + mem[ch + DETUNING]
    alias = min(3 * tuned & (TURN - 1), -3 * tuned & (TURN - 1))
    # It may alias among the P and T waves, or onto the fundamental, which then takes it along.
    if alias < nominal >> 2 or abs(alias - tuned) < mem[MAX_DETUNING]:
        most = 0
    _learn(mem, ch + HARMONIC, 3 * nominal & (TURN - 1), most)
    mem[ch + TAKEN] = 0
    _retune(mem, ch)


def _tone(mem: "Ints", tone: int, at: int) -> int:
    """Return a tone's value at an entry of the table, with 15 fractional bits."""
    a = mem[tone + AMPLITUDES] >> 4
    b = mem[tone + AMPLITUDES + 1] >> 4
    return a * mem[at + SINES // 4] + b * mem[at]


def _correlate(mem: "Ints", tone: int, at: int, difference: int) -> None:
    mem[tone + SUMS] += difference * mem[at + SINES // 4]
    mem[tone + SUMS + 1] += difference * mem[at]


def cancel(mem: "Ints", number: int, x: int) -> int:
    """Return one lead's next sample less the hum. It must be within the ADC's range, or MISSING."""
    ch = FIRST_LEAD + number * LEAD_SIZE
    phase = (mem[ch + PHASE] + mem[NOMINAL_ADVANCE] + mem[ch + DETUNING]) & (TURN - 1)
    mem[ch + PHASE] = phase
    last = mem[ch + LAST]
    if x == MISSING:
        mem[ch + LAST] = x
        return x
    first = TABLE + (phase >> _INDEX_SHIFT)
    third = TABLE + (3 * phase >> _INDEX_SHIFT & SINES - 1)
    hum = _tone(mem, ch + FUNDAMENTAL, first) + _tone(mem, ch + HARMONIC, third)
    y = x - ((hum >> 14 - mem[ch + SHIFT]) + 1 >> 1)
    mem[ch + LAST] = y >> mem[ch + SHIFT]
    if last != MISSING:
        difference = max(-mem[MAX_DIFFERENCE] - 1, min(mem[MAX_DIFFERENCE], mem[ch + LAST] - last))
        _correlate(mem, ch + FUNDAMENTAL, first, difference)
        _correlate(mem, ch + HARMONIC, third, difference)
        mem[ch + TAKEN] += 1
        if mem[ch + TAKEN] == mem[BLOCK]:
            _finish_block(mem, ch)
    return max(-mem[ADC_LIMIT], min(mem[ADC_LIMIT] - 1, y))
