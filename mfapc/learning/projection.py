"""The projection algorithm, the usual estimator of model-free adaptive control."""

import numpy as np

from .._checks import Array, as_number, as_positive
from ..model import EDLM
from ._linear import LinearEstimator


class Projection(LinearEstimator, kind="Projection", version=2):
    """Learn the PJM by a small change that explains the newest sample better.

    For each output, with regressor x (the increments of (3) or (52)) and prediction error e,

    ``φ ← φ + η e x / (μ + xᵀx)``

    It keeps no covariance, so it suits any size of model. By default the rule runs behind the same
    guard as `RLS`. Unless a set-point glides, its step then leans towards scaling all the gains
    into an output, as `RLS`'s prior does.

    Parameters
    ----------
    model : EDLM
        The first estimate, in partial or full form. It may be poor, or zero if the controller
        has `dither`.
    step_size : float
        η, above 0 and at most 2.
    damping : float
        μ, above 0: moves much smaller than √μ teach little. Behind the guard, a move is measured
        as a share of the largest recent one, and μ grows with the recent errors.
    reset_threshold : float, optional
        The ε of Hou and Jin's reset, which is off by default because it forbids a change of sign.
        A path from an input to an output goes back to the first estimate if the sum of its
        coefficients comes within ε of zero or changes sign, and all do if ``‖x‖ ≤ ε``.
    guarded : bool
        False gives the textbook rule, in the units of the signals.

    Examples
    --------
    The compact-form estimator of Hou and Jin's *Model Free Adaptive Control*, Example 4.1:

    >>> import numpy as np
    >>> from mfapc import EDLM, Past, Projection
    >>> rule = Projection(EDLM([2.0]), step_size=1, damping=2, reset_threshold=1e-5, guarded=False)
    >>> rule.update(Past(u=np.array([[1.0], [0.0]]), y=np.array([[0.0]])), np.array([0.5]))
    array([2.])
    >>> rule.model.pjm
    array([[1.5]])
    """

    def __init__(
        self,
        model: EDLM,
        *,
        step_size: float = 0.7,
        damping: float = 0.1,
        reset_threshold: float | None = None,
        guarded: bool = True,
    ) -> None:
        self._eta = as_number("step_size", as_positive("step_size", step_size), 0, 2)
        self._mu = as_positive("damping", damping)
        self._epsilon = None
        if reset_threshold is not None:
            self._epsilon = as_number("reset_threshold", reset_threshold, 0)
        settings = {"step_size": self._eta, "damping": self._mu, "reset_threshold": self._epsilon}
        super().__init__(model, guarded, **settings)
        self.reset()

    def _gains(self, X: Array, variances: Array, textbook: bool) -> Array:
        damping = (self._mu + variances) / self._slack**2
        direction = X if textbook else self._towards_gains(X)
        return self._eta * direction / (damping + (X * direction).sum(axis=1))[:, None]

    def _towards_gains(self, X: Array) -> Array:
        """Return ``(S/m + a aᵀ) x``, for the first model's m input terms a.

        S is diagonal, with the `slack` for each input term and its square for each output term.
        """
        first = self._initial
        moves = first.order * first.n_inputs
        along = first.pjm * self._guard.peaks[self._signals]
        along[:, moves:] = 0.0
        lengths = np.hypot.reduce(np.abs(along), axis=1, keepdims=True)
        along /= np.where(lengths > 0, lengths, 1.0)
        anywhere = X * self._slack[:, None] / moves
        anywhere[:, moves:] *= self._slack[:, None]  # as in RLS's prior: poles can learn a sine
        return anywhere + along * (along * X).sum(axis=1, keepdims=True)

    def _constrain(self, pjm: Array, x: Array) -> None:
        if self._epsilon is None:
            return
        Lu, My, Mu = self._initial.phi_u.shape
        sign = np.sign(self._initial.phi_u.sum(axis=0))
        sums = pjm[:, : Lu * Mu].reshape(My, Lu, Mu).sum(axis=1)
        lost = np.full(pjm.shape, np.linalg.norm(x) <= self._epsilon)
        lost[:, : Lu * Mu] |= np.tile((sign != 0) & (sign * sums <= self._epsilon), Lu)
        pjm[lost] = self._initial.pjm[lost]
