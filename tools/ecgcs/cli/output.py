"""What commands print."""

import json
import logging
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer


def _printable(text: str) -> str:
    """Keep a file's text from moving the cursor or starting a new line."""
    return "".join(character if character.isprintable() else " " for character in text)


def say(message: str) -> None:
    """Print one line on standard error."""
    typer.echo(_printable(message), err=True)


class _CompilingNotes(logging.Handler):
    """Says what is being compiled: on the progress bar if there is one, or else in a line."""

    def __init__(self) -> None:
        super().__init__()
        self.bar: Callable[[str], None] | None = None
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        note = record.getMessage()
        if self.bar:
            self.bar(f"once only: {note}")
        elif note not in self._said:
            self._said.add(note)
            say(f"note: {note}, on first use only")


_compiling = _CompilingNotes()


@contextmanager
def announce_compiling() -> Iterator[None]:
    """Say what is being compiled, so that nobody wonders why nothing seems to happen."""
    log = logging.getLogger("ecgcs.kernels")
    before = log.level, log.handlers, log.propagate
    log.setLevel(logging.INFO)
    log.handlers, log.propagate = [_compiling], False
    try:
        yield
    finally:
        level, log.handlers, log.propagate = before
        log.setLevel(level)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(facts: dict[str, Any]) -> None:
    """Print strict JSON, in which an infinite or undefined number is null."""
    typer.echo(json.dumps(_finite(facts), indent=2))


def shown(value: Any, form: str = ".6g", unit: str = "") -> str:
    """Format a value for people; a dash stands for none."""
    if isinstance(value, list | tuple):
        return ", ".join(shown(item, form, unit) for item in value)
    if value is None or value != value:
        return "-"
    return f"{value:{form}}{unit}" if isinstance(value, float) else f"{value}{unit}"


def bound_in_words(max_error_uv: float | None, matrix: str) -> str:
    """Return what to say of a stream's error bound."""
    if max_error_uv is None:
        return f"the {matrix} matrix gives no error bound"
    return f"no sample is off by more than {max_error_uv:g} µV" if max_error_uv else "exact"


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo(_printable("  ".join(map(str.ljust, row, widths)).rstrip()))


@contextmanager
def progress(task: str) -> Iterator[Callable[[float, float], None]]:
    """Yield a function of (done, total) that moves a bar, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        job = bar.add_task(task, total=None)
        _compiling.bar = lambda note: bar.update(job, description=note)
        try:
            yield lambda done, total: bar.update(job, description=task, completed=done, total=total)
        finally:
            _compiling.bar = None
