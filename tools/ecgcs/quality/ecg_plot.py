"""ECG on a paper grid, and figures as files."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MultipleLocator, NullLocator

from ..atomic import replacing
from ..recording import FloatArray, Recording, runs_of
from .comparison import WINDOW, Comparison

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
STRIP_SECONDS = 6


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def plain_log_ticks(axis: Axis, zero: bool = False) -> None:
    """Mark a logarithmic axis at 1, 2, 5, 10 and so on, in ordinary numbers."""
    ticks = [digit * 10.0**power for power in range(0 if zero else -3, 5) for digit in (1, 2, 5)]
    axis.set_major_locator(FixedLocator([0.0, *ticks] if zero else ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _ecg_grid(axes: Axes) -> None:
    """Draw ECG paper: squares of 0.2 s by 0.5 mV, each divided five by five.

    Lines that would be too dense to see are left out.
    """
    (low, high), (left, right) = axes.get_ylim(), axes.get_xlim()
    for spacing, width in ((1, 0.3), (5, 0.7)):
        style = {"color": "#e9a9a9", "linewidth": width, "zorder": 0}
        dx, dy = 0.04 * spacing, 0.1 * spacing
        if right - left < 20:
            axes.vlines(np.arange(left // dx, right / dx) * dx, low, high, **style)  # type: ignore[arg-type]
        if high - low < 100 * dy:
            axes.hlines(np.arange(low // dy, high / dy) * dy, left, right, **style)  # type: ignore[arg-type]
    axes.set(xlim=(left, right), ylim=(low, high))


def draw_strip(
    trace: Axes, below: Axes, original: FloatArray, decoded: FloatArray, fs: float, first: int = 0
) -> None:
    """Overlay one channel's two traces on an ECG grid, with the error below and gaps shaded."""
    seconds = (first + np.arange(len(original))) / fs
    trace.plot(seconds, original, color="#222222", linewidth=1.5, label="original")
    trace.plot(seconds, decoded, color="#1e88e5", linewidth=0.9, label="decoded")
    below.plot(seconds, 1000 * (decoded - original), color="#b3261e", linewidth=0.7)
    for i, (start, stop) in enumerate(runs_of(np.isnan(decoded))):
        span = ((first + start) / fs, (first + stop) / fs)
        trace.axvspan(*span, color="#888888", alpha=0.3, label="" if i else "gap")
    for axes in (trace, below):
        axes.set_xlim(first / fs, (first + len(original)) / fs)
    _ecg_grid(trace)
    if 2 < len(original) / fs < 20:
        below.xaxis.set_major_locator(MultipleLocator(1))
    trace.tick_params(labelbottom=False)
    trace.set_ylabel("mV")
    below.set(xlabel="seconds", ylabel="error, µV")


def _circle(axes: Axes, x: float, y: float) -> None:
    axes.plot(x, y, "o", markersize=11, markerfacecolor="none", color="#e65100", clip_on=False)


def comparison_figure(original: Recording, decoded: Recording, result: Comparison) -> Figure:
    """Show the first seconds of up to three channels, the worst window, and the largest error."""
    fs = original.fs
    size = min(len(original.mv), round(STRIP_SECONDS * fs))

    def around(sample: int) -> int:
        return int(np.clip(sample - size // 2, 0, len(original.mv) - size))

    panels = [(c, "start", 0) for c in range(min(3, len(original.leads)))]
    if result.worst_window_prd is not None and len(original.mv) > size:
        title = f"around the worst window (PRD {result.worst_window_prd:.1f} %)"
        middle = round((result.worst_window_start_s or 0) * fs) + WINDOW // 2
        panels.append((0, title, around(middle)))
    if result.max_error_uv:
        at = round((result.max_error_at_s or 0) * fs)
        lead = int(np.nanargmax(np.abs(decoded.mv[at] - original.mv[at])))
        title = f"the largest error, {result.max_error_uv:.0f} µV at {at / fs:.2f} s"
        panels.append((lead, title, around(at)))
    figure = Figure(figsize=(11, 3.4 * len(panels) + 0.3), layout="constrained")
    grid = figure.subplots(2 * len(panels), height_ratios=[3, 1] * len(panels))
    for (c, title, first), trace, below in zip(panels, grid[::2], grid[1::2], strict=True):
        part = slice(first, first + size)
        draw_strip(trace, below, original.mv[part, c], decoded.mv[part, c], original.fs, first)
        trace.set_title(f"{plain(original.leads[c].name)}: {title}", loc="left", fontsize=10)
    if result.max_error_uv:
        error_uv = 1000 * (decoded.mv[at, lead] - original.mv[at, lead])
        _circle(grid[-2], at / fs, original.mv[at, lead])
        _circle(grid[-1], at / fs, error_uv)
    grid[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)
    if result.prd is not None and result.prdn is not None:
        figure.suptitle(f"Whole recording: PRD {result.prd:.2f} %, PRDN {result.prdn:.2f} %")
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the file's name asks for."""
    if path.suffix.lower() not in PLOT_SUFFIXES:
        raise ValueError(
            f"cannot write a plot to {path}; end its name in {', '.join(PLOT_SUFFIXES)}"
        )
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)
