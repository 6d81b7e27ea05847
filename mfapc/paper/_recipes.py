"""The paper's networks, and the other ways in which its text on them can be read.

Our reading is the library's network with the options `PLAIN`. Each other reading has here only the
part of the rule in which it differs.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import HUGE, Array, as_sample
from .._compiled import Matrix, Table, Vector, compiled
from ..learning.bpnn import BPNN, descend
from ..learning.lambda_network import LambdaNetwork
from ..learning.rbfnn import RBFNN, Gaussians
from ..learning.sigmoid_loops import backward, forward
from ..learning.state import NetworkState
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
    """For one output: (25) is evaluated with the output weights that (28) has just updated."""

    def _epoch(self, state: NetworkState, X: Array, Y: Array) -> tuple[NetworkState, Array, int]:
        theta, last = state.theta.copy(), state.memory.copy()
        kernel = compiled(_output_first, calls=(forward, backward))
        index = kernel(theta[0], last[0], self._free, self._wiring, X, Y, self._eta, self._alpha)
        return state._replace(theta=theta, memory=last), np.array([index]), len(X)


class MomentumRestarted(BPNN):
    """Each epoch starts without momentum."""

    def _epoch(self, state: NetworkState, X: Array, Y: Array) -> tuple[NetworkState, Array, int]:
        return super()._epoch(state._replace(memory=np.zeros_like(state.memory)), X, Y)


class ScoredAtRest(BPNN):
    """The index (30) is that of the weights at the end of the epoch."""

    def _epoch(self, state: NetworkState, X: Array, Y: Array) -> tuple[NetworkState, Array, int]:
        state, _, done = super()._epoch(state, X, Y)
        errors = Y - self._units.evaluate_all(state.theta, X)[0]
        return state, (errors**2).sum(axis=0) / 2, done


class Batch(BPNN):
    """One step (28) in each epoch, along the gradient of (22) averaged over the samples."""

    def _epoch(self, state: NetworkState, X: Array, Y: Array) -> tuple[NetworkState, Array, int]:
        y_net, gradients, _ = self._units.evaluate_all(state.theta, X)
        errors = Y - y_net  # (26)
        downhill = np.einsum("kt,ktw->tw", errors, gradients) / len(X)
        step = self._eta * downhill * self._free + self._alpha * state.memory  # (27) and (28)
        state = state._replace(theta=state.theta + step, memory=step)
        return state, (errors**2).sum(axis=0) / 2, len(X)


def _output_first(
    w: Vector,
    last: Vector,
    free: Vector,
    wiring: Table,
    X: Matrix,
    Y: Matrix,
    eta: float,
    alpha: float,
) -> float:
    """Learn each sample in place, the output weights before the hidden ones. Return (30)."""
    O = np.empty(X.shape[1] + len(wiring) - 1)
    by_O, gradient = np.empty(len(O)), np.empty(len(w))
    hidden = wiring[-1, 0]  # the number of hidden weights, which come first in w
    index = 0.0
    for k in range(len(X)):
        error = Y[k, 0] - forward(w, wiring, np.inf, X[k], O)
        index += error**2 / 2
        for begin, end in ((hidden, len(w)), (0, hidden)):
            backward(w, wiring, X[k], O, gradient, by_O)
            for i in range(begin, end):
                last[i] = eta * error * gradient[i] * free[i] + alpha * last[i]
                w[i] += last[i]
    return index


class PaperRBFNN:
    """Example 2's network, whose PJM is `factor` times its Jacobian: −½ gives the printed (35).

    If `stale`, the Jacobian is that of the weights before the sample's update. If `fixed_units`,
    the centres and widths do not learn. If `output_first`, they learn with the output weights that
    have just been updated. With neither of those two, `network` is the library's `RBFNN`.
    """

    def __init__(
        self,
        weights: ArrayLike,
        factor: float,
        stale: bool = False,
        fixed_units: bool = False,
        output_first: bool = False,
    ) -> None:
        start: dict[str, Any] = {"weights": weights, "centres": 0.01, "widths": 1.0}
        ours = RBFNN(SIZES, 6, learning_rate=ETA, momentum=ALPHA, **start, **PLAIN)
        other = fixed_units or output_first
        self.network = _OtherRBFNN(ours, fixed_units, output_first) if other else ours
        self.factor, self.stale, self.model = factor, stale, ours.model

    weights = property(lambda self: self.network.weights, doc="The output weights.")
    centres = property(lambda self: self.network.centres, doc="The centres c of (33).")
    widths = property(lambda self: self.network.widths, doc="The radii b of (33).")

    def linearize(self, past: Past) -> tuple[Array, EDLM]:
        """Return the network's output, and its Jacobian times the factor."""
        y, model = self.network.linearize(past)
        return y, EDLM(self.factor * model.phi_u)

    def update(self, past: Past, y: ArrayLike) -> Array:
        """Learn from y(k), and return the ŷ(k) predicted before that."""
        before = self.linearize(past)[1] if self.stale else None
        y_hat = self.network.update(past, y)
        self.model = before or EDLM(self.factor * self.network.model.phi_u)
        return y_hat


