"""Compares a recording's file with what was decoded from it."""

from dataclasses import replace
from pathlib import Path

from ..files import is_stream, open_source, resolve
from ..options import InputOptions
from ..recording import Source
from .beats import read_annotations, read_complexes
from .comparison import Comparison, compare, without_hum


def options_for_decoded(path: Path, original: Source) -> InputOptions:
    """Return the options with which to read a file that was decoded from `original`.

    A `.npy` file states neither its rate nor its unit, so it takes the original's rate, and mV.
    """
    if path.suffix.lower() == ".npy":
        return InputOptions(fs=original.fs, units="mV")
    return InputOptions()


def _open_decoded(path: Path, original: Source, options: InputOptions) -> Source:
    """Open what was decoded from `original`, or cut the same part from a longer decoding."""
    everything = options_for_decoded(path, original)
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
        first = round(options.start * source.fs)
        labels = read_annotations(annotations, source.fs, first, source.length)
        complexes = read_complexes(annotations, source.fs, first)
    if mains is None and is_stream(decoded):
        from ecgcs_decoder import Capture

        mains = Capture(decoded).runs[0].description.mains
    result = compare(before, after, labels, complexes=complexes, mains=mains)
    if plot is not None:
        from .ecg_plot import comparison_figure, save_figure

        save_figure(comparison_figure(without_hum(before, mains), after, result), plot)
    return result
