"""Millivolts to the integers that an ADC would deliver."""

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import MISSING

MIN_BITS = 8
MAX_BITS = 24


def digitise(
    mv: NDArray[np.float64], gains: NDArray[np.float64], baselines: NDArray[np.float64]
) -> NDArray[np.int32]:
    """Return the counts for millivolts of shape (samples, channels); MISSING where not finite."""
    counts = mv * gains
    counts += baselines
    absent = ~np.isfinite(mv)
    np.clip(np.rint(counts, out=counts), MISSING + 1, -MISSING, out=counts)
    counts[absent] = MISSING
    return counts.astype(np.int32)


def bits_needed(counts: NDArray[np.int32]) -> int:
    """Return the width of the narrowest signed ADC that holds these counts."""
    low = int(counts.min(initial=0, where=counts != MISSING))
    return max(MIN_BITS, max(int(counts.max(initial=0)), -low - 1).bit_length() + 1)
