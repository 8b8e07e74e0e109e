"""The study as one page."""

from collections.abc import Sequence
from pathlib import Path

from ecgcs_sim.links import CENTRALS

from ...batch.html_page import Report
from ...options import Settings
from ..assumptions import assumptions
from . import figures
from .advice import (
    Advice,
    OperatingPoint,
    limits_in_words,
    main_rows,
    operating_points,
    prd_limit,
    qualifying,
)
from .grid import LOSS_SWEEP, Grid, LinkCase
from .radios import Radio, in_bytes
from .sign_off import UNCERTAINTY_FACTOR, SignOff
from .sweep import Study

# The figures in the table of the best settings: the title, the column, and its decimals.
_TABLE_FIGURES = (
    ("PRD, %", "prd", 2),
    ("PRDN, %", "prdn", 2),
    ("Largest error, µV", "worst_error_uv", 0),
    ("Beats kept, %", "beats_kept", 1),
    ("Bits a sample", "bits_per_sample", 2),
    ("Days", "days", 1),
)


def _median_and_range(point: OperatingPoint, name: str, digits: int) -> str:
    values = point.values(name)
    low, high = f"{values.min():.{digits}f}", f"{values.max():.{digits}f}"
    return low if low == high else f"{point.median(name):.{digits}f} ({low} to {high})"


def _table_row(point: OperatingPoint) -> list[str]:
    row = point.shared
    return [
        row["family"],
        row["setting"] + ("" if row["method"] == "pnp" else f", decoded by {row['method']}"),
        *(_median_and_range(point, name, digits) for _, name, digits in _TABLE_FIGURES),
        f"{point.median('instructions_per_sample'):.0f}, {row['encoding_cost']}",
    ]


def _add_sign_off(report: Report, facts: SignOff) -> None:
    def amount(value: float | None, unit: str, digits: int = 0) -> str:
        return "not measurable" if value is None else f"{value:,.{digits}f} {unit}"

    if facts.max_error_uv is None:
        bound = "there is no error bound"
    else:
        bound = f"the error bound is {facts.max_error_uv:g} µV"
    delay = "until the recorder is read"
    if facts.delay_s is not None:
        delay = f"{facts.delay_s:,.1f} s from a sample to its packet's arrival"
    low, high = facts.battery_days_range
    report.heading("The recommended setting, at its worst")
    report.facts(
        [
            (
                "battery life",
                f"{facts.battery_days:.1f} days; {low:.1f} to {high:.1f} if every value that is "
                f"not confirmed is {UNCERTAINTY_FACTOR:g} times off",
            ),
            ("largest error", f"{amount(facts.worst_error_uv, 'µV')}; {bound}"),
            ("beats kept", f"{facts.beats_kept:.1f} % of those found in the original's first lead"),
            ("QRS height", f"95 % of beats within {amount(facts.qrs_height_error_uv, 'µV')}"),
            ("delay", delay),
            (
                "encoder",
                f"about {facts.ram_bytes:,} bytes of RAM and {facts.flash_bytes:,} of flash, "
                "on a Cortex-M4",
            ),
            (
                "bytes a day",
                f"{facts.bytes_per_day:,.0f}, which is the flash that a day out of range needs",
            ),
        ]
    )
    if not facts.battery_days_by_central:
        return
    rows = []
    for name, days in facts.battery_days_by_central.items():
        central = CENTRALS[name]
        terms = (f"{value:g}" for value in (central.interval, central.latency, central.mtu))
        rows.append([name, *terms, f"{days:.1f}"])
    report.table(["BLE central", "Interval, ms", "Latency", "MTU", "Days"], rows)


def _record_names(study: Study) -> list[str]:
    return list(dict.fromkeys(row["record"] for row in study.rows))


def _best_of_each_family(study: Study, on_link: list[OperatingPoint]) -> list[OperatingPoint]:
    """Return each family's longest-lived point within the limits; raw and lossless in any case."""
    exact = [point for point in on_link if point.shared["family"] in ("raw", "lossless")]
    best: dict[str, OperatingPoint] = {}
    flags = on_link[0].link_flags
    for point in [point for point in qualifying(study) if point.link_flags == flags] + exact:
        best.setdefault(point.shared["family"], point)
    return list(best.values())


