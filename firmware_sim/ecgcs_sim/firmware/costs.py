"""The encoder's instructions per sample for any setting, from a table fitted to the emulator."""

import hashlib
import json
import math
from functools import cache
from pathlib import Path
from typing import Any

from ecgcs_encoder import Config, memory, stream

from .emulator import CORES, core_named
from .sources import C_SOURCES, c_source

TABLE = Path(__file__).parent / "costs.json"
# What the instructions are fitted to. `work` says how often each occurs; the adaptive matrix
# uses some of the names for terms of its own.
TERMS = (
    "sample",
    "slow_sample",
    "odd_size",
    "row",
    "slow_row",
    "wide_row",
    "tight_row",
    "byte",
    "packet",
    "multiply",
    "hum",
)


def sources_digest() -> str:
    """Return a fingerprint of all that the table depends on, but the compiler."""
    code = c_source() + (C_SOURCES / "ecgcs.h").read_text()
    return hashlib.sha256((code + "".join(CORES.values())).encode()).hexdigest()[:16]


def code_path(config: Config) -> str:
    """Name the way that samples take through the C encoder; each has its own costs."""
    if any(config.grids):
        return "adaptive, grids"
    if config.matrix != stream.BLOCK:
        return stream.MATRICES[config.matrix]
    if not config.streaming:
        return "block, spread"
    return "block, quick" if _quick_share(config, config.payload / 2) > 0.75 else "block"


def _quick_share(config: Config, packet_bytes: float) -> float:
    """Return about what share of the blocks takes the quick path of one streaming channel."""
    if not config.streaming or len(config.steps) > 1:
        return 0.0
    longer = config.window % config.rows
    same_length = max(0.0, 1 - 3 * min(longer, config.rows - longer) / config.rows)
    with_room = min(1.0, max(0.0, config.payload - 23) / max(1.0, packet_bytes - 8))
    return same_length * with_room * (1 - 6 / max(12.0, config.payload - 11 - packet_bytes / 2))


def work(config: Config, bytes_per_sample: float, packets_per_sample: float) -> list[float]:
    """Return how often each of TERMS occurs for one sample."""
    if config.matrix == stream.ADAPTIVE:  # its work follows the bits, and the reference leads
        with_references = 1 - 1 / min(len(config.steps), config.payload >> stream.BUNDLE_SHIFT)
        sizes: dict[str, float] = {
            "sample": 1,
            "slow_sample": len(config.steps) > 1,
            "odd_size": with_references,
        }
        sizes |= {"row": math.sqrt(bytes_per_sample), "byte": bytes_per_sample}
        sizes |= {"packet": packets_per_sample, "hum": config.mains > 0}
        return [float(sizes.get(term, 0)) for term in TERMS]
    rows = config.rows / config.window
    bits_per_row = 8 * (bytes_per_sample - 8 * packets_per_sample) / rows
    return [
        1.0,
        float(len(config.steps) > 1),
        float(config.matrix != stream.BLOCK and config.rows.bit_count() > 1),  # no shift will do
        rows,
        rows * (1 - _quick_share(config, bytes_per_sample / packets_per_sample)),
        rows * min(1, max(0, (bits_per_row - 2) / 3)),  # code words with plain bits
        rows * min(1, 12 / (config.payload - 8)),  # rows near a full packet's end
        bytes_per_sample,
        packets_per_sample,
        config.rows if config.matrix >= stream.BERNOULLI else 0.0,
        float(config.mains > 0),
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


def core_factor(core: str, path: str) -> float | None:
    """Return a core's instructions for each one of the Cortex-M4; None if it was not measured."""
    factors = load_table()["paths"][path]["cores"]
    return float(factors[key]) if (key := core_named(core)) else None


def tabled_bytes(config: Config) -> tuple[int, int]:
    """Return the flash and the RAM that a configuration's tables, packets and sums take."""
    table = {stream.GAUSSIAN: config.rows * config.window, stream.DCT: 4 * config.window}
    sums = 0 if config.streaming else 4 * config.rows * len(config.steps)
    return table.get(config.matrix, 0) + len(config.description), memory.packet_bytes(config) + sums


def size_terms(config: Config) -> list[float]:
    """Return what the rest of the flash and the RAM depends on."""
    leads = len(config.steps)
    return [1.0, float(leads > 1), float(leads), float(config.mains > 0)]


def footprint(config: Config) -> tuple[int, int]:
    """Return about how many bytes of flash and of RAM the encoder takes on a Cortex-M4."""
    path, terms = load_table()["paths"][code_path(config)], size_terms(config)
    flash, ram = (
        sum(a * b for a, b in zip(path[kind], terms, strict=True)) for kind in ("flash", "ram")
    )
    return round(flash) + tabled_bytes(config)[0], round(ram) + tabled_bytes(config)[1]
