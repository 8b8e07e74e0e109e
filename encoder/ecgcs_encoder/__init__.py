"""The sensor's side of ecgcs: ADC samples in, radio packets out.

Integers only, no dependencies, and no allocation after set-up. Copy this folder to a
MicroPython board as it is.
"""

from .config import Config
from .encoder import Encoder
from .signals import Channel, Signal
from .stream import MISSING

__all__ = ["MISSING", "Channel", "Config", "Encoder", "Signal"]
