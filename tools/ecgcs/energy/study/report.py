"""The study as one page."""

from pathlib import Path

from ecgcs_sim.links import CENTRALS

from ...batch.html_page import Report
from ..assumptions import assumptions
from . import figures
from .advice import Advice, Choice, choices, limits_in_words, prd_limit, qualifying
from .sign_off import SPREAD, SignOff
from .sweep import Study


def _span(choice: Choice, name: str, digits: int) -> str:
    low, high = (
        f"{value:.{digits}f}" for value in (choice.values(name).min(), choice.values(name).max())
    )
    return low if low == high else f"{choice.median(name):.{digits}f} ({low} to {high})"


def _table_row(choice: Choice) -> list[str]:
    row = choice.first
    return [
        row["family"],
        row["setting"] + ("" if row["method"] == "pnp" else f", decoded by {row['method']}"),
        *(
            _span(choice, *column)
            for column in (
                ("prd", 2),
                ("prdn", 2),
                ("worst_error_uv", 0),
                ("beats_kept", 1),
                ("bits_per_sample", 2),
                ("battery_days", 1),
            )
        ),
        f"{choice.median('instructions_per_sample'):.0f}, {row['encoding_cost']}",
    ]


def _sign_off(report: Report, facts: SignOff) -> None:
    def amount(value: float | None, unit: str, digits: int = 0) -> str:
        return "not measurable" if value is None else f"{value:,.{digits}f} {unit}"

    promise = (
        "nothing is promised"
        if facts.max_error_uv is None
        else f"{facts.max_error_uv:g} µV are promised"
    )
    low, high = facts.battery_days_range
    report.heading("The recommended setting, at its worst")
    report.facts(
        [
            (
                "battery life",
                f"{facts.battery_days:.1f} days; {low:.1f} to {high:.1f} if every value that is "
                f"not confirmed is {SPREAD:g} times off",
            ),
            ("largest error", f"{amount(facts.worst_error_uv, 'µV')}; {promise}"),
            ("beats kept", f"{facts.beats_kept:.1f} % of those found in the original's first lead"),
            ("QRS height", f"95 % of beats within {amount(facts.qrs_height_error_uv, 'µV')}"),
            ("delay", f"{amount(facts.delay_s, 's', 1)} from a sample to its packet's arrival"),
            (
                "encoder",
                f"about {facts.ram_bytes:,} bytes of RAM and {facts.flash_bytes:,} of flash, on a "
                "Cortex-M4",
            ),
            (
                "bytes a day",
                f"{facts.bytes_per_day:,.0f}, which is the flash that a day out of range needs",
            ),
        ]
    )
    if not facts.battery_days_by_central:
        return
    report.table(
        ["BLE central", "Interval, ms", "Latency", "MTU", "Days"],
        [
            [name, *(f"{value:g}" for value in CENTRALS[name][:3]), f"{days:.1f}"]
            for name, days in facts.battery_days_by_central.items()
        ],
    )


