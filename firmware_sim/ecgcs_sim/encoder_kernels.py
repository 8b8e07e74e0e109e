"""The encoder's own functions, compiled by numba into loops over whole arrays."""

import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from ecgcs_encoder import (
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

FRAMES, BYTES, PACKETS = range(3)  # what the array `done` counts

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
_RARE = ("open_packet", "send_row", "finish_window", "pack_", "unpack_")  # how names begin

for _module in _MODULES:
    for _name, _function in inspect.getmembers(_module, inspect.isfunction):
        # The decoder compiles some of them too.
        if _function.__module__ == _module.__name__ and not hasattr(_function, "jitable"):
            _inline = _name in _ALSO_INLINED or _module in _INLINED and not _name.startswith(_RARE)
            register_jitable(forceinline=_inline, **_OPTIONS)(_function)
            _function.__dict__["jitable"] = True


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    function.__qualname__ += f"_{_DIGEST}"  # or numba's cache would miss edits to the encoder
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(nogil=True)(function)


def is_ready(kernel: Any) -> bool:
    """Say whether a kernel is loaded or cached, so that calling it compiles nothing."""
    folder, name = kernel.stats.cache_path, kernel.py_func.__qualname__
    return bool(kernel.signatures or folder and any(Path(folder).glob(f"*{name}*.nbi")))


def announce(kernel: Any, what: str) -> None:
    """Log that a kernel is about to be compiled, if it is."""
    if not is_ready(kernel):
        logging.getLogger("ecgcs.kernels").info("compiling %s", what)


@_compiled
def fill_gaussian(table: Any, work: Any, window: int, rows: int, random: int) -> None:
    """See `matrices.fill_gaussian`."""
    matrices.fill_gaussian(table, work, window, rows, random)


@_compiled
def take_samples(mem: Any, samples: Any) -> None:
    """Make samples signed, and clip them to the ADC's range, in place."""
    for i in range(len(samples)):
        samples[i] = control.take_sample(mem, samples[i])


@_compiled
def cancel_hum(memory: Any, frames: Any) -> None:
    """Pass frames through the mains filter, in place."""
    for i in range(frames.shape[0]):
        for lead in range(frames.shape[1]):
            frames[i, lead] = mains.cancel(memory, lead, frames[i, lead])


@register_jitable(**_OPTIONS)
def _unload(mem: Any, buf: Any, out: Any, ready_at: Any, done: Any) -> None:
    """Move the queued packets to `out`, and note for each how many frames had been pushed."""
    at = mem[state.QUEUE_AT]
    while at < mem[state.QUEUE_END]:
        for i in range(at, at + 1 + buf[at]):
            out[done[BYTES]] = buf[i]
            done[BYTES] += 1
        at += 1 + buf[at]
        ready_at[done[PACKETS]] = done[FRAMES]
        done[PACKETS] += 1
    mem[state.QUEUE_END] = mem[state.QUEUE_AT]


# These two are apart so that a user waits only for the one that is needed to compile.
@_compiled
def push_fixed(mem: Any, buf: Any, table: Any, x: Any, out: Any, ready_at: Any, done: Any) -> None:
    """Encode the samples `x` by a fixed matrix, until they end or `out` may be full."""
    while done[FRAMES] * mem[state.CHANNELS] < len(x) and done[BYTES] + len(buf) <= len(out):
        windows.push_frame(mem, buf, table, x, done[FRAMES] * mem[state.CHANNELS])
        done[FRAMES] += 1
        if mem[state.QUEUE_END] > mem[state.QUEUE_AT]:
            _unload(mem, buf, out, ready_at, done)


@_compiled
def push_adaptive(
    mem: Any, buf: Any, table: Any, x: Any, out: Any, ready_at: Any, done: Any
) -> None:
    """Encode the samples `x` by the adaptive matrix, until they end or `out` may be full."""
    while done[FRAMES] * mem[state.CHANNELS] < len(x) and done[BYTES] + len(buf) <= len(out):
        groups.push_frame(mem, buf, table, x, done[FRAMES] * mem[state.CHANNELS])
        done[FRAMES] += 1
        if mem[state.QUEUE_END] > mem[state.QUEUE_AT]:
            _unload(mem, buf, out, ready_at, done)
