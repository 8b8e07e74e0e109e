"""The codec from file to file, in memory that does not grow with the recording."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..atomic import replacing
from ..options import InputOptions, Settings
from ..recording import FloatArray
from . import INPUT_SUFFIXES, naming, open_source, write_source
from .writers import UNCERTAINTY_TITLES, uncertainty_lines

if TYPE_CHECKING:
    from ecgcs_decoder import Method

    from ..codec.opening import Part

_BEAT_UV = 5000  # under a looser bound than this, the usual error can flatten a QRS complex
_MUCH = 0.2
_LEARNING_S = 25

Advance = Callable[[float, float], None]


def refuse_overwriting(output: Path, *inputs: Path) -> None:
    """Keep a stream or a prior from taking the place of a recording."""
    same = output.exists() and any(path.exists() and output.samefile(path) for path in inputs)
    if same or output.suffix.lower() in (*INPUT_SUFFIXES, ".dat", ".atr"):
        raise ValueError(f"{output} is the name of a recording; choose another, such as out.ecs")


def encode_file(
    path: Path, output: Path, options: InputOptions, settings: Settings, advance: Advance
) -> dict[str, Any]:
    """Encode a recording; return the stream's size."""
    from ..codec.encoding import Sensor

    refuse_overwriting(output, path)
    source = open_source(path, options)
    sensor, size, packets = Sensor(source, settings), 0, 0
    sensor.warn_of_hum()
    with replacing(output) as file:
        for piece in sensor.emit():
            size += file.write(piece.data)
            packets += len(piece.ready_at)
            advance(piece.ready_at.max(initial=0), source.length)
    bound = sensor.max_error_uv
    if settings.max_bitrate:
        from .inspection import describe

        bound = describe(output, InputOptions())["max_error_uv"]
        if bound and bound > _BEAT_UV:
            warnings.warn(
                "the cap coarsened some windows so far that a beat could be lost in them; "
                "'decode --uncertainty' lists them, and a higher --max-bitrate avoids them",
                stacklevel=2,
            )
    return {
        "bytes": size,
        "packets": packets,
        "max_error_uv": bound,
        "samples": source.length,
        "channels": [lead.name for lead in source.leads],
        "bits_per_sample": 8 * size / (source.length * len(source.leads)),
    }


def decode_file(
    path: Path,
    output: Path,
    method: "Method",
    jobs: int | None,
    part: "Part",
    span: InputOptions,
    advance: Advance,
    uncertainty: Path | None = None,
) -> dict[str, Any]:
    """Decode a stream; return what was written, and a `hint` if another method would do better."""
    from ecgcs_decoder import has_too_few_rows, would_gain

    from ..codec.doubts import Assessment, Uncertainty
    from ..codec.notes import rate_note
    from ..codec.opening import open_stream

    if uncertainty and uncertainty.resolve() in (path.resolve(), output.resolve()):
        raise ValueError(f"{uncertainty} is named twice; give --uncertainty a file of its own")

    def report(errors: Uncertainty) -> None:
        table.writelines(uncertainty_lines(errors, source.leads))

    assessment = Assessment(report if uncertainty else None)
    with naming(path):
        source, timeline = open_stream(path, method, jobs, part, span, assessment)
        source = source.crop(0, None)
        source.blocks()  # refuses an absurd length before anything is written

    def reporting(first: int, stop: int) -> Iterator[FloatArray]:
        for block in source.read(first, stop):
            first += len(block)
            advance(first, source.length)
            yield block

    with ExitStack() as stack:
        if uncertainty:
            table = stack.enter_context(replacing(uncertainty))
            table.write(UNCERTAINTY_TITLES)
        write_source(replace(source, read=reporting), output)
    if output.suffix.lower() == ".npy" and (note := rate_note(timeline)):
        warnings.warn(note, stacklevel=2)
    d = timeline.description
    if not has_too_few_rows(d) and (share := assessment.doubtful_share) > _MUCH:
        warnings.warn(
            f"about {100 * share:.0f} % of the windows are doubtful; --uncertainty lists them",
            stacklevel=2,
        )
    helps = method.name == "pnp" and would_gain(d) and timeline.length > _LEARNING_S * d.fs
    return {
        "samples": source.length,
        "fs": source.fs,
        "start": source.start and source.start.isoformat(),
        "channels": [lead.name for lead in source.leads],
        "max_error_uv": assessment.max_error_uv,
        "hint": "--method patient would likely give a smaller error" if helps else None,
    }
