"""The study's plots. A point is the median over records, and its bar or band their range."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgcs_sim.energy import PARTS

from ...quality.ecg_plot import draw_strip, plain, plain_log_ticks
from .advice import HELD, Choice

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
    "#7b4fc9",
    "#4b5563",
)
_LABELS = {
    "cr": "CR, % of samples not sent",
    HELD: "PRD, % (PRDN where an offset flatters it)",
    "current_ua": "mean current, µA",
    "bits_per_sample": "bits a sample",
    "battery_days": "battery life, days",
    "loss": "chance that a transmission fails",
    "gap_percent": "samples in gaps, %",
}


def _figure(columns: int, height: float = 4.2) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, figure.subplots(1, columns)


def _finish(figure: Figure, *panels: tuple[Axes, str, str]) -> Figure:
    entries: dict[str, Any] = {}
    for axes, x, y in panels:
        axes.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
        axes.grid(alpha=0.25)
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside upper center",
        ncols=min(len(entries), 4 if max(map(len, entries), default=0) > 20 else 7) or 1,
        frameon=False,
    )
    return figure


def _family(choice: Choice) -> str:
    row = choice.first
    return row["family"] + ("" if row["method"] == "pnp" else f", {row['method']}")


def _curve(
    axes: Axes, members: Sequence[Choice], x: str, y: str, label: str, joined: bool = True
) -> None:
    members = sorted(
        (c for c in members if np.isfinite([*c.values(x), *c.values(y)]).all()),
        key=lambda c: c.median(x),
    )
    if not members:
        return
    row = members[0].first
    xs, ys = (np.array([c.median(name) for c in members]) for name in (x, y))
    spans = np.array([(c.values(y).min(), c.values(y).max()) for c in members]).T
    ours = row["family"] not in ("wavelet", "downsampling", "raw", "lossless")
    marker = (
        ("o" if row["method"] == "pnp" else "x")
        if ours
        else {"raw": "*", "lossless": "D"}.get(row["family"], "s")
    )
    line = ("-" if ours else "--") if joined else ""
    colour = COLOURS[row["family"]]
    axes.plot(
        xs,
        ys,
        marker + line,
        color=colour,
        markersize=9 if marker == "*" else 4.5,
        linewidth=1.2,
        label=plain(label),
    )
    axes.vlines(xs, *spans, color=colour, alpha=0.3, linewidth=2)


def _groups(members: Sequence[Choice]) -> dict[str, list[Choice]]:
    groups: dict[str, list[Choice]] = {}
    for choice in members:
        groups.setdefault(_family(choice), []).append(choice)
    return groups


def front(members: Sequence[Choice], cost: str, sign: int = 1) -> list[Choice]:
    """Return the choices that no other beats in both PRD and `cost`."""
    best: list[Choice] = []
    for choice in sorted(members, key=lambda c: (c.median(HELD), sign * c.median(cost))):
        if not best or sign * choice.median(cost) < sign * best[-1].median(cost):
            best.append(choice)
    return best


def against_cr(members: Sequence[Choice]) -> Figure:
    """Energy and quality against CR, each matrix at its finest step."""
    figure, (left, right) = _figure(2)
    for label, group in _groups(members).items():
        steps = [c.first["step_uv"] for c in group if c.first["step_uv"] is not None]
        group = [c for c in group if c.first["step_uv"] == min(steps)] if steps else group
        _curve(left, group, "cr", "current_ua", label)
        _curve(right, group, "cr", HELD, label)
    return _finish(figure, (left, "cr", "current_ua"), (right, "cr", HELD))


def against_bits(members: Sequence[Choice]) -> Figure:
    """Quality against the bit rate: the best settings of each family."""
    figure, axes = _figure(1)
    for label, group in _groups(members).items():
        _curve(axes, front(group, "bits_per_sample"), "bits_per_sample", HELD, label)
    axes.set_xscale("log")
    plain_log_ticks(axes.xaxis)
    return _finish(figure, (axes, "bits_per_sample", HELD))


def life_against_quality(
    members: Sequence[Choice], chosen: Choice | None, limit: float | None
) -> Figure:
    """Battery life against PRD, with the Pareto front."""
    figure, axes = _figure(1, 5)
    usable = [choice for choice in members if choice.delivers]
    for label, group in _groups(usable).items():
        _curve(axes, group, HELD, "battery_days", label, joined=False)
        spans = [
            (c.median("battery_days"), c.values(HELD).min(), c.values(HELD).max()) for c in group
        ]
        axes.hlines(
            *np.array(spans).T, color=COLOURS[group[0].first["family"]], alpha=0.15, linewidth=2
        )
    best = front(usable, "battery_days", -1)
    points = [[c.median(name) for c in best] for name in (HELD, "battery_days")]
    axes.step(*points, where="post", color="#d7301f", linewidth=1, label="Pareto front", zorder=1)
    if limit is not None:
        axes.axvline(limit, color="#555555", linestyle=":", label="PRD limit")
    if chosen is not None:
        point = (chosen.median(HELD), chosen.median("battery_days"))
        axes.plot(
            *point, "o", markersize=14, fillstyle="none", color="#111111", label="recommended"
        )
    axes.set_xscale("symlog", linthresh=2, linscale=0.6)
    axes.set_xlim(left=-0.2)
    plain_log_ticks(axes.xaxis, zero=True)
    return _finish(figure, (axes, HELD, "battery_days"))


def breakdown(members: Sequence[Choice]) -> Figure:
    """The mean current of each part, stacked."""
    figure, axes = _figure(1, 1.6 + 0.45 * len(members))
    left, places = np.zeros(len(members)), np.arange(len(members))
    for part, colour in zip(PARTS, _PART_COLOURS, strict=True):
        widths = np.array([choice.values(f"{part}_ua").mean() for choice in members])
        axes.barh(places, widths, left=left, color=colour, label=part.replace("_", " "))
        left += widths
    axes.set_yticks(places, [plain(choice.first["setting"]) for choice in members])
    axes.set(xlabel=_LABELS["current_ua"], xlim=(0, 1.03 * left.max(initial=1)))
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def against_loss(members: Sequence[Choice]) -> Figure:
    """The error in what arrived, and the share that did not."""
    figure, (left, right) = _figure(2, 4.6)
    for setting in dict.fromkeys(choice.first["setting"] for choice in members):
        group = [choice for choice in members if choice.first["setting"] == setting]
        _curve(left, group, "loss", HELD, setting)
        _curve(right, group, "loss", "gap_percent", setting)
    return _finish(figure, (left, "loss", HELD), (right, "loss", "gap_percent"))


def strips(choice: Choice) -> Figure:
    """The median window of the median record, and the worst window of all."""
    rows = sorted(
        (row for row in choice.rows if row["strips"]),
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
