"""Sums a study up over its records, and recommends a setting."""

import math
import shlex
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ecgcs_encoder.stream import MATRICES
from ecgcs_sim.energy import PARTS, RADIO_PARTS
from ecgcs_sim.links import Link

from ...recording import FloatArray
from .sweep import Row, Study

MAX_GAP_PERCENT = 0.1
DEFAULT_MAX_PRD = 5.0  # for the comparisons of a report that was given no limit


class Choice(NamedTuple):
    """A setting and a link, with its rows: one for each record and loss rate."""

    rows: list[Row]

    @property
    def first(self) -> Row:
        """A row, for what all of them share."""
        return self.rows[0]

    @property
    def is_ours(self) -> bool:
        """Whether `ecgcs encode` makes it."""
        return self.first["family"] in (*MATRICES, "lossless")

    def values(self, name: str) -> FloatArray:
        """Return a figure for every row; what has no value counts as endlessly bad."""
        return np.array([math.inf if row[name] is None else row[name] for row in self.rows], float)

    def median(self, name: str) -> float:
        """Return a figure's median."""
        return float(np.median(self.values(name)))

    @property
    def shortest_days(self) -> float:
        """The battery life on the most demanding record."""
        return float(self.values("battery_days").min())

    @property
    def delivers(self) -> bool:
        """Whether the link keeps up and hardly anything is lost."""
        return (
            not self.values("too_fast").any()
            and self.values("gap_percent").max() <= MAX_GAP_PERCENT
        )

    @property
    def link_flags(self) -> str:
        """The flags of `ecgcs simulate` for its link."""
        row = self.first
        flags = f"--link {row['link']}"
        flags += f" --interval {row['interval_ms']:g}" if row["link"] == "ble" else ""
        return flags + (f" --phy {row['phy']}" if row["phy"] != Link.phy else "")


class Advice(NamedTuple):
    """The best of our settings and the best rival within the limit, and what to say of them."""

    ours: Choice | None
    rival: Choice | None
    flags: str | None
    simulate_flags: str | None
    sentences: list[str]


def choices(rows: Iterable[Row], *also: str) -> list[Choice]:
    """Group rows by setting and link, and by any further columns."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        key = tuple(
            row[name] for name in ("setting", "method", "link", "phy", "interval_ms", *also)
        )
        groups.setdefault(key, []).append(row)
    return [Choice(group) for group in groups.values()]


def qualifying(study: Study, max_prd: float) -> list[Choice]:
    """Return the choices that meet the limit on every record, the longest-lived first."""
    everything = choices(row for row in study.rows if row["sweep"] == "grid")
    whole = max((len(choice.rows) for choice in everything), default=0)
    good = (
        c
        for c in everything
        if len(c.rows) == whole and c.delivers and c.values("prd").max() <= max_prd + 1e-9
    )
    return sorted(good, key=lambda choice: -choice.shortest_days)


def _drain(choice: Choice) -> str:
    parts = {part: float(choice.values(f"{part}_ua").mean()) for part in PARTS}
    total, top = sum(parts.values()), max(parts, key=lambda part: parts[part])
    radio = sum(parts[part] for part in RADIO_PARTS) / total
    if radio >= 0.5:
        return (
            f"The radio draws {100 * radio:.0f} % of the current, so fewer packets or wake-ups "
            "would still help."
        )
    return (
        f"The radio is not what drains the battery: it draws {100 * radio:.0f} % of the current, "
        f"and the largest part, {top.replace('_', ' ')}, draws {100 * parts[top] / total:.0f} %. "
        "More compression buys little."
    )


def advise(study: Study) -> Advice:
    """Recommend the longest-lived setting within the limit, and say how the rivals fare."""
    grid = study.grid
    limit = DEFAULT_MAX_PRD if grid.max_prd is None else grid.max_prd
    good = qualifying(study, limit)
    ours = next((choice for choice in good if choice.is_ours), None)
    rival = next((choice for choice in good if not choice.is_ours), None)
    scope = f"PRD within {limit:g} % on every record" + (
        " (set your own limit with --max-prd)" if grid.max_prd is None else ""
    )
    if ours is None:
        sentence = (
            f"No setting keeps {scope}, with under {MAX_GAP_PERCENT} % of gaps; try a link that "
            "loses less, or a faster one."
        )
        also = [f"Of the rivals, {rival.first['setting']} does."] if rival else []
        return Advice(None, rival, None, None, [sentence, *also])

    days = ours.shortest_days
    sentences = [
        f"The longest-lived ecgcs setting that keeps {scope} lasts at least {days:.1f} days, at "
        f"PRD up to {ours.values('prd').max():.2f} % and {ours.median('bits_per_sample'):.2f} "
        "bits a sample."
    ]
    others = []
    for family, name in (("raw", "raw streaming"), ("lossless", "lossless coding")):
        other = next((choice for choice in good if choice.first["family"] == family), None)
        if other is not None and other is not ours:
            change = 100 * (days / other.shortest_days - 1)
            others.append(f"{change:+.0f} % against {name} ({other.shortest_days:.1f} days)")
    if others:
        sentences.append(f"That is {' and '.join(others)}.")
    if ours.first["family"] == "lossless":
        sentences.append(
            "Compressive sensing is not the winner here: lossless coding is the setting to use."
        )
    if rival is not None:
        verdict = (
            "Compressive sensing is not the winner here: "
            if rival.shortest_days > days
            else "The best simpler rival, "
        )
        pause = "" if rival.shortest_days > days else ","
        sentences.append(
            f"{verdict}{rival.first['setting']}{pause} lasts {rival.shortest_days:.1f} days "
            f"within the same limit (its encoding cost is {rival.first['encoding_cost']})."
        )
    sentences.append(_drain(ours))
    if ours.first["method"] != "pnp":
        sentences.append(f"Decode it with --method {ours.first['method']}.")
    flags = f"{ours.first['setting']} --payload {ours.first['payload']}"
    extras = {"device": grid.device, "front-end": grid.front_end, "battery": grid.battery}
    device = "".join(f" --{name} {shlex.quote(value)}" for name, value in extras.items() if value)
    latency = f" --latency {grid.latency}" if grid.latency != Link.latency else ""
    return Advice(ours, rival, flags, f"{flags} {ours.link_flags}{latency}{device}", sentences)
