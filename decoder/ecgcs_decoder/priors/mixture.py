"""The Gaussian mixture that describes short patches of ECG, and its file."""

import math
import zipfile
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..kernels.arrays import FloatArray

VERSION = 1
MAX_COMPONENTS = 128
MAX_PATCH = 128
SHIPPED_RATES = (128, 180, 250, 360, 500, 1000)

_SHIPPED = Path(__file__).parent / "shipped"
_MAX_BYTES = 8 * MAX_COMPONENTS * MAX_PATCH * (MAX_PATCH + 2)


@dataclass(frozen=True, eq=False)
class Prior:
    """K Gaussians over patches of P samples at `fs` Hz.

    For the method "pnp", a patch has lost its mean and is in units of its window's standard
    deviation, and all means are zero. For "paper" it is in millivolts, as recorded.
    """

    method: str
    fs: float
    weights: FloatArray
    means: FloatArray
    covariances: FloatArray

    def __post_init__(self) -> None:
        count, patch = self.means.shape if self.means.ndim == 2 else (0, 0)
        arrays = (self.weights, self.means, self.covariances)
        sound = (
            self.method in ("pnp", "paper")
            and 0 < self.fs < math.inf
            and 1 <= count <= MAX_COMPONENTS
            and 4 <= patch <= MAX_PATCH
            and (self.method == "paper" or patch % 16 == 0)
            and self.weights.shape == (count,)
            and self.covariances.shape == (count, patch, patch)
            and all((np.abs(array) < 1e12).all() for array in arrays)
            and (self.weights > 0).all()
        )
        if not sound:
            raise ValueError("the prior's arrays are not a mixture; make one with 'ecgcs train'")

    def write(self, file: BinaryIO) -> None:
        """Write the prior as an `.npz` archive of plain arrays."""
        np.savez_compressed(
            file,
            version=VERSION,
            method=self.method,
            fs=self.fs,
            weights=self.weights,
            means=self.means,
            covariances=self.covariances.astype(np.float32),
        )


def load_prior(path: str | PathLike[str]) -> Prior:
    """Read a prior that `ecgcs train` wrote."""
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                version = int(_read_array(archive, "version"))
                if version <= VERSION:
                    numbers = ("weights", "means", "covariances")
                    return Prior(
                        str(_read_array(archive, "method")),
                        float(_read_array(archive, "fs")),
                        *(
                            _read_array(archive, name).astype(float, casting="safe")
                            for name in numbers
                        ),
                    )
        except Exception as error:  # zipfile, zlib and NumPy each have several ways to fail
            raise ValueError(f"{path} is not a prior; make one with 'ecgcs train'") from error
    raise ValueError(f"{path} is a prior of version {version}, newer than {VERSION}; upgrade ecgcs")


def _read_array(archive: zipfile.ZipFile, name: str) -> FloatArray:
    """Read one member, without trusting the size that its header claims."""
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(member)
        values = np.frombuffer(member.read(_MAX_BYTES), dtype)
    return values.reshape(shape, order="F" if by_column else "C")


@cache
def _shipped(name: str) -> Prior:
    return load_prior(_SHIPPED / f"{name}.npz")


def shipped_prior(method: str, fs: float) -> Prior:
    """Return the packaged prior whose rate is nearest. The paper's exists at 360 Hz only."""
    if method == "paper":
        return _shipped("paper")
    return _shipped(f"pnp-{min(SHIPPED_RATES, key=lambda rate: abs(math.log(rate / fs)))}")
