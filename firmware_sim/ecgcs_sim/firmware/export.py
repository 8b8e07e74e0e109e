"""The folder that a firmware engineer takes away."""

from ecgcs_encoder import MISSING, Config, stream

from ..fast_encoder import FastEncoder, host_table
from ..synthetic import synthetic_frames
from .sources import PYTHON_SOURCES, TEMPLATES, c_files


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


def exported_files(config: Config, flags: str) -> dict[str, bytes]:
    """Return every file of the export, by its path within the folder."""
    signal, lead = config.signal, config.signal.channels[0]
    fs = signal.rate[0] / signal.rate[1]
    scale = (round(top / bottom) for top, bottom in (lead.gain, lead.baseline))
    count = max(round(5 * fs), 3 * config.window) + 7  # it ends within a window
    frames = synthetic_frames(count, round(fs), len(signal.channels), *scale)
    encoder = FastEncoder(config)
    readme = (TEMPLATES / "README.md").read_text()
    readme = readme.format(
        flags=flags,
        channels=len(signal.channels),
        adc_bits=signal.adc_bits,
        fs=f"{fs:g}",
        missing=MISSING,
    )
    return {
        **c_files(config),
        **{f"ecgcs_encoder/{path.name}": path.read_bytes() for path in PYTHON_SOURCES.glob("*.py")},
        **{name: (TEMPLATES / name).read_bytes() for name in ("example.c", "CMakeLists.txt")},
        "example.py": (TEMPLATES / "example.py.txt").read_bytes(),
        "ecgcs_config.py": python_config(config).encode(),
        "README.md": readme.encode(),
        "test_samples.txt": "".join(
            " ".join(map(str, frame)) + "\n" for frame in frames.tolist()
        ).encode(),
        "test_stream.ecs": encoder.push(frames).data + encoder.flush().data,
    }
