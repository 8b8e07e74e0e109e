"""What the denoiser adds: one strip of ECG, recovered from the same measurements in three ways."""

from matplotlib.figure import Figure

from ecgcs_decoder import Method

from ..codec.opening import open_stream
from ..options import InputOptions
from ..quality.comparison import prd
from ..quality.ecg_plot import draw_strip
from ..recording import FloatArray, Recording

_SECONDS = 4


def no_denoiser(z: FloatArray, sigma: float) -> FloatArray:
    """Take the denoiser's place, and change nothing."""
    return z


_METHODS = {
    "Without the denoiser: the linear estimate that PnP-PGD starts from": Method(
        denoiser=no_denoiser
    ),
    "PnP-PGD as the paper has it (--method paper)": Method("paper"),
    "PnP-PGD as ecgcs runs it by default": Method(),
}


def recovery_figure(original: Recording, stream: bytes) -> Figure:
    """Draw the first seconds of the first lead, as each method recovers them from the stream."""
    figure = Figure(figsize=(11, 3 * len(_METHODS) + 0.3), layout="constrained")
    grid = figure.subplots(2 * len(_METHODS), height_ratios=[3, 1] * len(_METHODS))
    traces, errors = grid[::2], grid[1::2]
    for (title, method), trace, error in zip(_METHODS.items(), traces, errors, strict=True):
        opened = open_stream(stream, method, span=InputOptions(duration=_SECONDS))
        decoded = opened.source.load().mv[:, 0]
        truth = original.mv[: len(decoded), 0]
        draw_strip(trace, error, truth, decoded, original.fs)
        trace.set_title(f"{title}. PRD {prd(truth, decoded):.1f} %", loc="left", fontsize=10)
    largest = max(abs(limit) for error in errors for limit in error.get_ylim())
    for error in errors:
        error.set_ylim(-largest, largest)
    traces[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    d = opened.timeline.description
    figure.suptitle(f"ECG from M = {d.rows} measurements for each window of N = {d.window} samples")
    return figure
