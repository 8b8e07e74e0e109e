"""The whole product on the bundled ECG."""

import tempfile
import time
from pathlib import Path
from typing import Any

from .atomic import write_bytes
from .batch.resumable import Runner
from .codec.decoding import decode
from .codec.encoding import encode
from .energy.simulation import simulate
from .energy.study.advice import advise
from .energy.study.grid import Grid
from .energy.study.report import write_report
from .energy.study.sweep import run_study
from .files import write
from .options import InputOptions
from .quality.comparison import compare
from .quality.ecg_plot import comparison_figure, save_figure
from .recording import example

_SMALL_GRID = Grid(matrix=("block", "sparse"), cr=(50, 66.7, 80), step=(60,), max_prd=5)


def run_demo(folder: Path) -> dict[str, Any]:
    """Write the original, its stream, the decoded ECG, a plot and a study; return the figures."""
    original = example()
    write(original, folder / "original.hea")
    stream = encode(original)
    write_bytes(folder / "demo.ecs", stream)
    decode(stream)  # compiles or loads the kernels, which is no part of their speed
    began = time.perf_counter()
    decoded = decode(stream)
    seconds = time.perf_counter() - began
    write(decoded, folder / "decoded.hea")
    result = compare(original, decoded)
    save_figure(comparison_figure(original, decoded, result), folder / "demo.png")
    life = simulate(original)
    with tempfile.TemporaryDirectory() as scratch:
        minute = InputOptions(duration=60)
        study = run_study(_SMALL_GRID, minute, folder, Runner(Path(scratch)), lambda *_: None)
    write_report(study, advise(study), folder / "report.html")
    return {
        "bits_per_sample": 8 * len(stream) / original.mv.size,
        "prd": result.prd,
        "prdn": result.prdn,
        "max_error_uv": result.max_error_uv,
        "promise_uv": life.max_error_uv,
        "beats": result.beats,
        "sensitivity": result.sensitivity,
        "times_real_time": len(original.mv) / original.fs / seconds,
        "plot": str(folder / "demo.png"),
        "battery_days": life.battery_days,
        "lossless_battery_days": life.lossless.battery_days,
        "raw_battery_days": life.raw.battery_days,
        "report": str(folder / "report.html"),
    }
