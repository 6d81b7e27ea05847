"""Layers of sigmoid units, (19)–(21), and what the networks that are made of them share."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import HUGE, Array, as_count
from .._compiled import compiled
from ..protocols import Past
from .network import Network
from .sigmoid_loops import backward, fill_regressor, forward, roll_out
from .units import Units, per_output

# Random first weights, for inputs within ±1. A sigmoid bends where its net input is within about
# ±3, so each unit then bends inside that range, and each at another place.
_FIRST_SLOPE = 3.0  # the length of a unit's vector of weights, on average
_FIRST_BIAS = 2.0  # the largest bias


class Sigmoids(Units):
    """Layers of sigmoid units, (19)–(21). Each unit's weights are followed by its bias.

    If `clipped`, they see the regressor only within ±1.
    """

    def __init__(self, n_inputs: int, hidden: int | Sequence[int], clipped: bool = False) -> None:
        self.reach = 1.0 if clipped else np.inf
        counts = list(hidden) if isinstance(hidden, Sequence | np.ndarray) else [hidden]
        if not counts:
            raise ValueError(f"hidden must give the size of at least one layer, got {hidden!r}")
        self.counts = tuple(as_count("hidden", count) for count in counts)
        self.shapes = [(units, fed + 1) for fed, units in pairwise((n_inputs, *self.counts))]
        self.edges = [0, *accumulate(units * fed for units, fed in self.shapes)]
        super().__init__(self.edges[-1], self.counts[-1])

    def layers(self, theta: Array) -> list[Array]:
        """Return views of `theta`, one for each layer: ``(My, units, inputs + 1)``."""
        spans = zip(pairwise(self.edges), self.shapes, strict=True)
        return [theta[:, a:b].reshape(-1, *shape) for (a, b), shape in spans]

    def wiring(self) -> np.ndarray:
        """Return a row for each hidden unit, and a last one for the output, for `sigmoid_loops`.

        A row says where the unit's weights begin, where its inputs begin in O, and their number.
        """
        rows, below = [], 0
        for at, (units, size) in zip(self.edges, self.shapes, strict=False):
            rows += [(at + unit * size, below, size - 1) for unit in range(units)]
            below += size - 1
        return np.array([*rows, (self.size, below, self.width)], np.intp)

    def weights(self, theta: Array) -> list[Array]:
        """Return copies of the paper's w⁽¹⁾, w⁽²⁾, …: the output weights too, but no biases."""
        hidden = [W[:, :, :-1].copy() for W in self.layers(theta)]
        return [*hidden, self.output_weights(theta).copy()]

    def __call__(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        """Run forwards, and then backwards."""
        seen = np.minimum(np.maximum(x, -self.reach), self.reach)
        O = self.forward(theta, seen)
        by_weights, by_input = self.backward(theta, O)
        return O[-1], by_weights, by_input * (seen == x)

    def forward(self, theta: Array, x: Array) -> list[Array]:
        """Return the regressor and the output of each hidden layer: O⁽¹⁾, O⁽²⁾, …."""
        O = [np.atleast_2d(x)]
        for W in self.layers(theta):
            net = (W[:, :, :-1] @ O[-1][:, :, None])[:, :, 0] + W[:, :, -1]  # (20)
            O.append(0.5 + 0.5 * np.tanh(0.5 * net))  # (19) and (21), safe from overflow
        return O

    def backward(self, theta: Array, O: list[Array]) -> tuple[Array, Array]:
        """Return the derivatives of (23) by the hidden weights and the regressor."""
        back, blocks = self.output_weights(theta), []
        for l, W in reversed(list(enumerate(self.layers(theta)))):
            delta = back * O[l + 1] * (1 - O[l + 1])  # diag(w) ζ′(net)
            block = np.empty_like(W)
            block[:, :, :-1] = delta[:, :, None] * O[l][:, None, :]  # (25)
            block[:, :, -1] = delta
            blocks.append(block.reshape(len(W), -1))
            back = (delta[:, None, :] @ W[:, :, :-1])[:, 0]  # (29), (31) and (32)
        return np.concatenate(blocks[::-1], axis=1), back

    def start(
        self, My: int, weights: Sequence[ArrayLike] | None, biases: bool, rng: np.random.Generator
    ) -> tuple[Array, Array | None, Array]:
        """Return the first hidden weights, the output weights if given, and which may learn."""
        theta, free = np.zeros((My, self.size)), np.ones((1, self.size))
        if weights is not None and (
            not isinstance(weights, Sequence) or len(weights) != len(self.counts) + 1
        ):
            raise ValueError(
                f"weights must be a list of {len(self.counts) + 1} arrays, one for each hidden "
                f"layer and one for the output, got {weights!r:.80}"
            )
        for l, (W, mask) in enumerate(zip(self.layers(theta), self.layers(free), strict=True)):
            if weights is None:
                W[:] = rng.normal(size=W.shape) * _FIRST_SLOPE / np.sqrt(W.shape[2] - 1)
                W[:, :, -1] = rng.uniform(-_FIRST_BIAS, _FIRST_BIAS, W.shape[:2]) * biases
            else:
                W[:, :, :-1] = per_output(f"weights[{l}]", weights[l], W[:, :, :-1].shape)
            mask[:, :, -1] = biases
        if weights is None:
            return theta, None, free[0]
        return theta, per_output("weights[-1]", weights[-1], (My, self.width)), free[0]


class SigmoidNetwork(Network):
    """A network whose units are `Sigmoids`. It has a compiled roll-out."""

    _units: Sigmoids

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._wiring = self._units.wiring()
        self._kernel = compiled(roll_out, calls=(forward, backward, fill_regressor))

    def roll_out(self, past: Past, moves: Array, errors: Array) -> tuple[Array, Array]:
        """Predict along a plan, (58), as N calls of `linearize` would, but faster.

        Parameters
        ----------
        past : Past
            The signals up to u(k−1) and y(k): at least Lu rows of u and Ly + 1 of y.
        moves : ndarray, shape (Nu*Mu,)
            The plan ΔU(k).
        errors : ndarray, shape (N, My)
            What to add to each prediction, besides the network's present error.

        Returns
        -------
        changes : ndarray, shape (N*My,)
            Ŷ(k+1) − E y(k).
        Psi : ndarray, shape (N*My, Nu*Mu)
            ∂Ŷ/∂ΔU.
        """
        state = self._state
        Lu, My, Mu = state.model.phi_u.shape
        Ly = state.model.output_order
        u, y, planned = past.u[:Lu], past.y[: Ly + 1], moves.reshape(-1, Mu)
        # Compiled code does not check its indices.
        if (u.shape, y.shape, errors.shape[1:]) != ((Lu, Mu), (Ly + 1, My), (My,)):
            raise ValueError(
                f"past.u, past.y and errors must have shapes (≥{Lu}, {Mu}), (≥{Ly + 1}, {My}) and "
                f"(N, {My}), got {past.u.shape}, {past.y.shape} and {errors.shape}"
            )
        u_half, y_half, N = state.u_scale.half, state.y_scale.half, len(errors)
        held = np.zeros((max(N - len(planned), 0), Mu))
        u = np.concatenate((state.u_scale(u[::-1]), planned[:N] / u_half, held))
        y = np.concatenate((state.y_scale(y[::-1]), errors / y_half))
        theta, *signals = map(np.ascontiguousarray, (state.theta, u, y, u_half, y_half))
        reach = self._units.reach
        changes, Psi = self._kernel(theta, self._wiring, reach, *signals, N, len(planned))
        if not np.vdot(changes, changes) + np.vdot(Psi, Psi) < HUGE**2:
            raise FloatingPointError("the network's output is not finite")
        return changes.ravel(), Psi.reshape(changes.size, -1)
