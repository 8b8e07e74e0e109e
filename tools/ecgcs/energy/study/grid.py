"""What a study sweeps."""

from dataclasses import dataclass, field, fields, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ecgcs_decoder import Method
from ecgcs_encoder.stream import MATRICES, RANDOM_MATRICES
from ecgcs_sim.device import Device, load_device, read_toml
from ecgcs_sim.links import Link

from ...options import Settings, require_number
from ..simulation import check_link
from ..transmissions import fit_to_link

PROMISES_UV = (20, 30, 55, 75, 130, 180, 350)  # tried besides the presets
_WAVELET_STEPS_UV = (12, 18, 25, 35, 50, 70, 90, 120, 160, 220, 300)
LOSS_CURVE = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3)


def _usual_method(matrix: str) -> str:
    """Return the method that recovers this matrix best."""
    return "patient" if matrix in (MATRICES[number] for number in RANDOM_MATRICES) else "pnp"


class Candidate(NamedTuple):
    """One way to send. `family` is a matrix, or raw, lossless, downsampling or wavelet."""

    family: str
    settings: Settings
    level: float = 0  # the downsampling factor, or the wavelet's step in µV
    method: str = "pnp"

    @property
    def label(self) -> str:
        """The flags that select it, or for a rival a few words."""
        rivals = {
            "raw": "raw samples",
            "downsampling": f"downsampling by {self.level:g}",
            "wavelet": f"wavelet codec, step {self.level:g} µV",
        }
        return rivals.get(self.family) or replace(self.settings, payload=None).flags()


class Trip(NamedTuple):
    """A candidate over a link, for the main sweep ("grid") or the loss curve ("loss")."""

    sweep: str
    link: Link


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Every combination is tried. The names are those of the flags, and of the TOML file's keys."""

    preset: tuple[str, ...] = ("high", "balanced", "low")
    matrix: tuple[str, ...] = ("adaptive", "block", "sparse", "dct")
    cr: tuple[float, ...] = (50, 66.7, 75, 80, 90)
    step: tuple[float, ...] = (20, 60, 150)
    method: tuple[str, ...] = ()  # patient for the random matrices, and otherwise pnp
    link: tuple[str, ...] = ()  # the device's first
    loss: tuple[float, ...] = (0,)
    interval: tuple[float, ...] = ()  # the central's
    central: str = "gateway"
    phy: tuple[str, ...] = (Link.phy,)
    burst: float = 1.0
    latency: int | None = None
    payload: int | None = None
    window: int = 512
    seed: int = 0
    device: str = "nrf52840"
    front_end: str | None = None
    battery: str | None = None
    regulator: str | None = None
    mains: int | None = None  # None cancels hum where there is any, and 0 never
    max_prd: float | None = None
    max_prdn: float | None = None
    max_error: float | None = None
    min_beats: float | None = None
    target_days: float | None = None
    inputs: tuple[str, ...] = field(default=())

    def load_device(self) -> Device:
        """Return the device with its front end and battery."""
        return load_device(self.device, self.front_end, self.battery, self.regulator)

    def links(self, device: Device) -> list[Link]:
        """Return the links of the main sweep."""
        links = []
        for kind, phy, interval, loss in product(
            self.link or device.links[:1], self.phy, self.interval or (Link.interval,), self.loss
        ):
            link = Link(
                kind=kind,
                phy=phy,
                interval=interval,
                loss=loss,
                burst=self.burst,
                latency=Link.latency if self.latency is None else self.latency,
                central=self.central,
            )
            check_link(device, link)
            if kind != "ble":
                link = replace(
                    link, interval=Link.interval, phy=Link.phy if kind == "802.15.4" else phy
                )
            links.append(link)
        return list(dict.fromkeys(links))

    def plan(self, device: Device) -> dict[Candidate, list[Trip]]:
        """Return each distinct stream to make, and the links to send it over."""
        for name in ("max_prd", "max_prdn", "max_error", "target_days"):
            require_number(name.replace("_", "-"), getattr(self, name), 0)
        require_number("min-beats", self.min_beats, 0, 100)
        base = Settings(window=self.window, payload=self.payload, seed=self.seed)
        ours = [replace(base, preset=preset) for preset in self.preset]
        ours += [
            replace(base, matrix=m, cr=cr, step=s)
            for m, cr, s in product(self.matrix, self.cr, self.step)
            if m != "adaptive"
        ]
        if "adaptive" in self.matrix:
            ours += [replace(base, max_error=uv) for uv in PROMISES_UV]
            ours += [replace(base, max_error=min(self.max_error, 65535))] if self.max_error else []
        if self.mains:  # the presets also without it, to show what it saves
            ours = ours[: len(self.preset)] + [replace(s, mains=self.mains) for s in ours]
        filtered = replace(base, mains=self.mains or None)
        exact = [Candidate("raw", base), Candidate("lossless", replace(base, preset="lossless"))]
        candidates = [
            Candidate(s.matrix, s, 0, Method(m).name)
            for s in ours
            for m in self.method or [_usual_method(s.matrix)]
        ]
        candidates += exact + [
            Candidate("downsampling", filtered, factor) for factor in (2, 3, 4, 6)
        ]
        candidates += [Candidate("wavelet", filtered, step) for step in _WAVELET_STEPS_UV]
        trips = [(c, Trip("grid", link)) for link in self.links(device) for c in candidates]

        # Loss shows in the ECG only where nothing is sent again for ever.
        kind = "ble-broadcast" if "ble-broadcast" in device.links else device.links[0]
        robust = replace(base, matrix="sparse", cr=50, step=20)
        shown = [
            *exact,
            *(Candidate(s.matrix, s) for s in (base, replace(base, max_error=100), robust)),
            Candidate("wavelet", base, 50),
        ]
        trips += [
            (c, Trip("loss", Link(kind=kind, loss=loss))) for c in shown for loss in LOSS_CURVE
        ]

        plan: dict[Candidate, list[Trip]] = {}
        for candidate, trip in dict.fromkeys(trips):
            payload = min(
                trip.link.usual_payload if self.payload is None else self.payload,
                trip.link.max_payload,
            )
            settings = fit_to_link(replace(candidate.settings, payload=payload), trip.link)
            family = str(settings.matrix) if candidate.family in MATRICES else candidate.family
            plan.setdefault(candidate._replace(family=family, settings=settings), []).append(trip)
        return plan


