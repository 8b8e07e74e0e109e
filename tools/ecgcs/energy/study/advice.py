"""Sums a study up over its records, and recommends a setting."""

import math
import shlex
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder.stream import MATRICES
from ecgcs_sim.energy import PARTS, RADIO_PARTS

from ...quality.comparison import OFFSET_PRDN_RATIO
from ...recording import FloatArray
from .grid import MAIN_SWEEP, Grid, link_flags
from .radios import Radio, compare_radios, in_bytes, radio_advice
from .sign_off import SensitivityAnalysis, SignOff
from .sweep import Row, Study

# The figure that the limit on PRD applies to: PRD, but PRDN for a recording whose large offset
# would make PRD look good. `OperatingPoint.values` takes it like a column's name.
EFFECTIVE_PRD = "effective_prd"
MAX_GAP_PERCENT = 0.1
DEFAULT_MAX_PRD = 5.0  # for a study that was given no limit on quality
_LARGE_SHARE = 0.3  # of the current
_ROUNDING = 1e-9  # a figure may exceed its limit by this much


class OperatingPoint(NamedTuple):
    """A setting on a link, with its rows of results: one for each record and loss rate."""

    rows: list[Row]

    @property
    def shared(self) -> Row:
        """One of the rows, for the columns that are the same in all of them."""
        return self.rows[0]

    @property
    def is_ours(self) -> bool:
        """Whether `ecgcs encode` makes it."""
        return self.shared["family"] in (*MATRICES, "lossless")

    def values(self, name: str) -> FloatArray:
        """Return a figure for every row; a missing value becomes infinity."""
        if name == EFFECTIVE_PRD:
            return np.where(self.has_large_offset, self.values("prdn"), self.values("prd"))
        if name == "m_over_n":
            return 1 - self.values("cr") / 100
        if name == "sending_ua":  # all that depends on how the ECG is coded
            return np.sum([self.values(f"{p}_ua") for p in ("encoding", "flash", *RADIO_PARTS)], 0)
        return np.array([math.inf if row[name] is None else row[name] for row in self.rows], float)

    @property
    def has_large_offset(self) -> NDArray[np.bool_]:
        """For each row, whether an offset makes its PRD meaningless."""
        prdn = self.values("prdn")
        return np.isfinite(prdn) & (prdn > OFFSET_PRDN_RATIO * self.values("prd"))

    def median(self, name: str) -> float:
        """Return a figure's median."""
        return float(np.median(self.values(name)))

    @property
    def shortest_days(self) -> float:
        """How long the sensor records on the most demanding record."""
        return float(self.values("days").min())

    def days_on(self, battery_mah: float) -> float:
        """Return the same for a battery of another size, by which devices are compared."""
        scale = battery_mah / self.shared["case"].device.battery_mah
        return float(
            np.minimum(scale * self.values("battery_days"), self.values("flash_days")).min()
        )

    @property
    def delivers(self) -> bool:
        """Whether the link keeps up and hardly anything is lost."""
        gap_percent = self.values("gap_percent").max()
        if self.shared["link"] == "ble-broadcast" and self.shared["max_error_uv"] is not None:
            # Each lost packet is then a gap, and a short recording may only have been lucky.
            gap_percent = max(gap_percent, 100 * self.values("loss").max() ** self.shared["repeat"])
        return not self.values("too_fast").any() and gap_percent <= MAX_GAP_PERCENT + _ROUNDING

    @property
    def link_flags(self) -> str:
        """The flags of `ecgcs simulate` for its link."""
        return link_flags(self.shared["case"].link)


class Advice(NamedTuple):
    """The best of our settings and the best baseline within the limits, and the advice in words."""

    ours: OperatingPoint | None
    baseline: OperatingPoint | None
    flags: str | None
    simulate_flags: str | None
    sentences: list[str]
    sign_off: SignOff | None = None
    radios: tuple[Radio, ...] = ()


