"""Self-contained HTML reports. Every text that passes through here is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from ..atomic import write_bytes

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430 }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.4rem; border-bottom: 1px solid #d5dae1 }
img { max-width: 100%; height: auto }
code { background: #eef1f5; padding: .15em .4em }
.box { background: #eef6ff; border-left: 4px solid #1e6fd9; padding: .3rem 1.2rem }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #d5dae1; text-align: left }
.facts th { white-space: nowrap; vertical-align: top }
"""


class Report:
    """A page that is built from top to bottom."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        """Add plain text."""
        self._parts.append(f"<p>{escape(text)}</p>")

    def box(self, sentences: Iterable[str], command: str | None = None) -> None:
        """Add a highlighted summary; a command to paste follows its first sentence."""
        lines = [f"<p>{escape(sentence)}</p>" for sentence in sentences]
        if command:
            lines.insert(1, f"<p><code>{escape(command)}</code></p>")
        self._parts.append(f'<div class="box">{"".join(lines)}</div>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Add a table."""

        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = line("th", header) + "".join(line("td", row) for row in rows)
        self._parts.append(f'<div class="scroll"><table>{body}</table></div>')

    def facts(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Add a list of subjects, each with its text."""
        rows = "".join(f"<tr><th>{escape(a)}</th><td>{escape(b)}</td></tr>" for a, b in pairs)
        self._parts.append(f'<table class="facts">{rows}</table>')

    def figure(self, figure: Figure, description: str) -> bytes:
        """Embed a figure; return it as a PNG."""
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
        data = base64.b64encode(image.getvalue()).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">')
        return image.getvalue()

    def write(self, path: Path) -> None:
        """Write the page."""
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<link rel="icon" href="data:,"><title>{self._title}</title><style>{_STYLE}</style>'
        )
        write_bytes(path, "\n".join([head, *self._parts, "</html>\n"]).encode(errors="replace"))
