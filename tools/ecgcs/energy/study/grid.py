"""The grid of settings and links that a study sweeps, from flags or a TOML file."""

import math
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import msgspec

from ecgcs_decoder import Method
from ecgcs_encoder.config import MAX_ERROR_UV
from ecgcs_encoder.stream import MATRICES, MAX_WINDOW, RANDOM_MATRICES
from ecgcs_sim.device import Device, device_for, load_device, read_toml
from ecgcs_sim.links import LEAST_PERIOD_S, SYNCING_KINDS, Link

from ...options import Settings, require_number
from ..simulation import check_link
from ..transmissions import fit_to_link

USUAL_PERIODS_S = (60, 900, 3600, 21600)  # of syncing, which a study compares in any case

# The values of the `sweep` column.
MAIN_SWEEP = "grid"
LOSS_SWEEP = "loss"
REFERENCE_SWEEP = "reference"  # the default setting, where the grid lacks it

_CONFIG_VERSION = 1
_RANDOM = [MATRICES[number] for number in RANDOM_MATRICES]
_ERROR_BOUNDS_UV = (20, 30, 55, 75, 130, 180, 350)  # tried besides the presets
_DOWNSAMPLING_FACTORS = (2, 3, 4, 6)
_WAVELET_STEPS_UV = (12, 18, 25, 35, 50, 70, 90, 120, 160, 220, 300)
_LOSS_CURVE = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3)
_LONG_WINDOW_DELAY_S = 30  # from this delay on, the longest window is tried too
# Periods of these shares of the delay are tried; the rest is for a window, and for the upload.
_PERIOD_SHARES = (0.75, 0.9, 0.98)

# For a plain `float`, msgspec would turn 50 into 50.0, and results.csv would print it that way.
Number = int | float


def _usual_method(matrix: str) -> str:
    """Return the method that recovers this matrix best."""
    return "patient" if matrix in _RANDOM else "pnp"


def _usual_steps(matrix: str) -> tuple[Number, ...]:
    """Return the steps to try, in µV. Random rows are slow to decode, and get only the finest."""
    return (20,) if matrix in _RANDOM else (20, 60, 150)


class Candidate(NamedTuple):
    """A codec with its settings and its recovery method.

    `family` is the name of a matrix, or raw, lossless, downsampling or wavelet.
    """

    family: str
    settings: Settings
    level: float = 0  # the downsampling factor, or the wavelet's step in µV
    method: str = "pnp"

    @property
    def label(self) -> str:
        """The flags that select it, or for a baseline a few words."""
        window = f", window {self.settings.window}" * (self.settings.window > Settings.window)
        baselines = {
            "raw": "raw samples",
            "downsampling": f"downsampling by {self.level:g}",
            "wavelet": f"wavelet codec, step {self.level:g} µV{window}",
        }
        return baselines.get(self.family) or replace(self.settings, payload=None).flags()


class LinkCase(NamedTuple):
    """A link to send a candidate over, and the sweep that the result belongs to."""

    sweep: str
    link: Link
    device: Device


