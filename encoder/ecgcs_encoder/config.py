"""What the sensor measures and how it is coded: checked once, then fixed."""

from . import models, stream
from .matrices import ONES_PER_COLUMN, isqrt, row_energy, row_weight
from .stream import BLOCK, DCT, MATRICES, bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    Ratio = int | tuple[int, int]

# Measurements a second, and the step in µV at 360 Hz.
PRESETS = {"high": (180, 28), "balanced": (120, 66), "low": (80, 170), "lossless": (0, 0)}
FULL_STEP_UV = 600  # below this swing, a preset's step shrinks with the signal
MAX_HOLES = 8


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise ValueError(message)


def _ratio(value: "Ratio", name: str) -> "tuple[int, int]":
    pair = value if isinstance(value, tuple) else (value, 1)
    whole = len(pair) == 2 and isinstance(pair[0], int) and isinstance(pair[1], int)
    _require(whole, name + " must be an integer or a (numerator, denominator) pair")
    _require(0 < pair[1] < 1 << 62 and abs(pair[0]) < 1 << 62, name + " is out of range")
    return pair


def _within(value: int, low: int, high: int, name: str) -> int:
    fits = isinstance(value, int) and low <= value <= high
    _require(fits, "%s is %s; use a whole number from %d to %d" % (name, value, low, high))
    return value


def _rounded(numerator: int, denominator: int) -> int:
    return (2 * numerator + denominator) // (2 * denominator)


class Channel:
    """One lead. Millivolts are (sample - baseline) / gain.

    A fraction is given as a (numerator, denominator) pair.
    """

    def __init__(self, name: str, gain: "Ratio", baseline: "Ratio" = 0) -> None:
        self.name = name
        self.gain = _ratio(gain, "gain")
        self.baseline = _ratio(baseline, "baseline")
        _require(self.gain[0] != 0, "gain is 0; give the ADC's counts per millivolt")
        _within(len(name.encode()), 0, stream.MAX_NAME_BYTES, "the length of a lead's name")


class Signal:
    """The ADC's output: `rate` frames a second, each a signed `adc_bits` sample per channel.

    `start_ms` is the local time of the first frame, in milliseconds since 1970, if known.
    """

    def __init__(
        self, rate: "Ratio", adc_bits: int, channels: "list[Channel]", start_ms: "int | None" = None
    ) -> None:
        self.rate = _ratio(rate, "rate")
        sane = self.rate[1] <= self.rate[0] <= stream.MAX_RATE_HZ * self.rate[1]
        _require(sane, "the sampling rate must be from 1 to %d Hz" % stream.MAX_RATE_HZ)
        self.adc_bits = _within(adc_bits, 8, 24, "the ADC's width in bits")
        _within(len(channels), 1, stream.MAX_CHANNELS, "the number of channels")
        self.channels = channels
        self.start_ms = start_ms


