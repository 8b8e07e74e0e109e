"""How close a decoded ECG is to the original. docs/quality.md defines each figure."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..options import Settings
from ..recording import FloatArray, Recording, Source
from .beats import NORMAL, VENTRICULAR, Annotations, detect_beats, pair_beats
from .waves import find_complexes, wave_figures

WINDOW = 512
# Where PRDN is over this many times PRD, PRD says more about the offset than about the ECG.
OFFSET_PRDN_RATIO = 3
_AROUND_BEAT_SECONDS = (0.1, 0.15)  # before and after it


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
    x = np.where(both, original, 0)
    return x, np.where(both, decoded, 0) - x, both


def prd(original: FloatArray, decoded: FloatArray) -> float | None:
    """Return 100·‖x - x̂‖/‖x‖, with x in millivolts and its mean kept."""
    x, error, _ = _shared(original, decoded)
    return _root_percent(float((error**2).sum()), float((x**2).sum()))


def prdn(original: FloatArray, decoded: FloatArray) -> float | None:
    """Return 100·‖x - x̂‖/‖x - mean‖, with each channel's own mean."""
    x, error, both = _shared(original, decoded)
    centred = np.where(both, x - x.sum(axis=0) / np.maximum(1, both.sum(axis=0)), 0)
    energy = float((centred**2).sum())
    varies = energy > 1e-20 * (x**2).sum()  # a constant leaves only rounding errors
    return _root_percent(float((error**2).sum()), energy) if varies else None


def offset_note(prd: float | None, prdn: float | None) -> str | None:
    """Return a warning if an offset makes PRD look far better than the ECG is."""
    if prd is None or prdn is None or prdn <= OFFSET_PRDN_RATIO * prd:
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
    """Return a recording as the sensor's mains filter leaves it.

    With that filter on, the error bound holds against this ECG, and not against the original.
    """
    if not mains:
        return original
    from ..codec.encoding import Sensor

    return Sensor(Source.of(original), Settings(mains=mains)).filtered()


def _check_comparable(original: Recording, decoded: Recording) -> None:
    same_rate = math.isclose(original.fs, decoded.fs, rel_tol=1e-4)
    if original.mv.shape != decoded.mv.shape or not same_rate:
        raise ValueError(
            "the recordings differ: {} x {} samples at {:g} Hz against {} x {} at {:g} Hz; give "
            "the --channel, --start and --duration that were encoded".format(
                *original.mv.shape, original.fs, *decoded.mv.shape, decoded.fs
            )
        )


def _snr_db(prd: float | None) -> float | None:
    if prd is None:
        return None
    return -20 * math.log10(prd / 100) if prd else math.inf


def _sample_figures(original: Recording, decoded: Recording) -> dict[str, Any]:
    """Return the fields of a `Comparison` that measure the error sample by sample."""
    x, y, fs = original.mv, decoded.mv, original.fs
    _, error, both = _shared(x, y)
    overall = prd(x, y)
    windows = window_prds(x, y)
    worst = int(np.nanargmax(windows)) if np.isfinite(windows).any() else None
    overlap = both.any()
    at, lead = divmod(int(np.abs(error).argmax()) if overlap else 0, error.shape[1])
    return {
        "prd": overall,
        "prdn": prdn(x, y),
        "snr_db": _snr_db(overall),
        "mse_mv2": float((error**2).sum() / both.sum()) if overlap else None,
        "max_error_uv": worst_error_uv(x, y),
        "max_error_at_s": at / fs if overlap else None,
        "max_error_lead": original.leads[lead].name if overlap else None,
        "worst_window_prd": None if worst is None else float(windows[worst]),
        "worst_window_start_s": None if worst is None else worst * WINDOW / fs,
        "gap_percent": gap_percent(x, y),
        "channel_prd": tuple(map(prd, x.T, y.T)),
    }


def _detection_scores(
    reference: NDArray[np.int64], found: NDArray[np.int64], fs: float
) -> tuple[float | None, float | None]:
    """Return the sensitivity and the precision of the beats that were found."""
    hits = len(pair_beats(reference, found, fs)[0])
    return _percent(hits, len(reference)), _percent(hits, len(found))


def _prd_of_beats(
    original: Recording, decoded: Recording, labels: Annotations | None, symbols: str
) -> float | None:
    """Return the PRD around the beats that are labelled with one of these symbols."""
    if labels is None:
        return None
    return _prd_around(original, decoded, labels.samples[np.isin(labels.symbols, list(symbols))])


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
    _check_comparable(original, decoded)
    fs = original.fs
    original = without_hum(original, mains)
    labels = None
    if annotations is not None:
        labels = Annotations(np.asarray(annotations[0], np.int64), np.asarray(annotations[1], str))

    original_beats = detect_beats(original.mv[:, 0], fs)
    decoded_beats = detect_beats(decoded.mv[:, 0], fs)
    reference = original_beats if labels is None else np.sort(labels.samples)
    sensitivity, precision = _detection_scores(reference, decoded_beats, fs)
    original_sensitivity = original_precision = None
    if labels is not None:
        original_sensitivity, original_precision = _detection_scores(reference, original_beats, fs)
    shifts_ms = np.abs(pair_beats(original_beats, decoded_beats, fs)[1]) * 1000 / fs

    if complexes is None:
        complexes = find_complexes(original.mv, reference, fs)
    qrs_spans = np.asarray(complexes, np.int64).reshape(-1, 2)
    return Comparison(
        **_sample_figures(original, decoded),
        beats=len(reference),
        sensitivity=sensitivity,
        precision=precision,
        original_sensitivity=original_sensitivity,
        original_precision=original_precision,
        r_peak_error_ms=float(shifts_ms.mean()) if len(shifts_ms) else None,
        r_peak_error_max_ms=float(shifts_ms.max()) if len(shifts_ms) else None,
        prd_normal=_prd_of_beats(original, decoded, labels, NORMAL),
        prd_ventricular=_prd_of_beats(original, decoded, labels, VENTRICULAR),
        **wave_figures(original.mv, decoded.mv, fs, qrs_spans, (original_beats, decoded_beats)),
        mains=mains or None,
    )
