"""The encoder's instructions per sample for any setting, from a table fitted to the emulator."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from ecgcs_encoder import Config, stream

from .emulator import FLAGS
from .sources import C_SOURCES

TABLE = Path(__file__).parent / "costs.json"
TERMS = (
    "sample",
    "row",
    "wide_row",
    "tight_row",
    "byte",
    "packet",
    "multiply",
    "length_change",
    "frame",
)


def sources_digest() -> str:
    """Return a fingerprint of all that the table depends on, but the compiler."""
    code = "".join((C_SOURCES / name).read_text() for name in ("ecgcs.c", "ecgcs.h"))
    return hashlib.sha256((code + FLAGS).encode()).hexdigest()[:16]


def code_path(config: Config) -> str:
    """Name the way that samples take through the C encoder; each has its own costs."""
    if config.streaming and len(config.steps) == 1 and config.payload >= 100:
        return "block, quick"
    return stream.MATRICES[config.matrix] + ", spread" * (
        config.matrix == stream.BLOCK and not config.streaming
    )


def work(config: Config, bytes_per_sample: float, packets_per_sample: float) -> list[float]:
    """Return how often each of TERMS occurs for one sample."""
    window, rows = config.window, config.rows
    longer = window % rows
    bits_per_row = 8 * (bytes_per_sample - 8 * packets_per_sample) * window / rows
    return [
        1.0,
        rows / window,
        rows / window * min(1, max(0, (bits_per_row - 2) / 3)),  # code words with plain bits
        rows / window * min(1, 12 / (config.payload - 8)),  # rows near a full packet's end
        bytes_per_sample,
        packets_per_sample,
        rows if config.matrix >= stream.BERNOULLI else 0.0,
        min(longer, rows - longer) / window if config.matrix == stream.BLOCK else 0.0,
        1 / len(config.steps),
    ]


@cache
def load_table() -> Any:
    """Return the shipped table."""
    return json.loads(TABLE.read_text())


def instructions_per_sample(
    config: Config, bytes_per_sample: float, packets_per_sample: float
) -> float:
    """Return the Cortex-M4 instructions that a stream of this size took, for each sample."""
    costs = load_table()["paths"][code_path(config)]["instructions"]
    counts = work(config, bytes_per_sample, packets_per_sample)
    return sum(costs[term] * count for term, count in zip(TERMS, counts, strict=True))
