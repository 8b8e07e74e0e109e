"""The files that make up the encoder for one configuration."""

import textwrap
from collections.abc import Iterable
from pathlib import Path

import ecgcs_encoder
from ecgcs_encoder import Config, models, state, stream

from ..fast_encoder import host_table

TEMPLATES = Path(__file__).parent / "templates"
PYTHON_SOURCES = Path(ecgcs_encoder.__file__).parent
_IN_CHECKOUT = PYTHON_SOURCES.parent / "c"
C_SOURCES = _IN_CHECKOUT if (_IN_CHECKOUT / "ecgcs.c").is_file() else Path(__file__).parent / "c"


def initialiser(values: Iterable[int]) -> str:
    """Return a C initialiser that fits in a macro."""
    lines = textwrap.wrap(", ".join(map(str, values)), 92)
    return "{ \\\n" + "".join(f"    {line} \\\n" for line in lines) + "}"


def config_header(config: Config) -> str:
    """Return ecgcs_config.h. The user's lead names stand in it only as numbers."""
    s, _ = state.allocate(config, 0)
    top, bottom = config.signal.rate
    macros: dict[str, object] = {
        "CHANNELS": len(config.steps),
        "ADC_BITS": config.signal.adc_bits,
        "SHIFT": config.shift,
        "MATRIX": config.matrix,
        "WINDOW": config.window,
        "ROWS": config.rows,
        "SPREAD": config.spread,
        "STREAMING": int(config.streaming),
        "PAYLOAD": config.payload,
        "RATIO": config.ratio,
        "MEMORY": s[state.MEMORY],
        "MEAN_SHIFT": s[state.MEAN_SHIFT],
        "MAX_HOLES": config.max_holes,
        "REPEAT": config.repeat,
        "SEED_STATE": f"UINT32_C({s[state.SEED_STATE]})",
        "DESCRIPTION_CRC": f"{s[state.STREAM_ID]}u",
        "DESCRIPTION": initialiser(config.description),
        "STEPS": initialiser(config.steps),
        "BOUNDS": initialiser(models.cumulative(config.model)),
    }
    if config.matrix >= stream.GAUSSIAN:
        macros["TABLE"] = initialiser(
            host_table(config.matrix, config.window, config.rows, config.seed)
        )
    return (
        f"/* The {stream.MATRICES[config.matrix]} matrix at {top / bottom:g} Hz. These values "
        "depend on each other:\n * to change one, run `ecgcs firmware export` again. */\n"
        "#ifndef ECGCS_CONFIG_H\n#define ECGCS_CONFIG_H\n\n"
        + "".join(f"#define ECGCS_{name} {value}\n" for name, value in macros.items())
        + "\n#endif\n"
    )


def c_files(config: Config) -> dict[str, bytes]:
    """Return the three files that firmware needs, by name."""
    files = {name: (C_SOURCES / name).read_bytes() for name in ("ecgcs.c", "ecgcs.h")}
    return files | {"ecgcs_config.h": config_header(config).encode()}
