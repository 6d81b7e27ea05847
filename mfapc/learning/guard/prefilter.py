"""The filter that takes noise and loads out of one output's equations.

A weighted sum of equations ``Δy = φᵀx`` is an equation for the same φ, so we may choose the sum
that is least disturbed. The model's own poles take out the colour that the output terms of (52)
give to noise. A sum then cancels noise, and a difference removes what persists, as a load does.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._checks import Array, push
from .parts import LONG, SHORT, SUMMING, Part, saved


@dataclass
class Prefilter(Part):
    """Filters rows of numbers, all columns alike."""

    older: Array = saved("older")  #: the last Ly rows after the poles, newest first
    total: Array = saved("total")  #: the fading sum of such rows
    product: float = saved("product", 0.0)  #: of the last two sums of the errors, on average
    square: float = saved("square", 0.0)  #: of the earlier sum, on average

    def interrupt(self) -> None:
        """Forget the filtered rows."""
        self.older = np.zeros_like(self.older)
        self.total = np.zeros_like(self.total)

    def add(self, row: Array, own: Array) -> None:
        """Add a row to `total`. `own` holds the output's coefficients on its own past."""
        if len(own):
            row = row + stabilised(tuple(own.tolist())).dot(self.older)
            self.older = push(row, self.older)
        self.total = row + SUMMING * self.total

    def take(self, row: Array, own: Array, errors: int, floor: float, runaway: bool) -> Array:
        """Add a row, and return ``total(k) − ρ total(k−1)``.

        ρ is the share by which the column `errors` persists from one sample to the next. Errors
        whose power is below `floor` do not count.
        """
        last = self.total
        self.add(row, own)
        before, now = last.item(errors), self.total.item(errors)
        self.product = LONG * self.product + before * now
        self.square = LONG * self.square + before * before
        # An error that alternates or grows is no load, and must stay in sight. So must the ramp of
        # a `runaway` under a rate limit, which a full difference would hide altogether.
        most = SHORT if runaway else 1.0
        persistence = min(max(self.product / (self.square + floor), 0.0), most)
        return self.total - persistence * last


@lru_cache(maxsize=64)  # a linear model's poles seldom change
def stabilised(own: tuple[float, ...]) -> Array:
    """Return an output's coefficients on its own past, with unstable poles mirrored inwards.

    No pole stays beyond `LONG`, so that the filter forgets a load as soon as the judges do.
    """
    poles = np.roots(np.append(1.0, np.negative(own)))
    poles = poles / np.maximum(np.abs(poles), 1.0) ** 2
    poles = poles / np.maximum(np.abs(poles) / LONG, 1.0)
    return -np.atleast_1d(np.poly(poles)).real[1:].astype(float)
