"""The sensor's encoder for whole arrays, on a host.

Long recordings go through the very same functions, compiled by numba. Short ones are interpreted,
as that takes less time than importing numba, or than compiling.
"""

import sys
from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import (
    MISSING,
    Config,
    Encoder,
    Signal,
    haar_models,
    mains,
    matrices,
    state,
    stream,
)

# The samples that a process interprets before it imports numba, and before it compiles a kernel.
_INTERPRETED_BEFORE_IMPORT = 200_000
_INTERPRETED_BEFORE_COMPILING = 400_000
_ROWS_PER_SAMPLE = 8  # of a dense matrix, that take as long to interpret as a whole sample

_interpreted = Counter[str]()  # by kernel


class Emitted(NamedTuple):
    """Packets in file form, and how many frames had been pushed when each was ready."""

    data: bytes
    ready_at: NDArray[np.int64]


def _fill_gaussian(*arguments: Any) -> None:
    from . import encoder_kernels

    encoder_kernels.fill_gaussian(*arguments)


@lru_cache(maxsize=8)
def _table(matrix: int, window: int, rows: int, seed: int, model: int) -> NDArray[np.integer]:
    if matrix == stream.ADAPTIVE:
        return np.asarray(haar_models.cumulative(model), np.int32)
    return np.asarray(matrices.make_table(matrix, window, rows, seed, _fill_gaussian))


def host_table(config: Config) -> NDArray[np.integer]:
    """Return the encoder's table: a matrix's entries, or the adaptive one's probabilities."""
    return _table(config.matrix, config.window, config.rows, config.seed, config.model)


class HumFilter:
    """The sensor's mains filter alone, for signed frames within the ADC's range."""

    def __init__(self, signal: Signal, hertz: int) -> None:
        self._memory = np.asarray(mains.allocate(signal, hertz))

    def __call__(self, frames: NDArray[np.int32]) -> NDArray[np.int32]:
        """Return the next frames as the sensor would code them."""
        from .encoder_kernels import cancel_hum

        filtered = np.array(frames, np.int32, order="C")
        cancel_hum(self._memory, filtered)
        return filtered


def _kernel_for(config: Config, samples: int) -> Any:
    """Return the kernel to encode these samples with, or None if interpreting them is quicker."""
    kind = "adaptive" if config.matrix == stream.ADAPTIVE else "fixed"
    is_dense = config.matrix in (stream.BERNOULLI, stream.GAUSSIAN, stream.DCT)
    _interpreted[kind] += samples * (1 + config.rows // _ROWS_PER_SAMPLE if is_dense else 1)
    if _interpreted[kind] <= _INTERPRETED_BEFORE_IMPORT and "numba" not in sys.modules:
        return None
    from . import encoder_kernels as kernels

    kernel = kernels.push_adaptive if kind == "adaptive" else kernels.push_fixed
    if _interpreted[kind] <= _INTERPRETED_BEFORE_COMPILING and not kernels.is_ready(kernel):
        return None
    kernels.announce(kernel, f"the encoder for {kind} matrices")
    return kernel


class _ArrayEncoder(Encoder):
    """The sensor's encoder with a way in for arrays. It collects what it sends."""

    def __init__(self, config: Config, session: int) -> None:
        self.frames = 0
        self.pieces: list[Emitted] = []
        table = host_table(config)
        super().__init__(config, self._keep, session, memoryview(table))  # type: ignore[arg-type]
        self._out = np.empty(len(self._buf) + (1 << 16), np.uint8)
        self._ready_at = np.empty(len(self._out) // 6, np.int64)

    def _keep(self, packet: bytearray, length: int) -> None:
        self.pieces.append(Emitted(bytes([length]) + packet[:length], np.array([self.frames])))

    def push_array(self, frames: NDArray[np.int32], counted: bool = True) -> None:
        """Encode frames. Those that only pad a window are not `counted` as time that passed."""
        self._require_open()
        if kernel := _kernel_for(self._config, frames.size):
            self._push_compiled(kernel, frames, counted)
            return
        for frame in frames.tolist():
            self.frames += counted
            self.push(frame)

    def _push_compiled(self, kernel: Any, frames: NDArray[np.int32], counted: bool) -> None:
        from .encoder_kernels import BYTES, FRAMES, PACKETS, cancel_hum, take_samples

        mem, buf = np.frombuffer(self._mem, np.int32), np.frombuffer(self._buf, np.uint8)
        x = np.array(frames, np.int32, order="C").reshape(-1)
        take_samples(mem, x)
        if self._mains:
            cancel_hum(np.frombuffer(self._mains, np.int32), x.reshape(-1, mem[state.CHANNELS]))
        done = np.zeros(3, np.int64)
        while done[FRAMES] < len(frames):
            done[BYTES] = done[PACKETS] = 0
            kernel(mem, buf, np.asarray(self._table), x, self._out, self._ready_at, done)
            ready_at = self.frames + counted * self._ready_at[: done[PACKETS]]
            self.pieces.append(Emitted(self._out[: done[BYTES]].tobytes(), ready_at))
        self.frames += counted * len(frames)

    def _pad(self, count: int) -> None:
        self.push_array(np.full((count, len(self._missing)), MISSING, np.int32), counted=False)


class FastEncoder:
    """Like `ecgcs_encoder.Encoder`, for arrays of frames.

    `sensor` takes that class's other calls; `collect` then returns what they sent.
    """

    def __init__(self, config: Config, session: int = 0) -> None:
        self.sensor = _ArrayEncoder(config, session)

    def collect(self) -> Emitted:
        """Return the packets sent since the last call."""
        pieces, self.sensor.pieces = self.sensor.pieces, []
        times = [np.zeros(0, np.int64), *(piece.ready_at for piece in pieces)]
        return Emitted(b"".join(piece.data for piece in pieces), np.concatenate(times))

    def push(self, frames: NDArray[np.int32]) -> Emitted:
        """Encode ADC samples of shape (frames, channels)."""
        self.sensor.push_array(frames)
        return self.collect()

    def flush(self) -> Emitted:
        """Send the last, short window and end the stream."""
        self.sensor.flush()
        return self.collect()
