"""The sigmoid network one number at a time, for the two loops that NumPy cannot vectorise.

In an epoch and in a roll-out each pass needs the result of the one before, so Numba compiles them.
They are only a speed-up, of about 100 times for an epoch and 5 times for a step of `Iterative`.
`Sigmoids` is the plain twin, on whole arrays, and tests hold the two together.

`w` is one output's row of `theta`, and `wiring` is `Sigmoids.wiring`. `O` holds the scaled
regressor, and then the output of each hidden unit in turn.
"""

import numpy as np

from .._checks import Array
from .._compiled import Matrix, Table, Vector


def forward(w: Vector, wiring: Table, reach: float, x: Vector, O: Vector) -> float:
    """Fill `O`, and return ŷ. The hidden units see the regressor `x` only within ±`reach`."""
    n, path = len(x), len(w) - 1 - len(x)
    y = w[-1]  # the offset
    for i in range(n):
        O[i] = min(max(x[i], -reach), reach)
        y += w[path + i] * x[i]  # the linear path
    for unit in range(len(wiring) - 1):
        at, below, fed = wiring[unit]
        net = w[at + fed]  # the bias
        for i in range(fed):
            net += w[at + i] * O[below + i]  # (20)
        O[n + unit] = 1 / (1 + np.exp(-net))  # (19) and (21)
    at, below, fed = wiring[-1]
    for i in range(fed):
        y += w[at + i] * O[below + i]  # (23)
    return y


def backward(w: Vector, wiring: Table, x: Vector, O: Vector, by_w: Vector, by_O: Vector) -> None:
    """Fill `by_w` with ∂ŷ/∂w and `by_O` with ∂ŷ/∂O, which begins with the Jacobian ∂ŷ/∂x."""
    n, path = len(x), len(w) - 1 - len(x)
    by_O[:] = 0.0
    at, below, fed = wiring[-1]
    for i in range(fed):
        by_w[at + i] = O[below + i]  # (24)
        by_O[below + i] = w[at + i]
    for unit in range(len(wiring) - 2, -1, -1):
        at, below, fed = wiring[unit]
        delta = by_O[n + unit] * O[n + unit] * (1 - O[n + unit])  # ∂ŷ/∂net
        by_w[at + fed] = delta
        for i in range(fed):
            by_w[at + i] = delta * O[below + i]  # (25)
            by_O[below + i] += delta * w[at + i]  # (29), (31) and (32)
    by_w[-1] = 1.0
    for i in range(n):
        by_w[path + i] = x[i]
        if O[i] != x[i]:  # beyond the reach of the hidden units
            by_O[i] = 0.0
        by_O[i] += w[path + i]


def epoch(
    theta: Matrix,
    last: Matrix,
    free: Vector,
    wiring: Table,
    X: Matrix,
    Y: Matrix,
    eta: float,
    alpha: float,
    normalised: bool,
    diverged: float,
) -> tuple[Array, int]:
    """Learn the samples `X` and `Y`, changing `theta` and its `last` step in place.

    Returns the index (30), and how many samples were learned before an error passed `diverged`.
    """
    My, n_weights = theta.shape
    O = np.empty(X.shape[1] + len(wiring) - 1)
    by_O, gradient = np.empty(len(O)), np.empty(n_weights)
    index = np.zeros(My)
    for k in range(len(X)):
        for t in range(My):
            w, step = theta[t], last[t]
            error = Y[k, t] - forward(w, wiring, np.inf, X[k], O)  # (26)
            if not abs(error) < diverged:
                return index, k
            index[t] += error**2 / 2  # (22) and (30)
            backward(w, wiring, X[k], O, gradient, by_O)
            if normalised:
                size = 1.0
                for i in range(n_weights):
                    size += gradient[i] ** 2 * free[i]
                error /= size
            for i in range(n_weights):
                step[i] = eta * error * gradient[i] * free[i] + alpha * step[i]  # (27) and (28)
                w[i] += step[i]
    return index, len(X)


def roll_out(
    theta: Matrix,
    wiring: Table,
    reach: float,
    u: Matrix,
    y: Matrix,
    u_half: Vector,
    y_half: Vector,
    N: int,
    Nu: int,
) -> tuple[Array, Array]:
    """Return the changes and Ψ of `SigmoidNetwork.roll_out`, ``(N, My)`` and ``(N, My, Nu, Mu)``.

    `u` runs from u(k−Lu) to u(k+N−1), and `y` from y(k−Ly) to y(k+N), in units of `u_half` and
    `y_half`. Their last N rows come as the moves and the errors, and are filled in step by step.
    """
    Mu, My = len(u_half), len(y_half)
    Lu, Ly = len(u) - N, len(y) - N - 1
    x = np.empty(Lu * Mu + Ly * My)
    O = np.empty(len(x) + len(wiring) - 1)
    slope, by_w = np.empty(len(O)), np.empty(theta.shape[1])
    offset, changes, Psi = np.empty(My), np.empty((N, My)), np.zeros((N, My, Nu, Mu))

    fill_regressor(x, u[:Lu], y[:Ly], Lu)
    for t in range(My):  # as in (4), the network's error at y(k) persists
        offset[t] = y[Ly, t] - forward(theta[t], wiring, reach, x, O)
    for i in range(N):
        for m in range(Mu):
            u[Lu + i, m] += u[Lu + i - 1, m]
        fill_regressor(x, u[: Lu + i + 1], y[: Ly + i + 1], Lu)
        for t in range(My):
            y[Ly + i + 1, t] += forward(theta[t], wiring, reach, x, O) + offset[t]  # (58)
            changes[i, t] = y_half[t] * (y[Ly + i + 1, t] - y[Ly, t])
            backward(theta[t], wiring, x, O, by_w, slope)
            for j in range(Lu * Mu):  # an input holds every move up to its own step
                lag, m = divmod(j, Mu)
                for move in range(min(Nu, i - lag + 1)):
                    Psi[i, t, move, m] += slope[j] * y_half[t] / u_half[m]
            for j in range(min(Ly, i) * My):  # and the moves act through the earlier predictions
                lag, s = divmod(j, My)
                phi = slope[Lu * Mu + j] * y_half[t] / y_half[s]
                for move in range(Nu):
                    for m in range(Mu):
                        Psi[i, t, move, m] += phi * Psi[i - 1 - lag, s, move, m]
    return changes, Psi


def fill_regressor(x: Vector, u: Matrix, y: Matrix, Lu: int) -> None:
    """Fill `x` with (17) or (36) from the last rows of `u` and `y`, newest first."""
    Mu, My = u.shape[1], y.shape[1]
    for j in range(Lu * Mu):
        x[j] = u[-1 - j // Mu, j % Mu]
    for j in range(len(x) - Lu * Mu):
        x[Lu * Mu + j] = y[-1 - j // My, j % My]
