"""Device profiles: TOML files in which each value carries its source."""

import math
import tomllib
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Any

from .links import KINDS, NETWORKS

VERSION = 1
DEVICES = ("nrf52840", "nrf52832", "cc2652r", "shimmer", "nrf9160", "esp32-c3")
_SHIPPED = Path(__file__).parent / "devices"
REGULATORS = ("linear", "switching")
_FRACTION_KEYS = ("battery_usable", "switching_efficiency")
_POSITIVE_KEYS = (
    *_FRACTION_KEYS,
    "cpu_mhz",
    "cycles_per_instruction",
    "sleep_ua",
    "battery_mah",
    "battery_v",
    "fifo_frames",
)
_TEXT_KEYS = ("name", "core", "front_end_name", "regulator")
_FRONT_END_PREFIXES = ("front_end_", "fifo_")
_UNCONFIRMED_GRADE = "U"
_RATE_TOLERANCE = 0.002  # sampling rates this close, relatively, count as the same
_PEAK_MA_PER_MAH = 2  # what a battery of which only the capacity is known is taken to supply


@dataclass(frozen=True, kw_only=True)
class Device:
    """A chip, a front end and a battery. docs/energy.md explains each value."""

    name: str
    core: str
    links: tuple[str, ...]
    tx_ma: float
    rx_ma: float
    ramp_us: float
    crystal_ua: float
    crystal_start_us: float
    wakeup_cpu_us: float
    cpu_ma: float
    cpu_mhz: float
    cycles_per_instruction: float
    sleep_ua: float
    front_end_ua: float
    battery_mah: float
    battery_usable: float
    instructions_per_sample: float | None = None
    # A profile may leave out any of these. Its front end then runs straight from the battery.
    front_end_name: str = ""
    front_end_shared_ua: float = 0.0
    front_end_v: float | None = None
    front_end_rates: tuple[float, ...] = ()
    fifo_frames: float = 1.0
    fifo_wake_us: float = 0.0
    fifo_sample_us: float = 0.0
    battery_v: float = 3.0
    regulator: str = "linear"
    regulator_ua: float = 0.0
    switching_efficiency: float = 0.85
    flash_uc_per_kb: float = 150.0
    cpu_wake_us: float = 0.0
    peak_ma: float | None = None
    battery_peak_ma: float | None = None
    # For LTE-M and Wi-Fi.
    attach_mc: float = 0.0
    address_mc: float = 0.0
    tls_mc: float = 0.0
    tail_ma: float = 0.0
    associated_ua: float | None = None
    unconfirmed: tuple[str, ...] = ()  # the values of grade U

    def __post_init__(self) -> None:
        if self.regulator not in REGULATORS:
            raise ValueError(f"no regulator '{self.regulator}'; use {' or '.join(REGULATORS)}")

    def has(self, kind: str) -> bool:
        """Say whether it can use this kind of link."""
        return kind == "none" or kind in self.links

    @property
    def _peak_ma(self) -> float:
        return self.peak_ma or max(self.tx_ma, self.rx_ma)

    def battery_for(self, days: float, has_days: float) -> int:
        """Return the mAh that last `days` and supply the peak, if its own last `has_days`."""
        return math.ceil(max(self.battery_mah * days / has_days, self._peak_ma / _PEAK_MA_PER_MAH))

    def weak_battery(self) -> str | None:
        """Return a warning if the battery cannot supply the radio's peak."""
        if self.battery_peak_ma is None or (peak := self._peak_ma) <= self.battery_peak_ma:
            return None
        return (
            f"the {self.name} draws up to {peak:g} mA, and this battery supplies only about "
            f"{self.battery_peak_ma:g} mA; choose a larger lithium cell, such as --battery lipo-500"
        )

    def lacks_rate(self, fs: float) -> str | None:
        """Return a warning if the front end cannot sample at this rate."""
        rates = self.front_end_rates
        if not rates or any(abs(fs / rate - 1) < _RATE_TOLERANCE for rate in rates):
            return None
        nearest = min(rates, key=lambda rate: abs(math.log(rate / fs)))
        return (
            f"the {self.front_end_name or 'front end'} cannot sample at {fs:g} Hz, and its nearest "
            f"rate is {nearest:g} Hz; for its real bit rate, give a recording at that rate"
        )


def profile_path(name: str) -> Path:
    """Return the file of a shipped device, or the user's own."""
    if name.lower() in DEVICES:
        return _SHIPPED / f"{name.lower()}.toml"
    if not Path(name).is_file():
        raise ValueError(f"no device '{name}'; use {', '.join(DEVICES)}, or a TOML file")
    return Path(name)


