"""One reader and one writer behind every command."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

from ..options import InputOptions
from ..recording import Recording, Source
from .channels import choose_indices, select
from .formats import INPUT_SUFFIXES, read_contents
from .plan import Plan

OUTPUT_SUFFIXES = (".hea", ".edf", ".csv", ".npy")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def resolve(path: Path) -> Path:
    """Return the file to open: a WFDB record may be named by its stem or its signal file."""
    header = Path(f"{path}.hea")
    if not path.is_file() and header.is_file():
        return header
    if path.suffix.lower() in (".dat", ".mat") and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    return path


def is_stream(path: Path) -> bool:
    """Say whether a file is meant as a stream: by its name, or else by what it holds."""
    if path.suffix.lower() == ".ecs":
        return True
    if path.suffix.lower() in INPUT_SUFFIXES or not path.is_file():
        return False
    from ecgcs_decoder import looks_like_stream

    return looks_like_stream(path)


def open_source(path: Path, options: InputOptions, every_channel: bool = False) -> Source:
    """Open a recording, or a stream, without reading more than is needed."""
    if not is_stream(path := resolve(path)):
        return open_recording(path, options, every_channel)[0]
    with naming(path):
        return _open_stream(path, options)


def open_recording(
    path: Path, options: InputOptions, every_channel: bool = False
) -> tuple[Source, Callable[[], Plan]]:
    """Open a file that is no stream. The function that comes with it says how it was read."""
    with naming(path := resolve(path)):
        contents = read_contents(path, options)
        if every_channel:
            options = replace(options, channel=tuple(range(len(contents.channels))))
        source, plan = select(contents, options)
        return source.crop(options.start, options.duration), plan


def _open_stream(path: Path, options: InputOptions) -> Source:
    from ..codec.decoding import choose_method
    from ..codec.opening import open_stream

    source = open_stream(path, choose_method("pnp"), span=options).source
    names = [lead.name for lead in source.leads]
    chosen = choose_indices(names, options.channel) or list(range(len(names)))
    return replace(
        source,
        leads=tuple(source.leads[c] for c in chosen),
        read=lambda first, stop: (block[:, chosen] for block in source.read(first, stop)),
    )


def read(path: str | PathLike[str], options: InputOptions | None = None) -> Recording:
    """Read the ECG in a file of any form in docs/files.md, or decode an `.ecs` stream.

    >>> recording = read("mitdb/100", InputOptions(channel=("MLII",), duration=60))
    """
    return open_source(Path(path), options or InputOptions()).load()


def write_source(source: Source, path: Path) -> None:
    """Write in the format that the file's name asks for, replacing it only when complete."""
    from . import writers

    suffix = path.suffix.lower()
    if suffix == ".edf":
        from .write_edf import write_edf

        write_edf(source, path)
    elif suffix in OUTPUT_SUFFIXES:
        {".hea": writers.write_wfdb, ".csv": writers.write_csv, ".npy": writers.write_npy}[suffix](
            source, path
        )
    else:
        raise ValueError(f"cannot write {path}; end its name in {', '.join(OUTPUT_SUFFIXES)}")


def write(recording: Recording, path: str | PathLike[str]) -> None:
    """Write a recording as WFDB (`.hea`), `.edf`, `.csv` or `.npy`."""
    write_source(Source.of(recording), Path(path))
