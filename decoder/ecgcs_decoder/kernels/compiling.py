"""How kernels are compiled and cached."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

import ecgcs_encoder

F = TypeVar("F", bound=Callable[..., Any])

_FOLDERS = (Path(__file__).parents[1], Path(ecgcs_encoder.__file__).parent)
_SOURCES = b"".join(
    path.read_bytes() for folder in _FOLDERS for path in sorted(folder.rglob("*.py"))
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
