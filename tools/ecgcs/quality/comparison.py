"""How close a decoded ECG is to the original. docs/quality.md defines each figure."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..options import Settings
from ..recording import FloatArray, Recording, Source
from .beats import NORMAL, VENTRICULAR, Annotations, detect_beats, pair_beats
from .waves import find_complexes, wave_figures

WINDOW = 512
FLATTERY = 3  # PRDN over PRD, from which on PRD says more about the offset than about the ECG
_AROUND_BEAT_SECONDS = (0.1, 0.15)


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Errors over the samples that both recordings hold, all channels pooled.

    PRD, PRDN and the beat scores are percentages. A figure with nothing to measure is None.
    Beats are those of the first channel, scored against the annotations if there are any, and
    otherwise against the beats found in the original. The errors in QRS height and ST level are
    95th percentiles over every beat of every lead.
    """

    prd: float | None
    prdn: float | None
    snr_db: float | None
    mse_mv2: float | None
    max_error_uv: float | None
    worst_window_prd: float | None
    worst_window_start_s: float | None
    gap_percent: float
    channel_prd: tuple[float | None, ...]
    beats: int
    sensitivity: float | None
    precision: float | None
    original_sensitivity: float | None
    original_precision: float | None
    r_peak_error_ms: float | None
    r_peak_error_max_ms: float | None
    prd_normal: float | None
    prd_ventricular: float | None
    max_error_at_s: float | None = None
    max_error_lead: str | None = None
    qrs_height_error_uv: float | None = None
    qrs_height_error_max_uv: float | None = None
    st_error_uv: float | None = None
    st_error_max_uv: float | None = None
    notches: int = 0
    notches_lost: int = 0
    pacing_spikes: int = 0
    pacing_spikes_lost: int = 0
    rr_error_ms: float | None = None
    rmssd_error_ms: float | None = None
    mains: int | None = None


def _percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


def _root_percent(error: float, energy: float) -> float | None:
    return 100 * math.sqrt(error / energy) if energy else None


def _shared(
    original: FloatArray, decoded: FloatArray
) -> tuple[FloatArray, FloatArray, NDArray[np.bool_]]:
    """Return the original and the error, both zero in any gap, and a mask of the rest."""
    both = np.isfinite(original) & np.isfinite(decoded)
    return (
        np.where(both, original, 0),
        np.where(both, decoded, 0) - np.where(both, original, 0),
        both,
    )


def prd(original: FloatArray, decoded: FloatArray) -> float | None:
    """Return 100·‖x - x̂‖/‖x‖, with x in millivolts and its mean kept."""
    x, error, _ = _shared(original, decoded)
    return _root_percent(float((error**2).sum()), float((x**2).sum()))


def prdn(original: FloatArray, decoded: FloatArray) -> float | None:
    """Return 100·‖x - x̂‖/‖x - mean‖, with each channel's own mean."""
    x, error, both = _shared(original, decoded)
    centred = np.where(both, x - x.sum(axis=0) / np.maximum(1, both.sum(axis=0)), 0)
    energy = float((centred**2).sum())
    return _root_percent(float((error**2).sum()), energy if energy > 1e-20 * (x**2).sum() else 0)


def offset_note(prd: float | None, prdn: float | None) -> str | None:
    """Return what to say if an offset makes PRD look far better than the ECG is."""
    if prd is None or prdn is None or prdn <= FLATTERY * prd:
        return None
    return (
        f"an offset flatters PRD: it is {prd:.2g} %, but {prdn:.3g} % with the mean removed; "
        "judge by PRDN and the largest error"
    )


def gap_percent(original: FloatArray, decoded: FloatArray) -> float:
    """Return the share of the original's measured samples that the decoded one lacks."""
    measured = np.isfinite(original)
    return _percent(int((measured & ~np.isfinite(decoded)).sum()), int(measured.sum())) or 0.0


def worst_error_uv(original: FloatArray, decoded: FloatArray) -> float | None:
    """Return the largest error of any sample."""
    _, error, both = _shared(original, decoded)
    return 1000 * float(np.abs(error).max()) if both.any() else None


