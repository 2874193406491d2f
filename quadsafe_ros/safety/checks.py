"""Turn what a caller passes into finite arrays of the right shape, or refuse it by name."""

from __future__ import annotations

import math
import reprlib
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from quadsafe_ros.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Records = NDArray[Any]
Kind = TypeVar("Kind")

_REAL = "fiub"  # NumPy's kinds: float, integer, unsigned, Boolean
_FLOAT = np.dtype(np.float64)
_FEW = 16  # numbers, which Python checks sooner than NumPy starts


def finite(name: str, value: ArrayLike, *shapes: tuple[int, ...]) -> Array:
    """Return a float copy of `value`, which must have one of `shapes` (-1 stands for any length)."""
    if (  # the quick way, for what a control loop passes
        type(value) is np.ndarray
        and value.dtype is _FLOAT
        and value.ndim == 1
        and value.shape in shapes
        and math.isfinite(sum(value.tolist()))
    ):
        return value.copy()
    try:
        given = np.asarray(value)
        if given.dtype.kind not in _REAL:
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, got {reprlib.repr(value)}") from None
    array = given.astype(np.float64, order="C")
    if array.shape not in shapes and not any(_fits(array.shape, shape) for shape in shapes):
        wanted = " or ".join(str(shape).replace("-1", "n") if shape else "() (a number)" for shape in shapes)
        raise InputError(f"{name} must have shape {wanted}, got {array.shape}")
    if not _all_finite(array):
        raise InputError(f"{name} must be finite, got {reprlib.repr(array.tolist())}")
    return array


def _all_finite(array: Array) -> bool:
    if array.size <= _FEW:
        return all(map(math.isfinite, array.ravel().tolist()))
    return bool(np.isfinite(array).all())


def _fits(actual: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    return len(actual) == len(shape) and all(n in (-1, m) for m, n in zip(actual, shape, strict=True))


def number(name: str, value: ArrayLike) -> float:
    """Return `value` as one finite number."""
    return float(finite(name, value, ()))


def positive(name: str, value: ArrayLike, shape: tuple[int, ...] = (), *, or_zero: bool = False) -> Array:
    """Return positive numbers of `shape`. A single number stands for every entry."""
    array = finite(name, value, *dict.fromkeys((shape, ())))
    if (array < 0).any() or (not or_zero and (array == 0).any()):
        raise InputError(f"{name} must be {'zero or more' if or_zero else 'positive'}, got {array.tolist()}")
    return np.full(shape, array)


def choice(name: str, value: str, options: tuple[str, ...]) -> str:
    """Return `value`, which must be one of `options`."""
    if value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}, got {value!r}")
    return value


def instance(name: str, value: Kind, kind: type[Kind]) -> Kind:
    """Return `value`, which must be a `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, got {reprlib.repr(value)}")
    return value
