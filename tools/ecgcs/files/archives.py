"""`.gz` and `.zip`: unpacked to a temporary folder, within a limit."""

import atexit
import gzip
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import IO

from .likeness import is_ecg_name

LIMIT_BYTES = 1 << 30
GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_MAX_MEMBERS = 10_000
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError, UnicodeError)


def _too_large() -> ValueError:
    return ValueError(f"it unpacks to over {LIMIT_BYTES >> 20:,} MiB; unpack it yourself first")


def _copy(source: IO[bytes] | gzip.GzipFile, target: Path, room: int) -> int:
    """Copy at most `room` bytes to a file; return how much of that room is left."""
    with source, target.open("wb") as file:
        while piece := source.read(1 << 20):
            if (room := room - len(piece)) < 0:
                raise _too_large()
            file.write(piece)
    return room


def is_workbook(path: Path) -> bool:
    """Say whether a zip file is Excel's, and refuse one that is too large."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > LIMIT_BYTES:
                raise _too_large()
            return "xl/workbook.xml" in archive.namelist()
    except _DAMAGE:
        return False


def _find_recording(names: list[PurePosixPath], suffixes: Sequence[str]) -> PurePosixPath:
    """Return the one member that is a recording. WFDB headers and names of ECG take precedence."""
    readable = [
        name
        for name in names
        if name.suffix.lower() in suffixes
        and not name.stem.lower().startswith(("readme", "license"))
    ]
    found = [name for name in readable if name.suffix.lower() == ".hea"] or readable or names
    found = [name for name in found if is_ecg_name(name.stem)] or found
    if len(found) != 1:
        listed = ", ".join(name.name for name in found[:4])
        raise ValueError(f"it holds {len(found)} recordings ({listed}); unpack it, and name one")
    return found[0]


def _unpacked_path(folder: Path, member: PurePosixPath) -> Path:
    """Only the last part of a member's path is used, so none can reach out of the folder."""
    return folder / member.name.replace(":", "_")


def _unzip(path: Path, folder: Path, suffixes: Sequence[str]) -> Path:
    with zipfile.ZipFile(path) as archive:
        members = {
            PurePosixPath(m.filename.replace("\\", "/")): m
            for m in archive.infolist()[:_MAX_MEMBERS]
            if not m.is_dir()
        }
        names = [
            name
            for name in members
            if name.name and name.name[0] != "." and "__MACOSX" not in name.parts
        ]
        recording = _find_recording(names, suffixes)
        needed = [recording]
        if recording.suffix.lower() == ".hea":  # its signal files lie beside it
            needed = [name for name in names if name.parent == recording.parent]
        room = LIMIT_BYTES
        for name in needed:
            room = _copy(archive.open(members[name]), _unpacked_path(folder, name), room)
    return _unpacked_path(folder, recording)


def unpack(path: Path, magic: bytes, suffixes: Sequence[str]) -> Path:
    """Return the one recording inside. It stays until the process ends, as readers are lazy."""
    folder = Path(tempfile.mkdtemp(prefix="ecgcs-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        if magic.startswith(ZIP):
            return _unzip(path, folder, suffixes)
        inner = folder / (path.stem if path.suffix.lower() == ".gz" else path.name)
        _copy(gzip.open(path), inner, LIMIT_BYTES)  # noqa: SIM115
    except _DAMAGE as error:
        raise ValueError(f"it cannot be unpacked ({error}); copy or pack it again") from None
    return inner
