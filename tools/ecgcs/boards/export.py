"""Exports the encoder for a sensor."""

from pathlib import Path

from ecgcs_sim.firmware.export import exported_files

from ..atomic import write_bytes
from ..codec.encoding import configure_adc
from ..options import Adc, Settings


def export_encoder(folder: Path, adc: Adc, settings: Settings) -> list[str]:
    """Write the encoder for these settings; return the files' names."""
    flags = f"{settings.flags()} --fs {adc.fs:g} --adc-bits {adc.adc_bits} --gain {adc.gain:g}"
    files = exported_files(configure_adc(adc, settings), flags)
    taken = [name for name in files if (folder / name).exists()]
    if taken and "ecgcs_config.h" not in taken:  # someone's project, not an earlier export
        raise ValueError(f"{folder} has its own {taken[0]}; export to a new folder")
    for name, data in files.items():
        write_bytes(folder / name, data)
    return sorted(files)
