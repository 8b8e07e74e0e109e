"""Device profiles: TOML files in which each value carries its source."""

import math
import tomllib
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Any

from .links import KINDS

VERSION = 1
DEVICES = ("nrf52840", "nrf52832", "cc2652r", "shimmer")
_SHIPPED = Path(__file__).parent / "devices"
_POSITIVE = ("cpu_mhz", "cycles_per_instruction", "sleep_ua", "battery_mah", "battery_usable")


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


def profile_path(name: str) -> Path:
    """Return the file of a shipped device, or the user's own."""
    if name.lower() in DEVICES:
        return _SHIPPED / f"{name.lower()}.toml"
    if not Path(name).is_file():
        raise ValueError(f"no device '{name}'; use {', '.join(DEVICES)}, or a TOML file")
    return Path(name)


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, also as Windows editors save it."""
    data = path.read_bytes()
    try:
        return tomllib.loads(
            data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid UTF-8 TOML; mend it ({error})") from None


def _number(name: str, entry: Any) -> float:
    value = entry.get("value") if isinstance(entry, dict) else entry
    low, high = 1e-6 if name in _POSITIVE else 0, 1 if name == "battery_usable" else 1e9
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise ValueError(f"{name} is {value!r}; use a number from {low:g} to {high:g}")
    return float(value)


def _parse(table: dict[str, Any]) -> Device:
    if table.pop("version", None) != VERSION:
        raise ValueError(
            f"this ecgcs reads profiles with 'version = {VERSION}'; add that line, or upgrade"
        )
    known = {field.name: field.default is MISSING for field in fields(Device)}
    if unknown := table.keys() - known:
        raise ValueError(
            f"'{min(unknown)}' is no value of a profile; compare with 'ecgcs devices nrf52840'"
        )
    if absent := [name for name, needed in known.items() if needed and name not in table]:
        raise ValueError(f"{absent[0]} is missing; start from 'ecgcs devices nrf52840'")
    name, core, links = str(table.pop("name")), str(table.pop("core")), table.pop("links")
    if not isinstance(links, list) or not links or not all(link in KINDS for link in links):
        raise ValueError(f"links must list some of {', '.join(KINDS)}")
    numbers = {key: _number(key, entry) for key, entry in table.items()}
    return Device(name=name, core=core, links=tuple(links), **numbers)


def _part(kind: str, choice: str | float, key: str, unit: str) -> dict[str, float]:
    """Return the values of a named front end or battery, or of one given as a number."""
    parts = read_toml(_SHIPPED / "parts.toml")[kind]
    if str(choice).lower() in parts:
        return {name: _number(name, entry) for name, entry in parts[str(choice).lower()].items()}
    try:
        value = float(choice)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ValueError(
            f"no {kind.replace('_', ' ')} '{choice}'; use {', '.join(parts)}, or {unit}"
        )
    return {key: _number(key, value)}


def load_device(
    name: str | Path = DEVICES[0],
    front_end: str | float | None = None,
    battery: str | float | None = None,
) -> Device:
    """Load a shipped profile or a TOML file, optionally with another front end or battery.

    Each of those is a name, or a number: µA for one channel, and mAh.
    """
    path = profile_path(str(name))
    table = read_toml(path)
    try:
        device = _parse(table)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    changes: dict[str, Any] = {}
    if front_end is not None:
        changes |= _part("front_end", front_end, "front_end_ua", "µA for one channel")
    if battery is not None:
        changes |= _part("battery", battery, "battery_mah", "mAh")
    return replace(device, **changes)
