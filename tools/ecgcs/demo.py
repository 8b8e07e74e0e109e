"""The whole product on the bundled ECG."""

import time
from pathlib import Path
from typing import Any

from .decoding import decode
from .encoding import encode
from .files import write
from .files.atomic import write_bytes
from .plots import comparison_figure, save_figure
from .quality import compare
from .recording import example


def run_demo(folder: Path) -> dict[str, Any]:
    """Write the original, its stream, the decoded ECG and a plot; return the figures."""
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
    return {
        "bits_per_sample": 8 * len(stream) / original.mv.size,
        "prd": result.prd,
        "prdn": result.prdn,
        "beats": result.beats,
        "sensitivity": result.sensitivity,
        "times_real_time": len(original.mv) / original.fs / seconds,
        "plot": str(folder / "demo.png"),
    }
