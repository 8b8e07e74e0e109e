"""The figures of the reproduction."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..recording import FloatArray
from .trials import Row

NAMES = {"pnp": "ecgcs default", "paper": "the paper's GMM"}
_COLOURS = {
    "pnp": "#1e6fd9",
    "patient": "#0b2f66",
    "paper": "#d7301f",
    "bsbl-bo": "#1a9850",
    "bsbl-em": "#8fc34a",
    "tv": "#e9a23b",
    "wavelet": "#7b4fc9",
    "ecglet": "#8c564b",
    "nlm": "#00a0a8",
    "sdae": "#00a0a8",
    "noisy": "#777777",
}

Table = dict[Any, dict[str, float]]


def curves(panels: Sequence[tuple[Table, str, str]], log: bool = False) -> Figure:
    """Draw a line for each method, in one panel for each (table, x label, y label)."""
    figure = Figure(figsize=(10, 4.3), layout="constrained")
    grid = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (table, x, y) in zip(grid, panels, strict=True):
        for method in next(iter(table.values())):
            values = [row[method] for row in table.values()]
            width = 2 if method in NAMES else 1
            axes.plot(
                list(table),
                values,
                "o-",
                color=_COLOURS[method],
                markersize=3.5,
                linewidth=width,
                label=NAMES.get(method, method),
            )
        axes.set(xlabel=x, ylabel=y, yscale="log" if log else "linear")
        axes.grid(alpha=0.25)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=8, frameon=False
    )
    return figure


def traces(original: FloatArray, rows: Sequence[Row]) -> Figure:
    """Draw each method's estimate over the original."""
    lines = -(-len(rows) // 3)
    figure = Figure(figsize=(10, 2.2 * lines), layout="constrained")
    grid = figure.subplots(lines, 3, sharey=True, squeeze=False).ravel()
    for axes, row in zip(grid, rows, strict=False):
        axes.plot(original[: len(row["trace"])], color="#222222", linewidth=0.8)
        axes.plot(row["trace"], color=_COLOURS[row["method"]], linewidth=1)
        axes.set_title(
            f"{NAMES.get(row['method'], row['method'])}: {row['snr_db']:.2f} dB", fontsize=10
        )
    for axes in grid[len(rows) :]:
        axes.remove()
    figure.supxlabel("sample; the original is black", fontsize=10)
    figure.supylabel("mV", fontsize=10)
    return figure


def eigenvectors(covariances: FloatArray) -> Figure:
    """Draw each component's first and last eigenvector."""
    vectors = np.linalg.eigh(covariances)[1]
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    grid = figure.subplots(2, len(vectors), sharey=True)
    for line, index, label in zip(grid, (-1, 0), ("largest", "smallest"), strict=True):
        line[0].set_ylabel(f"{label}\neigenvalue")
        for axes, component in zip(line, vectors, strict=True):
            axes.plot(component[:, index], color=_COLOURS["paper"], linewidth=1)
            axes.set_xticks([])
    return figure


def convergence(rows: Sequence[Row]) -> Figure:
    """Draw the length of each step, for each record."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    axes = figure.subplots()
    for record in dict.fromkeys(row["record"] for row in rows):
        axes.semilogy(
            [row["move_mv"] for row in rows if row["record"] == record], linewidth=1, label=record
        )
    axes.set(xlabel="step k", ylabel="‖x(k+1) − x(k)‖, mV")
    axes.grid(alpha=0.25)
    axes.legend(ncols=5, frameon=False)
    return figure
