"""How kernels are compiled and cached."""

import gc
import hashlib
import inspect
import logging
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

import ecgcs_encoder

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (.*)", re.MULTILINE)
_ENCODER = sorted(Path(ecgcs_encoder.__file__).parent.glob("*.py"))
# No "nnan" or "ninf": a stream's nonsense must come out as a number or NaN, not undefined.
_FAST = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST, "no_cfunc_wrapper": True}


# What to tell a user who waits for a kernel of one of these modules.
_TITLES = {
    "groups": "the packet reader for the adaptive matrix",
    "rows": "the packet reader for fixed matrices",
    "adaptive": "PnP-PGD for the adaptive matrix",
    "fixed": "PnP-PGD for fixed matrices",
    "paper": "the paper's PnP-PGD",
    "denoiser": "the denoiser",
    "sensing": "the sensing matrices",
    "beats": "the denoiser of --method patient",
    "gaussian": "the error estimate and --method patient",
}


class _Compiling(event.Listener):
    """Logs which of our kernels is being compiled, and pauses the garbage collector for that."""

    _outermost: object = None
    _collects = True

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if self._outermost is None and function.__module__.startswith("ecgcs"):
            if title := _TITLES.get(function.__module__.rpartition(".")[2]):
                logging.getLogger("ecgcs.kernels").info("compiling %s", title)
            self._outermost, self._collects = function, gc.isenabled()
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"].py_func is self._outermost:
            self._outermost = None
            if self._collects:
                gc.enable()


event.register("numba:compile", _Compiling())


@cache
def _digest(path: Path) -> str:
    """Return a hash of a module, of what it imports from its own package, and of the encoder."""
    sources, waiting = {}, [path, *_ENCODER]
    while waiting:
        if (path := waiting.pop()) not in sources and path.is_file():
            sources[path] = path.read_text(encoding="utf-8")
            for dots, module, names in _IMPORT.findall(sources[path]):
                place = path.parents[len(dots) - 1].joinpath(*module.split("."))
                waiting += [place / f"{name}.py" for name in ("__init__", *names.split(", "))]
                waiting.append(place.with_suffix(".py"))
    return hashlib.sha256("".join(sources.values()).encode()).hexdigest()[:8]


def kernel(function: F) -> F:
    """Compile a serial function that releases the GIL, cached on disk where that is possible."""
    # numba's cache misses edits to a callee in another file, so its name covers them all.
    function.__qualname__ += f"_{_digest(Path(inspect.getfile(function)))}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(F, numba.njit(**_OPTIONS)(function))


def subkernel(function: F) -> F:
    """Compile a function that only kernels call. It may not allocate, and counts no references."""
    return cast(F, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def helper(function: F) -> F:
    """Like `subkernel`, but compiled once for all constants that it is called with."""
    return cast(F, register_jitable(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def share_with_kernels(module: ModuleType) -> None:
    """Let kernels call the plain functions of one of the encoder's modules."""
    for _, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__ and not hasattr(function, "jitable"):
            register_jitable(
                _nrt=False, forceinline=True, error_model="numpy", no_cfunc_wrapper=True
            )(function)
            function.__dict__["jitable"] = True
