"""The network that tunes λ while the loop runs, (38)–(41)."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import HUGE, Array, Seed, as_array, as_count, as_number, as_sample, per_channel
from .._storage import Fields, Saved, read
from .bpnn import descend
from .sigmoids import Sigmoids


class LambdaNetwork(Saved, kind="LambdaNetwork"):
    """A `Tuner`: a sigmoid network from λ to y, whose input λ descends the same error as it does.

    The index (39) holds the network's error, not the tracking error, so nothing makes this tuning
    improve the loop. It is here to study the paper's Example 3; to choose λ, use `tune`.
    The paper does not say at which weights (40) is evaluated: here, at the updated ones.

    Parameters
    ----------
    move_weight : array_like, shape (Nu, Mu)
        The first λ, and so the first regressor (38).
    n_outputs : int
        My.
    hidden : int or sequence of int
        The number of units in each hidden layer, for each output.
    learning_rate, momentum : float
        η and α for the network's weights, which descend (22) by (27)–(28).
    tuning_rate, tuning_momentum : float
        η and α for λ, (40)–(41). The momentum acts on the last change of λ; the printed (41) has
        the one before.
    error_weight : float or array_like, shape (My,)
        The l_t of (39).
    bounds : (low, high)
        λ is kept between these. The paper has ``(-np.inf, np.inf)``.
    weights : list of array_like, optional
        The first weights, as for `BPNN`. Random by default.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> import numpy as np
    >>> from mfapc import LambdaNetwork
    >>> tuner = LambdaNetwork(np.full((2, 1), 0.1), n_outputs=1, rng=0)
    >>> tuner.update(y=[1.0], reference=[1.0])
    >>> tuner.move_weight.shape
    (2, 1)
    """

    def __init__(
        self,
        move_weight: ArrayLike,
        n_outputs: int,
        hidden: int | Sequence[int] = 6,
        *,
        learning_rate: float = 0.5,
        momentum: float = 0.05,
        tuning_rate: float = 0.5,
        tuning_momentum: float = 0.0,
        error_weight: ArrayLike = 1.0,
        bounds: tuple[float, float] = (0.0, np.inf),
        weights: Sequence[ArrayLike] | None = None,
        rng: Seed = None,
    ) -> None:
        lam = as_array("move_weight", move_weight)
        My = as_count("n_outputs", n_outputs)
        if lam.ndim != 2 or not lam.size:
            raise ValueError(f"move_weight must have shape (Nu, Mu), got {lam.shape}")
        self._bounds = as_sample("bounds", bounds, 2, finite=False)
        if not self._bounds[0] <= lam.min() <= lam.max() <= self._bounds[1]:
            raise ValueError(
                f"bounds must be (low, high) around move_weight, which runs from {lam.min():g} "
                f"to {lam.max():g}, got {bounds}"
            )
        self._eta = as_number("learning_rate", learning_rate, 0.0)
        self._alpha = as_number("momentum", momentum, 0.0, 1.0)
        self._tuning_eta = as_number("tuning_rate", tuning_rate, 0.0)
        self._tuning_alpha = as_number("tuning_momentum", tuning_momentum, 0.0, 1.0)
        self._error_weight = per_channel("error_weight", error_weight, My)
        if (self._error_weight < 0).any():
            raise ValueError(f"error_weight must not be negative, got {self._error_weight}")
        self._units = Sigmoids(lam.size, hidden)
        rng = np.random.default_rng(rng)
        theta, w, free = self._units.start(My, weights, False, rng)
        w = rng.uniform(-1, 1, (My, self._units.width)) if w is None else w
        unused = np.zeros((My, lam.size + 1))  # no linear path and no offset
        self._free = np.concatenate((free, np.ones(self._units.width), unused[0]))
        self._start = np.hstack((theta, w, unused)), lam
        self.reset()
        self._options: dict[str, Any] = {
            "move_weight": lam,
            "n_outputs": My,
            "hidden": self._units.counts,
            "learning_rate": self._eta,
            "momentum": self._alpha,
            "tuning_rate": self._tuning_eta,
            "tuning_momentum": self._tuning_alpha,
            "error_weight": self._error_weight,
            "bounds": np.clip(self._bounds, -HUGE, HUGE),  # JSON has no infinity, and λ stays below
            "weights": self.weights,
        }

    @property
    def move_weight(self) -> Array:
        """The λ for the next plan, ``(Nu, Mu)``."""
        return self._lam.copy()

    @property
    def weights(self) -> list[Array]:
        """Copies of w⁽¹⁾, w⁽²⁾, …, each with the leading axis My."""
        return self._units.weights(self._theta)

    def reset(self) -> None:
        """Go back to the first weights and the first λ."""
        self._theta, self._lam = self._start
        self._step = np.zeros_like(self._theta)  # the last change of the weights
        self._change = np.zeros_like(self._lam)  # the last change of λ

    def update(self, y: ArrayLike, reference: ArrayLike) -> None:
        """Step the weights and then λ on y(k), ``(My,)``. (39) has no use for `reference`.

        Raises
        ------
        FloatingPointError
            If the step would diverge. The tuner is then as it was.
        """
        y = as_sample("y", y, len(self._error_weight))
        with np.errstate(all="ignore"):
            y_net, gradient, _ = self._units.evaluate(self._theta, self._lam.ravel())  # (38)
            step = descend(y - y_net, gradient * self._free, self._step, self._eta, self._alpha)
            theta = self._theta + step
            y_net, slope = self._output_and_slope(theta)
            change = self._tuning_eta * (self._error_weight * (y - y_net)) @ slope  # (39), (40)
            lam = self._lam + change.reshape(self._lam.shape) + self._tuning_alpha * self._change
        if not (np.abs(theta).max() < HUGE and np.abs(lam).max() < HUGE):
            raise FloatingPointError("the λ network has diverged")
        lam = np.clip(lam, *self._bounds)  # (41)
        self._theta, self._step = theta, step
        self._change = lam - self._lam
        self._lam = lam

    def _output_and_slope(self, theta: Array) -> tuple[Array, Array]:
        """Return ŷ and ∂ŷ/∂λ for (40), at the weights `theta` that this sample has just given."""
        y_net, _, slope = self._units.evaluate(theta, self._lam.ravel())
        return y_net, slope

    def to_fields(self) -> Fields:
        """Return the fields of the file.

        :meta private:
        """
        return {
            "options": dict(self._options),
            "theta": self._theta,
            "step": self._step,
            "lam": self._lam,
            "change": self._change,
        }

    @classmethod
    def from_fields(cls, fields: Fields, version: int) -> Self:
        """Undo `to_fields`.

        :meta private:
        """
        tuner = cls(**fields["options"])
        tuner._theta = read(fields, "theta", tuner._theta.shape)
        tuner._step = read(fields, "step", tuner._theta.shape)
        tuner._lam = read(fields, "lam", tuner._lam.shape)
        tuner._change = read(fields, "change", tuner._lam.shape)
        return tuner

    def __repr__(self) -> str:
        lam, hidden = self._lam.round(4).tolist(), list(self._units.counts)
        return f"{type(self).__name__}({lam}, n_outputs={len(self._error_weight)}, hidden={hidden})"
