"""The learning rule of `self_tuning`: a bank of Kalman filters that expect unlike rates of change.

The constants were chosen on other plants than those on which the chapter reports.
"""

import numpy as np
from scipy.linalg import block_diag

from .._checks import Array, push
from .._storage import Fields, read
from ..model import EDLM
from .rls import kalman_gains

#: How fast each filter forgets: for a plant that never changes, one that drifts, and one whose
#: slopes change as it moves. Divided by the squared settling time, it is a share for each sample.
RATES = np.array([0.0, 0.1, 1.5])
#: The filters' likelihoods and noise variances remember about this many samples.
MEMORY = 100
#: A path has at most this many weights, whatever its length. They lie closer at the short lags.
KNOTS = 16

# The prior. A gain is in spans of the output for half the range of the input.
_GAIN = 10.0  # the deviation of a path's summed terms: wide, since limits are often generous
_DECAY = 4.0  # the terms' variance falls by e to this power over the settling time
_OWN = 0.3  # the variance of the first output term. Each later one has a third of the one before
_FIRST_NOISE = 0.03  # in spans: pessimistic, so that the first samples are not fitted exactly
_FIRST_WEIGHT = 5.0  # that guess counts for this many samples
_LEAST_NOISE = 1e-3  # in spans: without noise, a filter would stop learning

# Forgetting draws the covariance towards a multiple of the prior.
_OWN_DRIFT = 10.0  # for the output terms, where a nonlinear plant changes most
_GAIN_DRIFT = 0.75  # for the input terms, their mean square to this power: large gains change more
_LEAST_SQUARE = 1e-4  # of that mean, so that a gain of zero can change too
_CLEAR = 3.0  # a filter forgets only while it predicts a change of this many noise deviations
_OUTLIER = 4.5  # an error counts for at most this many deviations


