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
and PnP-PGD recovers x. PRD is the RMS error in % of the ECG's RMS, and the compression ratio CR
is 100 (1 - M/N) %. Energy is modelled for an nRF52840, a CR2032, and a front end that draws what a
MAX30003 does, although that chip has no rate of 360 Hz.
"""
_COLUMNS = "{:13}{:>5}{:>8}{:>6}{:>13}{:>8}{:>10}{:>9}"
_TITLES = (
    ("", "", "bits a", "PRD,", "largest", "radio,", "encoding,", "battery,"),
    ("", "M/N", "sample", "%", "error, µV", "µA", "µA", "days"),
)


def _line(row: "Row") -> str:
    quality = (f"{row.bits_per_sample:.2f}", f"{row.prd:.2f}", f"{row.max_error_uv:.0f}")
    energy = (f"{row.radio_ua:.1f}", f"{row.encoding_ua:.1f}", f"{row.battery_days:.0f}")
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
        show("\n".join(_COLUMNS.format(*titles) for titles in _TITLES))
        for name in WAYS:
            with progress(f"Sending: {name}"):
                rows[name] = steps.simulate(name)
            show(_line(rows[name]))
        show(
            "\nTo try these with 'ecgcs simulate':\n"
            + "".join(f"  {name:15}{row.flags}\n" for name, row in rows.items() if row.flags)
            + "\nThe orthonormal Φ takes M multiplications a sample, "
            + "which undo the radio's saving."
        )
        with progress("Comparing"):
            facts = steps.examine_default()
        show(
            "The default matrix, 'adaptive', is a Haar transform with M = N. "
            "It saves bits by quantising.\n"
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
        show(f"{report}: battery life against quality, for more settings on the first minute")
    if as_json:
        table = [row._asdict() for row in rows.values()]
        print_json(facts | {"report": str(report), "recovery_plot": str(recovery), "table": table})
