"""The study as one page."""

from pathlib import Path

from ...batch.html_page import Report
from . import figures
from .advice import DEFAULT_MAX_PRD, Advice, Choice, choices, qualifying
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
            for column in (("prd", 2), ("prdn", 2), ("bits_per_sample", 2), ("battery_days", 1))
        ),
        f"{choice.median('instructions_per_sample'):.0f}, {row['encoding_cost']}",
    ]


def write_report(study: Study, advice: Advice, path: Path) -> None:
    """Write the recommendation, the plots behind it, and what they rest on."""
    device, limit = (
        study.device,
        DEFAULT_MAX_PRD if study.grid.max_prd is None else study.grid.max_prd,
    )
    records = list(dict.fromkeys(row["record"] for row in study.rows))
    sweep = [row for row in study.rows if row["sweep"] == "grid"]
    everything = choices(sweep)
    basis = advice.ours or everything[0]
    on_link = [choice for choice in everything if choice.link_flags == basis.link_flags]
    best: dict[str, Choice] = {}
    for choice in [
        *qualifying(study, limit),
        *(c for c in on_link if c.first["family"] in ("raw", "lossless")),
    ]:
        best.setdefault(choice.first["family"], choice)

    report = Report("ECG compression and battery life")
    report.paragraph(
        f"{device.name}, a front end of {device.front_end_ua:g} µA a channel, and a battery of "
        f"{device.battery_mah:g} mAh of which {100 * device.battery_usable:.0f} % is usable. "
        f"{len(everything)} settings on {len(records)} recording{'s' * (len(records) > 1)}. "
        "The energy is modelled, not metered."
    )
    report.box(advice.sentences, advice.flags)
    if study.skipped:
        report.table(["Left out"], [[reason] for reason in study.skipped])

    report.heading(f"The longest-lived of each kind within PRD {limit:g} %")
    report.paragraph("Each figure is the median over the recordings, with their range in brackets.")
    header = [
        "Kind",
        "Setting",
        "PRD, %",
        "PRDN, %",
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
        f"With {basis.link_flags}, each matrix at its finest step. The wavelet codec sends a value "
        "for every sample, so its steps all stand at CR 0."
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
        f"{device.cycles_per_instruction:g} cycles each; for another core it is an estimate. "
        "Downsampling keeps every k-th sample, codes those losslessly, and joins them by a cubic "
        "spline. The wavelet codec (9/7, dead zone) is given an ideal entropy coder fitted to "
        "each recording, so its bit rate is a bound in its favour."
    )
    report.paragraph(f"Recordings: {', '.join(records)}. All figures are in results.csv.")
    if not study.grid.inputs:
        report.paragraph(
            "The bundled ECG is from the MIT-BIH Arrhythmia Database (Moody and Mark, 2001) on "
            "PhysioNet (Goldberger et al., 2000)."
        )
    report.write(path)
