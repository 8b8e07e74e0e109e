"""The inner parts that the paper's experiments use one by one, without any stream."""

from .priors.mixture import shipped_prior
from .recovery import references
from .recovery.methods import METHODS, solve
from .recovery.pnp import paper
from .recovery.references.sdae import Autoencoder
from .recovery.sensing import Sensing, stream_sensing

__all__ = [
    "METHODS",
    "Autoencoder",
    "Sensing",
    "paper",
    "references",
    "shipped_prior",
    "solve",
    "stream_sensing",
]
