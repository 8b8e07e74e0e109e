"""Apple Watch exports: rows of a key and a value in any language, then one sample a line.

The keys are never relied on. The rows that describe the person are never used.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..channels import millivolts_per
from ..likeness import is_flag
from ..series import Table
from ..time_axis import is_counter
from .dialect import Row
from .headings import stated_rate, stated_start

HEAD_LINES = 30
_PADDING = ',;\t "\n'
_SAMPLE = re.compile(r"[-+]?\d+(,\d+)?")


def _cells(line: str) -> Row:
    return re.split(r'"?\s*[,;\t]\s*"?', line.strip(_PADDING))


def find_unit_row(head: list[str]) -> int | None:
    """Return the place of the row `Unit,µV` that ends a watch's header, if this is one."""
    rows = [_cells(line) for line in head]
    for i, row in enumerate(rows[3:], 3):
        units = [millivolts_per(cell) for cell in row]
        has_lead = any(re.search(r"\WI$|\SI$|^I\b.", cell) for cell in rows[i - 1]) or rows[i - 1][
            1:
        ] == ["I"]
        is_repeated = any(map(millivolts_per, [cell for below in rows[i + 1 :] for cell in below]))
        is_repeated |= any(map(millivolts_per, rows[i - 1]))
        if (
            len(row) > 1
            and [unit for unit in units if unit] == [1e-3]
            and has_lead
            and not is_repeated
        ):
            return i
    return None


def sample_lines(lines: Iterator[str]) -> Iterator[str]:
    """Yield the lines after the header. A decimal comma may be there without quotes."""
    for line in lines:
        cell = line.strip(_PADDING)
        yield cell.replace(",", ".") + "\n" if _SAMPLE.fullmatch(cell) or not cell else line


def as_lead(table: Table, header: list[str]) -> Table:
    """Keep the one column of samples, beside any that a spreadsheet added."""
    found = [
        s
        for s in table.columns
        if not s.words and not s.is_time and len(s.known) > len(s.values) / 2
    ]
    if len(found) > 1:
        found = [
            s
            for s in found
            if np.any(s.known % 1) and not (is_counter(s.values) or is_flag(s.values))
        ]
    if len(found) != 1:
        raise ValueError("its lines are not one number each; use the export as the watch wrote it")
    preamble = list(map(_cells, header))
    return replace(
        table,
        columns=[replace(found[0], name="I", unit="uV")],
        rate=stated_rate(preamble)[0],
        start=stated_start(preamble, any_key=True),
    )