def operating_points(rows: Iterable[Row], *also: str) -> list[OperatingPoint]:
    """Group rows by setting and link, and by any further columns."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    columns = ("setting", "method", "link", "phy", "interval_ms", "sync_every_s", "repeat", *also)
    for row in rows:
        groups.setdefault(tuple(row[name] for name in columns), []).append(row)
    return [OperatingPoint(group) for group in groups.values()]


def prd_limit(grid: Grid) -> float | None:
    """Return the limit on PRD: the user's, or the default if no error is limited."""
    unlimited = (grid.max_prd, grid.max_prdn, grid.max_error) == (None, None, None)
    return DEFAULT_MAX_PRD if unlimited else grid.max_prd


def _meets(point: OperatingPoint, grid: Grid) -> bool:
    upper_limits = {
        EFFECTIVE_PRD: prd_limit(grid),
        "prdn": grid.max_prdn,
        "worst_error_uv": grid.max_error,
        "latency_worst_s": grid.max_delay,
    }
    is_accurate = all(
        limit is None or point.values(name).max() <= limit + _ROUNDING
        for name, limit in upper_limits.items()
    )
    return is_accurate and point.values("beats_kept").min() >= (grid.min_beats or 0) - _ROUNDING


def limits_in_words(grid: Grid) -> str:
    """Return what a setting must meet."""
    limits = (
        ("PRD within {:g} %", prd_limit(grid)),
        ("PRDN within {:g} %", grid.max_prdn),
        ("every sample within {:g} µV", grid.max_error),
        ("{:g} % of the beats", grid.min_beats),
        ("a delay within {:g} s", grid.max_delay),
    )
    return " and ".join(text.format(limit) for text, limit in limits if limit is not None)


def main_rows(study: Study) -> list[Row]:
    """Return the rows of the grid itself."""
    return [row for row in study.rows if row["sweep"] == MAIN_SWEEP]


def qualifying(study: Study) -> list[OperatingPoint]:
    """Return the points that meet the limits on every record, the longest-lived first."""
    points = operating_points(main_rows(study))
    # A point with fewer rows than the others failed on some record.
    most_rows = max((len(point.rows) for point in points), default=0)
    complete = (point for point in points if len(point.rows) == most_rows)
    qualified = (point for point in complete if point.delivers and _meets(point, study.grid))
    battery_mah = study.grid.load_device().battery_mah
    return sorted(qualified, key=lambda point: -point.days_on(battery_mah))


def _recommendable(qualified: list[OperatingPoint], grid: Grid) -> list[OperatingPoint]:
    """Return our own points. With --max-error, only those whose error bound guarantees it."""
    limit = math.inf if grid.max_error is None else grid.max_error + _ROUNDING
    return [p for p in qualified if p.is_ours and p.values("max_error_uv").max() <= limit]


def _requirement(grid: Grid) -> str:
    requirement = f"{limits_in_words(grid)} on every record"
    if prd_limit(grid) != grid.max_prd:
        requirement += " (set your own limit with --max-prd)"
    return requirement


def _headline(ours: OperatingPoint, grid: Grid) -> str:
    verb = "keeps" if grid.max_error is None else "guarantees"
    return (
        f"The longest-lived ecgcs setting that {verb} {_requirement(grid)} "
        f"lasts at least {ours.shortest_days:.1f} days, "
        f"at PRD up to {ours.values('prd').max():.2f} %, "
        f"PRDN up to {ours.values('prdn').max():.2f} % "
        f"and {ours.median('bits_per_sample'):.2f} bits a sample."
    )


def _its_link(ours: OperatingPoint, study: Study, sign_off: SignOff) -> Iterator[str]:
    """Name the link, where the study had several or the sensor keeps a log."""
    links = {point.link_flags for point in operating_points(main_rows(study))}
    case = ours.shared["case"]
    if len(links) > 1 or case.link.is_logged:
        flash = sign_off.flash_needed_bytes
        yield (
            f"That is with {ours.link_flags}, on the {case.device.name} with "
            f"{case.device.battery_mah:g} mAh"
            + (f", and takes {in_bytes(flash)} of flash." if flash and case.link.period_s else ".")
        )
    if case.link.kind != "none" and (weak := case.device.weak_battery()):
        yield f"But {weak}."
    if len({row["case"].device.battery_mah for row in main_rows(study)}) > 1:
        yield "Chips with different batteries were compared as if those had the same capacity."


