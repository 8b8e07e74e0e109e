"""How a signal is coded: checked once, then fixed."""

from . import grids, haar, haar_models, models, reference_leads, stream
from .description import describe
from .matrices import ONES_PER_COLUMN, isqrt, row_energy, row_weight
from .signals import Signal, ratio, require, rounded, within
from .steps import least_window_bytes
from .stream import ADAPTIVE, BLOCK, DCT, MATRICES, bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .signals import Ratio

# Each preset has three numbers.
_ROWS_A_SECOND = 0  # of a fixed matrix
_STEP_UV = 1  # of a fixed matrix, at 360 Hz
_ERROR_UV = 2  # the adaptive matrix's error bound
PRESETS = {
    "high": (180, 28, 40),
    "balanced": (120, 66, 100),
    "low": (80, 170, 250),
    "lossless": (0, 0, 0),
}
FULL_STEP_UV = 600  # below this swing, a preset's step shrinks with the signal
MAX_ERROR_UV = 65535
SALTED_PAYLOAD = 32  # smaller packets of a fixed matrix have no room for a salt
_MAX_SPANS = 8  # of missing samples, in one packet
_MAX_STREAMING_SPANS = 2  # fewer will do, since a streaming packet is cut at each
_BEAT_BITS_A_SECOND = 100  # with fewer for a lead, a cap would flatten its beats
_FINE_UV = 60  # up to this bound, noise is coded too, which takes other probabilities


def implied_matrix(preset: str, fixed: bool, bounded: bool) -> str:
    """Return the matrix where none is named.

    `fixed` says that cr, step, spread or format 1 is given, and `bounded` that an error bound or a
    cap on the bit rate is.
    """
    return "block" if fixed or (preset == "lossless" and not bounded) else "adaptive"


