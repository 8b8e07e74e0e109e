"""The settings that several commands share. This module imports nothing heavy."""

import math
import re
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import TYPE_CHECKING

from ecgcs_encoder.config import MAX_ERROR_UV, implied_matrix

if TYPE_CHECKING:
    from ecgcs_sim.links import Link

TIME_UNITS = {"min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " ", "none": ""}
UNITS = ("mV", "uV", "V", "adc")
MAX_RATE_HZ = 32000


def require_number(name: str, value: float | None, low: float, high: float = math.inf) -> None:
    """Refuse a value that is given but not finite and from `low` to `high`."""
    if value is not None and not (math.isfinite(value) and low <= value <= high):
        cure = f"{low:g} or more" if high == math.inf else f"a number from {low:g} to {high:g}"
        raise ValueError(f"{name} is {value:g}; use {cure}")


def parse_time(name: str, text: str | None) -> datetime | None:
    """Read a clock time in ISO 8601."""
    if text is None:
        return None
    try:
        # In a URL, the + of a time zone arrives as a space.
        with_plus = re.sub(r"(:\d\d[.\d]*) (\d\d:?\d\d)$", r"\1+\2", text.strip())
        moment = datetime.fromisoformat(with_plus)
    except ValueError:
        moment = None
    if moment is None or not 100 <= moment.year <= 3800:
        raise ValueError(
            f"'{name}' cannot be read as a time of the years 100 to 3800; write it like "
            "2026-03-01T14:00:00, with Z or a zone"
        )
    return moment


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """Which part of a file to read, and what the file does not say about itself.

    `channel` holds names, or indices from 0; empty means every ECG channel. `fs` is in Hz,
    `start` and `duration` in seconds. With `units="adc"`, `gain` is counts per millivolt.

    The rest settle what a table leaves open, as the flags of the same names in docs/files.md do.
    """

    channel: tuple[str | int, ...] = ()
    fs: float | None = None
    units: str | None = None
    gain: float | None = None
    start: float = 0.0
    duration: float | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    separator: str | None = None
    bad_lines: str | None = None
    part: int | None = None

    def __post_init__(self) -> None:
        is_single = isinstance(self.channel, str | int)
        channels = (self.channel,) if is_single else tuple(self.channel or ())
        object.__setattr__(self, "channel", channels)
        require_number("fs", self.fs, 1, MAX_RATE_HZ)
        require_number("start", self.start, 0, 1e11)
        require_number("duration", self.duration, 1e-6, 1e11)
        require_number("gain", self.gain, 1e-6, 1e9)
        if self.units is not None and self.units.replace("µ", "u").replace("μ", "u") not in UNITS:
            raise ValueError(f"no unit '{self.units}'; use {', '.join(UNITS)}")
        if self.gain is not None and self.units != "adc":
            raise ValueError("a gain converts raw counts; give --units adc with it")
        if self.time_unit is not None and not self.seconds_per_tick:
            raise ValueError(
                f"no time unit '{self.time_unit}'; use {', '.join(TIME_UNITS)}, or a clock's "
                "frequency like 32768Hz"
            )
        if self.separator not in (None, *SEPARATORS, *SEPARATORS.values()):
            raise ValueError(f"no separator '{self.separator}'; use {', '.join(SEPARATORS)}")
        if self.bad_lines not in (None, "gap", "skip"):
            raise ValueError(f"bad-lines cannot be '{self.bad_lines}'; use gap or skip")
        require_number("part", self.part, 0, 1e9)

    @property
    def seconds_per_tick(self) -> float | None:
        """The size of `time_unit`."""
        unit = re.sub("[µμ]", "u", (self.time_unit or "").lower())
        hertz = re.fullmatch(r"([1-9]\d{0,11}(?:\.\d+)?) ?(?:hz)?", unit)
        return 1 / float(hertz[1]) if hertz else TIME_UNITS.get(unit)


class _Implied(str):
    """Marks a matrix that the caller did not name.

    Such a matrix follows from the other settings, and is chosen again when `dataclasses.replace`
    changes them.
    """


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to encode: a preset, and the values that override it.

    `max_error` is the adaptive matrix's error bound in µV, and `max_bitrate` its cap in bits a
    second. `mains` is the frequency of hum to cancel. `payload` is the largest packet in bytes:
    by default 244, or what a simulated link carries. `format` is the stream's format, 1 or 2.

    `cr` is 100·(N - M)/N, and `window` is N. `step` is the quantiser's step in µV for a row of
    unit norm; 0 sends exact measurements. Rows are sent `spread` apart. Where `matrix` is not
    given, any of `cr`, `step` and `spread` chooses fixed blocks.
    """

    preset: str = "balanced"
    matrix: str = _Implied("adaptive")
    cr: float | None = None
    window: int = 512
    step: float | None = None
    payload: int | None = None
    seed: int = 0
    spread: int | None = None
    max_error: float | None = None
    mains: int | None = None
    max_bitrate: int | None = None
    format: int | None = None

    def __post_init__(self) -> None:
        require_number("cr", self.cr, 0, 99.9)
        require_number("step", self.step, 0, 1e6)
        require_number("max-error", self.max_error, 0, MAX_ERROR_UV)
        require_number("max-bitrate", self.max_bitrate, 1, 1e8)
        if self.matrix is None or not self.names_matrix:
            object.__setattr__(self, "matrix", _Implied(self._implied_matrix()))

    @property
    def names_matrix(self) -> bool:
        """Whether the matrix was given, and does not just follow from the other settings."""
        return not isinstance(self.matrix, _Implied)

    def _implied_matrix(self) -> str:
        fixed = (self.cr, self.step, self.spread) != (None, None, None) or self.format == 1
        bounded = (self.max_error, self.max_bitrate) != (None, None)
        return implied_matrix(self.preset, fixed, bounded)

    def flags(self) -> str:
        """Return the command-line flags for these settings."""
        # Defaults are left out, but for the one setting that best identifies the rest.
        if self.max_error is not None:
            always = "max_error"
        elif self.cr is None or self.step is None:  # the preset still decides something
            always = "preset"
        else:
            always = "matrix"
        defaults = {field.name: field.default for field in fields(self)}
        defaults["matrix"] = self._implied_matrix()
        flags = []
        for name, default in defaults.items():
            value = getattr(self, name)
            if value != default or name == always:
                text = f"{value:g}" if isinstance(value, float) else value
                flags.append(f"--{name.replace('_', '-')} {text}")
        return " ".join(flags)


@dataclass(frozen=True, kw_only=True)
class Adc:
    """A sensor's ADC: millivolts are (sample - baseline) / gain, for each `lead`."""

    fs: float = 360.0
    adc_bits: int = 12
    gain: float = 200.0
    baseline: float = 0.0
    lead: tuple[str, ...] = ()
    unsigned: bool = False
    vref: float | None = None  # the reference voltage that the gain was worked out for

    def __post_init__(self) -> None:
        object.__setattr__(self, "lead", tuple(self.lead or ["ECG"]))
        require_number("fs", self.fs, 1, MAX_RATE_HZ)
        require_number("gain", abs(self.gain), 1e-3, 1e9)


# Each front end's ADC, at the gain and the reference voltage that the chip has after a reset.
# The AD8232 has no ADC. Its entry is the usual breakout board, with a gain of 1100 around 1.65 V,
# on an Arduino Uno's ADC of 10 bits and 5 V.
FRONT_END_ADCS = {
    "max30003": Adc(fs=128, adc_bits=18, gain=2**17 * 20 / 1000, vref=1),
    "ads1292r": Adc(fs=500, adc_bits=24, gain=round((2**23 - 1) * 6 / 2420, 1), vref=2.42),
    "ad8232": Adc(
        fs=250, adc_bits=10, gain=1100 * 1024 / 5000, baseline=338, unsigned=True, vref=5
    ),
}


@dataclass(frozen=True, kw_only=True)
class AdcOptions:
    """The flags that describe an ADC. Those that are not given come from the front end."""

    front_end: str | None = None
    fs: float | None = None
    adc_bits: int | None = None
    gain: float | None = None
    baseline: float | None = None
    lead: tuple[str, ...] = ()
    unsigned: bool | None = None
    vref: float | None = None

    def build(self, usual: str | None = None) -> Adc:
        """Return the ADC. `usual` is the front end if the flags name none."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        name = given.pop("front_end", usual)
        if name is None and self.vref is not None:
            raise ValueError("--vref scales a front end's gain; give --front-end, or --gain alone")
        adc = replace(Adc() if name is None else self._front_end(name), **given)
        return adc if self.gain is None else replace(adc, vref=self.vref)

    def _front_end(self, name: str) -> Adc:
        """Return a front end's ADC, with its counts scaled to the given reference and width."""
        adc = FRONT_END_ADCS.get(name.lower())
        if adc is None or adc.vref is None:
            raise ValueError(f"no front end '{name}'; use {', '.join(FRONT_END_ADCS)}")
        rest_volts = adc.vref * adc.baseline / 2**adc.adc_bits
        require_number("vref", self.vref, round(rest_volts + 0.1, 2), 5.5)
        require_number("adc-bits", self.adc_bits, 8, 24)
        finer = adc.vref / (self.vref or adc.vref)
        if adc.unsigned and self.adc_bits:  # the board's ADC spans the same voltages at any width
            finer *= 2.0 ** (self.adc_bits - adc.adc_bits)
        return replace(
            adc, gain=round(adc.gain * finer, 2), baseline=round(adc.baseline * finer, 1)
        )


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
    central: str | None = None
    mtu: int | None = None
    flash: int | None = None
    sync_every: float | None = None
    tail: float | None = None
    repeat: int | None = None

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
        kind = values.pop("link", default_kind)
        encrypted = not values.pop("unencrypted")
        return Link(kind=kind, outages=outages, encrypted=encrypted, **values)
