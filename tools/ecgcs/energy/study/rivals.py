"""The simpler codecs that ours must beat: downsampling, and a wavelet codec."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import Method
from ecgcs_sim.firmware.costs import instructions_per_sample
from ecgcs_sim.links import Packets

from ...codec.encoding import Sensor
from ...recording import FloatArray, Recording, Source
from ..transmissions import LOSSLESS, Mask, Transmission, codec

_WAVELET_INSTRUCTIONS = 30  # an estimate, for five levels of 9/7 lifting in fixed point
_PACKET_OVERHEAD_BYTES = 8  # what a packet of ours spends on its header and checksum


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
