"""Chooses a file's reader, by its first bytes and then by its name."""

from pathlib import Path

from ..options import InputOptions
from . import archives
from .channels import Contents
from .read_ishne import MAGIC, read_ishne

INPUT_SUFFIXES = (
    *(".hea", ".edf", ".bdf", ".rec", ".ecg", ".npy", ".mat"),
    *(".csv", ".tsv", ".txt", ".xlsx", ".json", ".jsonl", ".gz", ".zip"),
)
# Formats that we do not read: the offset of the magic number, that number, and what to do instead.
_FOREIGN = {
    "Parquet": (0, b"PAR1", "save it as CSV, as by pandas's to_csv"),
    "HDF5": (0, b"\x89HDF", "save the ECG's array as .npy or CSV"),
    "HDF5, as MATLAB 7.3 writes": (512, b"\x89HDF", "save it with '-v7'"),
    "DICOM": (128, b"DICM", "export its waveform as CSV or EDF"),
    "SCP-ECG": (16, b"SCPECG", "convert it to EDF, as BioSig's save2gdf does"),
    "AliveCor's .atc": (0, b"ALIVE\0\0\0", "convert it to EDF or CSV"),
    "an Excel 97 workbook": (0, b"\xd0\xcf\x11\xe0", "save it as .xlsx or CSV"),
    "PDF": (0, b"%PDF", "export the samples as CSV or EDF"),
}


def _refuse_foreign(head: bytes, text: bytes) -> None:
    for name, (at, mark, cure) in _FOREIGN.items():
        if head.startswith(mark, at):
            raise ValueError(f"it is {name}, which ecgcs does not read; {cure}")
    if text.startswith((b"<?xml", b"<!")) or (text.startswith(b"<") and b"</" in text):
        raise ValueError("it is XML, which ecgcs does not read; export the waveform as CSV or EDF")


def read_contents(path: Path, options: InputOptions, packed: int = 0) -> Contents:
    """Return all that a file holds. `packed` counts the archives around it."""
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise ValueError("the file is empty; export it again")
    suffix = path.suffix.lower()
    # Its start as ASCII, whether it is UTF-8, -16 or -32: without zeros, byte order mark or spaces.
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if head.startswith(archives.ZIP) and (archives.is_workbook(path) or suffix == ".xlsx"):
        from .read_xlsx import read_xlsx

        return read_xlsx(path, options)
    if head.startswith((archives.GZIP, archives.ZIP)):
        if packed > 1:
            raise ValueError("it is archives within archives; unpack it yourself first")
        return read_contents(archives.unpack(path, head, INPUT_SUFFIXES), options, packed + 1)
    if head.startswith(MAGIC):
        return read_ishne(path)
    if suffix == ".hea":
        from .read_wfdb import read_wfdb

        return read_wfdb(path)
    if suffix in (".edf", ".bdf", ".rec") or head.startswith(b"\xffBIOSEMI"):
        from .read_edf import read_edf

        return read_edf(path)
    if suffix == ".npy":
        from .read_arrays import read_npy

        return read_npy(path, options)
    _refuse_foreign(head, text)
    if suffix == ".mat":
        from .read_arrays import read_mat

        return read_mat(path, options)
    if suffix in (".json", ".jsonl") or text.startswith((b'{"', b"{\r", b"{\n", b"[{")):
        from .read_json import read_json

        return read_json(path, options)
    from .text.reader import read_text

    return read_text(path, options)
