"""The back-propagation network (BPNN) as an estimator of the PJM, (17)–(32) and (36)–(37)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed
from ..model import EDLM
from ._descent import DescentNetwork
from ._layers import Sigmoids
from ._network import regressor_size
from ._scaling import Range
from ._state import State
from .training import DIVERGED


class BPNN(DescentNetwork):
    """A sigmoid network that learns the plant by back-propagation; its Jacobian is the PJM.

    Each output has its own hidden units. The regressor is (17), or (36) if `model` has output
    terms, with the inputs first as in ``model.pjm``. The paper's network is the one with
    ``linear_path=False, biases=False, guarded=False`` and both ranges ``(-1, 1)``. To learn
    online, `KalmanNetwork` needs fewer samples.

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
        `y_range` by default. Signals that travel less than 15 times this teach only a network
        that already predicts them well, so a start-up dither must move them further.
    linear_path : bool
        Add a linear function of the regressor to the output. The network then starts as `model`.
    biases : bool
        Give every unit a bias.
    guarded : bool
        Make learning safe in closed loop: normalise the step and, online, learn from changes of
        the signals, only when they really move, and little from one large error.
        False gives (27)–(28) as they stand.
    weights : list of array_like, optional
        The first w⁽¹⁾, w⁽²⁾, …: ``(units, inputs)`` for each hidden layer and then ``(units,)``,
        each with a leading axis My if the outputs differ. Random by default.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> u = np.random.default_rng(0).uniform(-1, 1, 200)
    >>> y = np.concatenate(([0.0], 2 * u[:-1]))
    >>> network = BPNN(EDLM([0.0]), rng=0)
    >>> network.train(u, y, epochs=100)
    Training(epochs=100, converged=False)
    >>> network.model.pjm.round(1)
    array([[2.]])
    """

    _KIND = "BPNN"
    _hidden: Sigmoids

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
        self._hidden, rng = Sigmoids(regressor_size(model), hidden), np.random.default_rng(rng)
        self._set_rule(learning_rate, momentum)
        self._options["hidden"] = list(self._hidden.counts)
        first = self._hidden.start(model.n_outputs, weights, bool(biases), rng)
        switches = {"linear_path": linear_path, "biases": biases, "guarded": guarded}
        self._build(model, first, rng, u_range, y_range, noise, **switches)

    @property
    def weights(self) -> list[Array]:
        """Copies of w⁽¹⁾, w⁽²⁾, …, each with the leading axis My, and without the biases."""
        return self._hidden.weights(self._state.theta)

    def _epoch(self, state: State, X: Array, Y: Array) -> tuple[State, Array, int]:
        from ._compiled import epoch

        theta, memory = state.theta.copy(), state.memory.copy()
        sizes = np.array((X.shape[1], *self._hidden.counts))
        rule = self._eta, self._alpha, self._guarded, self._output_first
        index, done = epoch(theta, memory, self._free, sizes, X, Y, *rule, DIVERGED)
        return state._replace(theta=theta, memory=memory), index, done