def window_prds(original: FloatArray, decoded: FloatArray) -> FloatArray:
    """Return the PRD of each stretch of 512 samples; NaN for one that is a gap or all zero."""
    x, error, _ = _shared(original, decoded)
    # A short tail joins the window before it, where a few samples cannot make an extreme.
    starts = np.arange(0, max(1, len(x) - WINDOW // 2), WINDOW)
    errors, energies = (np.add.reduceat((v**2).sum(axis=1), starts) for v in (error, x))
    return 100 * np.sqrt(errors / np.where(energies > 0, energies, np.nan))


def _prd_around(original: Recording, decoded: Recording, beats: NDArray[np.int64]) -> float | None:
    before, after = (round(seconds * original.fs) for seconds in _AROUND_BEAT_SECONDS)
    near = np.zeros(len(original.mv), bool)
    for beat in beats:
        near[max(0, beat - before) : beat + after] = True
    return prd(original.mv[near], decoded.mv[near])


def without_hum(original: Recording, mains: int | None) -> Recording:
    """Return a recording as the sensor's mains filter leaves it: what the promise holds against."""
    if not mains:
        return original
    from ..codec.encoding import Sensor

    return Sensor(Source.of(original), Settings(mains=mains)).filtered()


def compare(
    original: Recording,
    decoded: Recording,
    annotations: tuple[ArrayLike, ArrayLike] | None = None,
    *,
    complexes: ArrayLike | None = None,
    mains: int | None = None,
) -> Comparison:
    """Measure a decoded recording against its original.

    `annotations` are the beats' samples and their WFDB symbols, such as "N" and "V".
    `complexes` are the (onset, end) samples of each QRS; without them, they are searched for.
    With `mains`, the original first goes through the sensor's filter for that frequency.
    """
    if original.mv.shape != decoded.mv.shape or not math.isclose(
        original.fs, decoded.fs, rel_tol=1e-4
    ):
        raise ValueError(
            "the recordings differ: {} x {} samples at {:g} Hz against {} x {} at {:g} Hz; give "
            "the --channel, --start and --duration that were encoded".format(
                *original.mv.shape, original.fs, *decoded.mv.shape, decoded.fs
            )
        )
    fs, original = original.fs, without_hum(original, mains)
    _, error, both = _shared(original.mv, decoded.mv)
    overall, windows = prd(original.mv, decoded.mv), window_prds(original.mv, decoded.mv)
    worst = int(np.nanargmax(windows)) if np.isfinite(windows).any() else None

    before, after = detect_beats(original.mv[:, 0], fs), detect_beats(decoded.mv[:, 0], fs)
    labels = None
    if annotations is not None:
        labels = Annotations(np.asarray(annotations[0], np.int64), np.asarray(annotations[1], str))
    reference = before if labels is None else np.sort(labels.samples)
    hits_before, hits = (len(pair_beats(reference, found, fs)[0]) for found in (before, after))
    shifts_ms = np.abs(pair_beats(before, after, fs)[1]) * 1000 / fs

    marks = find_complexes(original.mv, reference, fs) if complexes is None else complexes
    marks = np.asarray(marks, np.int64).reshape(-1, 2)
    at, lead = divmod(int(np.abs(error).argmax()) if both.any() else 0, error.shape[1])

    def around(symbols: str) -> float | None:
        if labels is None:
            return None
        return _prd_around(
            original, decoded, labels.samples[np.isin(labels.symbols, list(symbols))]
        )

    return Comparison(
        prd=overall,
        prdn=prdn(original.mv, decoded.mv),
        snr_db=None
        if overall is None
        else -20 * math.log10(overall / 100)
        if overall
        else math.inf,
        mse_mv2=float((error**2).sum() / both.sum()) if both.any() else None,
        max_error_uv=worst_error_uv(original.mv, decoded.mv),
        worst_window_prd=None if worst is None else float(windows[worst]),
        worst_window_start_s=None if worst is None else worst * WINDOW / fs,
        gap_percent=gap_percent(original.mv, decoded.mv),
        channel_prd=tuple(map(prd, original.mv.T, decoded.mv.T)),
        beats=len(reference),
        sensitivity=_percent(hits, len(reference)),
        precision=_percent(hits, len(after)),
        original_sensitivity=None if labels is None else _percent(hits_before, len(reference)),
        original_precision=None if labels is None else _percent(hits_before, len(before)),
        r_peak_error_ms=float(shifts_ms.mean()) if len(shifts_ms) else None,
        r_peak_error_max_ms=float(shifts_ms.max()) if len(shifts_ms) else None,
        prd_normal=around(NORMAL),
        prd_ventricular=around(VENTRICULAR),
        max_error_at_s=at / fs if both.any() else None,
        max_error_lead=original.leads[lead].name if both.any() else None,
        **wave_figures(original.mv, decoded.mv, fs, marks, (before, after)),
        mains=mains or None,
    )