def _add_assumptions(
    report: Report, study: Study, case: LinkCase, channels: int, points: int
) -> None:
    recordings = (
        f"{len(_record_names(study))}, with {points} settings on each; "
        "your patients and electrodes may differ"
    )
    unconfirmed = ", ".join(case.device.unconfirmed) or "none"
    report.heading("What is assumed")
    report.facts(
        [
            *assumptions(case.device, case.link, channels),
            ("recordings", recordings),
            ("energy", f"modelled, not metered. Values that are not confirmed: {unconfirmed}"),
        ]
    )


def _add_best_settings(report: Report, study: Study, best: list[OperatingPoint]) -> None:
    report.heading(f"The longest-lived of each kind with {limits_in_words(study.grid)}")
    report.paragraph(
        f"With {best[0].link_flags}. Each figure is the median over the recordings, with their "
        "range in brackets. Only the adaptive matrix and lossless coding guarantee their error; "
        "the others were held to the limits on these recordings alone."
    )
    titles = (title for title, _, _ in _TABLE_FIGURES)
    report.table(["Kind", "Setting", *titles, "Instructions a sample"], map(_table_row, best))


def _add_battery_life(
    report: Report, points: list[OperatingPoint], ours: OperatingPoint | None, limit: float | None
) -> None:
    report.heading("Battery life against quality")
    report.paragraph(
        "Up and to the left is better. Points are medians, and bars the range over the recordings. "
        "Settings that leave gaps or outrun the link are not shown."
    )
    report.figure(figures.life_against_quality(points, ours, limit), "Battery life against PRD")


def _add_current_breakdown(report: Report, best: list[OperatingPoint]) -> None:
    report.heading("Where the current goes")
    report.paragraph(
        "Upkeep is the cost of waking the radio, and of keeping a connection alive. Connecting is "
        "attaching to a network, TCP and TLS; the tail is the time that it keeps a modem awake."
    )
    report.figure(figures.breakdown(best), "Mean current by part")


def _add_trade_off(report: Report, study: Study, on_link: list[OperatingPoint]) -> None:
    if all(point.shared["step_uv"] is None for point in on_link):  # no M/N was swept
        return
    flags = on_link[0].link_flags
    usual = Settings(window=on_link[0].shared["candidate"].settings.window, seed=study.grid.seed)
    references = operating_points(row for row in study.rows if row["sweep"] != LOSS_SWEEP)
    default = next(
        (p for p in references if (p.link_flags, p.shared["setting"]) == (flags, usual.flags())),
        None,
    )
    report.heading("Energy and quality against M/N")
    report.paragraph(
        f"With {flags}, each fixed matrix at its finest step. Raw samples, lossless coding and the "
        "default have M = N, and are the lines across; the default saves its bits by quantising."
    )
    report.figure(figures.against_m_over_n(on_link, default), "Current and PRD against M/N")


def _radio_row(radio: Radio) -> list[str]:
    delay_s, flash = radio.delay_s, radio.flash_needed_bytes
    return [
        radio.link + (f", {radio.repeat} times" if radio.repeat > 1 else ""),
        f"{radio.sync_every_s:,.0f}" if radio.sync_every_s else "",
        radio.device,
        f"{radio.battery_mah:g}",
        "afterwards" if delay_s is None else f"{delay_s:,.{int(delay_s < 10)}f}",
        *(f"{ua:,.0f}" for ua in (radio.current_ua, radio.lossless_ua, radio.raw_ua)),
        f"{radio.days:.1f}" + (" (flash full)" if radio.limited_by == "flash" else ""),
        in_bytes(flash) if flash else "none",
        *([f"{radio.battery_needed_mah:,}"] if radio.battery_needed_mah else []),
    ]


def _add_radios(report: Report, grid: Grid, radios: Sequence[Radio]) -> None:
    report.heading("Which radio, and how often")
    target = f"{grid.target_days:g} days" if grid.target_days else None
    text = (
        "The recommended setting over each link, on the most demanding recording, beside the "
        "current that lossless coding and raw samples would draw there. With a period "
        "(--sync-every), the sensor logs, and connects only once in so many seconds. Links that "
        f"cannot keep up{' or exceed the delay' if grid.max_delay else ''} are left out. "
        "For what each link assumes, run it through ecgcs simulate."
    )
    if any(radio.link == "none" for radio in radios):
        lasting = target or "as long as its battery"
        text += f" The link none is a recorder; its flash is what would last {lasting}."
    report.paragraph(text)
    titles = [
        "Link",
        "Period, s",
        "Chip",
        "mAh",
        "Delay, s",
        "µA",
        "Lossless, µA",
        "Raw, µA",
        "Days",
    ]
    titles += ["Flash needed", *([f"mAh for {target}"] if target else [])]
    report.table(titles, map(_radio_row, radios))