class Bank:
    """For each output, a few Kalman filters on the PJM, of which the likeliest gives the estimate.

    A row of the PJM is ``basis @ w``, where the weights w have the prior N(0, I). The filters learn
    w from samples of (52) that have passed through 1/T, the controller's own noise filter.

    Parameters
    ----------
    model : EDLM
        Gives the sizes. Its order is the plant's settling time.
    u_scale, y_scale : ndarray, shape (Mu,) and (My,)
        Half the range of each input, and the span of each output.
    poles : ndarray
        The roots of T.
    """

    def __init__(self, model: EDLM, u_scale: Array, y_scale: Array, poles: Array) -> None:
        self._y_scale = y_scale
        self._rates = RATES / model.order**2
        self._T = np.poly(poles)[1:]
        self._basis = _basis(model, u_scale, y_scale)
        My, columns, n = self._basis.shape
        self._on_inputs = np.arange(n) < n - model.output_order
        self._rows = np.zeros((len(self._T), columns + My))  # the last filtered [x, Δy]
        self._weights = np.zeros((My, len(RATES), n))
        self._covariance = np.tile(np.eye(n), (My, len(RATES), 1, 1))
        self._noise = np.full((My, len(RATES)), _FIRST_NOISE**2)  # a variance
        self._loss = np.zeros((My, len(RATES)))  # −2 log likelihood, discounted
        self._samples = _FIRST_WEIGHT

    @property
    def weights(self) -> Array:
        """The estimate of each output's likeliest filter, ``(My, n)``."""
        return self._weights[np.arange(len(self._loss)), self._loss.argmin(axis=1)]

    @property
    def noise(self) -> Array:
        """The variance of what no filter can predict, in squared spans, ``(My,)``."""
        return self._noise.min(axis=1)

    def pjm(self, weights: Array) -> Array:
        """Return the PJM that `weights`, ``(..., My, n)``, stand for, in the plant's units."""
        return self._y_scale[:, None] * (self._basis @ weights[..., None])[..., 0]

    def regressors(self, x: Array) -> Array:
        """Return what each weight adds to Δy for the increments `x` of (52), ``(My, n)``."""
        return self._y_scale[:, None] * (x @ self._basis)

    def go_back(self, outputs: list[int], weights: Array) -> None:
        """Make the filters of these `outputs` give up what they have learned since `weights`."""
        self._weights[outputs] = weights[outputs, None]

    def interrupt(self) -> None:
        """Forget the filtered signals."""
        self._rows = np.zeros_like(self._rows)

    def take(self, x: Array, dy: Array, teach: bool) -> None:
        """Filter one sample of ``Δy = pjm @ x``, and learn from it if it may `teach`."""
        row = np.append(x, dy) - self._T @ self._rows
        self._rows = push(row, self._rows)
        if teach:
            regressors = (row[: len(x)] @ self._basis)[:, None]
            self._learn(regressors, (row[len(x) :] / self._y_scale)[:, None])

    def _learn(self, x: Array, dy: Array) -> None:
        """Update all filters with each output's regressor, ``(My, 1, n)``, and its Δy."""
        predicted = (self._weights * x).sum(axis=2)
        error = dy - predicted
        self._forget(self._rates * predicted**2 / (predicted**2 + _CLEAR**2 * self._noise))

        noise = self._noise + (error / _OUTLIER) ** 2
        gains = kalman_gains(self._covariance, x, noise)
        self._weights += gains * error[..., None]

        variance = noise / (1 - (gains * x).sum(axis=2))  # of the error: noise + xᵀΣ x
        surprise = error**2 / variance
        self._loss = (1 - 1 / MEMORY) * self._loss + np.log(variance) + surprise
        self._samples = min(self._samples + 1, MEMORY)
        noise = self._noise * (1 + (surprise - 1) / self._samples)
        self._noise = np.maximum(noise, _LEAST_NOISE**2)

    def _forget(self, rates: Array) -> None:
        """Take each covariance a share of its way to a multiple of the prior: it cannot wind up."""
        square = (self._weights[..., self._on_inputs] ** 2).mean(axis=2) + _LEAST_SQUARE
        prior = np.where(self._on_inputs, square[..., None] ** _GAIN_DRIFT, _OWN_DRIFT)
        diagonal = np.arange(len(self._on_inputs))
        self._covariance *= 1 - rates[..., None, None]
        self._covariance[..., diagonal, diagonal] += rates[..., None] * prior

    def to_fields(self) -> Fields:
        """Return all that has been learned."""
        return {
            "rows": self._rows,
            "weights": self._weights,
            "covariance": self._covariance,
            "noise": self._noise,
            "loss": self._loss,
            "samples": self._samples,
        }

    def restore(self, fields: Fields) -> None:
        """Undo `to_fields`."""
        self._rows = read(fields, "rows", self._rows.shape)
        self._weights = read(fields, "weights", self._weights.shape)
        self._covariance = read(fields, "covariance", self._covariance.shape)
        self._noise = read(fields, "noise", self._noise.shape)
        self._loss = read(fields, "loss", self._loss.shape)
        self._samples = float(read(fields, "samples"))


def _basis(model: EDLM, u_scale: Array, y_scale: Array) -> Array:
    """Return what each weight adds to each row of the PJM, per span: ``(My, columns, weights)``.

    A path's terms are piecewise linear in the lag. An output depends on its own past alone.
    """
    Lu, Ly = model.order, model.output_order
    index = np.arange(min(KNOTS, Lu))
    knots = index + (Lu - len(index)) * (index / index[-1]) ** 2
    hats = np.transpose([np.interp(np.arange(Lu), knots, unit) for unit in np.eye(len(knots))])
    widths = hats.sum(axis=0)
    variances = widths * np.exp(-_DECAY * knots / Lu)
    path = _GAIN * hats / widths * np.sqrt(variances / variances.sum())
    inputs = np.kron(path, np.diag(1 / u_scale))
    lags = np.diag(np.sqrt(_OWN / 3.0 ** np.arange(Ly)))
    outputs = [np.kron(lags, own[:, None]) for own in np.diag(1 / y_scale)]
    return np.array([block_diag(inputs, own) for own in outputs])