def _checked(name: str, kind: str, value: Any) -> Any:
    if kind.startswith("tuple"):
        return tuple(
            _checked(name, kind[6:], item)
            for item in (value if isinstance(value, list) else [value])
        )
    if name in ("front_end", "battery") and isinstance(value, int | float):
        value = str(value)
    wanted = str if kind.startswith("str") else int if kind.startswith("int") else int | float
    if isinstance(value, bool) or not isinstance(value, wanted):
        raise ValueError(
            f"{name} cannot be {value!r}; use {'text' if wanted is str else 'a number'}"
        )
    return value


def make_grid(config: Path | None, flags: dict[str, Any]) -> Grid:
    """Combine the defaults, a TOML file, and the flags that were given, in rising priority."""
    kinds = {f.name: str(f.type).replace("<class '", "") for f in fields(Grid)}
    values = {}
    for key, value in read_toml(config).items() if config else ():
        name = key.replace("-", "_")
        if name == "version" and value == 1:
            continue
        if name not in kinds:
            raise ValueError(f"{config}: '{key}' is no setting of a study; use {', '.join(kinds)}")
        values[name] = _checked(name, kinds[name], value)
    if config:  # paths in a file are relative to it
        values["inputs"] = tuple(str(config.parent / name) for name in values.get("inputs", ()))
        if (config.parent / values.get("device", "")).is_file():
            values["device"] = str(config.parent / values["device"])
    values |= {
        k: tuple(v) if isinstance(v, list) else v
        for k, v in flags.items()
        if v not in (None, [], ())
    }
    if "preset" not in values and values.keys() & {"matrix", "cr", "step"}:
        values["preset"] = ()
    if "matrix" not in values and values.keys() & {"cr", "step"}:
        values["matrix"] = Grid.matrix[1:]
    grid = Grid(**values)
    for name in ("loss", "phy"):
        if not getattr(grid, name):
            raise ValueError(f"{name} is empty; give at least one value, or leave it out")
    return grid
