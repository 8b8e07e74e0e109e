"""The commands about links and batteries: simulate, study and devices."""

import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..options import InputOptions, LinkOptions, Settings
from .output import print_json, print_table, progress, shown
from .shared import Folder, Input, Jobs, Json, MethodName, Scheduler, option

if TYPE_CHECKING:
    from ecgcs_sim.links import Link

    from ..energy.simulation import Simulation

DEVICE_HELP = "One of 'ecgcs devices', or a TOML profile; by default one that has the link."
FrontEnd = Annotated[
    str | None, option("NAME|UA", "max30003, ads1292r, ads1291, ad8232, or µA a channel.")
]
Regulator = Annotated[
    str | None, option("linear|switching", "Of the front end's supply; by default linear.")
]
Battery = Annotated[str | None, option("NAME|MAH", "cr2032, lipo-100, lipo-500, or a capacity.")]


def _print_simulation(result: "Simulation") -> None:
    outcomes = (result, result.lossless, result.raw)

    def row(title: str, name: str, form: str) -> list[str]:
        values = (getattr(outcome, name) for outcome in outcomes)
        return [title, *(shown(float(v) if isinstance(v, int) else v, form) for v in values)]

    parts = [
        [
            f"  {part.replace('_', ' ')}",
            *(f"{outcome.current_by_part_ua[part]:.2f}" for outcome in outcomes),
        ]
        for part in result.current_by_part_ua
        if any(outcome.current_by_part_ua[part] for outcome in outcomes)
    ]
    outage_rows = []
    if result.reconnections or result.catch_up_s:
        outage_rows = [
            row("reconnections", "reconnections", ".0f"),
            row("most bytes in flash", "flash_peak_bytes", ",.0f"),
            row("catching up, s", "catch_up_s", ",.1f"),
        ]
    log_rows, recorder_rows = [], []
    if result.flash_needed_bytes:
        log_rows = [
            row("  and for the log", "log_instructions_per_sample", ".0f"),
            row("flash needed, bytes", "flash_needed_bytes", ",.0f"),
        ]
    if result.flash_days is not None:
        recorder_rows = [
            row("flash is full after, days", "flash_days", ".2f"),
            row("recording lasts, days", "days", ".2f"),
            row("  limited by the", "limited_by", ""),
        ]
    print_table(
        [
            ["", "ecgcs", "lossless", "raw"],
            row("PRD of what arrived, %", "prd", ".2f"),
            row("PRDN, %", "prdn", ".2f"),
            row("largest error, µV", "worst_error_uv", ".0f"),
            row("  error bound", "max_error_uv", "g"),
            row("samples in gaps, %", "gap_percent", ".2f"),
            row("bits a sample", "bits_per_sample", ".2f"),
            row("bytes on air", "bytes_on_air", ",.0f"),
            row("packets lost, %", "packet_loss_percent", ".2f"),
            row("retransmissions", "retransmissions", ",.0f"),
            row("load on the link", "link_load", ".1%"),
            row("median latency, s", "latency_median_s", ".2f"),
            row("worst latency, s", "latency_worst_s", ".2f"),
            row("bytes a day, as in flash", "bytes_per_day", ",.0f"),
            row("sending a day's backlog, s", "day_catch_up_s", ",.0f"),
            *outage_rows,
            row("instructions a sample", "instructions_per_sample", ".0f"),
            row("  which are", "encoding_cost", ""),
            *log_rows,
            row("mean current, µA", "current_ua", ".2f"),
            *parts,
            row("battery life, days", "battery_days", ".1f"),
            *recorder_rows,
        ]
    )


def _warn_if_too_fast(result: "Simulation", link: "Link") -> None:
    outcomes = {"ecgcs": result, "lossless": result.lossless, "raw": result.raw}
    for name, outcome in outcomes.items():
        if outcome.too_fast:
            part = "link" if outcome.link_load >= outcome.cpu_load else "processor"
            load = max(outcome.link_load, outcome.cpu_load)
            how = (
                f"at {load:.3g} times its capacity" if load < 1e6 else "which lets nothing through"
            )
            shorter = "a shorter --interval or " if link.kind == "ble" else ""
            warnings.warn(
                f"the {name} stream is too fast for the {part}, {how}; "
                f"send less, or try {shorter}another --link",
                stacklevel=1,
            )


