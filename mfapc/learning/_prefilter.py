"""Filter the data of a regression so that sensor noise and loads mislead it as little as possible.

Each sample gives each output one equation, ``φ @ x = Δy``, kept as the row ``[x, Δy]``. Any
weighted sum of such rows is again an equation for the same φ, so the filter is free to change its
weights from one sample to the next.
"""

import math

import numpy as np

from .._checks import Array
from ..history import push

_SUMMING = 0.8  # the share of a quiet row that is added to the next
_SURPRISE = 3.0  # an error of this many standard deviations of the noise is not quiet
_TREND_GAIN, _TREND_DECAY = 0.7, 0.95  # how fast a trend is taken up, and let go
_SLOWEST_POLE = 0.95
_NOISE_WINDOW = 15


def unexplained(row: Array, phi: Array) -> float:
    """Return the error ``Δy - φ @ x`` of one row."""
    return float(row[-1] - phi.dot(row[:-1]))


def stabilised(own: Array) -> Array:
    """Return an output's coefficients on its own past, with unstable poles mirrored inwards."""
    if not own.size:
        return own
    poles = np.roots(np.append(1.0, -own))
    poles = poles / np.maximum(np.abs(poles), 1.0) ** 2
    poles = poles / np.maximum(np.abs(poles) / _SLOWEST_POLE, 1.0)
    return -np.poly(poles).real[1:].astype(float)


class Prefilter:
    """Sums one output's rows while its errors look like noise, and differences a lasting error.

    `n` is the length of x, and `own` holds the output's coefficients on its own past, ``(Ly,)``.
    """

    def __init__(self, n: int, own: Array) -> None:
        self._older = np.zeros((len(own), n + 1))
        self._sum, self._trend = np.zeros(n + 1), np.zeros(n + 1)
        self._jitter = [0.0] * _NOISE_WINDOW
        self._error = self._surprise = 0.0
        self.match(own)

    def match(self, own: Array) -> None:
        """Take up the poles of a full form."""
        self._feedback = stabilised(own)

    def whitened(self, x: Array, dy: float) -> Array:
        """Return a sample's row without the colour that the output terms of (52) give to noise."""
        row = np.empty(len(x) + 1)
        row[:-1], row[-1] = x, dy
        if self._feedback.size:
            row += self._feedback.dot(self._older)
            self._older = push(row, self._older)
        return row

    def __call__(self, x: Array, dy: float, phi: Array) -> tuple[Array, float]:
        """Return the filtered row and the error of `phi` on it, which sets the next weights."""
        new = self.whitened(x, dy)
        row = new + self._sum - self._trend
        raw, error = unexplained(new, phi), unexplained(row, phi)

        # White noise of deviation σ changes the error by 1.65σ in the median; a trend hardly does.
        self._jitter, self._error = [abs(raw - self._error), *self._jitter[:-1]], raw
        sigma = sorted(self._jitter)[_NOISE_WINDOW // 2] / 1.65
        surprise = math.sin(math.atan2(error, _SURPRISE * sigma)) ** 4  # from 0 (noise) to 1

        # Summing cancels the noise of Δy, but would smear a jump. Two surprises make a trend.
        self._sum = _SUMMING * (1 - surprise) * row
        self._trend += _TREND_GAIN * surprise * self._surprise * row
        self._trend *= _TREND_DECAY
        self._surprise = surprise
        return row, error
