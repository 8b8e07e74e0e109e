"""The sensor's encoder at the host's speed: numba compiles the very same functions."""

import hashlib
import inspect
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ecgcs_encoder import (
    MISSING,
    Config,
    Encoder,
    Signal,
    coder,
    control,
    groups,
    haar,
    haar_models,
    mains,
    matrices,
    models,
    nodes,
    packets,
    reference_leads,
    state,
    steps,
    stream,
    windows,
)

_MODULES = (
    stream,
    matrices,
    models,
    haar,
    haar_models,
    reference_leads,
    mains,
    state,
    coder,
    control,
    packets,
    windows,
    steps,
    nodes,
    groups,
)
_DIGEST = hashlib.sha256("".join(map(inspect.getsource, _MODULES)).encode()).hexdigest()[:8]
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# Inlining is what makes a sample cheap, but elsewhere it would only lengthen the compilation.
_INLINED = (stream, matrices, models, haar, haar_models, mains, packets, windows)
_ALSO_INLINED = {"take_sample", "narrow", "put_symbol", "has_room", "push_frame"}
_MOST_INTERPRETED = 400_000
_RARE = {"open_packet", "send_row", "finish_window"}

for _module in _MODULES:
    for _name, _function in inspect.getmembers(_module, inspect.isfunction):
        # The decoder compiles some of them too.
        if _function.__module__ == _module.__name__ and not hasattr(_function, "jitable"):
            _inline = _name in _ALSO_INLINED or _module in _INLINED and _name not in _RARE
            register_jitable(forceinline=_inline, **_OPTIONS)(_function)
            _function.__dict__["jitable"] = True


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    function.__qualname__ += f"_{_DIGEST}"  # or numba's cache would miss edits to the encoder
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(nogil=True)(function)


class Emitted(NamedTuple):
    """Packets in file form, and how many frames had been pushed when each was ready."""

    data: bytes
    ready_at: NDArray[np.int64]


@_compiled
def _fill_gaussian(table: Any, work: Any, window: int, rows: int, random: int) -> None:
    matrices.fill_gaussian(table, work, window, rows, random)


@lru_cache(maxsize=8)
def _table(matrix: int, window: int, rows: int, seed: int, model: int) -> NDArray[np.integer]:
    if matrix == stream.ADAPTIVE:
        return np.asarray(haar_models.cumulative(model), np.int32)
    return np.asarray(matrices.make_table(matrix, window, rows, seed, _fill_gaussian))


def host_table(config: Config) -> NDArray[np.integer]:
    """Return the encoder's table: a matrix's entries, or the adaptive one's probabilities."""
    return _table(config.matrix, config.window, config.rows, config.seed, config.model)


@_compiled
def _take(s: Any, samples: Any) -> None:
    for i in range(len(samples)):
        samples[i] = control.take_sample(s, samples[i])


@_compiled
def _cancel(m: Any, frames: Any) -> None:
    for i in range(frames.shape[0]):
        for number in range(frames.shape[1]):
            frames[i, number] = mains.cancel(m, number, frames[i, number])


class HumFilter:
    """The sensor's mains filter alone, for signed frames within the ADC's range."""

    def __init__(self, signal: Signal, hertz: int) -> None:
        self._memory = np.asarray(mains.allocate(signal, hertz))

    def __call__(self, frames: NDArray[np.int32]) -> NDArray[np.int32]:
        """Return the next frames as the sensor would code them."""
        filtered = np.array(frames, np.int32, order="C")
        _cancel(self._memory, filtered)
        return filtered


@register_jitable(**_OPTIONS)
def _unload(s: Any, b: Any, out: Any, ready_at: Any, done: Any) -> None:
    """Move the queued packets to `out`. `done` counts frames, bytes and packets."""
    at = s[state.QUEUE_AT]
    while at < s[state.QUEUE_END]:
        for i in range(at, at + 1 + b[at]):
            out[done[1]] = b[i]
            done[1] += 1
        at += 1 + b[at]
        ready_at[done[2]] = done[0]
        done[2] += 1
    s[state.QUEUE_END] = s[state.QUEUE_AT]