class Config:
    """A preset for one signal, and any settings that override it.

    `cr` is 100·(N - M)/N. `step_uv` is the quantiser's step for a row of unit norm, and 0
    sends exact measurements. `payload` is the largest packet in bytes. Rows are sent `spread`
    apart, so that a lost packet thins a window instead of cutting a piece from it.
    """

    def __init__(
        self,
        signal: Signal,
        preset: str = "balanced",
        *,
        matrix: str = "block",
        cr: "Ratio | None" = None,
        window: int = 512,
        step_uv: "Ratio | None" = None,
        payload: int = stream.MAX_PAYLOAD,
        seed: int = 0,
        spread: "int | None" = None,
    ) -> None:
        _require(preset in PRESETS, "no preset '%s'; use high, balanced, low or lossless" % preset)
        _require(matrix in MATRICES, "no matrix '%s'; use %s" % (matrix, ", ".join(MATRICES)))
        self.signal = signal
        self.arguments = {"preset": preset, "matrix": matrix, "cr": cr, "window": window}
        self.arguments.update(
            {"step_uv": step_uv, "payload": payload, "seed": seed, "spread": spread}
        )
        self.matrix = MATRICES.index(matrix)
        self.window = _within(window, stream.MIN_WINDOW, stream.MAX_WINDOW, "window")
        self.payload = _within(payload, stream.MIN_PAYLOAD, stream.MAX_PAYLOAD, "payload")
        self.seed = _within(seed, 0, stream.MAX_SEED, "seed")
        self.rows = self._count_rows(PRESETS[preset][0], cr)
        if spread is None:
            spread = min(8, self.rows) if self.matrix == DCT else 1
        self.spread = _within(spread, 1, self.rows, "spread")
        # Block rows sent in order go straight into the packet, and need no accumulators.
        self.streaming = self.matrix == BLOCK and self.spread == 1
        largest = self._fit_accumulators()
        self._set_steps(PRESETS[preset][1], step_uv)
        self._fit_packets(largest)

    def _count_rows(self, per_second: int, cr: "Ratio | None") -> int:
        window = self.window
        if cr is not None:
            top, bottom = _ratio(cr, "cr")
            _require(0 <= top < 100 * bottom, "cr is a percentage; use at least 0 and under 100")
            rows = _rounded(window * (100 * bottom - top), 100 * bottom)
        elif per_second:
            top, bottom = self.signal.rate
            rows = max(ONES_PER_COLUMN, min(window, _rounded(window * per_second * bottom, top)))
        else:
            rows = window
        _require(rows >= ONES_PER_COLUMN, "fewer than 4 measurements a window are left; lower cr")
        small = rows * window <= stream.MAX_ENTRIES[self.matrix]
        _require(small, "a %d x %d matrix is too large; use a shorter window" % (rows, window))
        return rows

    def _fit_accumulators(self) -> int:
        """Drop the fewest low bits that keep all arithmetic below 2**30; return the peak sum."""
        weight = row_weight(self.matrix, self.window, self.rows, self.seed)
        if self.matrix == BLOCK:
            # Prediction errors reach four times a sum, and their code words eight times.
            largest, limit = weight << (self.signal.adc_bits - 1), 1 << 26
        else:
            largest, limit = weight << self.signal.adc_bits, (1 << 29) - 2 * stream.MAX_STEP
        self.shift = 0
        while largest > limit:
            largest >>= 1
            self.shift += 1
        return largest

    def _set_steps(self, preset_uv: int, step_uv: "Ratio | None") -> None:
        if step_uv is None:
            # At other rates, keep the error in a block's mean what it is at 360 Hz.
            top, bottom = self.signal.rate
            step = (preset_uv * isqrt((top << 24) // (360 * bottom)), 1 << 12)
        else:
            step = _ratio(step_uv, "step")
            _require(step[0] >= 0, "step is negative; use 0 for exact measurements")
        norm = isqrt((row_energy(self.matrix, self.window, self.rows) << 24) // self.rows)
        self.steps = []
        for channel in self.signal.channels:
            top, bottom = channel.gain
            counts = _rounded(step[0] * abs(top) * norm, step[1] * bottom * 1000 << 12 + self.shift)
            _require(counts <= stream.MAX_STEP, "step is too large for this ADC; lower it")
            self.steps.append(max(1, counts))
        # A window's largest measurement, in steps, at which the step is no longer refined.
        self.ratio = 0
        if step_uv is None and step[0]:
            crest = (norm, 1638, 1638, 1638, 8192)[self.matrix]  # peak row / swing, times 2**12
            self.ratio = max(1, _rounded(FULL_STEP_UV * crest * step[1], step[0] << 12))

    def _fit_packets(self, largest: int) -> None:
        exact = self.rows == self.window and max(self.steps) == 1
        self.model = models.RANDOM
        if self.matrix in (BLOCK, DCT):
            self.model = models.FINE if exact or self.matrix == DCT else models.SMOOTH
        finest = max(1, min(self.steps) >> 4) if self.ratio else min(self.steps)
        error = 4 * largest + 8 * max(self.steps) if self.matrix == BLOCK else largest
        code_bits = bit_length(2 * (error // finest + 1))
        fields = (
            bit_length(len(self.signal.channels) - 1),
            1 + bit_length(self.rows),
            1 + (bit_length(max(self.steps)) if self.ratio else 0),
            1 + self.signal.adc_bits - self.shift + models.WIDTH_BITS,
        )
        row_bits = models.PRECISION + models.WIDTH_BITS + code_bits
        hole_bits = 1 + 2 * bit_length(self.window - 1)
        room = 8 * (self.payload - stream.ROW_HEADER_BYTES - stream.CHECKSUM_BYTES)
        room -= sum(fields) + models.END_BITS + 3  # the coder's check for room errs by up to 3
        self.max_holes = min(2 if self.streaming else MAX_HOLES, (room - row_bits) // hole_bits)
        _require(self.max_holes > 0, "a measurement this wide does not fit; raise payload")
        self.least_rows_per_packet = (room - self.max_holes * hole_bits) // row_bits

        self.description = self._describe()
        piece = self.payload - stream.CONTROL_HEADER_BYTES - stream.CHECKSUM_BYTES
        self.fragments = (len(self.description) + piece - 1) // piece
        fits = self.fragments <= stream.MAX_FRAGMENTS
        _require(fits, "the leads' names do not fit; shorten them or raise payload")
        # A description in several packets is more easily lost, so it is repeated sooner.
        self.repeat = 32 if self.fragments == 1 else 8

    def _describe(self) -> bytes:
        signal = self.signal
        body = bytearray()
        start = 0 if signal.start_ms is None else 1 + _zigzag(signal.start_ms)
        _append(body, self.matrix, self.window, self.rows, self.spread, self.seed, self.payload)
        _append(body, signal.adc_bits, self.shift, self.model)
        _append(body, signal.rate[0], signal.rate[1], start, len(signal.channels))
        for channel, step in zip(signal.channels, self.steps):
            name = channel.name.encode()
            _append(body, step, _zigzag(channel.gain[0]), channel.gain[1])
            _append(body, _zigzag(channel.baseline[0]), channel.baseline[1], len(name))
            body.extend(name)
        length = bytearray()
        _append(length, len(body))
        return bytes(length + body)


def _zigzag(value: int) -> int:
    return 2 * value if value >= 0 else -2 * value - 1


def _append(data: bytearray, *numbers: int) -> None:
    """Append each number seven bits at a time, lowest first."""
    for number in numbers:
        while number > 0x7F:
            data.append(0x80 | (number & 0x7F))
            number >>= 7
        data.append(number)
