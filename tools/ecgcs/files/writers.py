"""WFDB, CSV and `.npy` output, written a block at a time so that length costs no memory."""

import csv
import io
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecgcs_decoder import Lead

from ..atomic import replacing, write_bytes
from ..recording import FloatArray, Source

if TYPE_CHECKING:
    from ..codec.doubts import Uncertainty

UNCERTAINTY_TITLES = b"start_s,duration_s,lead,max_error_uv,rms_error_uv,doubtful\n"


def csv_line(cells: Iterable[object]) -> str:
    """Return a CSV row in which no text can act as a spreadsheet's formula."""
    line = io.StringIO()
    safe = (
        f"'{c}" if isinstance(c, str) and c.lstrip().startswith(tuple("=+-@")) else c for c in cells
    )
    csv.writer(line, lineterminator="\n").writerow(safe)
    return line.getvalue()


def write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write a tidy table. Its columns are all the keys that occur."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines: list[Sequence[object]] = [
        columns,
        *([row.get(name) for name in columns] for row in rows),
    ]
    write_bytes(path, "".join(map(csv_line, lines)).encode(errors="replace"))


def one_line(text: str) -> str:
    """Return text without line breaks and other control characters."""
    return "".join(character if character.isprintable() else " " for character in text).strip()


def csv_pieces(source: Source) -> Iterator[bytes]:
    """Yield a table with one header row, seconds in the first column, and gaps as empty cells."""
    blocks = source.blocks()
    since = f" since {source.start.isoformat()}" if source.start else ""
    yield csv_line(
        [f"time (s{since})", *(f"{one_line(lead.name)} (mV)" for lead in source.leads)]
    ).encode()
    row, at = "%.6f" + (",%.9g" if source.exact else ",%.7g") * len(source.leads) + "\n", 0
    for block in blocks:
        for piece in np.array_split(block, 1 + block.size // 50_000):
            table = np.column_stack([(at + np.arange(len(piece))) / source.fs, piece])
            yield (row * len(piece) % tuple(table.ravel().tolist())).replace("nan", "").encode()
            at += len(piece)


def npy_pieces(source: Source) -> Iterator[bytes]:
    """Yield an array of float64 millivolts, of shape (samples, channels)."""
    blocks, header = source.blocks(), io.BytesIO()
    shape = (source.length, len(source.leads))
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    yield header.getvalue()
    for block in blocks:
        yield block.astype("<f8").tobytes()


def write_csv(source: Source, path: Path) -> None:
    """Write `csv_pieces` to a file."""
    with replacing(path) as file:
        file.writelines(csv_pieces(source))


def write_npy(source: Source, path: Path) -> None:
    """Write `npy_pieces` to a file."""
    with replacing(path) as file:
        file.writelines(npy_pieces(source))


def uncertainty_lines(part: "Uncertainty", leads: Sequence[Lead]) -> Iterator[bytes]:
    """Yield a row for each window and lead; an unknown value is an empty cell."""
    for start, duration, bounds, errors, doubts in zip(*part, strict=True):
        for lead, *both, doubtful in zip(leads, bounds, errors, doubts, strict=True):
            uv = ("" if np.isnan(value) else round(value, 3) for value in both)
            cells = (f"{start:.6f}", f"{duration:.6f}", one_line(lead.name), *uv, int(doubtful))
            yield csv_line(cells).encode()


def _wfdb_scale(source: Source) -> tuple[int, FloatArray, FloatArray]:
    """Return the format, gains and baselines: the ADC's own, or finer for estimated values."""
    gains = np.array([lead.gain for lead in source.leads])
    baselines = np.array([lead.baseline for lead in source.leads])
    bits, exact = source.adc_bits, source.exact
    if bits is None:
        peak, exact = 1.0, True
        for block in source.blocks():
            counts = (block * gains + baselines)[np.isfinite(block)]
            peak = max(peak, np.abs(counts).max(initial=0))
            exact = exact and np.allclose(counts, np.rint(counts), rtol=0, atol=1e-6)
        bits = int(peak + 1).bit_length() + 1
    # WFDB's baselines are integers, and an estimate may overshoot the ADC's range.
    exact = exact and not (baselines % 1).any()
    width = 16 if bits <= (15 if exact else 13) else 32
    finer = 1 if exact and bits <= width else 2.0 ** min(3 if width == 16 else 6, width - 1 - bits)
    return width, gains * finer, np.rint(baselines * finer)


def write_wfdb(source: Source, path: Path) -> None:
    """Write a header and its signal file, with gaps as invalid samples."""
    name = re.sub(r"[^A-Za-z0-9_-]", "_", path.stem)
    if name != path.stem:  # other readers accept only these characters within a header
        name += f"_{zlib.crc32(path.stem.encode(errors='replace')):08x}"
    width, gains, baselines = _wfdb_scale(source)
    limit = 2 ** (width - 1) - 1
    sums, initial = np.zeros(len(gains), np.int64), None
    with replacing(path) as header, replacing(path.with_name(f"{name}.dat")) as signals:
        for block in source.blocks():
            counts = np.clip(np.rint(block * gains + baselines), -limit, limit)
            stored = np.where(np.isfinite(block), counts, -limit - 1).astype(f"<i{width // 8}")
            sums += stored.sum(axis=0, dtype=np.int64)
            initial = stored[0] if initial is None else initial
            signals.write(stored.tobytes())
        start = source.start
        clock = (
            f" {start:%H:%M:%S}.{start.microsecond // 1000:03} {start:%d/%m}/{start.year:04}"
            if start
            else ""
        )
        lines = [f"{name} {len(gains)} {source.fs:.12g} {source.length}{clock}"]
        firsts: Sequence[int] = [0] * len(gains) if initial is None else initial.tolist()
        for lead, gain, baseline, first, total in zip(
            source.leads, gains, baselines, firsts, sums, strict=True
        ):
            checksum = (total + 0x8000) % 0x10000 - 0x8000
            scale = f"{gain:.15g}({baseline:.0f})/mV {width} 0"
            lines.append(f"{name}.dat {width} {scale} {first} {checksum} 0 {one_line(lead.name)}")
        header.write("\n".join([*lines, ""]).encode())
