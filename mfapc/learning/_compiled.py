"""One epoch of a BPNN's training, compiled by Numba. Only `BPNN.train` imports this module.

Each update depends on the one before, so NumPy cannot vectorise the loop. It does exactly what
``DescentNetwork._learn`` does, and a test holds the two together.
"""

import numba
import numpy as np

from .._checks import Array


def _epoch(
    theta: Array,
    memory: Array,
    free: Array,
    sizes: np.ndarray,
    X: Array,
    Y: Array,
    eta: float,
    alpha: float,
    normalised: bool,
    output_first: bool,
    limit: float,
) -> tuple[Array, int]:
    """Update `theta` and `memory` in place. Return the index (30) and the samples learned."""
    My, n = theta.shape
    n_x, width, units = sizes[0], sizes[-1], sizes.sum()
    top = n - 1 - n_x - width  # where the output weights begin
    O, back, gradient, index = np.empty(units), np.empty(units), np.ones(n), np.zeros(My)
    for k in range(len(X)):
        for t in range(My):
            w, step = theta[t], memory[t]
            for i in range(n_x):
                O[i] = gradient[top + width + i] = X[k, i]
            p = fed = 0
            for l in range(len(sizes) - 1):
                for j in range(sizes[l + 1]):
                    net = w[p + sizes[l]]
                    for i in range(sizes[l]):
                        net += w[p + i] * O[fed + i]  # (20)
                    O[fed + sizes[l] + j] = 1 / (1 + np.exp(-net))  # (19) and (21)
                    p += sizes[l] + 1
                fed += sizes[l]
            for j in range(width):
                gradient[top + j] = O[fed + j]  # (24)
            error = Y[k, t]
            for i in range(top, n):
                error -= w[i] * gradient[i]  # (23) and (26)
            if not abs(error) < limit:
                return index, k
            index[t] += error**2 / 2  # (30)

            for sweep in range(2 if output_first else 1):
                for j in range(width):
                    back[units - width + j] = w[top + j]
                    if sweep:
                        back[units - width + j] += eta * error * O[fed + j] + alpha * step[top + j]
                p, unit = top, units
                for l in range(len(sizes) - 2, -1, -1):
                    below = unit - sizes[l + 1] - sizes[l]
                    for i in range(sizes[l]):
                        back[below + i] = 0.0
                    for _ in range(sizes[l + 1]):
                        p, unit = p - sizes[l] - 1, unit - 1
                        delta = gradient[p + sizes[l]] = back[unit] * O[unit] * (1 - O[unit])
                        for i in range(sizes[l]):
                            gradient[p + i] = delta * O[below + i]  # (25)
                            back[below + i] += delta * w[p + i]
                if normalised and not sweep:
                    size = 1.0
                    for i in range(n):
                        size += gradient[i] ** 2 * free[i]
                    error /= size
            for i in range(n):
                step[i] = eta * error * gradient[i] * free[i] + alpha * step[i]  # (27) and (28)
                w[i] += step[i]
    return index, len(X)


try:
    epoch = numba.njit(cache=True)(_epoch)
except RuntimeError:  # there is no folder to keep the machine code in: compile on each start
    epoch = numba.njit(_epoch)
