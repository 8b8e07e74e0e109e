"""Tidies a file's lines, one for one, before anything is made of them."""

import re
import warnings
from collections.abc import Iterator
from itertools import chain

from ..series import warn_of_lines

# Typographic minus signs and spaces, marks that take no room, and full-width numbers.
_TIDY = str.maketrans("\u2212\u2013\xa0\u202f", "--  ", "\ufeff\u200b\x1a")
_TIDY |= str.maketrans("０１２３４５６７８９．－", "0123456789.-")
_BLANK_SECTORS = re.compile("^(\0+|[\ufffd\xff]{16,})|(\0+|[\ufffd\xff]{16,})$")
# What a serial monitor puts before a line: the Arduino IDE's, PlatformIO's, and a terminal's.
_STAMP = re.compile(
    r"(\d\d:\d\d:\d\d\.\d+) -?> |\[((?:[-\d]{10} )?\d\d:\d\d:\d\d\.\d+)\] ?(?![,;\t])"
)
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) ?"([^"]|"")*$')
_MOST_LINES_IN_A_CELL = 20


def tidied(lines: Iterator[str], stamps: dict[int, str]) -> Iterator[str]:
    """Yield the lines without blank sectors, and move a monitor's stamps into `stamps`."""
    blank = 0
    for number, line in enumerate(_with_whole_cells(lines), 1):
        if not line.isascii() or "\0" in line or "\x1a" in line:
            blank += len(line) - len(line := _BLANK_SECTORS.sub("", line))
            line = line.translate(_TIDY)
        if ":" in line and (stamp := _STAMP.match(line)):
            stamps[number], line = stamp[1] or stamp[2], line[stamp.end() :]
        elif line and not line.endswith("\n") and number - 1 in stamps:
            warn_of_lines(number, 1, "left out, as half written")
            continue
        yield line
    if blank:
        warnings.warn(f"{blank:,} bytes of blank sectors are left out", stacklevel=2)


def _with_whole_cells(lines: Iterator[str]) -> Iterator[str]:
    """Join the lines of a quoted cell. Empty strings keep the places of the later ones."""
    held: list[str] = []
    for line in chain(lines, [""]):
        if held and (
            not line
            or re.match(r"[-+]?[\d.:]+([,;\t|]|$)", line)
            or len(held) > _MOST_LINES_IN_A_CELL
        ):
            yield from held  # the quote was a stray one
            held = []
        if held and line.count('"') % 2:
            yield "".join([*held, line]).replace("\n", " ", len(held))
            yield from [""] * len(held)
            held = []
        elif held or ('"' in line and line.count('"') % 2 and _OPEN_QUOTE.search(line)):
            held.append(line)
        elif line:
            yield line
