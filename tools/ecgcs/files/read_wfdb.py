"""WFDB records, read a span at a time."""

import math
import warnings
from collections import Counter
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ..recording import FloatArray
from .channels import Contents, FileChannel, check_gaps, millivolts_per
from .wfdb_header import Header, SignalLine, read_header
from .wfdb_samples import Counts, bytes_per_sample, invalid_sample, unpack


class _SignalFile:
    """The signals that share one file."""

    def __init__(self, path: Path, lines: list[SignalLine], stated_frames: int | None) -> None:
        self.path, self.lines, self.stated_frames = path, lines, stated_frames
        self._last: tuple[int, int, list[Counts]] | None = None

    @cached_property
    def frames(self) -> int:
        """The frames that are really there."""
        first = self.lines[0]
        sample_bytes, size = bytes_per_sample(first.format), self.path.stat().st_size
        if sample_bytes:
            per_frame = sum(line.per_frame for line in self.lines)
            held = int(max(0, size - first.offset) / sample_bytes + 1e-9) // per_frame
        else:
            import soundfile

            try:
                held = (
                    max(0, soundfile.info(str(self.path)).frames - first.offset) // first.per_frame
                )
            except RuntimeError:
                raise ValueError(f"{self.path.name} is not FLAC; copy the record again") from None
        if self.stated_frames and held < self.stated_frames:
            warnings.warn(
                f"{self.path.name} holds {held:,} of the {self.stated_frames:,} frames that its "
                "header states; it is read as far as it goes",
                stacklevel=2,
            )
        return min(held, self.stated_frames or held)

    def _unpack(self, first: int, stop: int) -> list[Counts]:
        try:
            return unpack(self.path, self.lines, self.frames, first, stop)
        except (ValueError, RuntimeError, IndexError) as error:
            raise ValueError(
                f"{self.path.name} does not match its header; copy it again"
            ) from error

    def read(self, index: int, first: int, stop: int) -> FloatArray:
        """Return samples of one signal in its unit; NaN where invalid or beyond the file."""
        line = self.lines[index]
        values = np.full(stop - first, np.nan)
        first += line.skew * line.per_frame
        low = first // line.per_frame
        high = min(self.frames, -(-(first + len(values)) // line.per_frame))
        if low < high:
            last = self._last
            if last is None or low < last[0] or high > last[1]:
                # Format 8 stores differences, so it can be read only from its start.
                span = (0, self.frames) if line.format == "8" else (low, high)
                last = self._last = (*span, self._unpack(*span))
            counts = last[2][index][first - last[0] * line.per_frame :][: len(values)]
            values[: len(counts)] = (counts.astype(float) - line.baseline) / line.gain
            values[: len(counts)][counts == invalid_sample(line.format)] = np.nan
            if index == len(self.lines) - 1 and line.format != "8":
                self._last = None
        return values


def _segment_channels(path: Path, header: Header) -> list[FileChannel]:
    files = {
        name: _SignalFile(
            path.parent / name, [s for s in header.signals if s.file == name], header.frames
        )
        for name in {
            line.file for line in header.signals if line.file != "~" and line.format != "0"
        }
    }
    present = [file.frames for file in files.values() if file.path.exists()]
    frames = max(present or [file.frames for file in files.values()], default=0)
    channels, seen = [], Counter[str]()
    for line in header.signals:
        read = partial(files[line.file].read, seen[line.file]) if line.file in files else _nothing
        seen[line.file] += 1
        rate, length = header.fs * line.per_frame, frames * line.per_frame
        channels.append(
            FileChannel(line.name, line.unit, rate, length, read, line.gain, line.baseline)
        )
    return channels


def _nothing(first: int, stop: int) -> FloatArray:
    return np.full(stop - first, np.nan)


def _joined(pieces: list[tuple[int, FileChannel]], frames: int, frame_rate: float) -> FileChannel:
    """Return one signal from its pieces, each at its first frame. Their gains may differ."""
    model = pieces[0][1]
    if any(piece.fs != model.fs for _, piece in pieces):
        raise ValueError(f"{model.name} changes its rate between segments; read one segment")
    per_frame = round((model.fs or 0) / frame_rate)
    unit = millivolts_per(model.unit or "") or 1
    scales = [(millivolts_per(piece.unit or "") or 1) / unit for _, piece in pieces]

    def read(first: int, stop: int) -> FloatArray:
        values = _nothing(first, stop)
        for (frame, piece), scale in zip(pieces, scales, strict=True):
            at = frame * per_frame
            low, high = max(first, at), min(stop, at + piece.length)
            if low < high:
                values[low - first : high - first] = scale * piece.read(low - at, high - at)
        return values

    gains = {abs(piece.gain or 1) / scale for (_, piece), scale in zip(pieces, scales, strict=True)}
    # A common multiple keeps every value exact; failing that, an eighth of the finest step will do.
    common = math.lcm(*map(round, gains)) if all(gain % 1 == 0 for gain in gains) else math.inf
    gain = (
        max(gains) if len(gains) == 1 else common if common <= 256 * max(gains) else 8 * max(gains)
    )
    baseline = model.baseline if gain == model.gain else 0
    return FileChannel(model.name, model.unit, model.fs, frames * per_frame, read, gain, baseline)


def read_wfdb(path: Path) -> Contents:
    """Open a record of one or several segments."""
    header = read_header(path)
    if not header.segments:
        return Contents(_segment_channels(path, header), header.start)
    by_name: dict[tuple[str, int], list[tuple[int, FileChannel]]] = {}
    at = measured = 0
    for name, frames in header.segments:
        if name != "~" and frames:
            segment = read_header(path.parent / f"{name}.hea")._replace(frames=frames, fs=header.fs)
            seen = Counter[str]()  # a record may name two signals alike
            for channel in _segment_channels(path, segment):
                by_name.setdefault((channel.name, seen[channel.name]), []).append((at, channel))
                seen[channel.name] += 1
                measured += channel.length
        at += frames
    check_gaps(at, measured)
    return Contents([_joined(pieces, at, header.fs) for pieces in by_name.values()], header.start)
