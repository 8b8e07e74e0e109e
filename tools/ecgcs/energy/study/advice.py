"""Sums a study up over its records, and recommends a setting."""

import math
import shlex
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder.stream import MATRICES
from ecgcs_sim.energy import PARTS, RADIO_PARTS
from ecgcs_sim.links import Link

from ...quality.comparison import FLATTERY
from ...recording import FloatArray
from .grid import Grid
from .sign_off import SignOff, WhatIf
from .sweep import Row, Study

HELD = "held_prd"  # PRD, or PRDN where an offset flatters it
MAX_GAP_PERCENT = 0.1
DEFAULT_MAX_PRD = 5.0  # for a study that was given no limit on quality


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
        if name == HELD:
            return np.where(self.is_flattered, self.values("prdn"), self.values("prd"))
        return np.array([math.inf if row[name] is None else row[name] for row in self.rows], float)

    @property
    def is_flattered(self) -> NDArray[np.bool_]:
        """For each row, whether an offset makes its PRD meaningless."""
        return np.isfinite(prdn := self.values("prdn")) & (prdn > FLATTERY * self.values("prd"))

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
        central = row["trip"].link.central
        flags += f" --central {central}" if row["link"] == "ble" and central != Link.central else ""
        return flags + (f" --phy {row['phy']}" if row["phy"] != Link.phy else "")


class Advice(NamedTuple):
    """The best of our settings and the best rival within the limit, and what to say of them."""

    ours: Choice | None
    rival: Choice | None
    flags: str | None
    simulate_flags: str | None
    sentences: list[str]
    sign_off: SignOff | None = None


def choices(rows: Iterable[Row], *also: str) -> list[Choice]:
    """Group rows by setting and link, and by any further columns."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        key = tuple(
            row[name] for name in ("setting", "method", "link", "phy", "interval_ms", *also)
        )
        groups.setdefault(key, []).append(row)
    return [Choice(group) for group in groups.values()]


def prd_limit(grid: Grid) -> float | None:
    """Return the limit on PRD: the user's, or the default if no error is limited."""
    unlimited = (grid.max_prd, grid.max_prdn, grid.max_error) == (None, None, None)
    return DEFAULT_MAX_PRD if unlimited else grid.max_prd


def _meets(choice: Choice, grid: Grid) -> bool:
    limits = ((HELD, prd_limit(grid)), ("prdn", grid.max_prdn), ("worst_error_uv", grid.max_error))
    close = all(
        limit is None or choice.values(name).max() <= limit + 1e-9 for name, limit in limits
    )
    return close and choice.values("beats_kept").min() >= (grid.min_beats or 0) - 1e-9


def limits_in_words(grid: Grid) -> str:
    """Return what a setting must meet."""
    limits = (
        ("PRD within {:g} %", prd_limit(grid)),
        ("PRDN within {:g} %", grid.max_prdn),
        ("every sample within {:g} µV", grid.max_error),
        ("{:g} % of the beats", grid.min_beats),
    )
    return " and ".join(text.format(limit) for text, limit in limits if limit is not None)


def qualifying(study: Study) -> list[Choice]:
    """Return the choices that meet the limits on every record, the longest-lived first."""
    everything = choices(row for row in study.rows if row["sweep"] == "grid")
    whole = max((len(choice.rows) for choice in everything), default=0)
    good = (c for c in everything if len(c.rows) == whole and c.delivers and _meets(c, study.grid))
    return sorted(good, key=lambda choice: -choice.shortest_days)


def _eligible(good: list[Choice], grid: Grid) -> list[Choice]:
    """Return our choices. Asked for a largest error, only those that promise it will do."""
    limit = math.inf if grid.max_error is None else grid.max_error + 1e-9
    return [c for c in good if c.is_ours and c.values("max_error_uv").max() <= limit]


