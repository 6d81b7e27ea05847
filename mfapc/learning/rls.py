"""Recursive least squares (RLS) on the increments of (3) or (52)."""

from typing import Self

import numpy as np
from scipy.linalg import blas, block_diag, toeplitz

from .._checks import Array, as_number, as_positive
from .._storage import Fields, read
from ..model import EDLM
from ._linear import CORRELATED, LinearEstimator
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
_LEAST_SLACK = 0.01  # of a plant that integrates
_SETTLED = 100  # samples after the last input term, by which a stabilised response has settled

_LEAST_VARIANCE = 0.05  # added to σ², in squared peaks: the tail of a transient teaches little
# σ² is divided by the slack to this power, which did best on other plants. The guard filters the
# samples by the model's poles, and slow poles amplify them: they say less than their size suggests.
_CAUTION = 0.75


class RLS(LinearEstimator, kind="RLS", version=2):
    """Learn the PJM by recursive least squares with forgetting.

    For each output, with regressor x (the increments of (3) or (52)) and prediction error ε,

    ``κ = Σ x / (σ² + xᵀΣ x),   φ ← φ + κ ε,   Σ ← Σ - κ xᵀΣ``

    By default the rule runs behind a guard, which makes it safe at rest, under noise and under
    loads, in any units. It learns on trial from filtered, scaled data. `model` changes when the
    trial predicts clearly better after a move of a set-point or a dither, or cures an oscillation.
    σ² then follows the variance of ε, and forgetting draws the covariance Σ towards a prior that
    expects the gains to change more than the shape of the response.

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
        filters = [stabilised(tuple(model.phi_y[:, t, t])) for t in range(My)]
        self._caution = np.array([_slack(own) ** -_CAUTION for own in filters])
        self.reset()

    def _gains(self, X: Array, variances: Array, share: float) -> Array:
        fading = 1 / self._beta
        if self._guarded:
            fading = self._beta**share
            variances = self._caution * (CORRELATED * variances + _LEAST_VARIANCE)
        outputs = zip(self._floor, self._change, X, variances, strict=True)
        return np.array([quick_gain(*output, fading) for output in outputs])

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
        # Version 1 has the change as fade * (D − last lastᵀ), and its floor lacks `_ANY`.
        fade, last = read(fields, "fade", (My,)), read(fields, "last", (My, n))
        D = read(fields, "D", (My, len(rows))) - last[:, rows] * last[:, columns]
        self._change[:, rows, columns] = fade[:, None] * D
        self._change -= self._guarded * fields["options"]["covariance"] * _any_change(self._initial)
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
    # A slow plant's response hangs on small changes of its output terms, so expect only those.
    poles = _POLES * _slack(own) * np.eye(own.size * My)
    inputs = gains + _SHAPE * np.kron(shape / shape.trace(), np.eye(Mu))
    return block_diag(inputs, poles) + _any_change(model)


def _slack(own: Array) -> float:
    """Return how far these output terms are from integrating: 1 − a for a pole at a."""
    return float(np.clip(np.abs(1 - own.sum()), _LEAST_SLACK, 1.0))


def _any_change(model: EDLM) -> Array:
    """Return the part of Σ₀ that allows for any change of the input terms."""
    moves = model.order * model.n_inputs
    return np.diag(_ANY / moves * (np.arange(model.pjm.shape[1]) < moves))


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
