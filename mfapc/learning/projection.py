"""The projection algorithm, the usual estimator of model-free adaptive control."""

import numpy as np

from .._checks import Array
from ..model import EDLM
from ..protocols import Past


class Projection:
    """Learn the PJM by the smallest change that explains the newest sample."""

    def __init__(
        self,
        model: EDLM,
        *,
        step_size: float = 0.5,
        damping: float | None = None,
        reset_threshold: float | None = None,
    ) -> None:
        self._first, self._eta, self._epsilon = model, step_size, reset_threshold
        self._mu = 1.0 if damping is None else damping
        self.reset()

    def reset(self) -> None:
        """Go back to the initial model."""
        self.model = self._first

    def update(self, past: Past, y: Array) -> Array:
        """Learn from y(k), and return the ŷ(k) predicted before that."""
        x, pjm, first = past.increments(self.model), self.model.pjm, self._first.pjm
        y_hat = past.y[0] + pjm @ x
        if past.valid:
            pjm = pjm + self._eta * np.outer(y - y_hat, x) / (self._mu + x @ x)
            if self._epsilon is not None:
                lost = (pjm * np.sign(first) <= self._epsilon) & (first != 0)
                pjm = np.where(lost | (np.linalg.norm(x) <= self._epsilon), first, pjm)
            self.model = self.model.with_pjm(pjm)
        return y_hat