def simulate(
    recording: Input,
    options: InputOptions,
    settings: Settings,
    radio: LinkOptions,
    output: Annotated[
        Path | None, option("RECEIVED.ecs", "Keep the packets that arrived.", "-o", "--output")
    ] = None,
    device: Annotated[str | None, option("NAME|FILE", DEVICE_HELP)] = None,
    front_end: FrontEnd = None,
    battery: Battery = None,
    regulator: Regulator = None,
    method: MethodName = "pnp",
    as_json: Json = False,
) -> None:
    """Send a recording over a simulated link, and price it beside raw and lossless."""
    from ecgcs_sim.device import device_for, load_device

    from ..atomic import write_bytes
    from ..energy import simulation
    from ..energy.assumptions import assumptions
    from ..files import read
    from ..files.transcoding import refuse_overwriting
    from ..quality.comparison import offset_note

    chip = load_device(device or device_for(radio.link), front_end, battery, regulator)
    link = radio.build(chip.links[0])
    if output is not None:
        refuse_overwriting(output, recording)
    with progress("Simulating"):
        ecg = read(recording, options)
        result = simulation.simulate(ecg, settings, link, chip, method=method)
    assumed = assumptions(chip, link, len(ecg.leads))
    for note in filter(None, (chip.lacks_rate(ecg.fs), offset_note(result.prd, result.prdn))):
        warnings.warn(note, stacklevel=1)
    if output is not None:
        write_bytes(output, result.received)
    _warn_if_too_fast(result, link)
    if as_json:
        facts = {key: value for key, value in asdict(result).items() if key != "received"}
        print_json(
            facts | {"device": chip.name, "link": asdict(link), "assumptions": dict(assumed)}
        )
    else:
        typer.echo("Energy is modelled, on these assumptions:")
        print_table([("  settings", result.settings.flags()), *((f"  {a}", b) for a, b in assumed)])
        typer.echo()
        _print_simulation(result)


def _split(values: list[str] | None, name: str, kind: type = str) -> list[Any]:
    """Take a flag that was repeated, or given a list with commas."""
    try:
        return [kind(item.strip()) for value in values or () for item in value.split(",")]
    except ValueError:
        raise ValueError(
            f"--{name.replace('_', '-')} takes numbers; separate them with commas"
        ) from None


Names = Annotated[list[str] | None, option("NAME,…", "The values to sweep.")]
Numbers = Annotated[list[str] | None, option("X,…", "The values to sweep.")]


