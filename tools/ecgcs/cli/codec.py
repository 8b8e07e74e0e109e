"""The commands around the codec: encode, decode, info, compare and train."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..options import InputOptions, Settings, parse_time
from .output import bound_in_words, print_json, print_table, progress, say, shown
from .shared import Input, Jobs, Json, MethodName, option

if TYPE_CHECKING:
    from ..quality.comparison import Comparison

_GAPS_SHOWN = 5
_BY_RUN = {  # `info` shows these facts under each run
    "boot",
    *("run", "later_runs", "gaps", "gaps_by_channel", "more_gaps", "clock_steps", "zone_changes"),
    *("conflicts_at_s", "concurrent_runs"),
}

Output = Annotated[Path, option("FILE", "The file to write.", "-o", "--output")]


def encode(
    recording: Input,
    output: Output,
    options: InputOptions,
    settings: Settings,
    as_json: Json = False,
) -> None:
    """Compress a recording to a stream of packets (.ecs)."""
    from ..files.transcoding import encode_file

    with progress("Encoding") as advance:
        facts = encode_file(recording, output, options, settings, advance)
    if as_json:
        print_json(facts)
    else:
        typer.echo(
            f"{output}: {facts['bytes']:,} bytes, {facts['bits_per_sample']:.3f} bits a sample; "
            f"{bound_in_words(facts['max_error_uv'], settings.matrix)}"
        )


def decode(
    stream: Annotated[Path, typer.Argument(metavar="IN.ecs", help="A stream.")],
    output: Annotated[Path, option("FILE", "A .hea, .edf, .csv or .npy file.", "-o", "--output")],
    method: MethodName = "pnp",
    prior: Annotated[Path | None, option("FILE", "A prior from 'ecgcs train'.")] = None,
    jobs: Jobs = None,
    run: Annotated[int | None, option("K", "Only this start of a sensor that restarted.")] = None,
    start: Annotated[float, option("SECONDS", "Where to start.")] = 0.0,
    duration: Annotated[
        float | None, option("SECONDS", "How much to decode; by default all.")
    ] = None,
    begins: Annotated[
        str | None, option("TIME", "A clock time in ISO 8601, to start at.", "--from")
    ] = None,
    ends: Annotated[str | None, option("TIME", "A clock time to stop at.", "--to")] = None,
    uncertainty: Annotated[
        Path | None, option("FILE.csv", "Write each window's error here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Recover the ECG from a stream. What did not arrive becomes a marked gap."""
    from ..codec.decoding import choose_method
    from ..codec.opening import Part
    from ..files.transcoding import decode_file

    part = Part(run=run, begins=parse_time("--from", begins), ends=parse_time("--to", ends))
    span = InputOptions(start=start, duration=duration)
    with progress("Decoding") as advance:
        chosen = choose_method(method, prior)
        facts = decode_file(stream, output, chosen, jobs, part, span, advance, uncertainty)
    if facts["hint"]:
        say(f"note: {facts['hint']}")
    if as_json:
        print_json(facts)
    else:
        typer.echo(f"{output}: {facts['samples']:,} samples at {facts['fs']:g} Hz")


def info(
    file: Annotated[Path, typer.Argument(help="A stream or a recording.")],
    options: InputOptions,
    as_json: Json = False,
) -> None:
    """Describe a stream, or the ECG that is read from a recording."""
    from ..files.inspection import describe

    facts = describe(file, options)
    plan = facts.pop("plan", None)
    if as_json:
        return print_json(facts | ({"plan": plan.as_json()} if plan else {}))
    runs = facts.pop("runs", [])
    rows = [(name.replace("_", " "), shown(facts[name])) for name in facts if name not in _BY_RUN]
    if plan:
        rows += [("read as", ""), *((f"  {subject}", words) for subject, words in plan.in_words())]
    return print_table([*rows, *(row for run in runs for row in _run_rows(run))])