OutputFirstRBFNN = partial(PaperRBFNN, output_first=True)


class _OtherRBFNN:
    """A plain RBFNN that starts as `first`, and learns by one of the other rules."""

    def __init__(self, first: RBFNN, fixed_units: bool, output_first: bool) -> None:
        _, hidden, n = first.centres.shape
        self.units, self.output_first, self.model = Gaussians(n, hidden), output_first, first.model
        rows = np.dstack((first.centres, first.widths)).reshape(1, -1)
        self.theta = np.hstack((rows, first.weights, np.zeros((1, n + 1))))
        self.free = np.repeat([not fixed_units, 1.0, 0.0], [rows.size, hidden, n + 1])
        self.last = np.zeros_like(self.theta)

    weights = property(lambda self: self.units.output_weights(self.theta).copy())
    centres = property(lambda self: self.units.units(self.theta)[:, :, :-1].copy())
    widths = property(lambda self: np.abs(self.units.units(self.theta)[:, :, -1]))

    def linearize(self, past: Past) -> tuple[Array, EDLM]:
        with np.errstate(all="ignore"):
            y, _, jacobian = self.units.evaluate(self.theta, past.levels(self.model))
        _check_finite(y, jacobian)
        return y, self.model.with_pjm(jacobian)

    def update(self, past: Past, y: ArrayLike) -> Array:
        x, y = past.levels(self.model), as_sample("y", y, 1, finite=False)
        with np.errstate(all="ignore"):
            y_net, gradient, _ = self.units.evaluate(self.theta, x)
            error = y - y_net  # (26)
            step = descend(error, gradient * self.free, self.last, ETA, ALPHA)
            if self.output_first:
                theta = self.theta.copy()
                self.units.output_weights(theta)[:] += self.units.output_weights(step)
                gradient = self.units.evaluate(theta, x)[1]
                step = descend(error, gradient * self.free, self.last, ETA, ALPHA)
        if past.valid:
            _check_finite(self.theta + step)
            self.theta, self.last = self.theta + step, step
        self.model = self.linearize(past)[1]
        return y - error


class OldWeights(LambdaNetwork):
    """(40) is evaluated with the weights from before their update."""

    def _output_and_slope(self, theta: Array) -> tuple[Array, Array]:
        return super()._output_and_slope(self._theta)


class MixedWeights(OldWeights):
    """(40) is evaluated with the updated weights, but the old error and activations."""

    def _output_and_slope(self, theta: Array) -> tuple[Array, Array]:
        y_net, _ = super()._output_and_slope(theta)
        O = self._units.forward(self._theta, self._lam.ravel())
        return y_net, self._units.backward(theta, O)[1]


def _check_finite(*arrays: Array) -> None:
    if not all(np.abs(array).max() < HUGE for array in arrays):
        raise FloatingPointError("the network has diverged")
