"""How a network scales each signal from its range to ±1."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, per_channel

Range = tuple[ArrayLike, ArrayLike]


class Scale(NamedTuple):
    """The middle and half the width of each channel's range, and whether they are settled."""

    centre: Array
    half: Array
    settled: bool = True

    @classmethod
    def of(cls, name: str, span: Range | None, channels: int) -> "Scale":
        """Read a pair (low, high). Without one the scale is ±1 until the first data settle it."""
        if span is None:
            return cls(np.zeros(channels), np.ones(channels), settled=False)
        try:
            low, high = span
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be a pair (low, high), got {span!r:.80}") from None
        low, high = per_channel(name, low, channels), per_channel(name, high, channels)
        if (low >= high).any():
            raise ValueError(f"{name} must have low < high, got {low} and {high}")
        return cls((low + high) / 2, (high - low) / 2)

    @classmethod
    def spanning(cls, signal: Array) -> "Scale":
        """Take the range of `signal`. A constant channel gets its value ±1."""
        low, high = np.nanmin(signal, axis=0), np.nanmax(signal, axis=0)
        return cls((low + high) / 2, np.where(high > low, (high - low) / 2, 1.0))

    def settle(self, signal: Array) -> "Scale":
        """Take the range of `signal`, unless there is one."""
        return self if self.settled else self.spanning(signal)

    def __call__(self, signal: Array) -> Array:
        """Return `signal` in the network's units."""
        return (signal - self.centre) / self.half

    def undo(self, scaled: Array) -> Array:
        """Return a `scaled` signal in the plant's units."""
        return self.centre + self.half * scaled