def _gap_rows(run: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for lead in run["gaps_by_channel"]:
        if lead["gap_s"]:
            lost, off = lead["not_received_s"], lead["not_measured_s"]
            yield f"  gaps in {lead['channel']}", f"{lost:g} s not received, {off:g} s not measured"
    for gap in run["gaps"][:_GAPS_SHOWN]:
        leads = "" if gap["channels"] == run["channels"] else f" in {shown(gap['channels'])}"
        yield "  gap", f"{gap['duration_s']:g} s from {gap['start_s']:g} s{leads}, {gap['cause']}"
    if len(run["gaps"]) > _GAPS_SHOWN:
        yield "  gaps", f"{run['gap_s']:g} s in all; --json lists more"


def _run_rows(run: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from ..codec.notes import STEP_MEANINGS

    since = f" from {run['start']}" if run["start"] else ""
    since += f", boot {run['boot']} of its log" if run["boot"] else ""
    yield (
        f"run {run['run']}",
        f"{run['duration_s']:g} s of {shown(run['channels'])} at {run['fs']:g} Hz{since}",
    )
    yield from _gap_rows(run)
    for step in run["clock_steps"]:
        meaning = STEP_MEANINGS[step["kind"]]
        yield "  clock step", f"{step['step_s']:+g} s at {step['at_s']:g} s: {meaning}"
    for change in run["zone_changes"]:
        yield "  zone", f"UTC{change['zone_minutes'] / 60:+g} from {change['at_s']:g} s"
    if run["conflicts"]:
        yield (
            "  conflicts",
            f"{run['conflicts']} packets, from {shown(run['conflicts_at_s'][:1])} s",
        )
    if run["concurrent_runs"]:
        yield "  in turns with", f"run {shown(run['concurrent_runs'])}; is that another sensor?"


def _print_comparison(result: "Comparison") -> None:
    def percent(value: float | tuple[float | None, ...] | None) -> str:
        return shown(value, ".2f", " %")

    def microvolts(value: float | None) -> str:
        return shown(value, ".0f", " µV")

    def score(decoded: float | None, original: float | None) -> str:
        return percent(decoded) + (f" (original: {percent(original)})" if annotated else "")

    r, annotated = result, result.original_sensitivity is not None
    rows = [
        ("PRD (mean kept)", percent(r.prd)),
        ("PRDN (mean removed)", percent(r.prdn)),
        ("SNR", shown(r.snr_db, ".2f", " dB")),
        ("MSE", shown(r.mse_mv2, ".3g", " mV²")),
        (
            "largest error",
            f"{shown(r.max_error_uv, '.0f', ' µV')} at {shown(r.max_error_at_s, '.3f', ' s')} in "
            f"{shown(r.max_error_lead)}",
        ),
        (
            "worst window",
            f"PRD {percent(r.worst_window_prd)} at {shown(r.worst_window_start_s, '.1f', ' s')}",
        ),
        ("gaps", percent(r.gap_percent)),
        ("beats", f"{r.beats} {'annotated' if annotated else 'found in the original'}"),
        ("sensitivity", score(r.sensitivity, r.original_sensitivity)),
        ("precision", score(r.precision, r.original_precision)),
        (
            "R-peak shift",
            f"mean {shown(r.r_peak_error_ms, '.2f', ' ms')}, largest "
            f"{shown(r.r_peak_error_max_ms, '.1f', ' ms')}",
        ),
        (
            "QRS height error",
            f"95th percentile {microvolts(r.qrs_height_error_uv)}, largest "
            f"{microvolts(r.qrs_height_error_max_uv)}",
        ),
        (
            "ST level error",
            f"95th percentile {microvolts(r.st_error_uv)}, largest {microvolts(r.st_error_max_uv)}",
        ),
        ("notches lost", f"{r.notches_lost} of {r.notches} notched QRS complexes"),
        ("pacing spikes lost", f"{r.pacing_spikes_lost} of {r.pacing_spikes}"),
        (
            "RR error",
            f"RMS {shown(r.rr_error_ms, '.2f', ' ms')}; RMSSD off by "
            f"{shown(r.rmssd_error_ms, '+.2f', ' ms')}",
        ),
    ]
    if r.mains:
        rows.append(("the original", f"went through the sensor's {r.mains} Hz filter first"))
    if len(r.channel_prd) > 1:
        rows.insert(1, ("PRD by channel", percent(r.channel_prd)))
    if annotated:
        rows += [
            ("PRD, normal beats", percent(r.prd_normal)),
            ("PRD, ventricular beats", percent(r.prd_ventricular)),
        ]
    print_table(rows)


def compare(
    original: Annotated[Path, typer.Argument(help="The recording; the input options apply to it.")],
    decoded: Annotated[Path, typer.Argument(help="What 'decode' wrote, or the stream itself.")],
    options: InputOptions,
    annotations: Annotated[
        Path | None, option("FILE", "WFDB beat labels; by default the record's .atr.")
    ] = None,
    plot: Annotated[
        Path | None, option("FILE", "Draw both traces to a .png, .svg or .pdf file.")
    ] = None,
    mains: Annotated[
        int | None,
        option("50|60|0", "Filter the original as the sensor did; by default as a stream says."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure a decoded ECG against its original."""
    from ..quality.comparison import offset_note
    from ..quality.file_comparison import compare_files

    result = compare_files(original, decoded, options, annotations, plot, mains)
    if note := offset_note(result.prd, result.prdn):
        say(f"warning: {note}")
    if as_json:
        print_json(asdict(result))
    else:
        _print_comparison(result)


def train(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Recordings of clean ECG.")
    ],
    output: Output,
    options: InputOptions,
    method: Annotated[str, option("NAME", "pnp or paper.")] = "pnp",
    rate: Annotated[
        float | None, option("HZ", "Resample to this rate; by default the first file's.")
    ] = None,
    components: Annotated[int | None, option("K", "Gaussians in the mixture.")] = None,
    patch: Annotated[int | None, option("P", "Samples in a patch.")] = None,
    seed: Annotated[int, option("INT", "Seed of the fit.")] = 0,
) -> None:
    """Fit a prior (.npz) to your own recordings, for 'decode --prior'."""
    from ecgcs_decoder import EM_STEPS

    from ..codec.training import train as fit
    from ..files import read
    from ..files.transcoding import refuse_overwriting

    refuse_overwriting(output, *recordings)
    steps = count(1)
    with progress("Training") as advance:
        fit(
            [read(path, options) for path in recordings],
            output,
            method,
            fs=rate,
            components=components,
            patch=patch,
            seed=seed,
            on_step=lambda: advance(next(steps), EM_STEPS),
        )
    typer.echo(f"{output}: a prior for --method {method}")
