"""Decide how much one closed-loop sample may teach a network. All is in the network's units."""

from typing import NamedTuple

import numpy as np

from .._checks import Array

#: A sample teaches only if its move stands this many times above the usual error.
SIGNAL_TO_NOISE = 4.0
#: An error counts for at most this many times the recent ones.
SURPRISE = 3.0
#: The usual error is never taken to be smaller than this.
FLOOR = 1e-3


class Guard(NamedTuple):
    """What the prediction errors of each output have been like, ``(My,)`` each.

    Attributes
    ----------
    usual
        Their running RMS, but never more than the sensor noise can explain.
    recent
        Their recent peak.
    """

    usual: Array
    recent: Array

    def judge(self, error: Array, move: Array, ceiling: Array) -> tuple[Array, "Guard"]:
        """Return the trust in this sample, from 0 to 1 for each output, and the next guard."""
        size = np.abs(error)
        # A load step is one large error, and is cut down. A changed plant keeps making them, and
        # each raises the bound for the next.
        bound = SURPRISE * np.maximum(self.recent, self.usual)
        trust = bound / np.maximum(size, bound)
        # Moves that merely answer the noise are correlated with it, and would bias the slope.
        trust = np.where(move > SIGNAL_TO_NOISE * self.usual, trust, 0.0)
        size = np.minimum(size, bound)
        usual = np.sqrt(0.95 * self.usual**2 + 0.05 * size**2)
        usual = np.minimum(np.maximum(usual, FLOOR), ceiling)
        return trust, Guard(usual, np.maximum(0.7 * self.recent, size))
