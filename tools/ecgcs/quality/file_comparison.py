"""Compares a recording's file with what was decoded from it."""

from dataclasses import replace
from pathlib import Path

from ..files import is_stream, open_source, resolve
from ..options import InputOptions
from ..recording import Source
from .beats import read_annotations, read_complexes
from .comparison import Comparison, compare, without_hum


def _open_decoded(path: Path, original: Source, options: InputOptions) -> Source:
    """Open what was decoded from `original`, or cut the same part from a longer decoding."""
    bare = path.suffix.lower() == ".npy"
    everything = InputOptions(fs=original.fs if bare else None, units="mV" if bare else None)
    decoded = open_source(path, everything, every_channel=True)
    if len(decoded.leads) > len(original.leads):
        chosen = options.channel or tuple(lead.name for lead in original.leads)
        decoded = open_source(path, replace(everything, channel=chosen))
    if decoded.length > original.length and (options.start or options.duration):
        decoded = decoded.crop(options.start, options.duration)
    return decoded


def compare_files(
    original: Path,
    decoded: Path,
    options: InputOptions,
    annotations: Path | None,
    plot: Path | None,
    mains: int | None = None,
) -> Comparison:
    """Compare a recording with its decoding, using the record's beat labels if it has any."""
    source = open_source(original, options)
    before, after = source.load(), _open_decoded(decoded, source, options).load()
    if annotations is not None and not annotations.is_file():
        raise ValueError(f"there is no file {annotations}; check the path")
    annotations = annotations or resolve(original).with_suffix(".atr")
    labels = complexes = None
    if annotations.is_file():
        labels = read_annotations(
            annotations, source.fs, round(options.start * source.fs), source.length
        )
        complexes = read_complexes(annotations, source.fs, round(options.start * source.fs))
    if mains is None and is_stream(decoded):
        from ecgcs_decoder import Capture

        mains = Capture(decoded).runs[0].description.mains
    result = compare(before, after, labels, complexes=complexes, mains=mains)
    if plot is not None:
        from .ecg_plot import comparison_figure, save_figure

        save_figure(comparison_figure(without_hum(before, mains), after, result), plot)
    return result