def study(
    output: Folder,
    options: InputOptions,
    inputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[INPUT]...", help="Recordings or folders; by default the bundled ECG."
        ),
    ] = None,
    max_prd: Annotated[
        float | None, option("PCT", "Recommend a setting that meets this on every record.")
    ] = None,
    max_prdn: Annotated[
        float | None, option("PCT", "Also require this PRDN, which ignores any offset.")
    ] = None,
    max_error: Annotated[float | None, option("UV", "Also require this error bound.")] = None,
    min_beats: Annotated[
        float | None, option("PCT", "Also require that this share of the beats is kept.")
    ] = None,
    max_delay: Annotated[
        float | None, option("SECONDS", "Also require that each sample arrives within this.")
    ] = None,
    target_days: Annotated[
        float | None, option("DAYS", "Say what would reach this battery life.")
    ] = None,
    mains: Annotated[
        int | None, option("50|60|0", "Cancel hum; by default if there is any.")
    ] = None,
    central: Annotated[
        str | None, option("NAME", "gateway, ios, android or android-low-power.")
    ] = None,
    config: Annotated[
        Path | None, option("FILE", "A TOML file with these options; flags override it.")
    ] = None,
    preset: Names = None,
    matrix: Names = None,
    cr: Numbers = None,
    step: Numbers = None,
    method: Names = None,
    link: Names = None,
    sync_every: Annotated[
        list[str] | None, option("SECONDS,…", "The periods to sweep; 0 is always connected.")
    ] = None,
    repeat: Numbers = None,
    flash: Annotated[int | None, option("BYTES", "The size of a log.")] = None,
    tail: Annotated[float | None, option("SECONDS", "LTE-M: awake after an upload.")] = None,
    loss: Numbers = None,
    interval: Numbers = None,
    phy: Names = None,
    burst: Annotated[
        float | None, option("PACKETS", "The mean length of a burst of losses.")
    ] = None,
    latency: Annotated[
        int | None, option("EVENTS", "BLE: idle events that the sensor may skip.")
    ] = None,
    payload: Annotated[
        int | None, option("BYTES", "Largest packet; by default the link's.")
    ] = None,
    window: Annotated[
        int | None, option("N", "Samples in a window; by default 512, and 4096 if it may wait.")
    ] = None,
    seed: Annotated[int | None, option("INT", "Seed of the matrices and the links.")] = None,
    device: Annotated[str | None, option("NAME|FILE", DEVICE_HELP)] = None,
    front_end: FrontEnd = None,
    battery: Battery = None,
    regulator: Regulator = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Sweep settings over recordings; write results.csv and report.html. It resumes if stopped."""
    from ..batch.resumable import Runner
    from ..energy.study.advice import advise
    from ..energy.study.grid import make_grid
    from ..energy.study.report import write_report
    from ..energy.study.sweep import run_study

    names = {"preset": preset, "matrix": matrix, "method": method, "link": link, "phy": phy}
    numbers = {"cr": cr, "step": step, "loss": loss, "interval": interval, "sync_every": sync_every}
    flags: dict[str, Any] = {name: _split(values, name) for name, values in names.items()}
    flags |= {name: _split(values, name, float) for name, values in numbers.items()}
    flags |= {
        "inputs": inputs,
        "repeat": _split(repeat, "repeat", int),
        "flash": flash,
        "tail": tail,
        "max_delay": max_delay,
        "max_prd": max_prd,
        "max_prdn": max_prdn,
        "max_error": max_error,
        "min_beats": min_beats,
        "target_days": target_days,
        "mains": mains,
        "central": central,
        "regulator": regulator,
        "burst": burst,
        "latency": latency,
        "payload": payload,
        "window": window,
        "seed": seed,
        "device": device,
        "front_end": front_end,
        "battery": battery,
    }
    with progress("Studying") as advance:
        runner = Runner(output / ".resume", jobs, scheduler)
        result = run_study(make_grid(config, flags), options, output, runner, advance)
        advice = advise(result)
        write_report(result, advice, output / "report.html")
    files = {"report": str(output / "report.html"), "table": str(output / "results.csv")}
    if as_json:
        facts = {
            "flags": advice.flags,
            "simulate_flags": advice.simulate_flags,
            "advice": advice.sentences,
            "skipped": result.skipped,
            "recommended": advice.sign_off._asdict() if advice.sign_off else None,
            "links": [radio._asdict() for radio in advice.radios],
        }
        print_json(files | facts)
        return
    typer.echo("\n".join([f"Wrote {files['report']} and {files['table']}\n", *advice.sentences]))
    if advice.flags:
        typer.echo(f"\nTo simulate it:  {advice.simulate_flags}\nRecommended:     {advice.flags}")


def devices(
    name: Annotated[
        str | None, typer.Argument(help="Print this profile, to copy and edit.")
    ] = None,
) -> None:
    """List the device profiles, or print one."""
    from ecgcs_sim.device import DEVICES, load_device, profile_path

    if name is None:
        print_table(
            [(key, load_device(key).name, ", ".join(load_device(key).links)) for key in DEVICES]
        )
    else:
        typer.echo(profile_path(name).read_bytes(), nl=False)
