"""Filter the data of a regression so that sensor noise and loads mislead it as little as possible.

Each sample gives each output one equation, ``pjm[i] @ x = Δy[i]``, kept as the row ``[x, Δy[i]]``.
Any weighted sum of such rows is again an equation for the same PJM, so the filter is free to
change its weights from one sample to the next.
"""

import numpy as np

from .._checks import Array
from ..history import push
from ..model import EDLM

_SUMMING = 0.8  # the share of a quiet row that is added to the next
_SURPRISE = 3.0  # an error of this many standard deviations of the noise is not quiet
_TREND_GAIN, _TREND_DECAY = 0.7, 0.95  # how fast a trend is taken up, and let go
_SLOWEST_POLE = 0.95
_NOISE_WINDOW = 15


def errors(rows: Array, pjm: Array) -> Array:
    """Return what `pjm`, ``(..., My, n)``, leaves unexplained of `rows`, ``(My, n + 1)``."""
    return rows[:, -1] - (pjm * rows[:, :-1]).sum(axis=-1)


class Prefilter:
    """Sums the rows while the errors look like noise, and differences them while they persist."""

    def __init__(self, model: EDLM) -> None:
        My, n = model.pjm.shape
        self._older = np.zeros((model.output_order, My, n + 1))
        self._sum, self._trend = np.zeros((2, My, n + 1))
        self._jitter = np.zeros((_NOISE_WINDOW, My))
        self._error, self._surprise = np.zeros((2, My))
        self.match(model)

    def match(self, model: EDLM) -> None:
        """Take the poles of each output from a full form, mirrored if they are unstable."""
        self._feedback = np.zeros((model.output_order, model.n_outputs, 1))
        for i in range(model.n_outputs if model.output_order else 0):
            poles = np.roots(np.append(1.0, -model.phi_y[:, i, i]))
            poles = poles / np.maximum(np.abs(poles), 1.0) ** 2
            poles = poles / np.maximum(np.abs(poles) / _SLOWEST_POLE, 1.0)
            self._feedback[:, i, 0] = -np.poly(poles).real[1:]

    def whitened(self, x: Array, dy: Array) -> Array:
        """Return a sample's rows without the colour that the output terms of (52) give to noise."""
        new = np.empty_like(self._sum)
        new[:, :-1], new[:, -1] = x, dy
        if self._older.size:
            new += (self._feedback * self._older).sum(axis=0)
            self._older = push(new, self._older)
        return new

    def __call__(self, x: Array, dy: Array, pjm: Array) -> Array:
        """Return the filtered rows, ``(My, n + 1)``. The errors of `pjm` set the weights."""
        new = self.whitened(x, dy)
        rows = new + self._sum - self._trend

        # White noise of deviation σ changes the error by 1.65σ in the median; a trend hardly does.
        error = errors(new, pjm)
        self._jitter, self._error = push(np.abs(error - self._error), self._jitter), error
        sigma = np.sort(self._jitter, axis=0)[_NOISE_WINDOW // 2] / 1.65
        left = errors(rows, pjm)
        surprise = np.sin(np.arctan2(left, _SURPRISE * sigma)) ** 4  # from 0 (noise) to 1

        # Summing cancels the noise of Δy, but would smear a jump. Two surprises make a trend.
        self._sum = (_SUMMING * (1 - surprise))[:, None] * rows
        self._trend += (_TREND_GAIN * surprise * self._surprise)[:, None] * rows
        self._trend *= _TREND_DECAY
        self._surprise = surprise
        return rows
