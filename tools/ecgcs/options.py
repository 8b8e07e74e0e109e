"""The settings that several commands share. This module imports nothing heavy."""

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ecgcs_sim.links import Link

UNITS = ("mV", "uV", "V", "adc")


def require_number(name: str, value: float | None, low: float, high: float = math.inf) -> None:
    """Refuse a value that is given but not finite and from `low` to `high`."""
    if value is not None and not (math.isfinite(value) and low <= value <= high):
        cure = f"{low:g} or more" if high == math.inf else f"a number from {low:g} to {high:g}"
        raise ValueError(f"{name} is {value:g}; use {cure}")


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """Which part of a file to read, and what the file does not say about itself.

    `channel` holds names, or indices from 0; empty means every ECG channel. `fs` is in Hz,
    `start` and `duration` in seconds. With `units="adc"`, `gain` is counts per millivolt.
    """

    channel: tuple[str | int, ...] = ()
    fs: float | None = None
    units: str | None = None
    gain: float | None = None
    start: float = 0.0
    duration: float | None = None

    def __post_init__(self) -> None:
        given = self.channel or ()
        several = not isinstance(self.channel, str | int)
        object.__setattr__(self, "channel", tuple(given) if several else (self.channel,))
        require_number("fs", self.fs, 1, 32000)
        require_number("start", self.start, 0, 1e11)
        require_number("duration", self.duration, 1e-6, 1e11)
        require_number("gain", self.gain, 1e-6, 1e9)
        if self.units is not None and self.units.replace("µ", "u").replace("μ", "u") not in UNITS:
            raise ValueError(f"no unit '{self.units}'; use {', '.join(UNITS)}")
        if self.gain is not None and self.units != "adc":
            raise ValueError("a gain converts raw counts; give --units adc with it")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to encode: a preset, and the values that override it.

    `cr` is 100·(N - M)/N, and `window` is N. `step` is the quantiser's step in µV for a row of
    unit norm; 0 sends exact measurements. `payload` is the largest packet in bytes: 244, or
    what a simulated link carries. Rows are sent `spread` apart.
    """

    preset: str = "balanced"
    matrix: str = "block"
    cr: float | None = None
    window: int = 512
    step: float | None = None
    payload: int | None = None
    seed: int = 0
    spread: int | None = None

    def __post_init__(self) -> None:
        require_number("cr", self.cr, 0, 99.9)
        require_number("step", self.step, 0, 1e6)

    def flags(self) -> str:
        """Return the command-line flags for these settings."""
        # Name the preset while it still decides something, and otherwise the matrix.
        always = "preset" if self.cr is None or self.step is None else "matrix"
        values = {field.name: (getattr(self, field.name), field.default) for field in fields(self)}
        return " ".join(
            f"--{name} {f'{value:g}' if isinstance(value, float) else value}"
            for name, (value, default) in values.items()
            if value != default or name == always
        )


@dataclass(frozen=True, kw_only=True)
class Adc:
    """A sensor's ADC: millivolts are (sample - baseline) / gain, for each `lead`."""

    fs: float = 360.0
    adc_bits: int = 12
    gain: float = 200.0
    baseline: float = 0.0
    lead: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "lead", tuple(self.lead or ["ECG"]))
        require_number("fs", self.fs, 1, 32000)
        require_number("gain", abs(self.gain), 1e-3, 1e9)


@dataclass(frozen=True, kw_only=True)
class LinkOptions:
    """A link as the command line gives it: None leaves `Link`'s default."""

    link: str | None = None
    loss: float | None = None
    burst: float | None = None
    ber: float | None = None
    outage: tuple[str, ...] = ()
    buffer: int | None = None
    phy: str | None = None
    interval: float | None = None
    latency: int | None = None
    packets_per_event: int | None = None
    data_length: int | None = None
    unencrypted: bool = False

    @property
    def is_given(self) -> bool:
        """Whether any option was set."""
        return self != LinkOptions(outage=self.outage) or bool(self.outage)

    def build(self, default_kind: str) -> "Link":
        """Check the values and return the link."""
        from ecgcs_sim.links import Link

        values = {name: value for name, value in vars(self).items() if value is not None}
        try:
            pairs = [text.split(":") for text in values.pop("outage", ())]
            outages = tuple((float(start), float(length)) for start, length in pairs)
        except ValueError:
            raise ValueError(
                "an outage is START:DURATION in seconds; write it like 60:10"
            ) from None
        kind, encrypted = values.pop("link", default_kind), not values.pop("unencrypted")
        return Link(kind=kind, outages=outages, encrypted=encrypted, **values)
