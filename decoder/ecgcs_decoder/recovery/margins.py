"""A patch's worth of samples at each end of a signal, so that the denoiser sees past its ends.

A margin is borrowed from the neighbouring window's first result, or else mirrors the signal.
"""

from ..kernels.arrays import Float32Array, FloatArray
from ..kernels.compiling import subkernel


@subkernel
def borrow(
    x: Float32Array, patch: int, windows: FloatArray, w: int, level: float, lent: tuple[bool, bool]
) -> None:
    """Fill the margins that window `w`'s neighbours lend, relative to `level`."""
    size = windows.shape[1]
    for j in range(patch):
        if lent[0]:
            x[patch - 1 - j] = windows[w - 1, max(0, size - 1 - j)] - level
        if lent[1]:
            x[patch + size + j] = windows[w + 1, min(j, size - 1)] - level


@subkernel
def mirror(z: Float32Array, patch: int, lent: tuple[bool, bool], held: Float32Array) -> None:
    """Make the margins in `held` that no neighbour lends mirror the inside of `z`."""
    size = len(z) - 2 * patch
    for j in range(patch):
        if not lent[0]:
            held[patch - 1 - j] = z[patch + min(j, size - 1)]
        if not lent[1]:
            held[patch + size + j] = z[patch + size - 1 - min(j, size - 1)]


@subkernel
def restore(z: Float32Array, patch: int, held: Float32Array) -> None:
    """Set the margins of `z` to those in `held`."""
    end = len(z) - patch
    for j in range(patch):
        z[j], z[end + j] = held[j], held[end + j]
