"""Runs a study: one task for each recording and stream."""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgcs_decoder import Lead, Method
from ecgcs_sim.device import Device
from ecgcs_sim.links import transmit

from ...batch.resumable import Runner, Task
from ...codec.encoding import configure
from ...files import INPUT_SUFFIXES, read, resolve
from ...files.writers import write_rows
from ...options import InputOptions
from ...quality.comparison import WINDOW, window_prds
from ...recording import FloatArray, Recording, Source, example
from .. import transmissions
from ..simulation import assess
from . import rivals
from .grid import Candidate, Grid, Trip

Row = dict[str, Any]


class Study(NamedTuple):
    """The table's rows, each with `strips` of ECG besides, and what could not be done."""

    grid: Grid
    device: Device
    rows: list[Row]
    skipped: list[str]


def _transmission(recording: Recording, candidate: Candidate) -> transmissions.Transmission:
    payload = candidate.settings.payload or 244
    if candidate.family == "raw":
        return transmissions.raw(recording, payload)
    if candidate.family == "downsampling":
        return rivals.downsampled(recording, int(candidate.level), payload)
    if candidate.family == "wavelet":
        return rivals.wavelet(recording, candidate.level, payload)
    return transmissions.codec(recording, candidate.settings, Method(candidate.method), 1)


def _strips(recording: Recording, decoded: FloatArray) -> dict[str, Any]:
    """Return the first channel's median and worst window."""
    prds = window_prds(recording.mv[:, :1], decoded[:, :1])
    order = np.argsort(prds)[: np.isfinite(prds).sum()]
    strips = {}
    for name, window in (
        (("typical", order[len(order) // 2]), ("worst", order[-1])) if len(order) else ()
    ):
        part = slice(window * WINDOW, (window + 1) * WINDOW)
        traces = [mv[part, 0].round(4).tolist() for mv in (recording.mv, decoded)]
        strips[name] = {
            "prd": prds[window],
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
        sent = _transmission(recording, candidate)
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
                    outcome | parts, strips=_strips(recording, decoded) if sweep == "grid" else {}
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
    plan = grid.plan(device)
    for candidate in plan:  # a mistyped setting should stop the study before it starts
        configure(candidate.settings, 360, [Lead("", 200)], 8)
    names: list[str] = []
    skipped: list[str] = []

    def recordings() -> Iterator[tuple[str, Recording]]:
        if not paths:
            yield (
                "MIT-BIH 208 (bundled)",
                Source.of(example()).crop(options.start, options.duration).load(),
            )
        for path in paths:
            unique = sum(other.stem == path.stem for other in paths) == 1
            try:
                recording = read(path, options)
                if not np.nan_to_num(recording.mv).any():
                    raise ValueError(f"{path}: it is flat or all gap, so it has no PRD")
            except (ValueError, OSError) as error:
                skipped.append(str(error) if str(path) in str(error) else f"{path}: {error}")
                warnings.warn(f"skipped {skipped[-1]}", stacklevel=2)
            else:
                yield path.stem if unique else str(path), recording

    def tasks() -> Iterator[Task]:
        for name, recording in recordings():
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
            rows += [{"record": names[done], **row} for row in result]
        advance(done + 1, len(plan) * max(1, len(paths)))
    if not rows:
        raise ValueError("none of the recordings could be used; see the warnings above")
    write_rows(
        folder / "results.csv", [{k: v for k, v in row.items() if k != "strips"} for row in rows]
    )
    return Study(grid, device, rows, skipped)