# Each encodes until `out` may be full. They are two, so that a user waits for only one to compile.
@_compiled
def _push_fixed(s: Any, b: Any, table: Any, x: Any, out: Any, ready_at: Any, done: Any) -> None:
    while done[0] * s[state.CHANNELS] < len(x) and done[1] + len(b) <= len(out):
        windows.push_frame(s, b, table, x, done[0] * s[state.CHANNELS])
        done[0] += 1
        if s[state.QUEUE_END] > s[state.QUEUE_AT]:
            _unload(s, b, out, ready_at, done)


@_compiled
def _push_adaptive(s: Any, b: Any, table: Any, x: Any, out: Any, ready_at: Any, done: Any) -> None:
    while done[0] * s[state.CHANNELS] < len(x) and done[1] + len(b) <= len(out):
        groups.push_frame(s, b, table, x, done[0] * s[state.CHANNELS])
        done[0] += 1
        if s[state.QUEUE_END] > s[state.QUEUE_AT]:
            _unload(s, b, out, ready_at, done)


_interpreted = 0  # samples, in this process


def _is_worth_compiling(push: Any, samples: int) -> bool:
    """Say whether to use a kernel. Until it is cached, short recordings do better without."""
    global _interpreted
    folder = push.stats.cache_path
    if push.signatures or folder and any(Path(folder).glob(f"*{push.py_func.__qualname__}*.nbi")):
        return True
    _interpreted += samples
    return _interpreted > _MOST_INTERPRETED


class _Compiled(Encoder):
    """The sensor's encoder, with its loop over frames compiled. It collects what it sends."""

    def __init__(self, config: Config, session: int) -> None:
        self.frames = 0
        self.pieces: list[Emitted] = []
        table = host_table(config)
        super().__init__(config, self._keep, session, memoryview(table))  # type: ignore[arg-type]
        self._out = np.empty(len(self._b) + (1 << 16), np.uint8)
        self._ready_at = np.empty(len(self._out) // 6, np.int64)

    def _keep(self, packet: bytearray, length: int) -> None:
        self.pieces.append(Emitted(bytes([length]) + packet[:length], np.array([self.frames])))

    def push_array(self, frames: NDArray[np.int32], counted: bool = True) -> None:
        self._require_open()
        s, b = np.frombuffer(self._s, np.int32), np.frombuffer(self._b, np.uint8)
        push = _push_adaptive if s[state.MATRIX] == stream.ADAPTIVE else _push_fixed
        cost = s[state.ROWS] // 8 if stream.SPARSE < s[state.MATRIX] < stream.ADAPTIVE else 0
        if not _is_worth_compiling(push, frames.size * (1 + int(cost))):
            for frame in frames.tolist():
                self.frames += counted
                self.push(frame)
            return
        x = np.array(frames, np.int32, order="C").reshape(-1)
        _take(s, x)
        if self._mains:
            _cancel(np.frombuffer(self._mains, np.int32), x.reshape(-1, s[state.CHANNELS]))
        done = np.zeros(3, np.int64)
        while done[0] < len(frames):
            done[1:] = 0
            push(s, b, np.asarray(self._table), x, self._out, self._ready_at, done)
            ready_at = self.frames + counted * self._ready_at[: done[2]]
            self.pieces.append(Emitted(self._out[: done[1]].tobytes(), ready_at))
        self.frames += counted * len(frames)

    def _pad(self, count: int) -> None:
        self.push_array(np.full((count, len(self._missing)), MISSING, np.int32), counted=False)


class FastEncoder:
    """Like `ecgcs_encoder.Encoder`, for arrays of frames.

    `sensor` takes that class's other calls; `collect` then returns what they sent.
    """

    def __init__(self, config: Config, session: int = 0) -> None:
        self.sensor = _Compiled(config, session)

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
