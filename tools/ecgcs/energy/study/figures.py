"""The study's plots. A point is the median over records, and its bar or band their range."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgcs_sim.energy import PARTS

from ...quality.ecg_plot import draw_strip, plain, plain_log_ticks
from .advice import EFFECTIVE_PRD, OperatingPoint
from .sweep import Row

COLOURS = {
    "block": "#1e6fd9",
    "sparse": "#e07b00",
    "dct": "#1a9850",
    "bernoulli": "#c51b7d",
    "gaussian": "#00a0a8",
    "adaptive": "#c2185b",
    "downsampling": "#8c564b",
    "wavelet": "#7b4fc9",
    "lossless": "#555555",
    "raw": "#111111",
}
_PART_COLOURS = (
    "#9aa5b1",
    "#cfd6dd",
    "#1a9850",
    "#1e6fd9",
    "#7db4f5",
    "#d7301f",
    "#e9a23b",
    "#8c564b",
    "#e78ac3",
    "#7b4fc9",
    "#4b5563",
)
_MATRIX_NAMES = {"sparse": "binary Φ (sparse)", "gaussian": "orthonormal Φ (gaussian)"}
_LABELS = {
    "m_over_n": "M/N, the measurements sent for each sample",
    "sending_ua": "current of encoding, flash and radio, µA",
    EFFECTIVE_PRD: "PRD, % (PRDN where an offset flatters it)",
    "current_ua": "mean current, µA",
    "bits_per_sample": "bits a sample",
    "days": "life, days",
    "loss": "chance that a transmission fails",
    "gap_percent": "samples in gaps, %",
}


def _figure(columns: int, height: float = 4.2) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, figure.subplots(1, columns)


def _finish(figure: Figure, *panels: tuple[Axes, str, str]) -> Figure:
    """Label each panel, given as (axes, x column, y column), and add one legend for them all."""
    entries: dict[str, Any] = {}
    for axes, x, y in panels:
        axes.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
        axes.grid(alpha=0.25)
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    has_long_labels = max(map(len, entries), default=0) > 20
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside upper center",
        ncols=min(len(entries), 4 if has_long_labels else 6) or 1,
        frameon=False,
    )
    return figure


def _family(point: OperatingPoint) -> str:
    row = point.shared
    return row["family"] + ("" if row["method"] == "pnp" else f", {row['method']}")


def _marker_and_line(row: Row) -> tuple[str, str]:
    """Return matplotlib's styles: solid lines for our matrices, dashed ones for the baselines."""
    baseline_markers = {"raw": "*", "lossless": "D", "wavelet": "s", "downsampling": "s"}
    if row["family"] in baseline_markers:
        return baseline_markers[row["family"]], "--"
    return ("o" if row["method"] == "pnp" else "x"), "-"


def _curve(
    axes: Axes,
    points: Sequence[OperatingPoint],
    x: str,
    y: str,
    label: str,
    joined: bool = True,
    colour: str | None = None,
) -> None:
    points = sorted(
        (p for p in points if np.isfinite([*p.values(x), *p.values(y)]).all()),
        key=lambda p: p.median(x),
    )
    if not points:
        return
    row = points[0].shared
    xs, ys = (np.array([p.median(name) for p in points]) for name in (x, y))
    spans = np.array([(p.values(y).min(), p.values(y).max()) for p in points]).T
    marker, line = _marker_and_line(row)
    colour = colour or COLOURS[row["family"]]
    axes.plot(
        xs,
        ys,
        marker + line if joined else marker,
        color=colour,
        markersize=9 if marker == "*" else 4.5,
        linewidth=1.2,
        zorder=2 if line == "--" else 3,  # ours above the baselines, whose points may coincide
        label=plain(label),
    )
    axes.vlines(xs, *spans, color=colour, alpha=0.3, linewidth=2)


def _by_family(points: Sequence[OperatingPoint]) -> dict[str, list[OperatingPoint]]:
    groups: dict[str, list[OperatingPoint]] = {}
    for point in points:
        groups.setdefault(_family(point), []).append(point)
    return groups


def pareto_front(
    points: Sequence[OperatingPoint], cost: str, more_is_better: bool = False
) -> list[OperatingPoint]:
    """Return the points that no other beats in both PRD and the column `cost`."""
    sign = -1 if more_is_better else 1
    best: list[OperatingPoint] = []
    for point in sorted(points, key=lambda p: (p.median(EFFECTIVE_PRD), sign * p.median(cost))):
        if not best or sign * point.median(cost) < sign * best[-1].median(cost):
            best.append(point)
    return best


def against_m_over_n(points: Sequence[OperatingPoint], default: OperatingPoint | None) -> Figure:
    """Energy and quality against M/N, each fixed matrix at its finest step.

    Raw, lossless and the default have M = N, and are lines across.
    """
    figure, (left, right) = _figure(2)
    panels = ((left, "m_over_n", "sending_ua"), (right, "m_over_n", EFFECTIVE_PRD))
    swept = [point for point in points if point.is_ours and point.shared["step_uv"] is not None]
    for label, group in _by_family(swept).items():
        step, family = min(p.shared["step_uv"] for p in group), str(group[0].shared["family"])
        finest = [point for point in group if point.shared["step_uv"] == step]
        for axes, x, y in panels:
            _curve(axes, finest, x, y, label.replace(family, _MATRIX_NAMES.get(family, family)))
    first = {point.shared["family"]: point for point in reversed(points)}
    across = (("raw", first.get("raw"), "--"), ("lossless", first.get("lossless"), ":"))
    for label, point, line in (*across, ("the default", default, "-.")):
        if point is None:
            continue
        colour = COLOURS[point.shared["family"]]
        for axes, _, y in panels:
            axes.axhline(point.median(y), color=colour, linestyle=line, label=label, linewidth=1.2)
    left.set_ylim(bottom=0)
    return _finish(figure, *panels)


