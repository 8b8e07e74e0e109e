"""What a study sweeps."""

from dataclasses import dataclass, field, fields, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ecgcs_decoder import Method
from ecgcs_sim.device import Device, load_device, read_toml
from ecgcs_sim.links import Link

from ...options import Settings, require_number
from ..simulation import check_link
from ..transmissions import fit_to_link

LOSS_CURVE = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3)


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
    matrix: tuple[str, ...] = ("block", "sparse", "dct")
    cr: tuple[float, ...] = (50, 66.7, 75, 80, 90)
    step: tuple[float, ...] = (20, 60, 150)
    method: tuple[str, ...] = ("pnp",)
    link: tuple[str, ...] = ()  # the device's first
    loss: tuple[float, ...] = (0,)
    interval: tuple[float, ...] = (Link.interval,)
    phy: tuple[str, ...] = (Link.phy,)
    burst: float = 1.0
    latency: int = Link.latency
    payload: int | None = None
    window: int = 512
    seed: int = 0
    device: str = "nrf52840"
    front_end: str | None = None
    battery: str | None = None
    max_prd: float | None = None
    inputs: tuple[str, ...] = field(default=())

    def load_device(self) -> Device:
        """Return the device with its front end and battery."""
        return load_device(self.device, self.front_end, self.battery)

    def links(self, device: Device) -> list[Link]:
        """Return the links of the main sweep."""
        links = []
        for kind, phy, interval, loss in product(
            self.link or device.links[:1], self.phy, self.interval, self.loss
        ):
            link = Link(
                kind=kind,
                phy=phy,
                interval=interval,
                loss=loss,
                burst=self.burst,
                latency=self.latency,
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
        require_number("max_prd", self.max_prd, 0)
        base = Settings(window=self.window, payload=self.payload, seed=self.seed)
        ours = [replace(base, preset=preset) for preset in self.preset]
        ours += [
            replace(base, matrix=m, cr=cr, step=s)
            for m, cr, s in product(self.matrix, self.cr, self.step)
        ]
        exact = [Candidate("raw", base), Candidate("lossless", replace(base, preset="lossless"))]
        candidates = [Candidate(s.matrix, s, 0, Method(m).name) for s in ours for m in self.method]
        candidates += exact + [Candidate("downsampling", base, factor) for factor in (2, 3, 4, 6)]
        candidates += [Candidate("wavelet", base, step) for step in (12, 25, 50, 90, 160, 300)]
        trips = [(c, Trip("grid", link)) for c in candidates for link in self.links(device)]

        # Loss shows in the ECG only where nothing is sent again for ever.
        kind = "ble-broadcast" if "ble-broadcast" in device.links else device.links[0]
        robust = replace(base, matrix="sparse", cr=50, step=20)
        shown = [
            *exact,
            *(Candidate(s.matrix, s) for s in (base, robust)),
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
            plan.setdefault(candidate._replace(settings=settings), []).append(trip)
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
    grid = Grid(**values)
    for name in ("method", "loss", "interval", "phy"):
        if not getattr(grid, name):
            raise ValueError(f"{name} is empty; give at least one value, or leave it out")
    return grid