def _caveats(ours: Choice, good: list[Choice]) -> Iterator[str]:
    if (kept := ours.values("beats_kept").min()) < 100:
        whole = next((c for c in good if c.values("beats_kept").min() == 100), None)
        other = (
            f"; {whole.first['setting']} keeps them all, for {whole.shortest_days:.1f} days"
            if whole
            else ""
        )
        yield (
            f"It loses beats: on the worst record the detector finds {kept:.1f} % of them "
            f"again{other} (set a floor with --min-beats)."
        )
    if ours.first["max_error_uv"] is None:
        yield (
            "It promises no largest error: here a sample is off by up to "
            f"{ours.values('worst_error_uv').max():,.0f} µV (set a limit with --max-error)."
        )


def _target(days: float, ours: Choice, what_if: WhatIf, sign_off: SignOff) -> list[str]:
    if ours.shortest_days < days:
        return [f"That misses the target of {days:g} days.", *what_if.reaching(days)]
    low, by_central = sign_off.battery_days_range[0], sign_off.battery_days_by_central
    doubts = [f"with {name}" for name, life in by_central.items() if life < days]
    doubts += ["if the values that are not confirmed turn out badly"] * (low < days)
    return [
        f"That reaches the target of {days:g} "
        f"days{', but not ' * bool(doubts)}{' or '.join(doubts)}."
    ]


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
    good = qualifying(study)
    ours = next(iter(_eligible(good, grid)), None)
    rival = next((choice for choice in good if not choice.is_ours), None)
    scope = f"{limits_in_words(grid)} on every record"
    scope += " (set your own limit with --max-prd)" if prd_limit(grid) != grid.max_prd else ""
    notes = [f"{note[0].upper()}{note[1:]}." for note in study.notes]
    if any(choice.is_flattered.any() for choice in choices(study.rows)):
        notes.insert(
            0,
            "An offset flatters PRD in some of these recordings, so there its limit is held "
            "against PRDN.",
        )
    if ours is None:
        sentence = (
            f"No setting keeps {scope}, with under {MAX_GAP_PERCENT} % of gaps; try a link that "
            "loses less, or a faster one."
        )
        also = [f"Of the rivals, {rival.first['setting']} does."] if rival else []
        return Advice(None, rival, None, None, [sentence, *also, *notes])

    days, verb = ours.shortest_days, "keeps" if grid.max_error is None else "promises"
    sentences = [
        f"The longest-lived ecgcs setting that {verb} {scope} lasts at least {days:.1f} days, at "
        f"PRD up to {ours.values('prd').max():.2f} %, PRDN up to {ours.values('prdn').max():.2f} % "
        f"and {ours.median('bits_per_sample'):.2f} bits a sample."
    ]
    what_if, others = WhatIf(study, ours.rows), []
    sign_off = what_if.sign_off()
    for family, name in (("raw", "raw streaming"), ("lossless", "lossless coding")):
        other = next((choice for choice in good if choice.first["family"] == family), None)
        if other is not None and other is not ours:
            change = 100 * (days / other.shortest_days - 1)
            others.append(f"{change:+.0f} % against {name} ({other.shortest_days:.1f} days)")
    if others:
        sentences.append(f"That is {' and '.join(others)}.")
    if (best := next(c for c in good if c.is_ours)) is not ours:
        sentences.append(
            f"{best.first['setting']} also stayed within the limit here, for "
            f"{best.shortest_days:.1f} days, but does not promise to."
        )
    sentences += _target(grid.target_days, ours, what_if, sign_off) if grid.target_days else []
    sentences += _caveats(ours, _eligible(good, grid))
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
    extras = {
        "device": grid.device,
        "front-end": grid.front_end,
        "battery": grid.battery,
        "regulator": grid.regulator,
    }
    device = "".join(f" --{name} {shlex.quote(value)}" for name, value in extras.items() if value)
    latency = f" --latency {grid.latency}" if grid.latency is not None else ""
    return Advice(
        ours,
        rival,
        flags,
        f"{flags} {ours.link_flags}{latency}{device}",
        sentences + notes,
        sign_off,
    )
