"""Compilation of the numerical kernels, with a cache that cannot go stale."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parents[1]
_CORE = ("safety", "control", "agent")


@cache
def _cache_folder(layer: str) -> str:
    # Numba checks only a function's own file, not its callees or the constants that it inlines. A folder
    # named after every source that this layer can reach keeps an upgrade from flying old machine code.
    layers = _CORE[: _CORE.index(layer) + 1] if layer in _CORE else (*_CORE, layer)
    digest = hashlib.sha256()
    for path in sorted(path for name in layers for path in (_PACKAGE / name).glob("*.py")):
        digest.update(path.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(numba.config.CACHE_DIR or os.path.join(home, "quadsafe"), digest.hexdigest()[:16])


def kernel(function: Function) -> Function:
    """Compile `function` at its first call. Division by zero gives inf or NaN, which callers check."""
    return _compile(function)


def kernel_simd(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, so that they vectorize."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, **options: Any) -> Function:
    options.update(error_model="numpy", no_cfunc_wrapper=True, forceinline=True)
    layer = Path(sys.modules[function.__module__].__file__ or "").parent.name
    folder, previous = _cache_folder(layer), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder can be written to
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = previous