def _against_alternatives(ours: OperatingPoint, qualified: list[OperatingPoint]) -> Iterator[str]:
    """Compare with raw and lossless."""
    gains = []
    for family, name in (("raw", "raw streaming"), ("lossless", "lossless coding")):
        other = next((point for point in qualified if point.shared["family"] == family), None)
        if other is not None and other is not ours:
            change = 100 * (ours.shortest_days / other.shortest_days - 1)
            longer = f"{abs(change):.0f} % {'longer' if change >= 0 else 'shorter'}"
            gains.append(f"{longer} than {name} ({other.shortest_days:.1f} days)")
    if gains:
        yield f"It lasts {', and '.join(gains)}."


def _against_target(
    days: float, ours: OperatingPoint, analysis: SensitivityAnalysis, sign_off: SignOff
) -> list[str]:
    """Say whether the battery lasts `days`, and under which conditions."""
    if ours.shortest_days < days:
        return [f"That misses the target of {days:g} days.", *analysis.how_to_reach(days)]
    by_central = sign_off.battery_days_by_central
    exceptions = [f"with {central}" for central, life in by_central.items() if life < days]
    if sign_off.battery_days_range[0] < days:
        exceptions.append("if the values that are not confirmed turn out badly")
    if exceptions:
        return [f"That reaches the target of {days:g} days, but not {' or '.join(exceptions)}."]
    return [f"That reaches the target of {days:g} days."]


def _caveats(ours: OperatingPoint, alternatives: list[OperatingPoint]) -> Iterator[str]:
    if (kept := ours.values("beats_kept").min()) < 100:
        safer = next((p for p in alternatives if p.values("beats_kept").min() == 100), None)
        hint = ""
        if safer:
            hint = f"; {safer.shared['setting']} keeps them all, for {safer.shortest_days:.1f} days"
        yield (
            f"It loses beats: on the worst record the detector finds {kept:.1f} % of them "
            f"again{hint} (set a floor with --min-beats)."
        )
    if ours.shared["max_error_uv"] is None:
        yield (
            "It has no error bound: here a sample is off by up to "
            f"{ours.values('worst_error_uv').max():,.0f} µV (set a limit with --max-error)."
        )


def _against_baseline(
    ours: OperatingPoint, qualified: list[OperatingPoint], grid: Grid
) -> Iterator[str]:
    """Compare like with like. A baseline guarantees nothing, so its rival need not either."""
    not_winner = "Compressive sensing is not the winner here"
    if ours.shared["family"] == "lossless":
        yield f"{not_winner}: lossless coding is the setting to use."
    rival = next(point for point in qualified if point.is_ours)
    if rival is not ours:
        yield (
            f"{rival.shared['setting']} also stayed within the limit here, for "
            f"{rival.shortest_days:.1f} days, but does not guarantee it."
        )
    baseline = next((point for point in qualified if not point.is_ours), None)
    if baseline is None:
        return
    name, cost = baseline.shared["setting"], baseline.shared["encoding_cost"]
    life = f"lasts {baseline.shortest_days:.1f} days (its encoding cost is {cost})"
    wins = round(baseline.shortest_days, 1) > round(rival.shortest_days, 1)
    if grid.max_error is not None and baseline.shared["max_error_uv"] is None:
        yield (
            f"The best simpler baseline, {name}, guarantees no bound. It stayed within the limit "
            f"on these recordings, and {life}; held only to that, ecgcs lasts "
            f"{rival.shortest_days:.1f} days{', so the baseline wins' if wins else ''}."
        )
    elif wins:
        yield f"{not_winner}: within the same limit, {name} {life}."
    else:
        yield f"Within the same limit, the best simpler baseline, {name}, {life}."


