"""Excel workbooks: the fullest sheet is read as a table of text."""

import warnings
from datetime import datetime, time
from pathlib import Path

from ..options import InputOptions
from .channels import Contents
from .text.reader import read_lines


def _cell(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if value is None:
        return ""
    # With an exponent, the text reader cannot mistake a decimal point for a thousands separator.
    text = f"{value:.15e}" if isinstance(value, float) else str(value)
    return " ".join(text.replace('"', "").split())


def read_xlsx(path: Path, options: InputOptions) -> Contents:
    """Read the values that were last saved; no formula is run."""
    from openpyxl import load_workbook

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets = {}
            for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # writers often misstate them
                sheets[sheet.title] = ["\t".join(map(_cell, row)) + "\n" for row in sheet.values]
        title = max(sheets, key=lambda name: len(sheets[name]))
    except Exception as error:  # zipfile, the XML parser and openpyxl each fail in many ways
        raise ValueError("it is not a valid .xlsx workbook; save it again, or as CSV") from error
    if sum(len(lines) > 100 for lines in sheets.values()) > 1:
        warnings.warn(f"only its longest sheet is read, '{title}'", stacklevel=2)
    return read_lines(iter(sheets[title]), options)
