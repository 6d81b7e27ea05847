"""Recursive least squares (RLS) on the increments of (3) or (52)."""

from typing import Self

import numpy as np
from scipy.linalg import blas, toeplitz

from .._checks import Array, as_number, as_positive
from .._storage import Fields, read
from ..model import EDLM
from ._linear import UNMODELLED, LinearEstimator, slack
from .guard.prefilter import stabilised

#: The most numbers that the covariances may hold: My·n² for n columns of the PJM.
MAX_COVARIANCE = 25_000_000

# The prior's variances, for a change of all gains into an output, of one path's gain, of one
# path's shape, and of an output term. Only their order has a reason: fouling, wear and a new
# operating point change a plant's gains more than its dynamics.
_COMMON, _PATH, _SHAPE, _POLES = 1.0, 0.3, 0.2, 0.1
_ROUGH = 0.05  # the share of a change of shape that is not smooth
_ANY = 0.3  # the variance of a change in any direction, such as a longer dead time makes
_FADES_TO = 0.01  # the variance of a change of shape at the last lag, as a share of the first
_FASTEST_FADING = 0.6  # from one lag to the next: a short model does not fade so far
_SETTLED = 100  # samples after the last input term, by which a stabilised response has settled


class RLS(LinearEstimator, kind="RLS", version=2):
    """Learn the PJM by recursive least squares with forgetting.

    For each output, with regressor x (the increments of (3) or (52)) and prediction error ε,

    ``κ = Σ x / (σ² + xᵀΣ x),   φ ← φ + κ ε,   Σ ← Σ - κ xᵀΣ``

    By default the rule runs behind a guard, which makes it safe at rest, under noise and under
    loads, in any units. It learns on trial from filtered, scaled data. `model` changes when the
    trial predicts clearly better after a move of a set-point or a dither, or cures an oscillation.
    σ² then follows the variance of ε, and forgetting draws the covariance Σ towards a prior that
    expects the gains to change more than the shape of the response. While a set-point glides, it
    forgets as the textbook rule does, unless Σ has outgrown the prior's trace.

    Parameters
    ----------
    model : EDLM
        The first estimate, in partial or full form. It may be poor, or zero if the controller
        has `dither`. With n = Lu·Mu + Ly·My, My·n² must not exceed 25 million.
    forgetting : float
        Above 0 and at most 1. The rule remembers about ``1 / (1 - forgetting)`` samples.
    covariance : float
        The size of the first Σ: a factor on the prior, or without the guard on the identity.
    guarded : bool
        False gives the textbook rule, in the units of the signals: σ² = 1, and Σ is divided by
        `forgetting` before each sample. It is not safe in a loop that rests or meets loads.

    Examples
    --------
    >>> import numpy as np
    >>> from mfapc import EDLM, MFAPC, RLS, simulate
    >>> controller = MFAPC(RLS(EDLM([1.0])), horizon=1, move_weight=1.0)
    >>> run = simulate(EDLM([2.5]), controller, np.arange(100) // 10 % 2)
    >>> controller.model.pjm.round(1)
    array([[2.5]])
    """

    def __init__(
        self,
        model: EDLM,
        *,
        forgetting: float = 0.99,
        covariance: float = 1.0,
        guarded: bool = True,
    ) -> None:
        self._beta = as_number("forgetting", as_positive("forgetting", forgetting), 0, 1)
        size = as_positive("covariance", covariance)
        super().__init__(model, guarded, forgetting=self._beta, covariance=size)
        My, n = model.pjm.shape
        if My * n**2 > MAX_COVARIANCE:
            raise ValueError(
                f"model must have My·n² of at most {MAX_COVARIANCE:,} for n columns of the PJM, "
                f"got {My * n**2:,}: lower the order, or use Projection"
            )
        # Σ is kept as floor + change, so that forgetting only scales the change. Behind the guard
        # Σ ← βΣ + (1 − β)Σ₀, which cannot wind up, and the floor is Σ₀. The textbook rule has none.
        self._floor = np.zeros((My, n, n))
        if self._guarded:
            self._floor[:] = [size * prior(model, t) for t in range(My)]
        self._change = np.zeros((My, n, n))  # only its lower triangle is used
        self._first_variance = 0.0 if self._guarded else size
        self.reset()

    def _gains(self, X: Array, variances: Array, textbook: bool) -> Array:
        beta = self._beta
        variances = (variances + UNMODELLED) / self._slack**2 if self._guarded else np.ones(len(X))
        gains = np.empty(X.shape)
        for t, (floor, change) in enumerate(zip(self._floor, self._change, strict=True)):
            if not self._guarded:
                fading = 1 / beta
            elif textbook and change.trace() < 0:
                fading = 1 / beta
                change += (1 - beta) * floor  # so that all of Σ is divided by β
            else:
                fading = beta
            gains[t] = quick_gain(floor, change, X[t], variances[t], fading)
        return gains

    def _restart(self, output: int) -> None:
        self._change[output] = 0.0
        np.fill_diagonal(self._change[output], self._first_variance)

    def __setstate__(self, state: Fields) -> None:
        # BLAS would write even to a read-only array, such as the memory maps that joblib hands out.
        vars(self).update(state, _change=np.array(state["_change"]))

    def covariance(self) -> Array:
        """Return Σ, ``(My, n, n)``.

        :meta private:
        """
        return self._floor + self._change + np.tril(self._change, -1).swapaxes(1, 2)

    def to_fields(self) -> Fields:
        """Return the fields of the file.

        :meta private:
        """
        rows, columns = np.tril_indices(self._change.shape[1])
        return super().to_fields() | {"change": self._change[:, rows, columns]}

    @classmethod
    def from_fields(cls, fields: Fields, version: int) -> Self:
        """Undo `to_fields`.

        :meta private:
        """
        self = super().from_fields(fields, version)
        My, n = self._initial.pjm.shape
        rows, columns = np.tril_indices(n)
        if version > 1:
            self._change[:, rows, columns] = read(fields, "change", (My, len(rows)))
            return self
        # Version 1 has the change as fade * (D − last lastᵀ), and another diagonal in its floor.
        fade, last = read(fields, "fade", (My,)), read(fields, "last", (My, n))
        D = read(fields, "D", (My, len(rows))) - last[:, rows] * last[:, columns]
        self._change[:, rows, columns] = fade[:, None] * D
        if self._guarded:
            model, size = self._initial, fields["options"]["covariance"]
            for t, change in enumerate(self._change):
                on_poles = _POLES * np.clip(abs(1 - model.phi_y[:, t, t].sum()), 0.01, 1.0)
                change += size * (_diagonal(model, 0.0, on_poles) - _single_terms(model, t))
        return self