def _largest_drain(point: OperatingPoint) -> str:
    if any(row["limited_by"] == "flash" for row in point.rows):
        return "The flash is full before the battery is empty, so compression decides the days."
    parts = {part: float(point.values(f"{part}_ua").mean()) for part in PARTS}
    total = sum(parts.values())
    top = max(parts, key=lambda part: parts[part])
    radio = sum(parts[part] for part in RADIO_PARTS) / total
    if radio >= _LARGE_SHARE:
        return (
            f"The radio draws {100 * radio:.0f} % of the current, so fewer bytes or wake-ups "
            "would still help."
        )
    return (
        f"The radio is not what drains the battery: it draws {100 * radio:.0f} % of the current, "
        f"and the largest part, {top.replace('_', ' ')}, draws {100 * parts[top] / total:.0f} %. "
        "More compression buys little."
    )


def _notes_on_recordings(study: Study) -> Iterator[str]:
    if any(point.has_large_offset.any() for point in operating_points(study.rows)):
        yield (
            "An offset flatters PRD in some of these recordings, "
            "so there its limit is applied to PRDN."
        )
    for note in study.notes:
        yield f"{note[0].upper()}{note[1:]}."


def _nothing_qualifies(study: Study, baseline: OperatingPoint | None) -> Iterator[str]:
    grid, rows = study.grid, main_rows(study)
    if grid.max_delay and all(row["link"] == "none" for row in rows):
        cure = "a link with a radio, since a recorder is read only afterwards"
    elif grid.flash and any(row["overflowed_packets"] for row in rows):
        cure = "more --flash, or leave that out to learn how much is needed"
    else:
        longer = "a longer --max-delay, " if grid.max_delay else ""
        cure = f"{longer}a link that loses less, or a faster one"
    yield (
        f"No setting keeps {_requirement(grid)}, with under {MAX_GAP_PERCENT} % of gaps; "
        f"try {cure}."
    )
    if baseline:
        yield f"Of the baselines, {baseline.shared['setting']} does."


def _sensor_flags(grid: Grid, kind: str) -> list[str]:
    """Return the flags of `ecgcs simulate` for the sensor's parts."""
    flags = [] if grid.latency is None else [f"--latency {grid.latency}"]
    parts = {
        "device": grid.device_name(kind),
        "front-end": grid.front_end,
        "battery": grid.battery,
        "regulator": grid.regulator,
    }
    return flags + [f"--{name} {shlex.quote(value)}" for name, value in parts.items() if value]


def advise(study: Study) -> Advice:
    """Recommend the longest-lived setting within the limits, and say how the baselines fare."""
    grid = study.grid
    qualified = qualifying(study)
    recommendable = _recommendable(qualified, grid)
    baseline = next((point for point in qualified if not point.is_ours), None)
    if not recommendable:
        sentences = [*_nothing_qualifies(study, baseline), *_notes_on_recordings(study)]
        return Advice(None, baseline, flags=None, simulate_flags=None, sentences=sentences)

    ours = recommendable[0]
    analysis = SensitivityAnalysis(study, ours.rows)
    sign_off = analysis.sign_off()
    radios = compare_radios(grid, analysis)
    on_link = [point for point in qualified if point.link_flags == ours.link_flags]
    sentences = [_headline(ours, grid), *_its_link(ours, study, sign_off)]
    sentences += _against_alternatives(ours, on_link)
    if grid.target_days:
        sentences += _against_target(grid.target_days, ours, analysis, sign_off)
    sentences += radio_advice(radios, grid)
    sentences += _caveats(ours, recommendable)
    sentences += _against_baseline(ours, on_link, grid)
    sentences.append(_largest_drain(ours))
    if ours.shared["method"] != "pnp":
        sentences.append(f"Decode it with --method {ours.shared['method']}.")
    sentences += _notes_on_recordings(study)

    flags = f"{ours.shared['setting']} --payload {ours.shared['payload']}"
    simulate_flags = " ".join([flags, ours.link_flags, *_sensor_flags(grid, ours.shared["link"])])
    return Advice(ours, baseline, flags, simulate_flags, sentences, sign_off, tuple(radios))