def against_bits(points: Sequence[OperatingPoint]) -> Figure:
    """Quality against the bit rate: the best settings of each family."""
    figure, axes = _figure(1)
    for label, group in _by_family(points).items():
        best = pareto_front(group, "bits_per_sample")
        _curve(axes, best, "bits_per_sample", EFFECTIVE_PRD, label)
    axes.set_xscale("log")
    plain_log_ticks(axes.xaxis)
    return _finish(figure, (axes, "bits_per_sample", EFFECTIVE_PRD))


def life_against_quality(
    points: Sequence[OperatingPoint], chosen: OperatingPoint | None, limit: float | None
) -> Figure:
    """Battery life against PRD, with the Pareto front."""
    figure, axes = _figure(1, 5)
    usable = [point for point in points if point.delivers]
    for label, group in _by_family(usable).items():
        _curve(axes, group, EFFECTIVE_PRD, "days", label, joined=False)
        spans = [
            (p.median("days"), p.values(EFFECTIVE_PRD).min(), p.values(EFFECTIVE_PRD).max())
            for p in group
        ]
        axes.hlines(
            *np.array(spans).T, color=COLOURS[group[0].shared["family"]], alpha=0.15, linewidth=2
        )
    best = pareto_front(usable, "days", more_is_better=True)
    corners = [[p.median(name) for p in best] for name in (EFFECTIVE_PRD, "days")]
    axes.step(*corners, where="post", color="#d7301f", linewidth=1, label="Pareto front", zorder=1)
    if limit is not None:
        axes.axvline(limit, color="#555555", linestyle=":", label="PRD limit")
    if chosen is not None:
        centre = (chosen.median(EFFECTIVE_PRD), chosen.median("days"))
        axes.plot(
            *centre, "o", markersize=14, fillstyle="none", color="#111111", label="recommended"
        )
    axes.set_xscale("symlog", linthresh=2, linscale=0.6)
    axes.set_xlim(left=-0.2)
    plain_log_ticks(axes.xaxis, zero=True)
    return _finish(figure, (axes, EFFECTIVE_PRD, "days"))


def breakdown(points: Sequence[OperatingPoint]) -> Figure:
    """The mean current of each part, stacked."""
    figure, axes = _figure(1, 1.6 + 0.45 * len(points))
    left = np.zeros(len(points))
    places = np.arange(len(points))
    for part, colour in zip(PARTS, _PART_COLOURS, strict=True):
        widths = np.array([point.values(f"{part}_ua").mean() for point in points])
        if not widths.any():
            continue
        axes.barh(places, widths, left=left, color=colour, label=part.replace("_", " "))
        left += widths
    axes.set_yticks(places, [plain(point.shared["setting"]) for point in points])
    axes.set(xlabel=_LABELS["current_ua"], xlim=(0, 1.03 * left.max(initial=1)))
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def against_loss(points: Sequence[OperatingPoint]) -> Figure:
    """The error in what arrived, and the share that did not."""
    figure, (left, right) = _figure(2, 4.6)
    for setting, times in dict.fromkeys((p.shared["setting"], p.shared["repeat"]) for p in points):
        group = [p for p in points if (p.shared["setting"], p.shared["repeat"]) == (setting, times)]
        label, colour = (f"{setting} --repeat {times}", "#1a9850") if times > 1 else (setting, None)
        _curve(left, group, "loss", EFFECTIVE_PRD, label, colour=colour)
        _curve(right, group, "loss", "gap_percent", label, colour=colour)
    return _finish(figure, (left, "loss", EFFECTIVE_PRD), (right, "loss", "gap_percent"))


def strips(point: OperatingPoint) -> Figure:
    """The median window of the median record, and the worst window of all."""
    rows = sorted(
        (row for row in point.rows if row["strips"]),
        key=lambda row: row["strips"]["typical"]["prd"],
    )
    shown = {
        "typical": rows[len(rows) // 2],
        "worst": max(rows, key=lambda row: row["strips"]["worst"]["prd"]),
    }
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    grid = figure.subplots(2, 2, height_ratios=[3, 1])
    for (name, row), (trace, below) in zip(shown.items(), grid.T, strict=True):
        strip = row["strips"][name]
        original, decoded = np.array(strip["traces"], float)
        draw_strip(trace, below, original, decoded, strip["fs"], strip["first"])
        trace.set_title(
            plain(f"{name}: {row['record'][-30:]}, {strip['measure']} {strip['prd']:.1f} %"),
            loc="left",
            fontsize=10,
        )
    grid[0, 0].legend(loc="upper right", fontsize=8)
    return figure
