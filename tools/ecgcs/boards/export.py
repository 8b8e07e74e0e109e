"""Exports the encoder for a sensor."""

import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

from ecgcs_sim.device import load_device
from ecgcs_sim.firmware.export import arduino_files, exported_files

from ..atomic import write_bytes
from ..codec.encoding import configure_adc
from ..options import Adc, AdcOptions, Settings


def _adc_flags(adc: Adc) -> str:
    flags = f"--fs {adc.fs:g} --adc-bits {adc.adc_bits} --gain {adc.gain:g}"
    flags += f" --baseline {adc.baseline:g}"
    return flags + (" --unsigned" if adc.unsigned else " --signed")


def describe_adc(adc: Adc) -> str:
    """Say in one line what the export assumes."""
    text = f"{adc.fs:g} Hz, {'unsigned' if adc.unsigned else 'signed'} {adc.adc_bits}-bit samples, "
    text += f"{adc.gain:g} counts a mV, and {adc.baseline:g} at 0 mV"
    return text + (f", for a reference of {adc.vref:g} V (--vref)" if adc.vref else "")


def export_encoder(
    folder: Path, options: AdcOptions, settings: Settings, target: str = "plain"
) -> tuple[list[str], Adc]:
    """Write the encoder for these settings; return the files' names, and the ADC assumed."""
    if target not in ("plain", "arduino"):
        raise ValueError(f"no target '{target}'; use plain or arduino")
    adc = options.build("ad8232" if target == "arduino" else None)
    if options.front_end:
        device = load_device(front_end=options.front_end.lower())
        if note := device.lacks_rate(adc.fs):
            cause = note.partition(";")[0]
            warnings.warn(f"{cause}; check --fs", stacklevel=2)
    low = 0 if adc.unsigned else -(2 ** (adc.adc_bits - 1))
    if not low + abs(adc.gain) <= adc.baseline <= low + 2**adc.adc_bits - abs(adc.gain):
        warnings.warn(
            "±1 mV lies beyond this ADC's range; check --baseline, --gain and --adc-bits",
            stacklevel=2,
        )
    flags = f"{settings.flags()} {_adc_flags(adc)}"
    build = partial(arduino_files, vref=adc.vref) if target == "arduino" else exported_files
    files = build(configure_adc(adc, settings), flags, version("ecgcs"))
    taken = [name for name in files if (folder / name).exists()]
    is_earlier_export = any(name.endswith("ecgcs_config.h") for name in taken)
    if taken and not is_earlier_export:
        raise ValueError(f"{folder} has its own {taken[0]}; export to a new folder")
    for name, data in files.items():
        write_bytes(folder / name, data)
    return sorted(files), adc
