"""Ways to send a recording: the codec, and the simpler ones that it must beat."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder.packets.capture import Capture
from ecgcs_decoder.packets.framing import Frames, frame
from ecgcs_decoder.recovery.methods import Method
from ecgcs_decoder.streams.timeline import Timeline
from ecgcs_encoder import MISSING, stream
from ecgcs_sim.firmware.costs import instructions_per_sample
from ecgcs_sim.links import Link, Packets

from .encoding import Sensor
from .options import Settings
from .recording import FloatArray, Recording, Source

Mask = NDArray[np.bool_]

LOSSLESS = Settings(preset="lossless")
_RAW_HEADER_BYTES = 2  # a sequence number; the link has its own checksum
_RAW_INSTRUCTIONS = 10  # an estimate, for packing bits
_WAVELET_INSTRUCTIONS = 30  # an estimate, for five levels of 9/7 lifting in fixed point
_PACKET_OVERHEAD_BYTES = 8  # what a packet of ours spends on its header and checksum


@dataclass(frozen=True)
class Transmission:
    """A recording as packets, and the way back from those that arrive."""

    packets: Packets
    oldest_s: FloatArray  # when each packet's first sample was taken; NaN if it has none
    cr: float
    instructions_per_sample: float
    cost_is_measured: bool
    restore: Callable[[Mask], FloatArray]
    contents: tuple[bytes, ...] = ()  # the real packets, where there are any

    def received(self, arrived: Mask) -> bytes:
        """Return the `.ecs` file that a receiver would capture."""
        return b"".join(frame(self.contents[i]) for i in np.flatnonzero(arrived))


def fit_to_link(settings: Settings, link: Link) -> Settings:
    """Size packets to the link. Where losses are final and packets small, spread block rows."""
    payload = link.usual_payload if settings.payload is None else settings.payload
    if link.max_payload < payload <= stream.MAX_PAYLOAD:
        warnings.warn(
            f"this link carries {link.max_payload} bytes, so packets are cut to that", stacklevel=2
        )
        payload = link.max_payload
    blocks = settings.matrix == "block" and settings.preset != "lossless"
    if link.kind == "ble-broadcast" and blocks and payload <= 40 and settings.spread is None:
        settings = replace(settings, spread=4)
    return replace(settings, payload=payload)


def codec(recording: Recording, settings: Settings, method: Method, jobs: int) -> Transmission:
    """The real encoder's packets, and the real decoder."""
    sensor = Sensor(Source.of(recording), settings)
    config, pieces = sensor.config, list(sensor.emit())
    contents = tuple(Frames(b"".join(piece.data for piece in pieces)))
    ready = np.concatenate([piece.ready_at for piece in pieces])
    sizes = np.array([len(packet) for packet in contents])
    has_rows = np.array([packet[0] < stream.CONTROL for packet in contents])
    oldest = np.where(has_rows, (ready - 1) // config.window * config.window, np.nan)
    samples, fs = recording.mv.size, recording.fs

    def restore(arrived: Mask) -> FloatArray:
        mv = np.full(recording.mv.shape, np.nan)
        try:
            capture = Capture(transmission.received(arrived))
        except ValueError:  # not even a description got through
            return mv
        timeline = Timeline(capture.runs)
        at = timeline.segments[0].skip
        for span in timeline.decode(
            capture.fetch, 0, min(timeline.length, len(mv) - at), method, jobs
        ):
            mv[at : at + len(span.mv)] = span.mv
            at += len(span.mv)
        return mv

    transmission = Transmission(
        packets=Packets(sizes, ready / fs, len(recording.mv) / fs),
        oldest_s=oldest / fs,
        cr=100 * (1 - config.rows / config.window),
        instructions_per_sample=instructions_per_sample(
            config, (sizes + 1).sum() / samples, len(sizes) / samples
        ),
        cost_is_measured=True,
        restore=restore,
        contents=contents,
    )
    return transmission


def raw(recording: Recording, payload: int) -> Transmission:
    """All samples, packed tightly at the ADC's width."""
    sensor = Sensor(Source.of(recording), LOSSLESS)
    unsigned = all((counts[counts != MISSING] >= 0).all() for counts in sensor.counts())
    bits = sensor.config.signal.adc_bits - unsigned
    each, total = (payload - _RAW_HEADER_BYTES) * 8 // bits, recording.mv.size
    firsts = np.arange(0, total, each)
    counts = np.minimum(each, total - firsts)
    per_second = recording.fs * len(recording.leads)

    def restore(arrived: Mask) -> FloatArray:
        return np.where(
            np.repeat(arrived, counts).reshape(recording.mv.shape), recording.mv, np.nan
        )

    sizes = _RAW_HEADER_BYTES + (counts * bits + 7) // 8
    packets = Packets(sizes, (firsts + counts) / per_second, total / per_second)
    return Transmission(packets, firsts / per_second, 0.0, _RAW_INSTRUCTIONS, False, restore)


def downsampled(recording: Recording, factor: int, payload: int) -> Transmission:
    """Every `factor`-th sample, coded losslessly, and a cubic spline through them."""
    from scipy.interpolate import CubicSpline

    kept = Recording(recording.mv[::factor], recording.fs / factor, recording.leads)
    settings = replace(LOSSLESS, payload=payload, window=max(32, 512 // factor))
    inner = codec(kept, settings, Method(), 1)

    def restore(arrived: Mask) -> FloatArray:
        mv, at = np.full(recording.mv.shape, np.nan), np.arange(len(recording.mv))
        for c, values in enumerate(inner.restore(arrived).T):
            known = np.isfinite(values)
            if known.sum() > 1:
                spline = CubicSpline(at[::factor][known], values[known])
                between = known[at // factor] & known[np.minimum(-(-at // factor), len(known) - 1)]
                mv[between, c] = spline(np.minimum(at[between], at[::factor][-1]))
        return mv

    cost = inner.instructions_per_sample / factor
    return replace(
        inner, cr=100 * (1 - 1 / factor), instructions_per_sample=cost, restore=restore, contents=()
    )


def _ideal_bits(levels: NDArray[np.int64]) -> FloatArray:
    """Return each value's code length under a table for each context, fitted to these values."""
    size = np.abs(levels)
    context = np.log2(1 + 2 * np.roll(size, 1) + np.roll(size, 2)).astype(int)
    width = np.ceil(np.log2(1 + size)).astype(int)  # the symbol; the sign and low bits are plain
    joint = np.bincount(64 * context + width)
    return np.log2(np.bincount(context)[context] / joint[64 * context + width]) + width


def wavelet(recording: Recording, step_uv: float, payload: int) -> Transmission:
    """A 9/7 wavelet, a dead-zone quantiser and an ideal entropy coder: a bound in its favour."""
    import pywt

    window, (length, channels) = 512, recording.mv.shape
    count = -(-length // window)
    mv, bits = np.empty((count * window, channels)), np.zeros((count, channels))
    for c, values in enumerate(recording.mv.T):
        known = np.flatnonzero(np.isfinite(values))
        filled = (
            np.interp(np.arange(len(mv)), known, values[known]) if len(known) else np.zeros(len(mv))
        )
        bands = []
        for i, band in enumerate(
            pywt.wavedec(filled * 1000 / step_uv, "bior4.4", "periodization", level=5)
        ):
            levels = (np.sign(band) * np.floor(np.abs(band) + (0.35 if i else 0.5))).astype(
                np.int64
            )
            bits[:, c] += (
                _ideal_bits(levels if i else np.diff(levels, prepend=0))
                .reshape(count, -1)
                .sum(axis=1)
            )
            bands.append(levels * step_uv / 1000)
        mv[:, c] = pywt.waverec(bands, "bior4.4", "periodization")
    data = np.ceil(bits.ravel() / 8).astype(np.int64)
    pieces = np.maximum(1, -(-data // (payload - _PACKET_OVERHEAD_BYTES)))
    owner = np.repeat(np.arange(len(data)), pieces)
    sizes = _PACKET_OVERHEAD_BYTES - (-data // pieces)[owner]
    starts = owner // channels * window / recording.fs

    def restore(arrived: Mask) -> FloatArray:
        whole = np.bincount(owner, ~arrived, len(data)).reshape(count, channels) == 0
        shown = np.repeat(whole, window, axis=0)[:length] & np.isfinite(recording.mv)
        return np.where(shown, mv[:length], np.nan)

    # Each coefficient costs what a sample costs in our own lossless coder, at this bit rate.
    config = Sensor(Source.of(recording), replace(LOSSLESS, payload=payload)).config
    coding = instructions_per_sample(config, sizes.sum() / mv.size, len(sizes) / mv.size)
    packets = Packets(sizes, starts + window / recording.fs, length / recording.fs)
    return Transmission(packets, starts, 0.0, _WAVELET_INSTRUCTIONS + coding, False, restore)
