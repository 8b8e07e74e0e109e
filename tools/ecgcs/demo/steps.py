"""The demo's work, in steps that each give a result to show."""

import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from ecgcs_decoder import Method, count_jobs
from ecgcs_sim.device import load_device
from ecgcs_sim.energy import RADIO_PARTS
from ecgcs_sim.links import Link

from ..atomic import write_bytes
from ..batch.resumable import Runner
from ..codec.decoding import decode
from ..energy import transmissions
from ..energy.simulation import Outcome, send
from ..energy.study.advice import advise
from ..energy.study.grid import Grid
from ..energy.study.report import write_report
from ..energy.study.sweep import run_study
from ..files import write
from ..options import InputOptions, Settings
from ..quality.comparison import compare
from ..quality.ecg_plot import comparison_figure, save_figure
from ..recording import example
from .recovery_plot import recovery_figure

# What the table compares. Raw samples need no encoder, and so have no settings.
WAYS = {
    "raw": None,
    "lossless": Settings(preset="lossless"),
    "binary Φ": Settings(matrix="sparse", cr=75),
    "orthonormal Φ": Settings(matrix="gaussian", cr=75),
    "default": Settings(),
}
_SMALL_GRID = Grid(matrix=("block", "sparse", "gaussian"), cr=(50, 66.7, 80), step=(60,), max_prd=5)
_STUDY_SECONDS = 60


class Row(NamedTuple):
    """One way of sending the ECG."""

    name: str
    flags: str | None  # of `ecgcs simulate`
    m_over_n: float
    bits_per_sample: float
    prd: float | None
    max_error_uv: float | None  # the largest that occurred
    radio_ua: float
    encoding_ua: float
    battery_days: float


def radio_ua(outcome: Outcome) -> float:
    """Return the radio's part of the mean current."""
    return sum(outcome.current_by_part_ua[part] for part in RADIO_PARTS)


class Demo:
    """Call `simulate` for each of WAYS first; the other steps use the streams that it made."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._original = folder, example()
        self._outcomes: dict[str, Outcome] = {}
        self._streams: dict[str, bytes] = {}
        write(self._original, folder / "original.hea")

    def simulate(self, name: str) -> Row:
        """Encode the ECG, carry the packets over the default link, and recover what arrives."""
        ecg, settings, link = self._original, WAYS[name], Link()
        if settings is None:
            sent = transmissions.raw(ecg, link.usual_payload)
        else:
            sent = transmissions.codec(ecg, settings, Method(), count_jobs(None))
        outcome, arrived = send(sent, ecg, link, load_device())
        self._outcomes[name] = outcome
        if settings is not None:
            self._streams[name] = sent.received(arrived)
        return Row(
            name=name,
            flags=None if settings is None else settings.flags(),
            m_over_n=1 - sent.cr / 100,
            bits_per_sample=outcome.bits_per_sample,
            prd=outcome.prd,
            max_error_uv=outcome.worst_error_uv,
            radio_ua=radio_ua(outcome),
            encoding_ua=outcome.current_by_part_ua["encoding"],
            battery_days=outcome.battery_days,
        )

    def examine_default(self) -> dict[str, Any]:
        """Write the default's stream, its decoded ECG and a plot of that; return its figures."""
        original, stream, outcome = (
            self._original,
            self._streams["default"],
            self._outcomes["default"],
        )
        write_bytes(self._folder / "demo.ecs", stream)
        began = time.perf_counter()
        decoded = decode(stream)
        seconds = time.perf_counter() - began
        write(decoded, self._folder / "decoded.hea")
        result, plot = compare(original, decoded), self._folder / "demo.png"
        save_figure(comparison_figure(original, decoded, result), plot)
        return {
            "bits_per_sample": outcome.bits_per_sample,
            "prd": result.prd,
            "prdn": result.prdn,
            "max_error_uv": result.max_error_uv,
            "promise_uv": outcome.max_error_uv,
            "beats": result.beats,
            "sensitivity": result.sensitivity,
            "times_real_time": len(original.mv) / original.fs / seconds,
            "plot": str(plot),
            "battery_days": outcome.battery_days,
            "lossless_battery_days": self._outcomes["lossless"].battery_days,
            "raw_battery_days": self._outcomes["raw"].battery_days,
        }

    def draw_recovery(self) -> Path:
        """Draw the paper's case with and without the denoiser; return the picture's path."""
        path = self._folder / "recovery.png"
        save_figure(recovery_figure(self._original, self._streams["orthonormal Φ"]), path)
        return path

    def study(self) -> Path:
        """Sweep a few settings over the first minute; return the report's path."""
        path, part = self._folder / "report.html", InputOptions(duration=_STUDY_SECONDS)
        with tempfile.TemporaryDirectory() as scratch:
            runner = Runner(Path(scratch))
            study = run_study(_SMALL_GRID, part, self._folder, runner, lambda *_: None)
        write_report(study, advise(study), path)
        return path