def kalman_gains(covariance: Array, x: Array, variance: Array) -> Array:
    """Return ``κ = Σ x / (σ² + xᵀΣ x)``, and take ``κ xᵀΣ`` off the `covariance` Σ in place.

    Σ has the shape ``(..., n, n)``, `x` has ``(..., n)``, and the `variance` σ² has ``(...)``.
    """
    spread = (covariance @ x[..., None])[..., 0]  # Σ x
    total = (variance + (x * spread).sum(axis=-1))[..., None]
    root = spread / np.sqrt(np.abs(total))
    covariance -= root[..., :, None] * root[..., None, :]  # so that Σ stays exactly symmetric
    return spread / total


def quick_gain(floor: Array, change: Array, x: Array, variance: float, fading: float) -> Array:
    """Do as `kalman_gains` does with ``Σ = floor + fading * change``, but faster for a large Σ.

    It leaves the new Σ as ``floor + change``, and uses only the lower triangle of `change`. To
    BLAS, which stores columns first, that is the upper triangle of the transpose.
    """
    spread = blas.dsymv(1.0, floor.T, x) + blas.dsymv(fading, change.T, x)  # Σ x
    total = variance + x.dot(spread)
    blas.dsyrk(-1 / abs(total), spread[:, None], beta=fading, c=change.T, overwrite_c=True)
    return spread / total


def prior(model: EDLM, output: int) -> Array:
    """Return Σ₀, the covariance of the changes to expect in one row of the PJM, in scaled units."""
    Lu, My, Mu = model.phi_u.shape
    paths, own = model.phi_u[:, output], model.phi_y[:, output, output]
    # A change of gain moves one path, or all of them, along its own response.
    along = (paths / np.maximum(np.hypot.reduce(np.abs(paths)), 1e-300)).ravel()
    gains = np.outer(along, along) * np.tile(_COMMON + _PATH * np.eye(Mu), (Lu, Lu))
    shape = _full_form_shape(Lu, own) if own.size else _partial_form_shape(Lu)
    inputs = gains + _SHAPE * np.kron(shape / shape.trace(), np.eye(Mu))
    return np.pad(inputs, (0, own.size * My)) + _single_terms(model, output)


def _single_terms(model: EDLM, output: int) -> Array:
    """Return the part of Σ₀ that lets each term change by itself."""
    on_inputs = _ANY / (model.order * model.n_inputs)
    return _diagonal(model, on_inputs, _POLES * slack(model, output) ** 2)


def _diagonal(model: EDLM, on_inputs: float, on_outputs: float) -> Array:
    is_input = np.arange(model.pjm.shape[1]) < model.order * model.n_inputs
    return np.diag(np.where(is_input, on_inputs, on_outputs))


def _partial_form_shape(Lu: int) -> Array:
    """Expect a change of the impulse response that is smooth, and fades to a tenth by its end."""
    lags = np.arange(Lu)
    fading = max(_FADES_TO ** (1 / Lu), _FASTEST_FADING) ** lags
    return fading[np.maximum.outer(lags, lags)] + _ROUGH * np.diag(fading)


def _full_form_shape(Lu: int, own: Array) -> Array:
    """Weigh a change δ of the input terms by that of the impulse response, H δ: return (HᵀH)⁻¹."""
    steps = EDLM([1.0], stabilised(tuple(own))).step_response(Lu + _SETTLED).ravel()
    inverse = np.linalg.pinv(toeplitz(np.diff(steps, prepend=0.0), np.zeros(Lu)))
    return inverse @ inverse.T
