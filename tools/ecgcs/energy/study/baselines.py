"""The baselines, simpler codecs that a study compares ours with: downsampling and wavelets."""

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

_WINDOW = 512  # samples of the original that one window of a baseline spans
_SHORTEST_WINDOW = 32
_WAVELET = "bior4.4"  # PyWavelets' name for the CDF 9/7 wavelet
_WAVELET_LEVELS = 5
_DEAD_ZONE_ROUNDING = 0.35  # added to a detail coefficient's magnitude before it is rounded down
_SYMBOLS = 64  # an upper limit on a quantised value's width in bits
_WAVELET_INSTRUCTIONS = 20  # an estimate: five levels of 9/7 lifting, less our own transform
_PACKET_OVERHEAD_BYTES = 8  # what a packet of ours spends on its header and checksum


def _hum_cost(settings: Settings) -> float:
    """Return the mains filter's instructions a sample. A baseline uses our filter, at our cost."""
    return load_table()["paths"]["adaptive"]["instructions"]["hum"] if settings.mains else 0.0


def downsampled(recording: Recording, factor: int, settings: Settings) -> Transmission:
    """Every `factor`-th sample, coded losslessly, and a cubic spline through them."""
    from scipy.interpolate import CubicSpline

    kept = Recording(recording.mv[::factor], recording.fs / factor, recording.leads)
    window = max(_SHORTEST_WINDOW, _WINDOW // factor)
    exact = replace(LOSSLESS, payload=settings.payload, window=window)
    inner = codec(kept, exact, Method(), jobs=1)

    def restore(arrived: Mask) -> FloatArray:
        mv = np.full(recording.mv.shape, np.nan)
        at = np.arange(len(recording.mv))
        for c, values in enumerate(inner.restore(arrived).T):
            known = np.isfinite(values)
            if known.sum() > 1:
                spline = CubicSpline(at[::factor][known], values[known])
                # Only samples whose kept neighbours both arrived are interpolated.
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
    """Return each value's length in bits under an ideal context coder fitted to these values.

    The coded symbol is a value's width in bits, and its context is the size of the two values
    before it. The sign and the low bits are sent uncoded.
    """
    size = np.abs(levels)
    context = np.log2(1 + 2 * np.roll(size, 1) + np.roll(size, 2)).astype(int)
    width = np.ceil(np.log2(1 + size)).astype(int)
    pair = _SYMBOLS * context + width
    return np.log2(np.bincount(context)[context] / np.bincount(pair)[pair]) + width


def _predict_band(band: FloatArray, references: list[FloatArray]) -> FloatArray:
    """Predict a subband by least squares from the same subband of the decoded reference leads.

    The weights are not charged any bits.
    """
    if not references:
        return np.zeros(len(band))
    known = np.stack(references, axis=1)
    return known @ np.linalg.lstsq(np.diff(known, axis=0), np.diff(band), rcond=None)[0]


def _without_gaps(values: FloatArray, length: int) -> FloatArray:
    """Return a lead with its missing samples interpolated, extended to `length`."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(length), known, values[known]) if len(known) else np.zeros(length)


def _code_wavelet(
    mv: FloatArray, step_uv: float, windows: int, size: int
) -> tuple[FloatArray, FloatArray]:
    """Return the decoded ECG, padded to whole windows, and the bits that each window takes."""
    import pywt

    channels = mv.shape[1]
    decoded = np.empty((windows * size, channels))
    bits = np.zeros(windows)
    decoded_bands: list[list[FloatArray]] = [[] for _ in range(channels)]
    # Each reference lead is given by how many leads back it is, or by 0 if there is none.
    for lead, distances in enumerate(reference_leads.choose(channels)):
        in_steps = _without_gaps(mv[:, lead], len(decoded)) * 1000 / step_uv
        bands = pywt.wavedec(in_steps, _WAVELET, "periodization", level=_WAVELET_LEVELS)
        for i, band in enumerate(bands):
            is_detail = i > 0
            references = [decoded_bands[lead - distance][i] for distance in distances if distance]
            prediction = _predict_band(band, references)
            residual = band - prediction
            rounding = _DEAD_ZONE_ROUNDING if is_detail else 0.5
            levels = (np.sign(residual) * np.floor(np.abs(residual) + rounding)).astype(np.int64)
            coded = levels if is_detail else np.diff(levels, prepend=0)
            bits += _ideal_bits(coded).reshape(windows, -1).sum(axis=1)
            decoded_bands[lead].append(prediction + levels)
        restored = pywt.waverec(decoded_bands[lead], _WAVELET, "periodization")
        decoded[:, lead] = restored * step_uv / 1000
    return decoded, bits


def _packetise(bits: FloatArray, payload: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Split each window's bits into equal packets; return every packet's size and window."""
    data = np.ceil(bits / 8).astype(np.int64)
    counts = np.maximum(1, -(-data // (payload - _PACKET_OVERHEAD_BYTES)))
    window_of = np.repeat(np.arange(len(bits)), counts)
    data_per_packet = -(-data // counts)
    return _PACKET_OVERHEAD_BYTES + data_per_packet[window_of], window_of


def wavelet(recording: Recording, step_uv: float, settings: Settings) -> Transmission:
    """A 9/7 wavelet transform, a dead-zone quantiser and an ideal entropy coder.

    No real coder reaches the ideal one, so the bit rate is optimistic. As in our codec, the leads
    share packets and are predicted from reference leads.
    """
    length = len(recording.mv)
    size = max(1, settings.window // _WINDOW) * _WINDOW
    windows = -(-length // size)
    payload = settings.payload or stream.MAX_PAYLOAD
    mv, bits = _code_wavelet(recording.mv, step_uv, windows, size)
    sizes, window_of = _packetise(bits, payload)
    starts_s = window_of * size / recording.fs

    def restore(arrived: Mask) -> FloatArray:
        lost_packets = np.bincount(window_of, ~arrived, windows)
        complete = np.repeat(lost_packets == 0, size)[:length, None]
        return np.where(complete & np.isfinite(recording.mv), mv[:length], np.nan)

    # Its coefficients cost what our own adaptive coder costs at this bit rate.
    config = Sensor(Source.of(recording), Settings(payload=payload)).config
    coding = instructions_per_sample(config, sizes.sum() / mv.size, len(sizes) / mv.size)
    return Transmission(
        packets=Packets(sizes, starts_s + size / recording.fs, length / recording.fs),
        oldest_s=starts_s,
        cr=0.0,
        instructions_per_sample=_WAVELET_INSTRUCTIONS + coding + _hum_cost(settings),
        cost_is_measured=False,
        restore=restore,
        config=config,
    )
