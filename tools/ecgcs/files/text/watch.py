"""Apple Watch exports: rows of a key and a value in any language, then one sample a line.

The keys are never relied on. The rows that describe the person are never used.
"""

import re
from collections.abc import Iterator

from ..channels import Contents, FileChannel, millivolts_per
from .cells import Column
from .headings import stated_rate, stated_start
from .table import data_rows, in_chunks

HEAD_LINES = 30
_PADDING = ',;\t "\n'


def _cells(line: str) -> list[str]:
    return re.split(r'"?\s*[,;\t]\s*"?', line.strip(_PADDING))


def find_unit_row(head: list[str]) -> int | None:
    """Return the place of the row `Unit,µV` that ends a watch's header, if this is one."""
    rows = [_cells(line) for line in head]
    for i, row in enumerate(rows):
        if len(row) == 2 and millivolts_per(row[1]) == 1e-3 and not millivolts_per(row[0]):
            lead = rows[i - 1][-1] if i else ""
            if i >= 3 and re.search(r"(^|\W)I\b|I$", lead):
                return i
    return None


def read_watch(header: list[str], lines: Iterator[str]) -> Contents:
    """Read the samples after the header. A decimal comma may be there without quotes."""
    preamble = list(map(_cells, header))
    cells = (line.strip(_PADDING) for line in lines)
    rows = enumerate(([cell] if cell else [] for cell in cells), len(header) + 1)
    numbers, samples = [], []
    for chunk in in_chunks(data_rows(rows, 1, [0], [])):
        numbers += chunk[0]
        samples += [row[0].replace(",", ".") for row in chunk[1]]
    if not samples:
        raise ValueError("its lines are not one number each; use the export as the watch wrote it")
    column = Column(["0.5"], is_time=False)  # the watch never groups thousands
    column.add(numbers, samples)
    channel = FileChannel.of("I", "uV", stated_rate(preamble), column.values())
    return Contents([channel], stated_start(preamble))