class Config:
    """A preset for one signal, and any settings that override it.

    The default matrix, "adaptive", is a predictive Haar transform. `max_error_uv` is its bound on
    each sample's error, and `max_bitrate` its cap in bits a second. `mains` is the frequency of
    hum to cancel. `payload` is the largest packet in bytes. With `rounded_input`, a fine bound
    also covers the rounding that made the samples whole counts.

    `cr` is 100·(N - M)/N. `step_uv` is the quantiser's step for a row of unit norm, and 0
    sends exact measurements. Rows are sent `spread` apart, so that a lost packet thins a window
    instead of cutting a piece from it. Without a `matrix`, these three choose fixed blocks.

    Besides the checked settings, it has what the encoder derives from them:

        steps          each channel's quantiser step
        grids          each channel's grid in counts, under a fine bound; otherwise 0
        ratio          0 for a fixed step. Otherwise the step shrinks for a small signal; with a
                       fixed matrix, so as to keep the peak at this many steps
        model          which table of probabilities codes the measurements
        shift          the low bits dropped from each sample, so that sums cannot overflow
        streaming      whether measurements go straight into the packet, and need no sums
        guides         how many leads back each lead's two reference leads are
        limbs          1 if the first six leads are the limb leads
        max_holes      the spans of missing samples that a packet of a fixed matrix can list
        hole_bits      the bits of one such span
        full_bits      the bits of such a packet with one row of any size, and no span
        least_payload  the smallest payload that the encoder can change to
        salted         whether a run whose session may recur gets a salt
        repeat         the windows between two descriptions
        lead_bytes     each lead's share of the cap, for one window; 0 for no cap
    """

    def __init__(
        self,
        signal: Signal,
        preset: str = "balanced",
        *,
        matrix: "str | None" = None,
        cr: "Ratio | None" = None,
        window: int = 512,
        step_uv: "Ratio | None" = None,
        payload: int = stream.MAX_PAYLOAD,
        seed: int = 0,
        spread: "int | None" = None,
        max_error_uv: "Ratio | None" = None,
        mains: "int | None" = None,
        max_bitrate: "int | None" = None,
        format: "int | None" = None,
        rounded_input: bool = False,
    ) -> None:
        require(preset in PRESETS, "no preset '%s'; use high, balanced, low or lossless" % preset)
        shaped = cr is not None or spread is not None
        bounded = max_error_uv is not None or max_bitrate is not None
        if matrix is None:
            matrix = implied_matrix(preset, shaped or step_uv is not None or format == 1, bounded)
        require(matrix in MATRICES, "no matrix '%s'; use %s" % (matrix, ", ".join(MATRICES)))
        self.signal = signal
        self.arguments = {
            "preset": preset,
            "matrix": matrix,
            "cr": cr,
            "window": window,
            "step_uv": step_uv,
            "payload": payload,
            "seed": seed,
            "spread": spread,
            "max_error_uv": max_error_uv,
            "mains": mains,
            "max_bitrate": max_bitrate,
            "format": format,
        }
        self.grids = [0] * len(signal.channels)
        self.matrix = MATRICES.index(matrix)
        self._set_stream(window, payload, seed, format)
        self.mains = self._check_mains(mains or 0)
        self.max_bitrate = 0
        if max_bitrate is not None:
            self.max_bitrate = within(max_bitrate, 1, 1 << 29, "max-bitrate")
        if self.matrix == ADAPTIVE:
            require(not shaped, "the adaptive matrix chooses its own rows; leave out cr and spread")
            require(self.format > 1, "format 1 has no adaptive matrix; leave out one of the two")
            self._set_adaptive(PRESETS[preset][_ERROR_UV], step_uv, max_error_uv)
            self._set_grids(rounded_input)
        else:
            cure = "leave out matrix, cr, step, spread and format"
            require(not bounded, "max-error and max-bitrate need the adaptive matrix; " + cure)
            self._set_fixed(preset, cr, step_uv, spread, format is None and not mains)
        self._set_description()

    def _set_stream(self, window: int, payload: int, seed: int, format: "int | None") -> None:
        """Check the settings that every matrix has."""
        self.window = within(window, stream.MIN_WINDOW, stream.MAX_WINDOW, "window")
        self.payload = within(payload, stream.MIN_PAYLOAD, stream.MAX_PAYLOAD, "payload")
        self.seed = within(seed, 0, stream.MAX_SEED, "seed")
        self.format = stream.VERSION if format is None else within(format, 1, 2, "format")
        self.salted = self.matrix == ADAPTIVE or payload >= SALTED_PAYLOAD

    def _check_mains(self, mains: int) -> int:
        if mains:
            require(mains in (50, 60), "mains is %s; use 50 or 60" % mains)
            require(self.format > 1, "format 1 cannot say that hum is cancelled; use format 2")
            fast = self.signal.rate[0] > (2 * mains + 2) * self.signal.rate[1]
            require(fast, "this rate is too low to tell hum from ECG; leave out mains")
        return mains

    def _set_adaptive(
        self, preset_uv: int, step_uv: "Ratio | None", max_error_uv: "Ratio | None"
    ) -> None:
        channels = self.signal.channels
        self.rows, self.spread, self.shift = self.window, 1, 0
        self.streaming, self.max_holes, self.least_payload = True, 0, stream.MIN_PAYLOAD
        self.largest_step = 1 << min(24, self.signal.adc_bits + 2)
        self.guides = reference_leads.choose(len(channels))
        self.limbs = int(reference_leads.has_limb_leads([channel.name for channel in channels]))
        # Each lead's sixteenths of a count for 1 µV, as a mantissa and a shift to the right.
        self.scales = [_floating(16 * abs(c.gain[0]), 1000 * c.gain[1]) for c in channels]
        self.max_error_nv: int | None = None
        if step_uv is None:
            steps = self._steps_for_bound(preset_uv if max_error_uv is None else max_error_uv)
        else:
            require(max_error_uv is None, "step and max-error set the same thing; give one")
            steps = self._steps_for_size(step_uv)
        self.steps = [max(haar.EXACT_STEP, min(self.largest_step, step)) for step in steps]
        self.model = self._choose_haar_model()
        self.ratio = int(step_uv is None and max_error_uv is None and preset_uv > 0)

    def _set_grids(self, rounded_input: bool) -> None:
        """Under a fine bound, give each lead a grid, and the scale to find it for another bound."""
        if self.max_error_nv is None or self.max_error_nv >= 1000 * grids.BELOW_UV:
            return
        self.model = haar_models.GRIDS
        gains = [channel.gain for channel in self.signal.channels]
        self.grid_scales = [grids.scale_of(gain, self.signal.adc_bits) for gain in gains]
        reserve = haar.RESERVE if rounded_input else 0
        for number, (top, bottom) in enumerate(gains):
            error = 16 * self.max_error_nv * abs(top) // (1_000_000 * bottom) - reserve
            self.grids[number] = 2 * max(0, min(error >> 4, self.grid_scales[number][1])) + 1

    def _steps_for_bound(self, max_error_uv: "Ratio") -> "list[int]":
        """Take an error bound; return the adaptive matrix's steps that meet it."""
        top, bottom = ratio(max_error_uv, "max-error")
        fits = 0 <= top <= MAX_ERROR_UV * bottom
        require(fits, "max-error is out of range; use 0 to %d µV" % MAX_ERROR_UV)
        self.max_error_nv = 1000 * top // bottom
        # Going 30 bits left first lets the shift to the right be negative.
        errors = [(top * scale << 30 >> 30 + shift) // bottom for scale, shift in self.scales]
        return [haar.step_within(min(error, haar.MAX_ERROR)) for error in errors]

    def _steps_for_size(self, step_uv: "Ratio") -> "list[int]":
        """Return the adaptive matrix's steps that match a step for rows of unit norm."""
        top, bottom = ratio(step_uv, "step")
        require(top >= 0, "step is negative; use 0 for exact measurements")
        gains = [channel.gain for channel in self.signal.channels]
        return [rounded(12 * top * abs(gain[0]), 1000 * bottom * gain[1]) for gain in gains]

    def _choose_haar_model(self) -> int:
        top, bottom = self.signal.channels[0].gain
        if haar.bound(self.steps[0]) * 1000 * bottom <= 16 * _FINE_UV * abs(top):
            return haar_models.FINE
        return haar_models.MANY_LEADS if len(self.steps) >= haar.LIMB_LEADS else haar_models.COARSE

    def _set_fixed(
        self,
        preset: str,
        cr: "Ratio | None",
        step_uv: "Ratio | None",
        spread: "int | None",
        any_format: bool,
    ) -> None:
        """Set up a fixed matrix. `any_format` allows format 1, if only its headers fit."""
        self.max_error_nv, self.limbs, self.guides = None, 0, []
        self.rows = self._count_rows(PRESETS[preset][_ROWS_A_SECOND], cr)
        if spread is None:
            spread = min(8, self.rows) if self.matrix == DCT else 1
        self.spread = within(spread, 1, self.rows, "spread")
        # Block rows sent in order go straight into the packet, and need no accumulators.
        self.streaming = self.matrix == BLOCK and self.spread == 1
        largest = self._fit_accumulators()
        self._set_steps(PRESETS[preset][_STEP_UV], step_uv)
        self.model = self._choose_fixed_model()
        self._fit_packets(largest, any_format)

    def _count_rows(self, per_second: int, cr: "Ratio | None") -> int:
        window = self.window
        if cr is not None:
            top, bottom = ratio(cr, "cr")
            require(0 <= top < 100 * bottom, "cr is a percentage; use at least 0 and under 100")
            rows = rounded(window * (100 * bottom - top), 100 * bottom)
        elif per_second:
            top, bottom = self.signal.rate
            rows = max(ONES_PER_COLUMN, min(window, rounded(window * per_second * bottom, top)))
        else:
            rows = window
        require(rows >= ONES_PER_COLUMN, "fewer than 4 measurements a window are left; lower cr")
        small = rows * window <= stream.MAX_ENTRIES[self.matrix]
        require(small, "a %d x %d matrix is too large; use a shorter window" % (rows, window))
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
        """Scale the step by a row's norm and each lead's gain. Roots have 12 fractional bits."""
        if step_uv is None:
            # At other rates, keep the error in a block's mean what it is at 360 Hz.
            top, bottom = self.signal.rate
            step = (preset_uv * isqrt((top << 24) // (360 * bottom)), 1 << 12)
        else:
            step = ratio(step_uv, "step")
            require(step[0] >= 0, "step is negative; use 0 for exact measurements")
        norm = isqrt((row_energy(self.matrix, self.window, self.rows) << 24) // self.rows)
        self.steps = []
        for channel in self.signal.channels:
            top, bottom = channel.gain
            counts = rounded(step[0] * abs(top) * norm, step[1] * bottom * 1000 << 12 + self.shift)
            require(counts <= stream.MAX_STEP, "step is too large for this ADC; lower it")
            self.steps.append(max(1, counts))
        # A window's largest measurement, in steps, at which the step is no longer refined.
        self.ratio = 0
        if step_uv is None and step[0]:
            crest = (norm, 1638, 1638, 1638, 8192)[self.matrix]  # peak row / swing, times 2**12
            self.ratio = max(1, rounded(FULL_STEP_UV * crest * step[1], step[0] << 12))

    def _choose_fixed_model(self) -> int:
        if self.matrix not in (BLOCK, DCT):
            return models.RANDOM
        exact = self.rows == self.window and max(self.steps) == 1
        return models.FINE if exact or self.matrix == DCT else models.SMOOTH

    def _field_bits(self) -> int:
        """Return the most that a body's fields take before its first row, without spans."""
        channel = bit_length(len(self.signal.channels) - 1)
        first_row = 1 + bit_length(self.rows)
        step = 1 + (bit_length(max(self.steps)) if self.ratio else 0)
        end_of_spans = 1
        offset = self.signal.adc_bits - self.shift
        slack = 3  # the coder's check for room errs by up to this
        return channel + first_row + step + end_of_spans + offset + models.WIDTH_BITS + slack

    def _row_bits(self, largest: int) -> int:
        """Return the most that one row takes, if no sum exceeds `largest`."""
        finest = max(1, min(self.steps) >> 4) if self.ratio else min(self.steps)
        error = 4 * largest + 8 * max(self.steps) if self.matrix == BLOCK else largest
        return models.PRECISION + models.WIDTH_BITS + bit_length(2 * (error // finest + 1))

    def _fit_packets(self, largest: int, any_format: bool) -> None:
        """Check that the payload is large enough, and find how many spans it can list.

        A packet of format 1 must hold one span and one row of any size. Format 2 has longer
        headers. In return it need hold only the span, and may drop a row that does not fit.
        """
        self.hole_bits = 1 + 2 * bit_length(self.window - 1)
        bits = self._field_bits() + 8 * stream.CHECKSUM_BYTES
        header = stream.KEY_BYTES + stream.SALT_BYTES * self.salted + stream.LONGEST_INDEX_BYTES
        needed = header + (bits + self.hole_bits + 7) // 8
        if self.payload < needed and any_format:
            self.format = 1
        if self.format == 1:
            header = stream.ROW_HEADER_BYTES
        self.full_bits = 8 * header + bits + self._row_bits(largest) + models.END_BITS
        if self.format == 1:
            needed = (self.full_bits + self.hole_bits + 7) // 8
        require(self.payload >= needed, "a measurement this wide does not fit; raise payload")
        self.least_payload = max(stream.MIN_PAYLOAD, needed)
        spans = (8 * self.payload - self.full_bits) // self.hole_bits
        self.max_holes = max(1, min(_MAX_STREAMING_SPANS if self.streaming else _MAX_SPANS, spans))

    def _set_description(self) -> None:
        """Write the description, and decide how often it is sent and what that leaves of a cap."""
        self.description = describe(self)
        fragments, self.repeat = self._repetition(len(self.description))
        fits = self.format > 1 or fragments <= stream.MAX_FRAGMENTS
        require(fits, "the leads' names do not fit; shorten them or raise payload")
        self.lead_bytes = self._share_cap() if self.max_bitrate else 0

    def _repetition(self, size: int) -> "tuple[int, int]":
        """Return the packets of a description of `size` bytes, and the windows between two."""
        piece = self.payload - stream.CONTROL_HEADER_BYTES - stream.CHECKSUM_BYTES
        fragments = (size + piece - 1) // piece
        # A description in several packets is more easily lost, so it is repeated sooner.
        return fragments, (32 if fragments == 1 else 8) * self.format

    def _upkeep(self, size: int) -> int:
        """Return the bytes a window that a description of `size` bytes takes on average."""
        fragments, repeat = self._repetition(size)
        headers = 16 * (fragments + 1)  # generously, and with one packet more
        return (stream.PREFIX_BYTES + size + headers) // repeat + 1

    def _share_cap(self) -> int:
        """Return each lead's bytes for a window, after those of the descriptions."""
        top, bottom = self.signal.rate
        leads = len(self.steps)
        size = len(self.description)
        room = self.max_bitrate * self.window * bottom // (8 * top) - self._upkeep(size)
        bundle = min(leads, self.payload >> stream.BUNDLE_SHIFT)
        flat = haar_models.FLAT_BITS[self.model]
        beats = _BEAT_BITS_A_SECOND * self.window * bottom // top
        least = max(
            least_window_bytes(self.window, self.payload, count, flat, beats)
            for count in (bundle, leads % bundle or bundle)
        )
        enough = least * leads + self._upkeep(size + 3)  # a higher cap lengthens the description
        cure = "use %d or more, or a longer window" % (
            8 * enough * top // (self.window * bottom) + 1
        )
        require(room // leads >= least, "max-bitrate is too low; " + cure)
        return min(1 << 18, room // leads)


def _floating(top: int, bottom: int) -> "tuple[int, int]":
    """Return a fraction, rounded down, as a mantissa below 2**14 and a shift to the right."""
    shift = max(-30, min(29, 14 - bit_length((top << 30) // bottom) + 30))
    return min(0x3FFF, (top << 30 + shift) // bottom >> 30), shift
