"""The paper's learning rule: gradient descent with momentum, (27)–(28)."""

from typing import ClassVar

import numpy as np

from .._checks import Array, as_number
from ._layers import evaluate
from ._network import Network
from ._state import State


class DescentNetwork(Network):
    """A network that learns by (27)–(28). Guarded, its step is divided by the gradient's square."""

    #: Step the output weights first, and send the error back through the new ones. That is not a
    #: gradient step, but it is one way to read (24)–(28).
    _output_first: ClassVar[bool] = False

    def _set_rule(self, learning_rate: float, momentum: float) -> None:
        self._eta = as_number("learning_rate", learning_rate, 0.0)
        self._alpha = as_number("momentum", momentum, 0.0, 1.0)
        self._options = {"learning_rate": self._eta, "momentum": self._alpha}

    def _first_memory(self, state: State) -> Array:
        return np.zeros_like(state.theta)

    def _learn(self, state: State, error: Array, x: Array, gradient: Array) -> State:
        if self._guarded:
            error = error / (1 + gradient**2 @ self._free)
        stepped = self._step(state, error, gradient)
        if self._output_first:
            theta, n = stepped.theta.copy(), self._hidden.size
            theta[:, :n] = state.theta[:, :n]
            stepped = self._step(state, error, evaluate(self._hidden, theta, x).gradient)
        return stepped

    def _learn_change(self, state: State, error: Array, gradient: Array, trust: Array) -> State:
        # The first term shortens the step for a move that is not far above the noise.
        noise = np.minimum(state.errors.usual, 2 * self._scaled_noise(state))
        size = (3 * noise) ** 2 + gradient**2 @ self._free
        return self._step(state, trust * error / size, gradient)

    def _step(self, state: State, error: Array, gradient: Array) -> State:
        step = self._eta * error[:, None] * gradient * self._free  # (27)
        step += self._alpha * state.memory  # (28)
        return state._replace(theta=state.theta + step, memory=step)