def link_flags(link: Link) -> str:
    """Return the flags of `ecgcs simulate` for a link, without its losses."""
    flags = f"--link {link.kind}"
    if link.kind == "ble":
        flags += f" --interval {link.interval:g}"
    usual = Link(kind=link.kind)
    for name in ("central", "phy", "sync_every", "flash", "tail", "repeat"):
        if (value := getattr(link, name)) != getattr(usual, name):
            text = f"{value:.10g}" if isinstance(value, float) else value
            flags += f" --{name.replace('_', '-')} {text}"
    return flags


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Every combination is tried. The names are those of the flags, and of the TOML file's keys."""

    preset: tuple[str, ...] = ("high", "balanced", "low")
    matrix: tuple[str, ...] = ("adaptive", "block", "sparse", "gaussian", "dct")
    cr: tuple[Number, ...] = (50, 66.7, 75, 80, 90)
    step: tuple[Number, ...] = ()  # by default `_usual_steps`
    method: tuple[str, ...] = ()  # by default patient for the random matrices, and otherwise pnp
    link: tuple[str, ...] = ()  # by default the device's first
    sync_every: tuple[Number, ...] = ()  # 0 is always on; by default also what the delay allows
    repeat: tuple[int, ...] = (1,)
    flash: int = Link.flash
    tail: Number = Link.tail
    loss: tuple[Number, ...] = (0,)
    interval: tuple[Number, ...] = ()  # by default the central's
    central: str = "gateway"
    phy: tuple[str, ...] = (Link.phy,)
    burst: Number = 1.0
    latency: int | None = None
    payload: int | None = None
    window: int | None = None  # by default the usual one, and the longest if the delay allows
    seed: int = 0
    device: str | None = None  # by default, for each link one that has it
    front_end: str | None = None
    battery: str | None = None
    regulator: str | None = None
    mains: int | None = None  # None cancels hum where there is any, and 0 never
    max_prd: Number | None = None
    max_prdn: Number | None = None
    max_error: Number | None = None
    min_beats: Number | None = None
    max_delay: Number | None = None
    target_days: Number | None = None
    inputs: tuple[str, ...] = ()

    def device_name(self, kind: str | None = None) -> str:
        """Return the device for a kind of link; without one, for the study's first."""
        return self.device or device_for(kind or next(iter(self.link), None))

    def load_device(self, kind: str | None = None) -> Device:
        """Return that device with its front end and battery."""
        return load_device(self.device_name(kind), self.front_end, self.battery, self.regulator)

    def periods(self) -> tuple[float, ...]:
        """Return the periods of syncing to try."""
        fitting = (math.floor(share * (self.max_delay or 0)) for share in _PERIOD_SHARES)
        return self.sync_every or (0, *(period for period in fitting if period >= LEAST_PERIOD_S))

    def _link(self, kind: str, phy: str, interval: float, period: float, repeat: int) -> Link:
        """Return a link without what its kind ignores, so that equal links are simulated once."""
        link = Link(kind=kind)
        if kind == "ble":
            latency = Link.latency if self.latency is None else self.latency
            link = Link(interval=interval, latency=latency, central=self.central)
        if kind.startswith("ble"):
            link = replace(link, phy=phy)
        if kind == "ble-broadcast":
            link = replace(link, repeat=repeat)
        if kind == "lte-m":
            link = replace(link, tail=self.tail)
        if kind in SYNCING_KINDS:
            link = replace(link, sync_every=period or link.period_s)
        return replace(link, flash=self.flash) if link.is_logged else link

    def links(self) -> list[Link]:
        """Return the links of the main sweep."""
        kinds = self.link or self.load_device().links[:1]
        choices = (kinds, self.phy, self.interval or (Link.interval,), self.periods(), self.repeat)
        links = (
            replace(self._link(*choice), loss=loss * (choice[0] != "none"), burst=self.burst)
            for choice in product(*choices)
            for loss in self.loss
        )
        return list(dict.fromkeys(links))

    def _candidates(self, base: Settings, link: Link) -> list[Candidate]:
        candidates = self._codec_candidates(base) + self._baseline_candidates(base)
        may_wait = (
            link.is_logged if self.max_delay is None else self.max_delay >= _LONG_WINDOW_DELAY_S
        )
        if self.window is None and may_wait:  # a dense matrix could not afford it
            candidates += [
                candidate._replace(settings=replace(candidate.settings, window=MAX_WINDOW))
                for candidate in candidates
                if candidate.family in ("adaptive", "lossless", "wavelet")
            ]
        return candidates

    def plan(self) -> dict[Candidate, list[LinkCase]]:
        """Return each distinct stream to make, and the links to send it over."""
        self._check_limits()
        window = Settings.window if self.window is None else self.window
        base = Settings(window=window, payload=self.payload, seed=self.seed)
        default, pairs = Candidate(base.matrix, base), []
        for link in self.links():
            case = LinkCase(MAIN_SWEEP, link, self.load_device(link.kind))
            check_link(case.device, link)
            candidates = self._candidates(base, link)
            pairs += [(candidate, case) for candidate in candidates]
            if default not in candidates:
                pairs.append((default, case._replace(sweep=REFERENCE_SWEEP)))
        pairs += _loss_curve(base, self.load_device("ble-broadcast"), self.burst)
        plan: dict[Candidate, list[LinkCase]] = {}
        for candidate, case in dict.fromkeys(pairs):
            plan.setdefault(self._fitted_to_link(candidate, case.link), []).append(case)
        return plan

    def _check_limits(self) -> None:
        for name in ("max_prd", "max_prdn", "max_error", "target_days"):
            require_number(name.replace("_", "-"), getattr(self, name), 0)
        require_number("max-delay", self.max_delay, 0.01, 1e8)
        require_number("min-beats", self.min_beats, 0, 100)

    def _codec_candidates(self, base: Settings) -> list[Candidate]:
        """Return the presets, the fixed matrices at each CR and step, and further error bounds."""
        presets = [replace(base, preset=preset) for preset in self.preset]
        swept = presets + [
            replace(base, matrix=matrix, cr=cr, step=step)
            for matrix, cr in product(self.matrix, self.cr)
            for step in self.step or _usual_steps(matrix)
            if matrix != "adaptive"
        ]
        if "adaptive" in self.matrix:
            swept += [replace(base, max_error=uv) for uv in _ERROR_BOUNDS_UV]
            if self.max_error:
                swept.append(replace(base, max_error=min(self.max_error, MAX_ERROR_UV)))
        if self.mains:  # the presets also run without the mains filter, to show what it saves
            swept = presets + [replace(settings, mains=self.mains) for settings in swept]
        return [
            Candidate(settings.matrix, settings, method=Method(method).name)
            for settings in swept
            for method in self.method or [_usual_method(settings.matrix)]
        ]

    def _baseline_candidates(self, base: Settings) -> list[Candidate]:
        filtered = replace(base, mains=self.mains or None)
        return [
            *_exact_candidates(base),
            *(Candidate("downsampling", filtered, factor) for factor in _DOWNSAMPLING_FACTORS),
            *(Candidate("wavelet", filtered, step) for step in _WAVELET_STEPS_UV),
        ]

    def _fitted_to_link(self, candidate: Candidate, link: Link) -> Candidate:
        """Size a candidate's packets for a link. That can change its matrix, and so its family."""
        wanted = link.usual_payload if self.payload is None else self.payload
        sized = replace(candidate.settings, payload=min(wanted, link.max_payload))
        settings = fit_to_link(sized, link, quiet=True)  # its label shows the matrix
        family = str(settings.matrix) if candidate.family in MATRICES else candidate.family
        return candidate._replace(family=family, settings=settings)


