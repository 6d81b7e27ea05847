"""The nonlinear plant (42) of the paper's Examples 1 and 2."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_sample, per_channel


class CubicPlant:
    """Plant (42), from rest: ``y(k+1) = u₁(k) + 0.4 u₂(k)³ + 0.5 u₁(k-1) + 0.6 u₂(k-1)``.

    Parameters
    ----------
    gains : float or array_like, shape (2,)
        A factor on each input before it enters the plant. The paper has 1.
    """

    def __init__(self, gains: ArrayLike = 1.0) -> None:
        self.gains = per_channel("gains", gains, 2)
        self._last = np.zeros(2)

    def __call__(self, u: ArrayLike) -> Array:
        """Apply u(k), ``(2,)``, and return y(k+1), ``(1,)``."""
        now, last = self.gains * as_sample("u", u, 2), self._last
        self._last = now
        return np.array([now[0] + 0.4 * now[1] ** 3 + 0.5 * last[0] + 0.6 * last[1]])  # (42)

    def jacobian(self, u: ArrayLike) -> Array:
        """Return the true Jacobian at the newest input `u`, laid out as a PJM: ``(1, 4)``."""
        u2 = self.gains[1] * as_sample("u", u, 2)[1]
        return np.array([[1.0, 1.2 * u2**2, 0.5, 0.6]]) * np.tile(self.gains, 2)

    def __repr__(self) -> str:
        return f"CubicPlant(gains={self.gains.tolist()})"
