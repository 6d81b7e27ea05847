"""Recursive least squares (RLS) on the increments of (3) or (52)."""

import numpy as np

from .._checks import Array
from ..model import EDLM
from ..protocols import Past


class RLS:
    """Learn the PJM by recursive least squares with forgetting."""

    def __init__(
        self, model: EDLM, *, forgetting: float = 0.99, covariance: float | None = None
    ) -> None:
        self._first, self._forgetting = model, forgetting
        self._covariance = 1.0 if covariance is None else covariance
        self.reset()

    def reset(self) -> None:
        """Go back to the initial model."""
        self.model = self._first
        self._P = self._covariance * np.eye(self.model.pjm.shape[1])

    def update(self, past: Past, y: Array) -> Array:
        """Learn from y(k), and return the ŷ(k) predicted before that."""
        x, pjm = past.increments(self.model), self.model.pjm
        y_hat = past.y[0] + pjm @ x
        if past.valid:
            Px = self._P @ x
            gain = Px / (self._forgetting + x @ Px)
            self._P -= np.outer(gain, Px)
            if self._P.trace() < self._covariance * len(x):
                self._P /= self._forgetting
            self.model = self.model.with_pjm(pjm + np.outer(y - y_hat, gain))
        return y_hat
