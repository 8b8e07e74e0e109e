"""Chooses the decoder for a run's windows."""

from ecgcs_encoder.stream import ADAPTIVE

from ..packets.description import Description
from ..recovery.methods import Method
from .adaptive import AdaptiveDecoder
from .fixed import FixedDecoder

WindowDecoder = AdaptiveDecoder | FixedDecoder


def window_decoder(description: Description, method: Method) -> WindowDecoder:
    """Return what turns this run's packets into ECG, in two passes."""
    kind = AdaptiveDecoder if description.matrix == ADAPTIVE else FixedDecoder
    return kind(description, method)