def _exact_candidates(base: Settings) -> list[Candidate]:
    return [Candidate("raw", base), Candidate("lossless", replace(base, preset="lossless"))]


def _loss_curve(base: Settings, device: Device, burst: float) -> list[tuple[Candidate, LinkCase]]:
    """Return a few typical candidates, each at every loss rate of the report's curve."""
    # The other links resend until they succeed, so loss would not show in their ECG.
    kind = next((kind for kind in ("ble-broadcast", "802.15.4") if device.has(kind)), None)
    if kind is None:
        return []
    bounded = Candidate("adaptive", replace(base, max_error=100))
    robust = replace(base, matrix="sparse", cr=50, step=20)
    once = [
        *_exact_candidates(base),
        *(Candidate(settings.matrix, settings) for settings in (base, robust)),
        bounded,
        Candidate("wavelet", base, level=50),
    ]
    sent = [(candidate, 1) for candidate in once] + [(bounded, 2)] * (kind == "ble-broadcast")
    return [
        (
            candidate,
            LinkCase(LOSS_SWEEP, Link(kind=kind, loss=loss, burst=burst, repeat=times), device),
        )
        for candidate, times in sent
        for loss in _LOSS_CURVE
    ]


def _type_in_words(annotation: Any) -> str:
    if get_origin(annotation) is tuple:
        return f"{_type_in_words(get_args(annotation)[0])}, alone or in a list"
    types = get_args(annotation) or (annotation,)
    if str in types:
        return "text"
    return "a number" if float in types else "a whole number"


def _converted(name: str, given: Any, annotation: Any) -> Any:
    """Return a TOML value as the type of its field in `Grid`."""
    value = given
    if get_origin(annotation) is tuple and not isinstance(given, list):
        value = [given]
    elif name in ("front_end", "battery") and isinstance(given, Number):  # µA or mAh
        value = str(given)
    try:
        return msgspec.convert(value, annotation)
    except msgspec.ValidationError:
        raise ValueError(f"{name} cannot be {given!r}; use {_type_in_words(annotation)}") from None


def _read_config(path: Path) -> dict[str, Any]:
    """Return the fields of `Grid` that a TOML file sets. Paths in it are relative to the file."""
    types = get_type_hints(Grid)
    values = {}
    for key, value in read_toml(path).items():
        name = key.replace("-", "_")
        if name == "version" and value == _CONFIG_VERSION:
            continue
        if name not in types:
            raise ValueError(f"{path}: '{key}' is no setting of a study; use {', '.join(types)}")
        values[name] = _converted(name, value, types[name])
    values["inputs"] = tuple(str(path.parent / name) for name in values.get("inputs", ()))
    if (path.parent / values.get("device", "")).is_file():
        values["device"] = str(path.parent / values["device"])
    return values


def make_grid(config: Path | None, flags: dict[str, Any]) -> Grid:
    """Combine the defaults, a TOML file, and the flags that were given, in rising priority."""
    values = _read_config(config) if config else {}
    for name, value in flags.items():
        if value not in (None, [], ()):
            values[name] = tuple(value) if isinstance(value, list) else value
    # Whoever names matrices, CRs or steps wants those swept, and not the defaults besides.
    if "preset" not in values and values.keys() & {"matrix", "cr", "step"}:
        values["preset"] = ()
    if "matrix" not in values and values.keys() & {"cr", "step"}:
        values["matrix"] = tuple(matrix for matrix in Grid.matrix if matrix != "adaptive")
    grid = Grid(**values)
    for name in ("loss", "phy", "repeat"):
        if not getattr(grid, name):
            raise ValueError(f"{name} is empty; give at least one value, or leave it out")
    return grid
