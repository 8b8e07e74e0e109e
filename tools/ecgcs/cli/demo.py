"""The command that shows the whole product."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from .output import announce_compiling, print_json, progress
from .shared import Folder, Json

if TYPE_CHECKING:
    from ..demo.steps import Row

_HEADING = """\
Five minutes of ECG (MIT-BIH record 208, 360 Hz) go through the sensor's integer encoder and a
simulated Bluetooth link. Of each window of N samples x, the sensor sends M measurements y = Φx,
and PnP-PGD recovers x. PRD is the RMS error in % of the ECG's RMS. Energy is modelled, for an
nRF52840, a MAX30003 and a CR2032.
"""
_COLUMNS = "{:15}{:>5}{:>15}{:>8}{:>19}{:>11}{:>7}"
_TITLES = ("", "M/N", "bits a sample", "PRD, %", "largest error, µV", "radio, µA", "days")


def _line(row: "Row") -> str:
    quality = (f"{row.bits_per_sample:.2f}", f"{row.prd:.2f}", f"{row.max_error_uv:.0f}")
    energy = (f"{row.radio_ua:.1f}", f"{row.battery_days:.0f}")
    return _COLUMNS.format(row.name, f"{row.m_over_n:.2f}", *quality, *energy)


def demo(output: Folder = Path("ecgcs-demo"), as_json: Json = False) -> None:
    """Compress and recover five minutes of real ECG in five ways, and plot the result."""

    def show(text: str) -> None:
        if not as_json:
            typer.echo(text)

    show(_HEADING)
    from ..demo.steps import WAYS, Demo

    with announce_compiling():
        steps, rows = Demo(output), {}
        show(_COLUMNS.format(*_TITLES))
        for name in WAYS:
            with progress(f"Sending: {name}"):
                rows[name] = steps.simulate(name)
            show(_line(rows[name]))
        show(
            "\nTo try these with 'ecgcs simulate':\n"
            + "".join(f"  {name:15}{row.flags}\n" for name, row in rows.items() if row.flags)
            + "\nThe orthonormal Φ takes M multiplications a sample, which shorten its days."
        )
        with progress("Comparing"):
            facts = steps.examine_default()
        show(
            "The default keeps all N rows of a Haar transform, and saves bits by quantising them.\n"
            f"It guarantees an error within {facts['promise_uv']:g} µV. Here it kept "
            f"{facts['sensitivity']:.1f} % of {facts['beats']} beats, and decoded\n"
            f"{facts['times_real_time']:,.0f} times faster than real time.\n\n"
            f"{facts['plot']}: the default's ECG and its error"
        )
        with progress("Drawing"):
            recovery = steps.draw_recovery()
        show(f"{recovery}: the orthonormal Φ's ECG, with and without the denoiser")
        with progress("Studying"):
            report = steps.study()
        show(f"{report}: battery life against quality, over more settings")
    if as_json:
        table = [row._asdict() for row in rows.values()]
        print_json(facts | {"report": str(report), "recovery_plot": str(recovery), "table": table})
