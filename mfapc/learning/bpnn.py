"""The back-propagation network (BPNN) as an estimator of the PJM, (17)–(32) and (36)–(37)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed, as_number
from .._compiled import compiled
from ..model import EDLM
from .guard import Lesson
from .network import Network
from .scaling import Range
from .sigmoid_loops import backward, epoch, forward
from .sigmoids import SigmoidNetwork, Sigmoids
from .state import NetworkState
from .training import DIVERGED, regressor_size

_SMALL_MOVE = 3.0  # in deviations of the noise: a move of this size takes half of the usual step


def descend(error: Array, gradient: Array, last: Array, eta: float, alpha: float) -> Array:
    """Return the change of the weights, (27)–(28), from e, ∂ŷ/∂w and the `last` change."""
    return eta * error[:, None] * gradient + alpha * last


class DescentNetwork(Network):
    """A network that learns by (27)–(28). Guarded, its step is divided by the gradient's square."""

    def _rule(self, learning_rate: float, momentum: float) -> dict[str, Any]:
        self._eta = as_number("learning_rate", learning_rate, 0.0)
        self._alpha = as_number("momentum", momentum, 0.0, 1.0)
        return {"learning_rate": self._eta, "momentum": self._alpha}

    def _first_memory(self, state: NetworkState) -> Array:
        return np.zeros_like(state.theta)

    def _learn(self, state: NetworkState, error: Array, gradient: Array) -> NetworkState:
        if self._guarded:
            error = error / (1 + gradient**2 @ self._free)
        return self._step(state, error, gradient)

    def _learn_change(self, state: NetworkState, lesson: Lesson) -> NetworkState:
        gradient, error, variance, _ = lesson
        noise = np.minimum(np.sqrt(variance), self._noise_error(state))
        size = (_SMALL_MOVE * noise) ** 2 + gradient**2 @ self._free
        return self._step(state, np.divide(error, size, where=size > 0, out=0 * error), gradient)

    def _step(self, state: NetworkState, error: Array, gradient: Array) -> NetworkState:
        step = descend(error, gradient * self._free, state.memory, self._eta, self._alpha)
        return state._replace(theta=state.theta + step, memory=step)


class BPNN(DescentNetwork, SigmoidNetwork, kind="BPNN", version=2):
    """A sigmoid network that learns the plant by back-propagation; its Jacobian is the PJM.

    Each output has its own hidden units. With one layer of them, at each sample::

        x = [u(k−1), …, u(k−L)]                                (17)
        O = ζ(w⁽¹⁾ x),  ζ(net) = 1 / (1 + exp(−net))           (19)–(21)
        ŷ = w⁽²⁾ O                                             (18), (23)
        E = e² / 2,  e = y − ŷ                                 (22), (26)
        ∂E/∂w⁽²⁾ = −e O,  ∂E/∂w⁽¹⁾ = −e diag(w⁽²⁾) ζ′ xᵀ       (24), (25)
        w ← w − η ∂E/∂w + α (the last change of w)             (27), (28)
        φᵀ = ∂ŷ/∂x = (diag(w⁽²⁾) ζ′)ᵀ w⁽¹⁾                     (29)

    If `model` has output terms the regressor is (36), with the inputs first as in ``model.pjm``.
    The paper's network has ``linear_path=False, biases=False, guarded=False`` and both ranges
    ``(-1, 1)``. To learn online, `KalmanNetwork` needs fewer samples.

    Parameters
    ----------
    model : EDLM
        Gives the sizes and the sample time, and is where the linear path starts. Zeros will do.
    hidden : int or sequence of int
        The number of units in each hidden layer.
    learning_rate, momentum : float
        η of (27) and α of (28).
    u_range, y_range : (low, high), optional
        Where the signals will be: scalars, or one value per channel. The network works on signals
        scaled from there to ±1. By default, the range of the first log given to `train`, or
        else the first sample ±1.
    noise : float or array_like, shape (My,), optional
        An upper bound on the standard deviation of the sensor noise: 0.5 % of the width of
        `y_range` by default. Moves whose effect is within a few times this teach little.
    linear_path : bool
        Add a linear function of the regressor to the output. The network then starts as `model`.
    biases : bool
        Give every unit a bias.
    guarded : bool
        Make learning safe in closed loop: normalise the step and, online, learn from changes of
        the signals, behind the same guard as `RLS`. False gives (27)–(28) as they stand.
    weights : list of array_like, optional
        The first w⁽¹⁾, w⁽²⁾, …: ``(units, inputs)`` for each hidden layer and then ``(units,)``,
        each with a leading axis My if the outputs differ. Random by default.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> import numpy as np
    >>> from mfapc import BPNN, EDLM
    >>> u = np.random.default_rng(0).uniform(-1, 1, 200)
    >>> y = np.concatenate(([0.0], 2 * u[:-1]))
    >>> network = BPNN(EDLM([0.0]), rng=0)
    >>> network.train(u, y, epochs=100)
    Training(epochs=100, converged=False)
    >>> network.model.pjm.round(1)
    array([[2.]])
    """

    def __init__(
        self,
        model: EDLM,
        hidden: int | Sequence[int] = 6,
        *,
        learning_rate: float = 0.5,
        momentum: float = 0.05,
        u_range: Range | None = None,
        y_range: Range | None = None,
        noise: ArrayLike | None = None,
        linear_path: bool = True,
        biases: bool = True,
        guarded: bool = True,
        weights: Sequence[ArrayLike] | None = None,
        rng: Seed = None,
    ) -> None:
        units = Sigmoids(regressor_size(model), hidden)
        rng = np.random.default_rng(rng)
        first = units.start(model.n_outputs, weights, bool(biases), rng)
        options = self._rule(learning_rate, momentum) | {"hidden": units.counts, "noise": noise}
        switches = {"linear_path": linear_path, "biases": biases, "guarded": guarded}
        super().__init__(model, units, first, rng, (u_range, y_range), **options, **switches)

    @property
    def weights(self) -> list[Array]:
        """Copies of w⁽¹⁾, w⁽²⁾, …, each with the leading axis My, and without the biases."""
        return self._units.weights(self._state.theta)

    def _epoch(self, state: NetworkState, X: Array, Y: Array) -> tuple[NetworkState, Array, int]:
        theta, last = state.theta.copy(), state.memory.copy()
        X, Y = np.ascontiguousarray(X), np.ascontiguousarray(Y)
        rule = self._eta, self._alpha, self._guarded, DIVERGED
        kernel = compiled(epoch, calls=(forward, backward))
        index, done = kernel(theta, last, self._free, self._wiring, X, Y, *rule)
        return state._replace(theta=theta, memory=last), index, done
