"""The hidden layers of the networks, as pure functions of a flat row of weights per output.

Each output t has its own hidden units, so every array here has My as its first axis.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_array, as_count

#: The most weights that one output may have.
MAX_WEIGHTS = 1_000_000


class Hidden(Protocol):
    """Hidden units h(x) with `size` weights in all. The last `width` units feed the output."""

    size: int
    width: int

    def __call__(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        """Return h, and the derivatives of w·h by the hidden weights and by `x`."""
        ...


class Sigmoids:
    """Layers of sigmoid units, (19)–(21). Each unit's weights are followed by its bias."""

    def __init__(self, n_inputs: int, hidden: int | Sequence[int]) -> None:
        counts = list(hidden) if isinstance(hidden, Sequence | np.ndarray) else [hidden]
        if not counts:
            raise ValueError(f"hidden must give the size of at least one layer, got {hidden!r}")
        self.counts = tuple(as_count("hidden", count) for count in counts)
        self.shapes = [(units, fed + 1) for fed, units in pairwise((n_inputs, *self.counts))]
        self.edges = [0, *accumulate(units * fed for units, fed in self.shapes)]
        self.size, self.width = _as_size(self.edges[-1]), self.counts[-1]

    def layers(self, theta: Array) -> list[Array]:
        """Return views of `theta`, one for each layer: ``(My, units, inputs + 1)``."""
        spans = zip(pairwise(self.edges), self.shapes, strict=True)
        return [theta[:, a:b].reshape(-1, *shape) for (a, b), shape in spans]

    def weights(self, theta: Array) -> list[Array]:
        """Return copies of the paper's w⁽¹⁾, w⁽²⁾, …: the output weights too, but no biases."""
        hidden = [W[:, :, :-1].copy() for W in self.layers(theta)]
        return [*hidden, output_weights(self, theta).copy()]

    def __call__(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        """Run forwards, and then backwards."""
        O = self.forward(theta, x)
        return O[-1], *self.backward(theta, O)

    def forward(self, theta: Array, x: Array) -> list[Array]:
        """Return the regressor and the output of each hidden layer: O⁽¹⁾, O⁽²⁾, …."""
        O = [x[None, :]]
        for W in self.layers(theta):
            net = (W[:, :, :-1] @ O[-1][:, :, None])[:, :, 0] + W[:, :, -1]  # (20)
            O.append(0.5 + 0.5 * np.tanh(0.5 * net))  # (19) and (21), safe from overflow
        return O

    def backward(self, theta: Array, O: list[Array]) -> tuple[Array, Array]:
        """Return the derivatives of (23) by the hidden weights and the regressor."""
        back, blocks = output_weights(self, theta), []
        for l, W in reversed(list(enumerate(self.layers(theta)))):
            delta = back * O[l + 1] * (1 - O[l + 1])  # diag(w) ζ′(net)
            block = np.empty_like(W)
            block[:, :, :-1], block[:, :, -1] = delta[:, :, None] * O[l][:, None, :], delta  # (25)
            blocks.append(block.reshape(len(W), -1))
            back = (delta[:, None, :] @ W[:, :, :-1])[:, 0]  # (29), (31) and (32)
        return np.concatenate(blocks[::-1], axis=1), back

    def start(
        self, My: int, weights: Sequence[ArrayLike] | None, biases: bool, rng: np.random.Generator
    ) -> tuple[Array, Array | None, Array]:
        """Return the first hidden weights, the output weights if given, and a mask of the free."""
        theta, free = np.zeros((My, self.size)), np.ones((1, self.size))
        if weights is not None and (
            not isinstance(weights, Sequence) or len(weights) != len(self.counts) + 1
        ):
            raise ValueError(
                f"weights must be a list of {len(self.counts) + 1} arrays, one for each hidden "
                f"layer and one for the output, got {weights!r:.80}"
            )
        for l, (W, mask) in enumerate(zip(self.layers(theta), self.layers(free), strict=True)):
            if weights is None:  # the units bend at different places inside the range ±1
                W[:] = rng.normal(size=W.shape) * 3 / np.sqrt(W.shape[2] - 1)
                W[:, :, -1] = rng.uniform(-2, 2, W.shape[:2]) * biases
            else:
                W[:, :, :-1] = per_output(f"weights[{l}]", weights[l], W[:, :, :-1].shape)
            mask[:, :, -1] = biases
        if weights is None:
            return theta, None, free[0]
        return theta, per_output("weights[-1]", weights[-1], (My, self.width)), free[0]


class Gaussians:
    """One layer of Gaussian units, (33)–(34). Each unit's centre is followed by its width."""

    def __init__(self, n_inputs: int, hidden: int) -> None:
        self.width = as_count("hidden", hidden)
        self.size = _as_size(self.width * (n_inputs + 1))

    def units(self, theta: Array) -> Array:
        """Return a view of `theta`: ``(My, units, inputs + 1)``."""
        return theta[:, : self.size].reshape(len(theta), self.width, -1)

    def __call__(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        """Return R of (34) and its true derivatives. The printed (35) is −½ times the last."""
        units, w = self.units(theta), output_weights(self, theta)
        offset, b = x - units[:, :, :-1], units[:, :, -1]
        distance = (offset**2).sum(axis=2) / b**2
        R = np.exp(-distance / 2)  # (33)
        by_centre = (w * R / b**2)[:, :, None] * offset
        gradient = np.concatenate((by_centre, (w * R * distance / b)[:, :, None]), axis=2)
        return R, gradient.reshape(len(theta), -1), -by_centre.sum(axis=1)  # (35), corrected


class Evaluation(NamedTuple):
    """A network's outputs, ``(My,)``, and their derivatives by its weights and by its input."""

    y: Array
    gradient: Array
    jacobian: Array


def evaluate(hidden: Hidden, theta: Array, x: Array) -> Evaluation:
    """Evaluate ``y = w·h(x) + a·x + c``, where a row of `theta` is [hidden weights, w, a, c]."""
    n = hidden.size + hidden.width
    h, by_hidden, by_input = hidden(theta, x)
    gradient = np.ones_like(theta)
    gradient[:, : hidden.size], gradient[:, hidden.size : n], gradient[:, n:-1] = by_hidden, h, x
    y = (theta[:, hidden.size :] * gradient[:, hidden.size :]).sum(axis=1)  # (23) and (24)
    return Evaluation(y, gradient, by_input + theta[:, n:-1])


def output_weights(hidden: Hidden, theta: Array) -> Array:
    """Return a view of w, ``(My, width)``."""
    return theta[:, hidden.size : hidden.size + hidden.width]


def per_output(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return `value` in `shape`. Leading axes may be left out, and then all outputs share it."""
    array = as_array(name, value)
    if array.shape not in [shape[i:] for i in range(len(shape) + 1)]:
        raise ValueError(f"{name} must have shape {shape[1:]} or {shape}, got {array.shape}")
    return np.full(shape, array)


def _as_size(size: int) -> int:
    if size > MAX_WEIGHTS:
        raise ValueError(f"hidden must give at most {MAX_WEIGHTS} weights per output, got {size}")
    return size
