"""The files that make up the encoder for one configuration."""

import re
import textwrap
from array import array
from collections.abc import Iterable
from pathlib import Path

import ecgcs_encoder
from ecgcs_encoder import Config, haar_models, mains, memory, models, state, stream

from ..fast_encoder import host_table

TEMPLATES = Path(__file__).parent / "templates"
PYTHON_SOURCES = Path(ecgcs_encoder.__file__).parent
_IN_CHECKOUT = PYTHON_SOURCES.parent / "c"
C_SOURCES = _IN_CHECKOUT if (_IN_CHECKOUT / "ecgcs.c").is_file() else Path(__file__).parent / "c"


def initialiser(values: Iterable[object]) -> str:
    """Return a C initialiser that fits in a macro."""
    lines = textwrap.wrap(", ".join(map(str, values)), 92)
    return "{ \\\n" + "".join(f"    {line} \\\n" for line in lines) + "}"


def _pairs(pairs: Iterable[tuple[int, int]]) -> str:
    return initialiser(f"{{{a}, {b}}}" for a, b in pairs)


def _fixed_macros(config: Config) -> dict[str, object]:
    macros: dict[str, object] = {
        "FULL_BITS": config.full_bits,
        "HOLE_BITS": config.hole_bits,
        "BOUNDS": initialiser(models.cumulative(config.model)),
    }
    if config.matrix >= stream.GAUSSIAN:
        macros["TABLE"] = initialiser(host_table(config))
    return macros


def _adaptive_macros(config: Config, mem: "array[int]") -> dict[str, object]:
    tables = host_table(config).reshape(-1, haar_models.CONTEXTS, haar_models.CONTEXT_SIZE)
    means = haar_models.FIRST_OF_LEVEL_1  # only the contexts of means have the last three symbols
    macros: dict[str, object] = {
        "PACKET_BYTES": memory.packet_bytes(config),
        "LEAD_BYTES": f"INT32_C({config.lead_bytes})",
        "DECAY": mem[state.DECAY_SHIFT],
        "LIMBS": config.limbs,
        "GUIDES": _pairs(config.guides),
        "SCALES": _pairs(config.scales),
        "SWINGS": initialiser(mem[state.FIRST_CHANNEL + state.FULL_SWING :: state.CHANNEL_SIZE]),
        "BOUNDS": initialiser(b for t in tables for b in (*t[:means].flat, *t[means:, :-3].flat)),
    }
    if config.model == haar_models.GRIDS:
        macros |= {"HAS_GRIDS": 1, "GRIDS": initialiser(config.grids)}
        macros["GRID_SCALES"] = _pairs(config.grid_scales)
    return macros


def _hum_macros(config: Config) -> dict[str, object]:
    mem = mains.allocate(config.signal, config.mains)
    return {
        "HUM_NOMINAL": mem[mains.NOMINAL_ADVANCE],
        "HUM_DRIFT": mem[mains.MAX_DETUNING],
        "HUM_BLOCK": mem[mains.BLOCK],
        "HUM_SHIFTS": initialiser(mem[mains.FIRST_LEAD + mains.SHIFT :: mains.LEAD_SIZE]),
    }


def config_header(config: Config, **more: int) -> str:
    """Return ecgcs_config.h. The user's lead names stand in it only as numbers.

    Users keep this file, so its macros keep their names even where the Python's differ.
    """
    mem, _ = memory.allocate(config, 0)
    top, bottom = config.signal.rate
    macros: dict[str, object] = {
        "RATE_MILLIHERTZ": f"UINT32_C({round(1000 * top / bottom)})",
        "FORMAT": config.format,
        "CHANNELS": len(config.steps),
        "ADC_BITS": config.signal.adc_bits,
        "MIDPOINT": f"INT32_C({config.signal.midpoint})",
        "SHIFT": config.shift,
        "MAINS": config.mains,
        "MATRIX": config.matrix,
        "WINDOW": config.window,
        "ROWS": config.rows,
        "SPREAD": config.spread,
        "STREAMING": int(config.streaming),
        "PAYLOAD": config.payload,
        "LEAST_PAYLOAD": config.least_payload,
        "SALTED": int(config.salted),
        "RATIO": config.ratio,
        "MEMORY": mem[state.RECENT_SHIFT],
        "MEAN_SHIFT": mem[state.MEAN_SHIFT],
        "MAX_HOLES": config.max_holes,
        "REPEAT": config.repeat,
        "SEED_STATE": f"UINT32_C({mem[state.SEED_STATE]})",
        "DESCRIPTION_CRC": f"{mem[state.STREAM_ID]}u",
        "DESCRIPTION": initialiser(config.description),
        "STEPS": initialiser(config.steps),
        **more,
    }
    adaptive = config.matrix == stream.ADAPTIVE
    macros |= _adaptive_macros(config, mem) if adaptive else _fixed_macros(config)
    if config.format > 1:  # a packet of format 1 does not name its place in full
        macros |= {"LOG": 1, "DESCRIPTION_BYTES": len(config.description)}
    macros |= _hum_macros(config) if config.mains else {}
    return (
        f"/* The {stream.MATRICES[config.matrix]} matrix at {top / bottom:g} Hz. These values "
        "depend on each other:\n * to change one, run `ecgcs firmware export` again. */\n"
        "#ifndef ECGCS_CONFIG_H\n#define ECGCS_CONFIG_H\n\n"
        + "".join(f"#define ECGCS_{name} {value}\n" for name, value in macros.items())
        + "\n#endif\n"
    )


def c_source(name: str = "ecgcs.c") -> str:
    """Return ecgcs.c or ecgcs_log.c, with its stages in place."""

    def stage(match: re.Match[str]) -> str:
        return "\n" + (C_SOURCES / match[1]).read_text()

    return re.sub(r'#include "(\w+\.c)"\n', stage, (C_SOURCES / name).read_text())


def c_files(config: Config) -> dict[str, bytes]:
    """Return the three files that firmware needs, by name."""
    return {
        "ecgcs.c": c_source().encode(),
        "ecgcs.h": (C_SOURCES / "ecgcs.h").read_bytes(),
        "ecgcs_config.h": config_header(config).encode(),
    }


def log_files() -> dict[str, bytes]:
    """Return the two files of the log, by name."""
    return {
        "ecgcs_log.c": c_source("ecgcs_log.c").encode(),
        "ecgcs_log.h": (C_SOURCES / "ecgcs_log.h").read_bytes(),
    }
