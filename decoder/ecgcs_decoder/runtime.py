"""How kernels are compiled, cached and run."""

import hashlib
import inspect
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from threadpoolctl import threadpool_limits

import ecgcs_encoder

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

_FOLDERS = (Path(__file__).parent, Path(ecgcs_encoder.__file__).parent)
_SOURCES = b"".join(
    path.read_bytes() for folder in _FOLDERS for path in sorted(folder.glob("*.py"))
)
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]
# No "nnan" or "ninf": a stream's nonsense must come out as a number or NaN, not undefined.
_FAST = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a serial function that releases the GIL, cached on disk where that is possible."""
    # numba's cache misses edits to a callee in another file, so its name covers them all.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(F, numba.njit(**_OPTIONS)(function))


def subkernel(function: F) -> F:
    """Compile a function that only kernels call. It may not allocate, and counts no references."""
    return cast(F, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def share_with_kernels(module: ModuleType) -> None:
    """Let kernels call the plain functions of one of the encoder's modules."""
    for _, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__ and not hasattr(function, "jitable"):
            register_jitable(
                _nrt=False, forceinline=True, error_model="numpy", no_cfunc_wrapper=True
            )(function)
            function.__dict__["jitable"] = True


class _BlasLimit:
    """The limit is global to the process, so the last of its users lifts it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limit = ExitStack()


_blas = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas.reset)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS serial: results then do not depend on the cores, and our threads have them all."""
    with _blas.lock:
        if not _blas.users:
            _blas.limit.enter_context(threadpool_limits(1, "blas"))
        _blas.users += 1
    try:
        yield
    finally:
        with _blas.lock:
            _blas.users -= 1
            if not _blas.users:
                _blas.limit.close()


def count_jobs(jobs: int | None) -> int:
    """Return the number of threads to use: `jobs`, or one for each core that we may run on."""
    if jobs is None:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if jobs < 1:
        raise ValueError(f"jobs is {jobs}; use 1 or more")
    return jobs


def map_in_order(function: Callable[[T], R], items: Iterable[T], jobs: int) -> Iterator[R]:
    """Like `map`, on threads, and never more than a few results ahead of the consumer."""
    if jobs == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(jobs)
    running: deque[Future[R]] = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 2 * jobs:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
