"""The simpler codecs that ours must beat: downsampling, and a wavelet codec."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import Method
from ecgcs_encoder import reference_leads, stream
from ecgcs_sim.firmware.costs import instructions_per_sample, load_table
from ecgcs_sim.links import Packets

from ...codec.encoding import Sensor
from ...options import Settings
from ...recording import FloatArray, Recording, Source
from ..transmissions import LOSSLESS, Mask, Transmission, codec

_WAVELET_INSTRUCTIONS = 20  # an estimate: five levels of 9/7 lifting, less our own transform
_PACKET_OVERHEAD_BYTES = 8  # what a packet of ours spends on its header and checksum


def _hum_cost(settings: Settings) -> float:
    """A rival gets the ECG after our mains filter, and pays what we pay for that."""
    return load_table()["paths"]["adaptive"]["instructions"]["hum"] if settings.mains else 0.0


def downsampled(recording: Recording, factor: int, settings: Settings) -> Transmission:
    """Every `factor`-th sample, coded losslessly, and a cubic spline through them."""
    from scipy.interpolate import CubicSpline

    kept = Recording(recording.mv[::factor], recording.fs / factor, recording.leads)
    exact = replace(LOSSLESS, payload=settings.payload, window=max(32, 512 // factor))
    inner = codec(kept, exact, Method(), 1)

    def restore(arrived: Mask) -> FloatArray:
        mv, at = np.full(recording.mv.shape, np.nan), np.arange(len(recording.mv))
        for c, values in enumerate(inner.restore(arrived).T):
            known = np.isfinite(values)
            if known.sum() > 1:
                spline = CubicSpline(at[::factor][known], values[known])
                between = known[at // factor] & known[np.minimum(-(-at // factor), len(known) - 1)]
                mv[between, c] = spline(np.minimum(at[between], at[::factor][-1]))
        return mv

    cost = inner.instructions_per_sample / factor + _hum_cost(settings)
    return replace(
        inner,
        cr=100 * (1 - 1 / factor),
        instructions_per_sample=cost,
        restore=restore,
        max_error_uv=None,
        contents=(),
    )


def _ideal_bits(levels: NDArray[np.int64]) -> FloatArray:
    """Return each value's code length under a table for each context, fitted to these values."""
    size = np.abs(levels)
    context = np.log2(1 + 2 * np.roll(size, 1) + np.roll(size, 2)).astype(int)
    width = np.ceil(np.log2(1 + size)).astype(int)  # the symbol; the sign and low bits are plain
    joint = np.bincount(64 * context + width)
    return np.log2(np.bincount(context)[context] / joint[64 * context + width]) + width


def _less_guides(band: FloatArray, guides: list[FloatArray]) -> FloatArray:
    """Return the mix of two decoded leads that best predicts this band, at no cost in bits."""
    if not guides:
        return np.zeros(len(band))
    known = np.stack(guides, axis=1)
    return known @ np.linalg.lstsq(np.diff(known, axis=0), np.diff(band), rcond=None)[0]


def wavelet(recording: Recording, step_uv: float, settings: Settings) -> Transmission:
    """A 9/7 wavelet, a dead-zone quantiser and an ideal entropy coder: a bound in its favour.

    Like ours, its leads share packets and predict each other.
    """
    import pywt

    window, (length, channels) = 512, recording.mv.shape
    count, payload = -(-length // window), settings.payload or stream.MAX_PAYLOAD
    mv, bits = np.empty((count * window, channels)), np.zeros(count)
    decoded: list[list[FloatArray]] = []
    for c, (values, backs) in enumerate(
        zip(recording.mv.T, reference_leads.choose(channels), strict=True)
    ):
        known = np.flatnonzero(np.isfinite(values))
        filled = (
            np.interp(np.arange(len(mv)), known, values[known]) if len(known) else np.zeros(len(mv))
        )
        decoded.append([])
        for i, band in enumerate(
            pywt.wavedec(filled * 1000 / step_uv, "bior4.4", "periodization", level=5)
        ):
            guide = _less_guides(band, [decoded[c - back][i] for back in backs if back])
            rest = band - guide
            levels = (np.sign(rest) * np.floor(np.abs(rest) + (0.35 if i else 0.5))).astype(
                np.int64
            )
            bits += (
                _ideal_bits(levels if i else np.diff(levels, prepend=0))
                .reshape(count, -1)
                .sum(axis=1)
            )
            decoded[c].append(guide + levels)
        mv[:, c] = pywt.waverec(decoded[c], "bior4.4", "periodization") * step_uv / 1000
    data = np.ceil(bits / 8).astype(np.int64)
    pieces = np.maximum(1, -(-data // (payload - _PACKET_OVERHEAD_BYTES)))
    owner = np.repeat(np.arange(count), pieces)
    sizes = _PACKET_OVERHEAD_BYTES - (-data // pieces)[owner]
    starts = owner * window / recording.fs

    def restore(arrived: Mask) -> FloatArray:
        whole = np.repeat(np.bincount(owner, ~arrived, count) == 0, window)[:length, None]
        return np.where(whole & np.isfinite(recording.mv), mv[:length], np.nan)

    # Its coefficients cost what our own adaptive coder costs at this bit rate.
    config = Sensor(Source.of(recording), Settings(payload=payload)).config
    coding = instructions_per_sample(config, sizes.sum() / mv.size, len(sizes) / mv.size)
    packets = Packets(sizes, starts + window / recording.fs, length / recording.fs)
    cost = _WAVELET_INSTRUCTIONS + coding + _hum_cost(settings)
    return Transmission(packets, starts, 0.0, cost, False, restore, config=config)
