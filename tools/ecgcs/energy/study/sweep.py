"""Runs a study: one task for each recording and stream."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgcs_decoder import Lead, Method
from ecgcs_encoder.stream import MAX_PAYLOAD
from ecgcs_sim.device import Device

from ...batch.resumable import Runner, Task
from ...codec.encoding import configure
from ...codec.hum import find_hum
from ...files import INPUT_SUFFIXES, read, resolve
from ...files.writers import write_rows
from ...options import InputOptions
from ...quality.beats import detect_beats, pair_beats
from ...quality.comparison import WINDOW, offset_note, prd, prdn, window_prds, without_hum
from ...quality.waves import find_complexes, wave_errors
from ...recording import FloatArray, Recording, Source, example
from .. import transmissions
from ..simulation import Outcome, assess, carry
from . import baselines
from .grid import MAIN_SWEEP, Candidate, Grid, LinkCase

Row = dict[str, Any]
Plan = dict[Candidate, list[LinkCase]]

_BEATS_MEASURED = 100  # about this many beats, evenly spread, have their QRS height measured
_NOT_IN_TABLE = ("strips", "candidate", "case")
_BUNDLED_NAME = "MIT-BIH 208 (bundled)"


class Study(NamedTuple):
    """The results of a study.

    Each of `rows` holds a row of results.csv, and besides that its `candidate`, its link `case`,
    and `strips` of ECG for the report. `skipped` says what was left out, and why. `read` loads a
    recording by its name in the `record` column.
    """

    grid: Grid
    rows: list[Row]
    skipped: list[str]
    notes: list[str]  # about the recordings
    read: Callable[[str], Recording]


def transmission(recording: Recording, candidate: Candidate) -> transmissions.Transmission:
    """Return a candidate's packets."""
    settings = candidate.settings
    if candidate.family == "raw":
        return transmissions.raw(recording, settings.payload or MAX_PAYLOAD)
    if candidate.family == "downsampling":
        filtered = without_hum(recording, settings.mains)
        return baselines.downsampled(filtered, int(candidate.level), settings)
    if candidate.family == "wavelet":
        filtered = without_hum(recording, settings.mains)
        return baselines.wavelet(filtered, candidate.level, settings)
    return transmissions.codec(recording, settings, Method(candidate.method), 1)


