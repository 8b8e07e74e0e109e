"""Array types, and float32 arrays laid out for the kernels."""

import numpy as np
from numpy.typing import NDArray

LANES = 16  # float32 values in one vector

FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def padded(size: int, multiple: int = LANES) -> int:
    """Round a size up to whole vectors."""
    return -(-size // multiple) * multiple


def aligned(values: NDArray[np.floating], multiple: int = 1) -> Float32Array:
    """Return a float32 copy that starts on a cache line, its rows zero-padded to a multiple."""
    shape = (*values.shape[:-1], padded(values.shape[-1], multiple))
    size = int(np.prod(shape))
    memory = np.zeros(size + LANES, np.float32)
    skip = -memory.ctypes.data // 4 % LANES
    copy = memory[skip : skip + size].reshape(shape)
    copy[..., : values.shape[-1]] = values
    return copy
