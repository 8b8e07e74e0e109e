"""The commands for firmware engineers: export and measure."""

from typing import Annotated, Any

import typer

from ..options import AdcOptions, Settings
from .output import print_json, print_table, progress
from .shared import Folder, Json, option


def export(
    output: Folder,
    adc: AdcOptions,
    settings: Settings,
    target: Annotated[
        str, option("NAME", "plain, or arduino for a library with a sketch.")
    ] = "plain",
) -> None:
    """Write the encoder in C and MicroPython, with examples and a test vector."""
    from ..boards.export import describe_adc, export_encoder

    files, assumed = export_encoder(output, adc, settings, target)
    typer.echo(f"{output}: {len(files)} files; start with its README.md")
    typer.echo(f"It assumes {describe_adc(assumed)}")


def measure(
    adc: AdcOptions,
    settings: Settings,
    core: Annotated[str, option("NAME", "cortex-m4, cortex-m0+ or rv32.")] = "cortex-m4",
    log: Annotated[bool, typer.Option("--log", help="Also measure the log in flash.")] = False,
    as_json: Json = False,
) -> None:
    """Cross-compile the C encoder, and run the bundled ECG on an emulated core."""
    from ecgcs_sim.firmware.emulator import require_tools

    from ..boards.measure import Trial

    require_tools()
    with progress("Emulating"):
        facts = Trial.of(adc.build(), settings).measure(core, log)
    if as_json:
        print_json(facts)
        return
    typer.echo(
        f"An emulated {facts['core']}, {facts['samples']:,} samples, "
        f"{facts['frames_per_call']} a call; instructions, not cycles\n"
    )
    print_table(
        [
            ("instructions a sample", f"{facts['instructions_per_sample']:.1f}"),
            ("worst single call", f"{facts['worst_call_instructions']:,} instructions"),
            ("flash", f"{facts['flash_bytes']:,} bytes"),
            ("RAM", f"{facts['ram_bytes']:,} bytes, of which {facts['stack_bytes']} are stack"),
        ]
    )
    if log:
        _print_log(facts["log"])


def _print_log(facts: dict[str, Any]) -> None:
    typer.echo("\nThe log adds, on NOR flash with sectors of 4 kB\n")
    print_table(
        [
            (
                "instructions a sample",
                f"{facts['instructions_per_sample']:.1f} to store and send, "
                f"{facts['storing_instructions_per_sample']:.1f} to store",
            ),
            ("flash", f"{facts['flash_bytes']:,} bytes"),
            ("RAM", f"{facts['ram_bytes']:,} bytes of state and further stack"),
            ("your buffers", f"{facts['buffer_bytes']:,} bytes: a queue for 400 ms, and a frame"),
            ("space", f"{facts['space_percent']:+.1f} % against the stream as a file"),
            *(
                (f"{size} hold", f"{days:.2f} days; raw samples, {facts['raw_days'][size]:.2f}")
                for size, days in facts["days"].items()
            ),
        ]
    )
