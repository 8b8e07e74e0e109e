"""Opens text in whichever common encoding it was saved."""

import codecs
import re
from pathlib import Path
from typing import TextIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A legacy code page matters only for the µ of µV; everything else that we read is ASCII.
_MICRO = (
    (b"\x83\xcaV", "cp932"),
    (b"\xa6\xccV", "gbk"),
    (b"\xe6V", "cp850"),
    (b"\xea\xc2", "cp1251"),
)


def _encoding_of(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return next((name for micro, name in _MICRO if micro in head), "cp1252")
    return "utf-8-sig"


def open_text(path: Path) -> TextIO:
    """Open a text file for reading, with any kind of line end."""
    with path.open("rb") as file:
        head = file.read(1 << 16)
    head = re.sub(
        rb"\0{16,}|\xff{16,}", lambda run: run[0][: len(run[0]) % 4], head
    )  # blank sectors
    encoding = _encoding_of(head)
    text = head.decode(encoding, errors="replace")
    if sum(character < "\t" or "\r" < character < "\x1a" for character in text) > len(text) / 100:
        raise ValueError("it is not a recording that ecgcs knows; export it as CSV, EDF or WFDB")
    return path.open(encoding=encoding, errors="replace")
