"""Streams, or a user's own measurements, to ECG."""

from datetime import datetime
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from ecgcs_decoder import (
    Block,
    Denoiser,
    Lead,
    LiveDecoder,
    Method,
    load_prior,
    named_denoiser,
    recover_windows,
)

from ..options import require_number
from ..recording import FloatArray, Recording
from .opening import Part, open_stream

PriorFile = str | PathLike[str] | None


def choose_method(name: str, prior: PriorFile = None, denoiser: Denoiser | None = None) -> Method:
    """Check a method's name and load its prior."""
    return Method(name, None if prior is None else load_prior(prior), denoiser)


def decode(
    stream: bytes,
    method: str = "pnp",
    *,
    prior: PriorFile = None,
    denoiser: Denoiser | None = None,
    jobs: int | None = None,
    run: int | None = None,
    begins: datetime | None = None,
    ends: datetime | None = None,
) -> Recording:
    """Recover the ECG from the contents of an `.ecs` file. What did not arrive is NaN.

    `prior` names a file from `ecgcs train`. `denoiser(x, sigma)`, both in millivolts, replaces
    the Gaussian mixture; it is called from one thread unless `jobs` says otherwise. `run`
    picks one start of a sensor that restarted. With `begins` or `ends`, the ECG lies on the true
    time axis between those clock times.
    """
    if not isinstance(stream, bytes | bytearray | memoryview):
        raise ValueError("decode takes a stream's bytes; for a file, use ecgcs.read(path)")
    jobs = 1 if denoiser is not None and jobs is None else jobs
    part = Part(run=run, begins=begins, ends=ends)
    return open_stream(
        bytes(stream), choose_method(method, prior, denoiser), jobs, part
    ).source.load()


class Decoder:
    """Decodes packets as they arrive, in fixed memory: one window late, two minutes with "patient".

    The arguments are those of `decode`, and so is the ECG that comes out. Packets for a window
    that is already out are dropped; with `late`, that window comes out again, as a further block.
    """

    def __init__(
        self,
        method: str = "pnp",
        *,
        prior: PriorFile = None,
        denoiser: Denoiser | None = None,
        late: bool = False,
    ) -> None:
        self._live = LiveDecoder(choose_method(method, prior, denoiser), late)

    @property
    def fs(self) -> float | None:
        """The sampling rate in Hz, once the stream has described itself."""
        return self._live.description.fs if self._live.description else None

    @property
    def leads(self) -> tuple[Lead, ...]:
        """The channels, once the stream has described itself."""
        return self._live.description.leads if self._live.description else ()

    @property
    def skipped_packets(self) -> int:
        """The packets so far that came too late, or whose place is not sure."""
        return self._live.skipped_packets

    def push(self, packet: bytes) -> list[Block]:
        """Take one packet, without a file's length byte; return the ECG that it completes."""
        return self._live.push(bytes(packet))

    def flush(self) -> list[Block]:
        """Return what is still held back, when no more packets will come."""
        return self._live.flush()


def recover(
    phi: ArrayLike,
    y: ArrayLike,
    fs: float = 360.0,
    method: str = "pnp",
    *,
    noise: float = 0.0,
    prior: PriorFile = None,
    denoiser: Denoiser | None = None,
) -> FloatArray:
    """Solve y = Φx for ECG in millivolts, with your own matrix of shape (M, N).

    `y` has the shape (M,), or (windows, M) for consecutive windows, and x comes back as (N,) or
    (windows, N). `noise` is the standard deviation of the error in `y`.
    """
    matrix, measured = np.asarray(phi, float), np.asarray(y, float)
    if matrix.ndim != 2 or measured.ndim not in (1, 2) or measured.shape[-1] != len(matrix):
        raise ValueError("phi must have the shape (M, N), and y (M,) or (windows, M)")
    if not (np.isfinite(matrix).all() and np.isfinite(measured).all() and matrix.any()):
        raise ValueError("phi and y must be finite, and phi not zero; leave out missing rows")
    require_number("N", matrix.shape[1], 32, 4096)
    require_number("fs", fs, 1, 32000)
    require_number("noise", noise, 0)
    chosen = choose_method(method, prior, denoiser)
    x = recover_windows(chosen, matrix, np.atleast_2d(measured), fs, noise)
    return x[0] if measured.ndim == 1 else x


def denoiser(fs: float = 360.0, method: str = "pnp", *, prior: PriorFile = None) -> Denoiser:
    """Return a function `(x, sigma)` that denoises a few seconds of ECG in millivolts.

    "pnp" and "paper" are the Gaussian mixtures; "tv", "nlm" and "wavelet" the classical ones.
    """
    return named_denoiser(method, fs, None if prior is None else load_prior(prior))
