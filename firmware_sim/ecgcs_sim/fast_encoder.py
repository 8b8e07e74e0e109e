"""The sensor's encoder at the host's speed: numba compiles the very same functions."""

import hashlib
import inspect
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ecgcs_encoder import MISSING, Config, coder, matrices, models, packets, state, stream, windows

_MODULES = (stream, matrices, models, coder, packets, windows, state)
_DIGEST = hashlib.sha256("".join(map(inspect.getsource, _MODULES)).encode()).hexdigest()[:8]
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# Inlining is what makes a sample cheap, but for these it would only lengthen the compilation.
_RARE = {"put_bits", "finish", "open_packet", "open_control", "send_row", "finish_window"}

for _module in _MODULES:
    for _name, _function in inspect.getmembers(_module, inspect.isfunction):
        if not hasattr(_function, "jitable"):  # the decoder compiles some of them too
            register_jitable(forceinline=_name not in _RARE, **_OPTIONS)(_function)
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
def host_table(matrix: int, window: int, rows: int, seed: int) -> NDArray[np.int8]:
    """Return the encoder's table for a matrix."""
    return np.asarray(matrices.make_table(matrix, window, rows, seed, _fill_gaussian))


@_compiled
def _push(s: Any, b: Any, table: Any, samples: Any, frame: int, out: Any, ready_at: Any) -> Any:
    """Encode from `frame` on until `out` may be full; return the frames, bytes and packets done."""
    size = count = 0
    channels, queue = s[state.CHANNELS], s[state.QUEUE_AT]
    while True:
        at = queue
        while at < s[state.QUEUE_END]:
            for i in range(at, at + 1 + b[at]):
                out[size] = b[i]
                size += 1
            at += 1 + b[at]
            ready_at[count] = frame
            count += 1
        s[state.QUEUE_END] = queue
        if frame * channels == len(samples) or size + len(b) > len(out):
            return frame, size, count
        windows.push_frame(s, b, table, samples, frame * channels)
        frame += 1


class FastEncoder:
    """Like `ecgcs_encoder.Encoder`, for arrays of frames."""

    def __init__(self, config: Config, session: int = 0) -> None:
        self._s, self._b = state.allocate(config, session)
        self._table = host_table(config.matrix, config.window, config.rows, config.seed)
        self._out = np.empty(len(self._b) + (1 << 16), np.uint8)
        self._ready_at = np.empty(len(self._out) // 6, np.int64)
        self._frames = 0
        self._open = True
        packets.send_description(self._s, self._b)

    def push(self, frames: NDArray[np.int32]) -> Emitted:
        """Encode ADC samples of shape (frames, channels)."""
        if not self._open:
            raise ValueError("the stream has ended; make a new Encoder")
        samples = np.ascontiguousarray(frames, np.int32).reshape(-1)
        s, b = np.frombuffer(self._s, np.int32), np.frombuffer(self._b, np.uint8)
        data: list[bytes] = []
        done, times = 0, []
        while not data or done < len(frames):
            done, size, count = _push(s, b, self._table, samples, done, self._out, self._ready_at)
            data.append(self._out[:size].tobytes())
            times.append(self._ready_at[:count] + self._frames)
        self._frames += len(frames)
        return Emitted(b"".join(data), np.concatenate(times))

    def flush(self) -> Emitted:
        """Send the last, short window and end the stream."""
        s, frames = self._s, self._frames
        if not self._open:
            return Emitted(b"", np.zeros(0, np.int64))
        window, position = s[state.INDEX], s[state.POSITION]
        padding = np.full((-position % s[state.WINDOW], s[state.CHANNELS]), MISSING, np.int32)
        last = self.push(padding)
        packets.send_end(s, self._b, window, position)
        end = self.push(padding[:0])
        self._open = False
        return Emitted(
            last.data + end.data, np.full(len(last.ready_at) + len(end.ready_at), frames)
        )
