"""Margins: a patch's worth of samples at each end of a window, for the denoiser to see past it.

A margin is copied from the neighbouring window's first result. Without a usable neighbour, it
mirrors the window. `neighbours` says whether there is one on the left, and on the right.
"""

from ...kernels.arrays import Float32Array, FloatArray
from ...kernels.compiling import subkernel


@subkernel
def copy_from_neighbours(
    x: Float32Array,
    patch: int,
    windows: FloatArray,
    w: int,
    level: float,
    neighbours: tuple[bool, bool],
) -> None:
    """Fill the margins of `x`, which holds window `w` relative to `level`."""
    size = windows.shape[1]
    for j in range(patch):
        if neighbours[0]:
            x[patch - 1 - j] = windows[w - 1, max(0, size - 1 - j)] - level
        if neighbours[1]:
            x[patch + size + j] = windows[w + 1, min(j, size - 1)] - level


@subkernel
def mirror(z: Float32Array, patch: int, neighbours: tuple[bool, bool], saved: Float32Array) -> None:
    """Set each margin in `saved` that has no neighbour to the mirror image of the window in `z`."""
    size = len(z) - 2 * patch
    for j in range(patch):
        if not neighbours[0]:
            saved[patch - 1 - j] = z[patch + min(j, size - 1)]
        if not neighbours[1]:
            saved[patch + size + j] = z[patch + size - 1 - min(j, size - 1)]


@subkernel
def restore(z: Float32Array, patch: int, saved: Float32Array) -> None:
    """Set the margins of `z` to those in `saved`."""
    end = len(z) - patch
    for j in range(patch):
        z[j], z[end + j] = saved[j], saved[end + j]