def write_report(study: Study, advice: Advice, path: Path) -> None:
    """Write the recommendation, the plots behind it, and what they rest on."""
    device, limit = study.device, prd_limit(study.grid)
    records = list(dict.fromkeys(row["record"] for row in study.rows))
    sweep = [row for row in study.rows if row["sweep"] == "grid"]
    everything = choices(sweep)
    basis = advice.ours or everything[0]
    on_link = [choice for choice in everything if choice.link_flags == basis.link_flags]
    best: dict[str, Choice] = {}
    for choice in [
        *qualifying(study),
        *(c for c in on_link if c.first["family"] in ("raw", "lossless")),
    ]:
        best.setdefault(choice.first["family"], choice)

    report = Report("ECG compression and battery life")
    report.box(advice.sentences, advice.flags)
    report.heading("What is assumed")
    channels = advice.sign_off.channels if advice.sign_off else 1
    unconfirmed = ", ".join(device.unconfirmed) or "none"
    report.facts(
        [
            *assumptions(device, basis.first["trip"].link, channels),
            (
                "recordings",
                f"{len(records)}, with {len(everything)} settings on each; your patients and "
                "electrodes may differ",
            ),
            ("energy", f"modelled, not metered. Values that are not confirmed: {unconfirmed}"),
        ]
    )
    if advice.sign_off:
        _sign_off(report, advice.sign_off)
    if study.skipped:
        report.table(["Left out"], [[reason] for reason in study.skipped])

    report.heading(f"The longest-lived of each kind with {limits_in_words(study.grid)}")
    report.paragraph("Each figure is the median over the recordings, with their range in brackets.")
    header = [
        "Kind",
        "Setting",
        "PRD, %",
        "PRDN, %",
        "Largest error, µV",
        "Beats kept, %",
        "Bits a sample",
        "Days",
        "Instructions a sample",
    ]
    report.table(header, map(_table_row, best.values()))

    report.heading("Battery life against quality")
    report.paragraph(
        "Up and to the left is better. Points are medians, and bars the range over the recordings. "
        "Settings that leave gaps or outrun the link are not shown."
    )
    report.figure(
        figures.life_against_quality(everything, advice.ours, limit), "Battery life against PRD"
    )
    report.heading("Where the current goes")
    report.paragraph("Upkeep is the cost of waking the radio, and of keeping a connection alive.")
    report.figure(figures.breakdown(list(best.values())), "Mean current by part")
    report.heading("Energy and quality against the compression ratio")
    report.paragraph(
        f"With {basis.link_flags}, each matrix at its finest step. The adaptive matrix and the "
        "wavelet codec have no fixed CR, so all their settings stand at 0."
    )
    report.figure(figures.against_cr(on_link), "Current and PRD against CR")
    report.heading("Quality against the bit rate")
    report.paragraph(
        "The best settings of each kind. Every byte is counted, headers and checksums too."
    )
    report.figure(figures.against_bits(on_link), "PRD against bits a sample")

    lossy = choices((row for row in study.rows if row["sweep"] == "loss"), "loss")
    if lossy:
        report.heading("Quality against loss")
        report.paragraph(
            f"With {lossy[0].link_flags} and packets of {lossy[0].first['payload']} bytes. PRD "
            "covers only the samples that arrived; the rest are marked as gaps. A BLE connection "
            "sends again until it succeeds, so there loss costs energy and delay instead."
        )
        report.figure(figures.against_loss(lossy), "PRD and gaps against loss")
    if any(row["strips"] for row in basis.rows):
        report.heading("What the ECG looks like")
        report.paragraph(f"With {basis.first['setting']}; the first channel.")
        report.figure(figures.strips(basis), "A typical and the worst window")

    report.heading("What this rests on")
    report.paragraph(
        "PRD is 100·‖x − x̂‖/‖x‖, with x in millivolts and its mean kept; PRDN divides by ‖x − "
        "mean‖. Neither says whether a diagnosis survives. ecgcs is a research tool, not a "
        "medical device."
    )
    report.paragraph(
        "The ecgcs streams are real bytes through the real decoder. A measured cost comes from a "
        "table fitted to instruction counts on an emulated Cortex-M4, at an assumed "
        f"{device.cycles_per_instruction:g} cycles each; scaled to a Cortex-M0+ or RV32; for "
        "another core it is an estimate. "
        "Downsampling keeps every k-th sample, codes those losslessly, and joins them by a cubic "
        "spline. The wavelet codec (9/7, dead zone) is given an ideal entropy coder fitted to "
        "each recording, and leads that predict each other at no cost, so its bit rate is a bound "
        "in its favour. It promises no largest error."
    )
    report.paragraph(f"Recordings: {', '.join(records)}. All figures are in results.csv.")
    if not study.grid.inputs:
        report.paragraph(
            "The bundled ECG is from the MIT-BIH Arrhythmia Database (Moody and Mark, 2001) on "
            "PhysioNet (Goldberger et al., 2000)."
        )
    report.write(path)