def _beats(recording: Recording, decoded: FloatArray) -> Row:
    """Return what becomes of the first channel's beats, apart from those in gaps."""
    original, fs = recording.mv[:, :1], recording.fs
    before, after = (
        detect_beats(np.where(np.isnan(decoded[:, 0]), np.nan, mv[:, 0]), fs)
        for mv in (original, decoded)
    )
    some = before[:: max(1, len(before) // _BEATS_MEASURED)]
    heights = wave_errors(original, decoded[:, :1], find_complexes(original, some, fs), fs)[:, 0]
    found_again = len(pair_beats(before, after, fs)[0])
    return {
        "beats_kept": 100 * found_again / len(before) if len(before) else 100.0,
        "qrs_height_error_uv": float(np.percentile(heights, 95)) if len(heights) else None,
    }


def _strips(recording: Recording, decoded: FloatArray) -> dict[str, Any]:
    """Return the first channel's median and worst window."""
    x, y = recording.mv[:, :1], decoded[:, :1]
    offset = np.nanmean(x) if offset_note(prd(x, y), prdn(x, y)) else 0.0
    prds = window_prds(x - offset, y - offset)
    order = np.argsort(prds)[: np.isfinite(prds).sum()]
    if not len(order):
        return {}
    strips = {}
    for name, window in (("typical", order[len(order) // 2]), ("worst", order[-1])):
        part = slice(window * WINDOW, (window + 1) * WINDOW)
        traces = [mv[part, 0].round(4).tolist() for mv in (recording.mv, decoded)]
        strips[name] = {
            "prd": prds[window],
            "measure": "PRDN" if offset else "PRD",
            "first": int(part.start),
            "fs": recording.fs,
            "traces": traces,
        }
    return strips


def _row(candidate: Candidate, case: LinkCase, cr: float, outcome: Outcome) -> Row:
    """Return the columns that name a candidate and its link, followed by the outcome's figures."""
    figures = asdict(outcome)
    currents = {f"{part}_ua": ua for part, ua in figures.pop("current_by_part_ua").items()}
    return {
        "sweep": case.sweep,
        "family": candidate.family,
        "setting": candidate.label,
        "method": candidate.method,
        "cr": cr,
        "step_uv": candidate.settings.step,
        "payload": candidate.settings.payload,
        "link": case.link.kind,
        "device": case.device.name,
        "sync_every_s": case.link.period_s,
        "repeat": case.link.repeat,
        "phy": case.link.phy,
        "interval_ms": case.link.interval,
        "loss": case.link.loss,
        **figures,
        **currents,
    }


def _group_by_arrivals(arrivals: list[transmissions.Mask]) -> list[list[int]]:
    """Return the results' indices, grouped so that in each group the same packets arrived."""
    groups: dict[bytes, list[int]] = {}
    for i, arrived in enumerate(arrivals):
        groups.setdefault(arrived.tobytes(), []).append(i)
    return list(groups.values())


def evaluate(recording: Recording, candidate: Candidate, cases: list[LinkCase]) -> list[Row] | str:
    """Return a row for each link or, if the recording cannot be encoded, the reason.

    Links that deliver the same packets share one decoding.
    """
    try:
        sent = transmission(recording, candidate)
        recording = without_hum(recording, candidate.settings.mains)
    except ValueError as error:
        return str(error)
    carried = [carry(sent, case.link, candidate.settings.seed) for case in cases]
    rows: list[Row] = [{} for _ in cases]
    for group in _group_by_arrivals([arrived for _, arrived in carried]):
        decoded = sent.restore(carried[group[0]][1])
        for i in group:
            outcome = assess(
                recording, sent, cases[i].link, carried[i][0], decoded, cases[i].device
            )
            rows[i] = _row(candidate, cases[i], sent.cr, outcome)
            if cases[i].sweep == MAIN_SWEEP:
                rows[i] |= _beats(recording, decoded)
                rows[i]["strips"] = _strips(recording, decoded)
            else:
                rows[i]["strips"] = {}
    return rows


def find_recordings(inputs: Sequence[str]) -> list[Path]:
    """Return the named files, and the recordings in the named folders."""
    paths: list[Path] = []
    for path in map(Path, inputs):
        if path.is_dir():
            files = (
                file for file in sorted(path.iterdir()) if file.suffix.lower() in INPUT_SUFFIXES
            )
            found = [file for file in files if not file.name.startswith(".")]
            if not found:
                raise ValueError(f"{path} holds no recordings; name their folder, or the files")
            paths += found
        else:
            paths.append(path)
    return list(dict.fromkeys(map(resolve, paths)))


def _digest(recording: Recording) -> str:
    facts = repr((recording.fs, recording.leads, recording.start, recording.mv.shape)).encode()
    return hashlib.sha256(facts + recording.mv.tobytes()).hexdigest()


class _Inputs:
    """A study's recordings by name. They are read on demand, so few are in memory at a time."""

    def __init__(self, paths: list[Path], options: InputOptions) -> None:
        stems = Counter(path.stem for path in paths)
        named = {path.stem if stems[path.stem] == 1 else str(path): path for path in paths}
        self.paths: Mapping[str, Path | None] = named or {_BUNDLED_NAME: None}
        self._options = options

    def read(self, name: str) -> Recording:
        path, options = self.paths[name], self._options
        if path is None:
            return Source.of(example()).crop(options.start, options.duration).load()
        return read(path, options)


class _Survey(NamedTuple):
    """What a first reading of the recordings shows."""

    usable: list[str]
    hums: Counter[int]  # how many of them have hum, by its frequency
    notes: list[str]


def _skip(skipped: list[str], reason: str) -> None:
    skipped.append(reason)
    warnings.warn(f"skipped {reason}", stacklevel=4)


def _survey(inputs: _Inputs, device: Device, skipped: list[str]) -> _Survey:
    """Read each recording once. Those that cannot be used are added to `skipped`."""
    survey = _Survey(usable=[], hums=Counter(), notes=[])
    for name, path in inputs.paths.items():
        try:
            recording = inputs.read(name)
            if not np.nan_to_num(recording.mv).any():
                raise ValueError(f"{path}: it is flat or all gap, so it has no PRD")
        except (ValueError, OSError) as error:
            if path is None:
                raise
            _skip(skipped, str(error) if str(path) in str(error) else f"{path}: {error}")
            continue
        survey.usable.append(name)
        if (note := device.lacks_rate(recording.fs)) and note not in survey.notes:
            survey.notes.append(note)
        if hum := find_hum(Source.of(recording)):
            survey.hums[hum[0]] += 1
    return survey


def _check_settings(plan: Plan) -> None:
    """Configure an encoder for each candidate, so that a mistyped setting fails at the start."""
    for candidate in plan:
        configure(candidate.settings, 360, [Lead("", 200)], 8)


def _tasks(inputs: _Inputs, names: list[str], plan: Plan) -> Iterator[Task]:
    """Yield a task for each of `product(names, plan)`, in that order."""
    for name in names:
        recording = inputs.read(name)
        key = _digest(recording)
        for candidate, cases in plan.items():
            yield Task(evaluate, recording, key, (candidate, cases))


def _collect_rows(
    results: Iterator[list[Row] | str],
    names: list[str],
    plan: Plan,
    skipped: list[str],
    advance: Callable[[float, float], None],
) -> list[Row]:
    """Label the results of `_tasks` with their recordings. Failures are added to `skipped`."""
    rows: list[Row] = []
    labelled = zip(results, product(names, plan), strict=True)
    for done, (result, (name, candidate)) in enumerate(labelled, 1):
        if isinstance(result, str):
            _skip(skipped, f"{name} with {candidate.label}: {result}")
        else:
            for row, case in zip(result, plan[candidate], strict=True):
                rows.append({"record": name, **row, "candidate": candidate, "case": case})
        advance(done, len(plan) * len(names))
    return rows


def run_study(
    grid: Grid,
    options: InputOptions,
    folder: Path,
    runner: Runner,
    advance: Callable[[float, float], None],
) -> Study:
    """Sweep the grid over its inputs, or over the bundled ECG, and write results.csv."""
    inputs = _Inputs(find_recordings(grid.inputs), options)
    _check_settings(grid.plan())

    skipped: list[str] = []
    usable, hums, notes = _survey(inputs, grid.load_device(), skipped)
    if grid.mains is None and hums:
        grid = replace(grid, mains=hums.most_common(1)[0][0])
        notes.append(
            f"there is {grid.mains} Hz hum in {hums.total()} of {len(usable)} recordings, so "
            f"--mains {grid.mains} was tried; errors with it are against the filtered ECG"
        )

    plan = grid.plan()
    results = runner.run(_tasks(inputs, usable, plan))
    rows = _collect_rows(results, usable, plan, skipped, advance)
    if not rows:
        raise ValueError("none of the recordings could be used; see the warnings above")
    table = [{k: v for k, v in row.items() if k not in _NOT_IN_TABLE} for row in rows]
    write_rows(folder / "results.csv", table)
    return Study(grid, rows, skipped, notes, inputs.read)
