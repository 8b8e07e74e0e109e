"""Exports the encoder for a sensor."""

import warnings
from importlib.metadata import version
from pathlib import Path

from ecgcs_sim.device import load_device
from ecgcs_sim.firmware.export import arduino_files, exported_files

from ..atomic import write_bytes
from ..codec.encoding import configure_adc
from ..options import AdcOptions, Settings


def export_encoder(
    folder: Path, options: AdcOptions, settings: Settings, target: str = "plain"
) -> list[str]:
    """Write the encoder for these settings; return the files' names."""
    if target not in ("plain", "arduino"):
        raise ValueError(f"no target '{target}'; use plain or arduino")
    adc = options.build("ad8232" if target == "arduino" else None)
    if options.front_end and (
        note := load_device(front_end=options.front_end.lower()).lacks_rate(adc.fs)
    ):
        warnings.warn(note.partition(";")[0] + "; check --fs", stacklevel=2)
    flags = f"{settings.flags()} --fs {adc.fs:g} --adc-bits {adc.adc_bits} --gain {adc.gain:g}"
    flags += f" --baseline {adc.baseline:g}" * bool(adc.baseline) + " --unsigned" * adc.unsigned
    build = arduino_files if target == "arduino" else exported_files
    files = build(configure_adc(adc, settings), flags, version("ecgcs"))
    taken = [name for name in files if (folder / name).exists()]
    if taken and not any(
        name.endswith("ecgcs_config.h") for name in taken
    ):  # not an earlier export
        raise ValueError(f"{folder} has its own {taken[0]}; export to a new folder")
    for name, data in files.items():
        write_bytes(folder / name, data)
    return sorted(files)
