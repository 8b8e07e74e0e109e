"""The folder that a firmware engineer takes away."""

from string import Template

from ecgcs_encoder import MISSING, Config, stream

from ..fast_encoder import FastEncoder, host_table
from ..synthetic import synthetic_frames
from .micropython import python_files
from .sources import TEMPLATES, c_files, config_header, log_files

_COPIED = ("example.c", "logger.c", "ecgcs_serial.h", "CMakeLists.txt", "zephyr/module.yml")
_FILLED = ("README.md", "library.json", "idf_component.yml")


def python_config(config: Config) -> str:
    """Return ecgcs_config.py, which rebuilds `config` on a board."""
    signal = config.signal
    channels = "".join(
        f"        Channel({c.name!a}, {c.gain}, {c.baseline}),\n" for c in signal.channels
    )
    settings = "".join(f"    {name}={value!r},\n" for name, value in config.arguments.items())
    table = "None"
    if config.matrix == stream.GAUSSIAN:  # far too slow to build on a board
        entries = host_table(config).tobytes()
        lines = "".join(
            f"    {entries[at : at + 4096]!r},\n" for at in range(0, len(entries), 4096)
        )
        table = f'array("b")\nfor piece in (\n{lines}):\n    TABLE.extend(array("b", piece))'
    return (
        '"""The settings that `ecgcs firmware export` was given."""\n\n'
        + ("from array import array\n\n" if table != "None" else "")
        + "from ecgcs_encoder import Channel, Config, Signal\n\n"
        f"SIGNAL = Signal(\n    {signal.rate},\n    {signal.adc_bits},\n    [\n{channels}    ],\n"
        f"    {signal.start_ms},\n    zone_minutes={signal.zone_minutes},\n"
        f"    unsigned={signal.unsigned},\n)\n"
        f"CONFIG = Config(\n    SIGNAL,\n{settings})\nTABLE = {table}\n"
    )


def _filled(template: str, config: Config, flags: str, version: str) -> bytes:
    signal = config.signal
    return (
        Template((TEMPLATES / template).read_text(encoding="utf-8"))
        .substitute(
            flags=flags,
            version=version,
            channels=len(signal.channels),
            signed="unsigned" if signal.unsigned else "signed",
            adc_bits=signal.adc_bits,
            fs=f"{signal.rate[0] / signal.rate[1]:g}",
            missing=MISSING,
        )
        .encode()
    )


def arduino_files(config: Config, flags: str, version: str, vref: float | None) -> dict[str, bytes]:
    """Return every file of an Arduino library, by its path within the folder."""
    sources = c_files(config) | log_files()
    if vref:
        sources["ecgcs_config.h"] = config_header(config, VREF_MV=round(1000 * vref)).encode()
    return {
        **{f"src/{name}": data for name, data in sources.items()},
        "src/ecgcs_serial.h": (TEMPLATES / "ecgcs_serial.h").read_bytes(),
        "examples/AD8232/AD8232.ino": (TEMPLATES / "arduino" / "AD8232.ino").read_bytes(),
        **{
            name: _filled(f"arduino/{name}", config, flags, version)
            for name in ("library.properties", "README.md")
        },
    }


def exported_files(config: Config, flags: str, version: str) -> dict[str, bytes]:
    """Return every file of the export, by its path within the folder."""
    signal, lead = config.signal, config.signal.channels[0]
    fs = signal.rate[0] / signal.rate[1]
    scale = (round(top / bottom) for top, bottom in (lead.gain, lead.baseline))
    count = max(round(5 * fs), 3 * config.window) + 7  # it ends within a window
    frames = synthetic_frames(count, round(fs), len(signal.channels), *scale)
    encoder = FastEncoder(config)
    return {
        **c_files(config),
        **log_files(),
        **python_files(),
        **{name: (TEMPLATES / name).read_bytes() for name in _COPIED},
        **{name: _filled(name, config, flags, version) for name in _FILLED},
        "example.py": (TEMPLATES / "example.py.txt").read_bytes(),
        "ecgcs_config.py": python_config(config).encode(),
        "test_samples.txt": "".join(
            " ".join(map(str, frame)) + "\n" for frame in frames.tolist()
        ).encode(),
        "test_stream.ecs": encoder.push(frames).data + encoder.flush().data,
    }
