"""Runs a study: one task for each recording and stream."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgcs_decoder import Lead, Method
from ecgcs_sim.device import Device
from ecgcs_sim.links import transmit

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
from ..simulation import assess
from . import rivals
from .grid import Candidate, Grid, Trip

Row = dict[str, Any]
_BEATS_MEASURED = 100
_NOT_IN_TABLE = ("strips", "candidate", "trip")


class Study(NamedTuple):
    """The table's rows, each with `strips` of ECG besides, and what could not be done."""

    grid: Grid
    device: Device
    rows: list[Row]
    skipped: list[str]
    notes: list[str]  # about the recordings
    read: Callable[[str], Recording]


def transmission(recording: Recording, candidate: Candidate) -> transmissions.Transmission:
    """Return a candidate's packets."""
    settings = candidate.settings
    if candidate.family == "raw":
        return transmissions.raw(recording, settings.payload or 244)
    if candidate.family == "downsampling":
        return rivals.downsampled(
            without_hum(recording, settings.mains), int(candidate.level), settings
        )
    if candidate.family == "wavelet":
        return rivals.wavelet(without_hum(recording, settings.mains), candidate.level, settings)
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
    return {
        "beats_kept": 100 * len(pair_beats(before, after, fs)[0]) / len(before)
        if len(before)
        else 100.0,
        "qrs_height_error_uv": float(np.percentile(heights, 95)) if len(heights) else None,
    }


def _strips(recording: Recording, decoded: FloatArray) -> dict[str, Any]:
    """Return the first channel's median and worst window."""
    x, y = recording.mv[:, :1], decoded[:, :1]
    offset = np.nanmean(x) if offset_note(prd(x, y), prdn(x, y)) else 0.0
    prds = window_prds(x - offset, y - offset)
    order = np.argsort(prds)[: np.isfinite(prds).sum()]
    strips = {}
    for name, window in (
        (("typical", order[len(order) // 2]), ("worst", order[-1])) if len(order) else ()
    ):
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


def evaluate(
    recording: Recording, candidate: Candidate, trips: list[Trip], device: Device
) -> list[Row] | str:
    """Return a row for each link, or why there are none. Equal losses share a decoding."""
    try:
        sent = transmission(recording, candidate)
        recording = without_hum(recording, candidate.settings.mains)
    except ValueError as error:
        return str(error)
    airings = [transmit(sent.packets, trip.link, candidate.settings.seed) for trip in trips]
    patterns = [np.isfinite(airing.arrival_s).tobytes() for airing in airings]
    rows: list[Row] = [{} for _ in trips]
    for pattern in dict.fromkeys(patterns):
        decoded = sent.restore(np.frombuffer(pattern, bool))
        for row, (sweep, link), airing, own in zip(rows, trips, airings, patterns, strict=True):
            if own == pattern:
                outcome = asdict(assess(recording, sent, airing, decoded, device))
                parts = {f"{part}_ua": ua for part, ua in outcome.pop("current_by_part_ua").items()}
                settings = candidate.settings
                row.update(
                    sweep=sweep,
                    family=candidate.family,
                    setting=candidate.label,
                    method=candidate.method,
                )
                row.update(cr=sent.cr, step_uv=settings.step, payload=settings.payload)
                row.update(link=link.kind, phy=link.phy, interval_ms=link.interval, loss=link.loss)
                row.update(
                    outcome | parts | (_beats(recording, decoded) if sweep == "grid" else {}),
                    strips=_strips(recording, decoded) if sweep == "grid" else {},
                )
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


def run_study(
    grid: Grid,
    options: InputOptions,
    folder: Path,
    runner: Runner,
    advance: Callable[[float, float], None],
) -> Study:
    """Sweep the grid over its inputs, or over the bundled ECG, and write results.csv."""
    device, paths = grid.load_device(), find_recordings(grid.inputs)
    for candidate in grid.plan(device):  # a mistyped setting should stop the study before it starts
        configure(candidate.settings, 360, [Lead("", 200)], 8)
    names: list[str] = []
    skipped: list[str] = []

    def name_of(path: Path) -> str:
        return path.stem if sum(other.stem == path.stem for other in paths) == 1 else str(path)

    def read_named(name: str) -> Recording:
        if not paths:
            return Source.of(example()).crop(options.start, options.duration).load()
        return read(next(path for path in paths if name_of(path) == name), options)

    usable, hums, notes = [], Counter[int](), {}
    named: list[tuple[str, Path | None]] = [(name_of(path), path) for path in paths]
    for name, path in named or [("MIT-BIH 208 (bundled)", None)]:
        try:
            recording = read_named(name)
            if not np.nan_to_num(recording.mv).any():
                raise ValueError(f"{path}: it is flat or all gap, so it has no PRD")
        except (ValueError, OSError) as error:
            if path is None:
                raise
            skipped.append(str(error) if str(path) in str(error) else f"{path}: {error}")
            warnings.warn(f"skipped {skipped[-1]}", stacklevel=2)
            continue
        usable.append(name)
        notes[device.lacks_rate(recording.fs)] = True
        if hum := find_hum(Source.of(recording)):
            hums[hum[0]] += 1
    if grid.mains is None and hums:
        grid = replace(grid, mains=hums.most_common(1)[0][0])
        notes[
            f"there is {grid.mains} Hz hum in {hums.total()} of {len(usable)} recordings, so "
            f"--mains {grid.mains} was tried; errors with it are against the filtered ECG"
        ] = True
    plan = grid.plan(device)

    def tasks() -> Iterator[Task]:
        for name in usable:
            recording = read_named(name)
            key = _digest(recording)
            for candidate, trips in plan.items():
                names.append(name)
                yield Task(evaluate, recording, key, (candidate, trips, device))

    rows: list[Row] = []
    for done, result in enumerate(runner.run(tasks())):
        if isinstance(result, str):
            skipped.append(f"{names[done]} with {list(plan)[done % len(plan)].label}: {result}")
            warnings.warn(f"skipped {skipped[-1]}", stacklevel=2)
        else:
            candidate = list(plan)[done % len(plan)]
            for row, trip in zip(result, plan[candidate], strict=True):
                rows.append({"record": names[done], **row, "candidate": candidate, "trip": trip})
        advance(done + 1, len(plan) * len(usable))
    if not rows:
        raise ValueError("none of the recordings could be used; see the warnings above")
    write_rows(
        folder / "results.csv",
        [{k: v for k, v in row.items() if k not in _NOT_IN_TABLE} for row in rows],
    )
    return Study(grid, device, rows, skipped, [note for note in notes if note], read_named)
