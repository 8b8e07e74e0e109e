"""Compressive sensing of ECG on wearables.

The names in `__all__` are the stable interface; docs/python.md shows them at work. Every
module is internal. Bad input raises ValueError, and what deserves a look is a UserWarning.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .codec.decoding import Block, Decoder, decode, denoiser, recover
    from .codec.doubts import Uncertainty, uncertainty
    from .codec.encoding import Encoder, encode
    from .codec.training import train
    from .energy.simulation import Device, Link, Outcome, Simulation, load_device, simulate
    from .files import read, write
    from .options import InputOptions, Settings
    from .quality.comparison import Comparison, compare
    from .recording import Lead, Recording, example

__all__ = [
    "Block",
    "Comparison",
    "Decoder",
    "Device",
    "Encoder",
    "InputOptions",
    "Lead",
    "Link",
    "Outcome",
    "Recording",
    "Settings",
    "Simulation",
    "Uncertainty",
    "compare",
    "decode",
    "denoiser",
    "encode",
    "example",
    "load_device",
    "read",
    "recover",
    "simulate",
    "train",
    "uncertainty",
    "write",
]

# Searched in this order, lightest first: `ecgcs --help` must not wait for numba.
_MODULES = (
    "options",
    "recording",
    "files",
    "quality.comparison",
    "codec.encoding",
    "codec.decoding",
    "codec.doubts",
    "codec.training",
    "energy.simulation",
)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in __all__:
        raise AttributeError(f"module 'ecgcs' has no attribute '{name}'")
    modules = (import_module(f".{module}", __name__) for module in _MODULES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return __all__