def _add_bit_rates(report: Report, on_link: list[OperatingPoint]) -> None:
    report.heading("Quality against the bit rate")
    report.paragraph(
        "The best settings of each kind, among those swept; --step sweeps others. Every byte is "
        "counted, headers and checksums too."
    )
    report.figure(figures.against_bits(on_link), "PRD against bits a sample")


def _add_loss_curve(report: Report, study: Study) -> None:
    lossy = operating_points((row for row in study.rows if row["sweep"] == LOSS_SWEEP), "loss")
    if not lossy:
        return
    report.heading("Quality against loss")
    report.paragraph(
        f"With {lossy[0].link_flags} and packets of {lossy[0].shared['payload']} bytes. PRD "
        "covers only the samples that arrived; the rest are marked as gaps. A BLE connection "
        "sends again until it succeeds, so there loss costs energy and delay instead."
    )
    report.figure(figures.against_loss(lossy), "PRD and gaps against loss")


def _add_ecg_strips(report: Report, point: OperatingPoint) -> None:
    if any(row["strips"] for row in point.rows):
        report.heading("What the ECG looks like")
        report.paragraph(f"With {point.shared['setting']}; the first channel.")
        report.figure(figures.strips(point), "A typical and the worst window")


def _add_methods(report: Report, study: Study, case: LinkCase) -> None:
    report.heading("What this rests on")
    report.paragraph(
        "PRD is 100·‖x − x̂‖/‖x‖, with x in millivolts and its mean kept; "
        "PRDN divides by ‖x − mean‖. Neither says whether a diagnosis survives. "
        "ecgcs is a research tool, not a medical device."
    )
    report.paragraph(
        "The ecgcs streams are real bytes through the real decoder. A measured cost comes from a "
        "table fitted to instruction counts on an emulated Cortex-M4, at an assumed "
        f"{case.device.cycles_per_instruction:g} cycles each. It is scaled for a Cortex-M0+ or "
        "RV32, and for any other core it is an estimate. "
        "Downsampling keeps every k-th sample, codes those losslessly, and joins them by a cubic "
        "spline. The wavelet codec (9/7, dead zone) is given an ideal entropy coder fitted to "
        "each recording, and leads that predict each other at no cost, so its bit rate is "
        "optimistic. It has no error bound."
    )
    records = ", ".join(_record_names(study))
    report.paragraph(f"Recordings: {records}. All figures are in results.csv.")
    if not study.grid.inputs:
        report.paragraph(
            "The bundled ECG is from the MIT-BIH Arrhythmia Database (Moody and Mark, 2001) on "
            "PhysioNet (Goldberger et al., 2000)."
        )


def write_report(study: Study, advice: Advice, path: Path) -> None:
    """Write the recommendation, the plots behind it, and what they rest on."""
    points = operating_points(main_rows(study))
    featured = advice.ours or points[0]  # sections about one link or one setting show this one's
    on_link = [point for point in points if point.link_flags == featured.link_flags]
    best = _best_of_each_family(study, on_link)
    channels = advice.sign_off.channels if advice.sign_off else 1

    report = Report("ECG compression and battery life")
    report.box(advice.sentences, advice.flags)
    _add_trade_off(report, study, on_link)
    if advice.radios:
        _add_radios(report, study.grid, advice.radios)
    _add_assumptions(report, study, featured.shared["case"], channels, len(points))
    if advice.sign_off:
        _add_sign_off(report, advice.sign_off)
    if study.skipped:
        report.table(["Left out"], [[reason] for reason in study.skipped])
    _add_best_settings(report, study, best)
    _add_battery_life(report, on_link, advice.ours, prd_limit(study.grid))
    _add_current_breakdown(report, best)
    _add_bit_rates(report, on_link)
    _add_loss_curve(report, study)
    _add_ecg_strips(report, featured)
    _add_methods(report, study, featured.shared["case"])
    report.write(path)
