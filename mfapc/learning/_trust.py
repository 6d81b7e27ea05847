"""Decide how much one closed-loop sample may teach a network. All is in the network's units."""

from typing import NamedTuple

import numpy as np

from .._checks import Array

#: The travel of a signal is its span over the regressor and this many samples more.
WINDOW = 6
#: An output that travels this many times the usual error was moved by the inputs.
ABOVE_ERROR = 10.0
#: Signals that travel this many deviations of the sensor noise were not moved by that noise.
ABOVE_NOISE = 15.0
#: An error counts for at most this many times the recent ones.
SURPRISE = 3.0
#: The usual error is never taken to be smaller than this.
FLOOR = 1e-3


class Errors(NamedTuple):
    """The running RMS and the recent peak of each output's one-step errors, ``(My,)`` each."""

    usual: Array
    recent: Array

    def judge(self, error: Array, u: Array, y: Array, noise: Array) -> tuple[Array, "Errors"]:
        """Return the trust in this sample, from 0 to 1 for each output, and the new record.

        `u` and `y` are the latest rows of the signals, and `noise` bounds the sensor's deviation.
        """
        # A load step is one large error, and is cut down. A changed plant keeps making them, and
        # each raises the bound for the next.
        size, bound = np.abs(error), SURPRISE * np.maximum(self.recent, self.usual)
        trust = bound / np.maximum(size, bound)
        # Moves that merely answer the noise are correlated with it, and would bias the slope. A
        # wrong model needs the second test, because its own errors look like noise to the first.
        u_travel, y_travel = np.ptp(u, axis=0).max(), np.ptp(y, axis=0)
        excited = y_travel > ABOVE_ERROR * self.usual
        excited |= np.minimum(u_travel, y_travel) > ABOVE_NOISE * noise
        size = np.minimum(size, bound)
        usual = np.maximum(np.sqrt(0.95 * self.usual**2 + 0.05 * size**2), FLOOR)
        return trust * excited, Errors(usual, np.maximum(0.7 * self.recent, size))
