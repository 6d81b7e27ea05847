"""Turn what users pass in into float arrays of a known shape, or say what is wrong with it."""

import math
import numbers
from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
T = TypeVar("T")
Seed = int | np.random.Generator | None

#: A sample beyond this size is no measurement, and arithmetic on it could overflow.
HUGE = 1e100
_FLOAT = np.dtype(float)


def is_usable(vector: Array) -> bool:
    """Tell whether a short 1-D array is free of NaN, infinity and values beyond `HUGE`."""
    return math.hypot(*vector.tolist()) < HUGE


def as_usable(name: str, vector: Array) -> Array:
    """Return a short 1-D array, or refuse it unless it `is_usable`."""
    if not is_usable(vector):
        raise ValueError(f"{name} must be finite and below 1e100, got {np.abs(vector).max()}")
    return vector


def as_array(name: str, value: ArrayLike, *, finite: bool = True) -> Array:
    """Copy `value` into a new array of floats."""
    if not finite and type(value) is np.ndarray and value.dtype is _FLOAT:
        return value.copy()  # the usual case in a running loop
    try:
        raw = np.asarray(value)
        if value is None or raw.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be real numbers, got {value!r:.80}") from None
    if isinstance(value, np.ma.MaskedArray):  # what lies under a mask is no number
        array[np.ma.getmaskarray(value)] = np.nan
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)][0]}")
    return array


def as_floats(name: str, value: ArrayLike) -> Array:
    """Return `value` as an array of floats, to be read at once: it may be the caller's own."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    return as_array(name, value, finite=False)


def as_number(name: str, value: float, low: float = -np.inf, high: float = np.inf) -> float:
    """Check one finite number in the closed range from `low` to `high`."""
    number = as_array(name, value)
    if number.ndim or not low <= number <= high:
        raise ValueError(f"{name} must be one number from {low} to {high}, got {value!r}")
    return float(number)


def as_list(name: str, values: object, kind: type[T]) -> list[T]:
    """Check one object of this `kind`, or a list of at least one, and return a list."""
    listed: list[Any] = list(values) if isinstance(values, Iterable) else [values]
    if not listed:
        raise ValueError(f"{name} is empty: give at least one {kind.__name__}")
    for value in listed:
        if not isinstance(value, kind):
            raise ValueError(
                f"{name} must be an {kind.__name__} or a list of them, got {value!r:.80}"
            )
    return listed


def padded(blocks: Array, length: int) -> Array:
    """Return a stack of blocks, with zero blocks after them up to this `length`."""
    return np.concatenate((blocks, np.zeros((length - len(blocks), *blocks.shape[1:]))))


def as_positive(name: str, value: float) -> float:
    """Check one finite number above zero."""
    number = as_array(name, value)
    if number.ndim or number <= 0:
        raise ValueError(f"{name} must be one positive number, got {value!r}")
    return float(number)


def as_count(name: str, value: int, low: int = 1, high: int | None = None) -> int:
    """Check a whole number from `low` to `high`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < low or (high is not None and value > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {span}, got {value!r}")
    return int(value)


def as_sample(name: str, value: ArrayLike, channels: int, *, finite: bool = True) -> Array:
    """Return one sample, ``(channels,)``. One channel may come as a scalar."""
    array = as_array(name, value, finite=finite)
    if array.shape == (channels,):
        return array
    if array.ndim == 0 and channels == 1:
        return array.reshape(1)
    raise ValueError(f"{name} must have shape ({channels},), got {array.shape}")


def per_channel(name: str, value: ArrayLike, channels: int, *, finite: bool = True) -> Array:
    """Return one setting per channel, ``(channels,)``. A scalar serves them all."""
    array = as_array(name, value, finite=finite)
    if array.shape not in ((), (channels,)):
        raise ValueError(f"{name} must be a scalar or have shape ({channels},), got {array.shape}")
    return np.full(channels, array)


def as_signal(
    name: str,
    value: ArrayLike,
    channels: int | None = None,
    steps: int | None = None,
    *,
    finite: bool = True,
) -> Array:
    """Return a signal, ``(steps, channels)``. One channel may come as a 1-D array."""
    array = as_array(name, value, finite=finite)
    signal = array[:, None] if array.ndim == 1 else array
    if (
        signal.ndim != 2
        or signal.size == 0
        or steps not in (None, signal.shape[0])
        or channels not in (None, signal.shape[1])
    ):
        expected = f"({steps or 'steps'}, {channels or 'channels'})"
        raise ValueError(f"{name} must have shape {expected}, time first, got {array.shape}")
    return signal


def read_only(array: Array) -> Array:
    """Lock `array` against changes and return it."""
    array.flags.writeable = False
    return array


def push(newest: Array, older: Array) -> Array:
    """Return `older` with `newest` as its first row, and without its last."""
    rows = older.take(_one_older(len(older)), axis=0)
    rows[:1] = newest
    return rows


@cache
def _one_older(rows: int) -> np.ndarray:
    """Return the number of the row that each row takes over in a `push`."""
    return np.arange(-1, rows - 1)


def places(sizes: dict[str, int], start: int = 0) -> dict[str, slice]:
    """Return the slices of parts of these sizes, laid end to end."""
    ends = start + np.cumsum(list(sizes.values()), dtype=int)
    return {s: slice(end - sizes[s], end) for s, end in zip(sizes, ends.tolist(), strict=True)}