def device_for(kind: str | None) -> str:
    """Return the first shipped device that has this kind of link, or else the default one."""
    return next((name for name in DEVICES if kind and load_device(name).has(kind)), DEVICES[0])


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, also as Windows editors save it."""
    data = path.read_bytes()
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:  # a legacy code page; all that matters is ASCII
        text = data.decode("cp1252", errors="replace")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML; mend it ({error})") from None


def _value_of(entry: Any) -> Any:
    """An entry is a plain value, or a table of the value, its grade and its source."""
    return entry.get("value") if isinstance(entry, dict) else entry


def _number(name: str, entry: Any) -> float:
    value = _value_of(entry)
    low = 1e-6 if name in _POSITIVE_KEYS else 0
    high = 1 if name in _FRACTION_KEYS else 1e9
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise ValueError(f"{name} is {value!r}; use a number from {low:g} to {high:g}")
    return float(value)


def _checked_values(table: dict[str, Any]) -> dict[str, Any]:
    """Return a table's checked values, and which of them are not confirmed."""
    values: dict[str, Any] = {}
    for key, entry in table.items():
        if key in _TEXT_KEYS:
            values[key] = str(entry)
        elif key == "front_end_rates":
            rates = _value_of(entry)
            if not isinstance(rates, list):
                rates = [rates]
            values[key] = tuple(max(1, _number(key, rate)) for rate in rates)
        else:
            values[key] = _number(key, entry)
    values["unconfirmed"] = tuple(
        key
        for key, entry in table.items()
        if isinstance(entry, dict)
        and entry.get("grade") == _UNCONFIRMED_GRADE
        and isinstance(values[key], float)
    )
    return values


def _parse(table: dict[str, Any]) -> Device:
    if table.pop("version", None) != VERSION:
        raise ValueError(
            f"this ecgcs reads profiles with 'version = {VERSION}'; add that line, or upgrade"
        )
    keys = [field for field in fields(Device) if field.name != "unconfirmed"]
    if unknown := table.keys() - {key.name for key in keys}:
        raise ValueError(
            f"'{min(unknown)}' is no value of a profile; compare with 'ecgcs devices nrf52840'"
        )
    if absent := [key.name for key in keys if key.default is MISSING and key.name not in table]:
        raise ValueError(f"{absent[0]} is missing; start from 'ecgcs devices nrf52840'")
    links = table.pop("links")
    if not isinstance(links, list) or not links or not all(link in KINDS for link in links):
        raise ValueError(f"links must list some of {', '.join(KINDS)}")
    if "attach_mc" not in table and (network := next((k for k in links if k in NETWORKS), None)):
        raise ValueError(f"attach_mc is missing; start from 'ecgcs devices {device_for(network)}'")
    return Device(links=tuple(links), **_checked_values(table))


def _part(kind: str, choice: str | float, key: str, unit: str) -> dict[str, Any]:
    """Return the values of a named front end or battery, or of one given as a number."""
    parts = read_toml(_SHIPPED / "parts.toml")[kind]
    if str(choice).lower() in parts:
        return _checked_values(parts[str(choice).lower()])
    try:
        value = float(choice)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ValueError(
            f"no {kind.replace('_', ' ')} '{choice}'; use {', '.join(parts)}, or {unit}"
        )
    return _checked_values({key: value})


def load_device(
    name: str | Path = DEVICES[0],
    front_end: str | float | None = None,
    battery: str | float | None = None,
    regulator: str | None = None,
) -> Device:
    """Load a shipped profile or a TOML file, optionally with another front end or battery.

    Each of those is a name, or a number: µA for one channel, and mAh. The `regulator`, "linear" or
    "switching", feeds a front end that needs a lower voltage than the battery's.
    """
    path = profile_path(str(name))
    table = read_toml(path)
    try:
        device = _parse(table)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if front_end is not None:
        # Nothing of the profile's own front end is kept.
        defaults = {
            f.name: f.default for f in fields(Device) if f.name.startswith(_FRONT_END_PREFIXES)
        }
        part = _part("front_end", front_end, "front_end_ua", "µA for one channel")
        device = _with_part(device, defaults | part)
    if battery is not None:
        part = _part("battery", battery, "battery_mah", "mAh")
        peak = {"battery_peak_ma": _PEAK_MA_PER_MAH * part["battery_mah"]}
        device = _with_part(device, peak | part)
    return replace(device, regulator=regulator or device.regulator)


def _with_part(device: Device, values: dict[str, Any]) -> Device:
    """Replace some of a device's values, and keep its list of unconfirmed ones up to date."""
    others = tuple(name for name in device.unconfirmed if name not in values)
    return replace(device, **values | {"unconfirmed": others + values["unconfirmed"]})
