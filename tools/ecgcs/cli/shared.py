"""Options that several commands take."""

import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ..options import AdcOptions, InputOptions, LinkOptions, Settings


def option(metavar: str, text: str, *names: str) -> Any:
    """Declare an option that takes a value."""
    return typer.Option(*names, metavar=metavar, help=text)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Input = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A recording: WFDB, EDF, CSV, or another form.")
]
Jobs = Annotated[int | None, option("N", "Cores to use; by default all.")]
MethodName = Annotated[
    str, option("NAME", "pnp, patient, paper, bsbl-bo, bsbl-em, tv, wavelet or ecglet.")
]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")]
Folder = Annotated[Path, option("DIR", "The folder to write to.", "-o", "--output")]

# A parameter of one of these types stands for all the options listed with it.
GROUPS: dict[type, dict[str, Any]] = {
    InputOptions: {
        "channel": Annotated[
            list[str] | None, option("NAME|INDEX", "Repeatable; by default every ECG channel.")
        ],
        "fs": Annotated[float | None, option("HZ", "The sampling rate, if the file lacks it.")],
        "units": Annotated[str | None, option("mV|uV|V|adc", "The unit, if the file lacks it.")],
        "gain": Annotated[float | None, option("COUNTS", "With --units adc: counts per mV (200).")],
        "start": Annotated[float, option("SECONDS", "Where to start.")],
        "duration": Annotated[float | None, option("SECONDS", "How much to take; by default all.")],
        "time_column": Annotated[
            str | None, option("NAME|INDEX|none", "The column of a table that times its rows.")
        ],
        "time_unit": Annotated[str | None, option("UNIT", "Its unit: s, ms, us, ns, or 32768Hz.")],
        "separator": Annotated[
            str | None, option("NAME", "comma, semicolon, tab, bar, space, or none for one column.")
        ],
        "bad_lines": Annotated[
            str | None, option("gap|skip", "Whether a line that is no numbers stands for a sample.")
        ],
        "part": Annotated[int | None, option("K", "Which recording of several in a file, from 0.")],
    },
    AdcOptions: {
        "front_end": Annotated[
            str | None, option("NAME", "max30003, ads1292r or ad8232: fills in the next four.")
        ],
        "fs": Annotated[float | None, option("HZ", "The sampling rate (360).")],
        "adc_bits": Annotated[int | None, option("BITS", "Width of a sample, 8 to 24 (12).")],
        "gain": Annotated[float | None, option("COUNTS", "ADC counts per mV (200).")],
        "baseline": Annotated[float | None, option("COUNTS", "The sample at 0 mV (0).")],
        "lead": Annotated[
            list[str] | None, option("NAME", "Repeat for each channel; by default one.")
        ],
        "unsigned": Annotated[
            bool | None, typer.Option("--unsigned/--signed", help="Whether samples count from 0.")
        ],
        "vref": Annotated[
            float | None, option("VOLTS", "The ADC's reference, if not the front end's usual one.")
        ],
    },
    LinkOptions: {
        "link": Annotated[
            str | None, option("NAME", "ble, ble-broadcast, 802.15.4, lte-m, wifi, or none.")
        ],
        "sync_every": Annotated[
            float | None,
            option("SECONDS", "Log, and connect only this often; 900 for lte-m and wifi."),
        ],
        "tail": Annotated[float | None, option("SECONDS", "LTE-M: awake after an upload (11).")],
        "repeat": Annotated[int | None, option("K", "Broadcast: send each packet K times (1).")],
        "central": Annotated[
            str | None, option("NAME", "BLE: gateway (default), ios, android or android-low-power.")
        ],
        "loss": Annotated[float | None, option("P", "The chance that one transmission fails.")],
        "burst": Annotated[
            float | None, option("PACKETS", "The mean length of a burst of losses.")
        ],
        "ber": Annotated[float | None, option("P", "The chance that one bit is wrong.")],
        "outage": Annotated[
            list[str] | None, option("START:SECONDS", "Nothing gets through; repeatable.")
        ],
        "buffer": Annotated[int | None, option("BYTES", "The sensor's buffer (8192).")],
        "flash": Annotated[
            int | None, option("BYTES", "Of a log, or for what the buffer cannot hold.")
        ],
        "mtu": Annotated[int | None, option("BYTES", "BLE: by default the central's.")],
        "phy": Annotated[str | None, option("NAME", "BLE: 1M (default), 2M, coded or coded-s2.")],
        "interval": Annotated[float | None, option("MS", "BLE: by default the central's.")],
        "latency": Annotated[
            int | None,
            option(
                "EVENTS", "BLE: idle events that the sensor may skip; by default the central's."
            ),
        ],
        "packets_per_event": Annotated[int | None, option("N", "BLE: the central's limit (6).")],
        "data_length": Annotated[
            int | None, option("BYTES", "BLE: the link layer's payload, 27 to 251 (251).")
        ],
        "unencrypted": Annotated[
            bool, typer.Option("--unencrypted", help="BLE: leave out the 4-byte MIC.")
        ],
    },
    Settings: {
        "preset": Annotated[
            str, option("NAME", "high, balanced, low or lossless; the options below override it.")
        ],
        "max_error": Annotated[float | None, option("UV", "No decoded sample is off by more.")],
        "mains": Annotated[int | None, option("50|60", "Cancel mains hum on the sensor.")],
        "max_bitrate": Annotated[
            int | None, option("BPS", "Coarsen windows that would exceed it.")
        ],
        "matrix": Annotated[
            str | None, option("NAME", "adaptive, block, sparse, bernoulli, gaussian or dct.")
        ],
        "cr": Annotated[float | None, option("PCT", "Compression ratio, 100(N-M)/N.")],
        "window": Annotated[int, option("N", "Samples in a window.")],
        "step": Annotated[
            float | None, option("UV", "Quantiser step for a row of unit norm; 0 is exact.")
        ],
        "payload": Annotated[int | None, option("BYTES", "Largest packet, 20 to 244.")],
        "seed": Annotated[
            int, option("INT", "Seed of the random matrices and of a simulated link.")
        ],
        "spread": Annotated[
            int | None, option("K", "Interleave rows K apart, to spread a loss over the window.")
        ],
        "format": Annotated[int | None, option("1|2", "The stream's format; by default 2.")],
    },
}


def _option_default(field: Field[Any]) -> Any:
    """Return a field's default as an option: None, for "not given", for a list or the matrix."""
    return None if field.default == () or field.name == "matrix" else field.default


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command whose parameters include settings objects, the keys of `GROUPS`.

    typer sees each object's fields as separate options. The wrapper builds the objects from the
    options' values, and calls the command with them.
    """
    signature = inspect.signature(command)
    groups = {
        name: p.annotation for name, p in signature.parameters.items() if p.annotation in GROUPS
    }
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        p.replace(kind=keyword) for name, p in signature.parameters.items() if name not in groups
    ]
    for group in groups.values():
        defaults = {field.name: _option_default(field) for field in fields(group)}
        for name, annotation in GROUPS[group].items():
            parameters.append(
                inspect.Parameter(name, keyword, default=defaults[name], annotation=annotation)
            )

    @wraps(command)
    def grouped(**values: Any) -> None:
        built = {
            name: group(**{key: values.pop(key) for key in GROUPS[group]})
            for name, group in groups.items()
        }
        command(**values, **built)

    grouped.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    grouped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return grouped
