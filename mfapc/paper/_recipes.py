"""The paper's networks, and the other ways in which its text on them can be read."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from ..learning._state import State
from ..learning.bpnn import BPNN
from ..learning.lambda_network import LambdaNetwork
from ..learning.rbfnn import RBFNN
from ..model import EDLM
from ..protocols import Past

#: The options that take away all that the package adds to the paper's networks.
PLAIN: dict[str, Any] = {
    "linear_path": False,
    "biases": False,
    "guarded": False,
    "u_range": (-1, 1),
    "y_range": (-1, 1),
}

#: η and α of (27)–(28) in all three examples.
ETA, ALPHA = 0.5, 0.05

#: The sizes of Examples 1 and 2: L = 2, My = 1 and Mu = 2.
SIZES = EDLM(np.zeros((2, 1, 2)))


class OutputLayerFirst(BPNN):
    """(25) is evaluated with the output weights that (28) has just updated."""

    _output_first = True


class MomentumRestarted(BPNN):
    """Each epoch starts without momentum."""

    def _epoch(self, state: State, X: Array, Y: Array) -> tuple[State, Array, int]:
        return super()._epoch(state._replace(memory=np.zeros_like(state.memory)), X, Y)


class ScoredAtRest(BPNN):
    """The index (30) is that of the weights at the end of the epoch."""

    def _epoch(self, state: State, X: Array, Y: Array) -> tuple[State, Array, int]:
        state, _, done = super()._epoch(state, X, Y)
        error, _ = _whole_log(self._hidden.weights(state.theta), X, Y)
        return state, np.array([error @ error / 2]), done


class Batch(BPNN):
    """One step (28) in each epoch, along the gradient of (22) averaged over the samples."""

    def _epoch(self, state: State, X: Array, Y: Array) -> tuple[State, Array, int]:
        weights = self._hidden.weights(state.theta)
        error, O = _whole_log(weights, X, Y)
        gradient = np.zeros_like(state.theta)
        hidden = (error[:, None] * weights[1] * O * (1 - O)).T @ X  # (25)
        self._hidden.layers(gradient)[0][0, :, :-1] = hidden
        gradient[0, self._hidden.size :][: O.shape[1]] = error @ O  # (24)
        stepped = self._step(state, np.array([1 / len(X)]), gradient)
        return stepped, np.array([error @ error / 2]), len(X)


def _whole_log(weights: list[Array], X: Array, Y: Array) -> tuple[Array, Array]:
    """Return the errors (26) and the hidden outputs (21) of a network with one output."""
    O = 1 / (1 + np.exp(-X @ weights[0][0].T))
    return Y[:, 0] - O @ weights[1][0], O


class PaperRBFNN(RBFNN):
    """Example 2's network, whose PJM is `factor` times its Jacobian: −½ gives the printed (35).

    If `stale`, the Jacobian is that of the weights before the sample's update. If `fixed_units`,
    the centres and widths do not learn.
    """

    def __init__(self, weights: ArrayLike, factor: float, stale: bool, fixed_units: bool) -> None:
        start: dict[str, Any] = {"weights": weights, "centres": 0.01, "widths": 1.0}
        super().__init__(SIZES, 6, learning_rate=ETA, momentum=ALPHA, **start, **PLAIN)
        self._factor, self._stale, self._before = factor, stale, super().model
        self._free[: self._hidden.size] = not fixed_units

    @property
    def model(self) -> EDLM:
        """The PJM that the controller is to use."""
        return self._before if self._stale else super().model

    def linearize(self, past: Past) -> tuple[Array, EDLM]:
        """Return the network's output, and its Jacobian times the factor."""
        y, model = super().linearize(past)
        return y, EDLM(self._factor * model.phi_u)

    def update(self, past: Past, y: ArrayLike) -> Array:
        """Learn from y(k), and return the ŷ(k) predicted before that."""
        if self._stale:
            self._before = self.linearize(past)[1]
        return super().update(past, y)


class OutputFirstRBFNN(PaperRBFNN):
    """The centres and widths learn with the output weights that have just been updated."""

    _output_first = True


class OldWeights(LambdaNetwork):
    """(40) is evaluated with the weights from before the sample's update."""

    _reading = "old"


class MixedWeights(LambdaNetwork):
    """(40) is evaluated with the updated weights, but the old error and activations."""

    _reading = "mixed"
