"""From a python-control or SciPy system to the polynomials of the full form (52)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, matrix_balance

from ._checks import Array, as_array


def to_polynomials(sys: Any) -> tuple[Array, Array, float | None]:
    """Return ``phi_u``, ``phi_y`` and the sample time of a discrete system.

    The polynomials have the least degree. One common denominator would be simpler, but it
    repeats each pole for each output, and no controller can move the copies of an unstable one.
    """
    A, B, C, D = _state_space(sys)
    if D.any():
        raise ValueError(
            "sys must have no direct feedthrough (D = 0), because u(k) first shows in y(k+1); "
            "discretise with a zero-order hold, or add one sample of delay"
        )
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    B, C = B / scale[:, None], C * scale
    reachable, _ = _krylov(A.T, B.T)
    A, B, C = reachable @ A @ reachable.T, reachable @ B, C @ reachable.T

    # Σ a[i] y(k+1-i) depends on inputs alone, with the weights b = a * impulse response.
    _, a = _krylov(A, C)
    a = np.linalg.solve(a[0], a)
    impulse, state = [], B
    for _ in range(max(len(a) - 1, 1)):
        impulse.append(C @ state)
        state = A @ state
    b = np.array([sum(a[i] @ impulse[k - i] for i in range(k + 1)) for k in range(len(impulse))])
    return _trimmed(b, keep=1), _trimmed(-a[1:], keep=0), None if sys.dt is True else sys.dt


def refuse_system(name: str, value: object) -> None:
    """Say how to convert `value`, if it is a linear system of either library."""
    if type(value).__module__.startswith(("control.", "scipy.signal")) and hasattr(value, "poles"):
        raise ValueError(
            f"{name} must be an EDLM, got a {type(value).__name__}: "
            "convert it with EDLM.from_system"
        )


def _state_space(sys: Any) -> tuple[Array, ...]:
    """Return A, B, C and D of either library's system."""
    if not hasattr(sys, "dt") or not any(hasattr(sys, name) for name in ("A", "den", "to_tf")):
        raise ValueError(f"sys must be a python-control or SciPy system, got {type(sys).__name__}")
    if not sys.dt:
        raise ValueError(
            f"sys must be discrete, got dt={sys.dt}: sample a continuous system first, "
            "with control.c2d or SciPy's to_discrete"
        )
    if hasattr(sys, "A"):
        return tuple(as_array("sys", matrix) for matrix in (sys.A, sys.B, sys.C, sys.D))
    if hasattr(sys, "noutputs"):
        num, den = sys.num, sys.den
    elif hasattr(sys, "den"):  # SciPy's have one input, and one denominator
        num = np.atleast_2d(sys.num)[:, None]
        den = [[sys.den]] * len(num)
    else:
        num, den = [[sys.gain * np.atleast_1d(np.poly(sys.zeros))]], [[np.poly(sys.poles)]]

    parts, D = [], np.zeros((len(num), len(num[0])))
    for i, j in np.ndindex(D.shape):
        if np.any(num[i][j]):
            a, b, c, D[i, j] = _companion(num[i][j], den[i][j])
            parts.append((a, b * np.eye(D.shape[1])[j], np.eye(len(D))[:, [i]] * c))
    if not parts:
        raise ValueError("sys must respond to some input, got a transfer function that is zero")
    As, Bs, Cs = zip(*parts, strict=True)
    return block_diag(*As), np.vstack(Bs), np.hstack(Cs), D


def _companion(numerator: ArrayLike, denominator: ArrayLike) -> tuple[Array, Array, Array, float]:
    """Return A, B, C and D of one path. SciPy's tf2ss would drop coefficients below 1e-14."""
    num, den = (np.trim_zeros(as_array("sys", p).ravel(), "f") for p in (numerator, denominator))
    if len(num) > len(den):
        raise ValueError("sys must be causal, got more zeros than poles")
    num, den, n = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0], len(den) - 1
    A = np.eye(n, k=-1)
    A[:1] = -den[1:]
    return A, np.eye(n, 1), num[1:] - num[0] * den[1:], num[0]


def _krylov(A: Array, C: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of the rows of C, CA, CA², …, and the relations that end it.

    This is Arnoldi's method. Each vector carries the polynomials p with ``Σ p[i] C Aⁱ = vector``.
    When a vector adds nothing new, its polynomials are one row of the relations, which are
    returned highest power first as ``(degree + 1, len(C), len(C))``.
    """
    m, n = C.shape
    basis, polynomials = np.zeros((0, n)), np.zeros((0, n + 1, m))
    relations = np.zeros((n + 1, m, m))
    queue = [
        (row, 0, C[row], np.outer(np.eye(n + 1)[0], np.eye(m)[row]), np.linalg.norm(C[row]))
        for row in range(m)
    ]
    longest, size_of_A = 0, np.linalg.norm(A)
    while queue:
        row, degree, vector, p, size = queue.pop(0)
        for _ in range(2):  # the second pass removes what rounding left
            shares = basis @ vector
            vector, p = vector - shares @ basis, p - np.tensordot(shares, polynomials, 1)
        norm = np.linalg.norm(vector)
        if norm <= 1e-11 * size:
            relations[: degree + 1, row], longest = p[degree::-1], degree
        else:
            basis = np.vstack([basis, vector / norm])
            polynomials = np.concatenate([polynomials, [p / norm]])
            queue.append((row, degree + 1, basis[-1] @ A, np.roll(p / norm, 1, 0), size_of_A))
    return basis, relations[: longest + 1]


def _trimmed(blocks: Array, keep: int) -> Array:
    """Drop the last blocks if they hold only rounding error, but keep at least `keep`."""
    size = np.abs(blocks)
    matters = (size > 1e-13 * size.max(axis=0, initial=0.0)).any(axis=(1, 2))
    return blocks[: max(keep, np.flatnonzero(matters).max(initial=-1) + 1)]
