"""The commands for firmware engineers: export and measure."""

import typer

from ..options import Adc, Settings
from .output import print_json, print_table, progress
from .shared import Folder, Json


def export(output: Folder, adc: Adc, settings: Settings) -> None:
    """Write the encoder in C and MicroPython, with examples and a test vector."""
    from ..boards.export import export_encoder

    files = export_encoder(output, adc, settings)
    typer.echo(f"{output}: {len(files)} files; start with its README.md")


def measure(adc: Adc, settings: Settings, as_json: Json = False) -> None:
    """Cross-compile the C encoder, and run the bundled ECG on an emulated Cortex-M4."""
    from ecgcs_sim.firmware.emulator import require_tools

    from ..boards.measure import Trial

    require_tools()
    with progress("Emulating"):
        facts = Trial.of(adc, settings).measure()
    if as_json:
        print_json(facts)
        return
    typer.echo(f"An emulated Cortex-M4, {facts['samples']:,} samples; instructions, not cycles\n")
    print_table(
        [
            ("instructions a sample", f"{facts['instructions_per_sample']:.1f}"),
            ("worst single call", f"{facts['worst_call_instructions']:,} instructions"),
            ("flash", f"{facts['flash_bytes']:,} bytes"),
            ("RAM", f"{facts['ram_bytes']:,} bytes, of which {facts['stack_bytes']} are stack"),
        ]
    )
