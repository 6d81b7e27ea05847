"""How fast ``x(k+1) = A(k) x(k)`` can grow, if A(k) is any of some matrices at each step.

That rate is their joint spectral radius. A product of the matrices bounds it from below, and a
common quadratic Lyapunov function from above. Such a function also bounds the sum of all moves.
The matrices, the corners, come as ``(m, n, n)``.
"""

import warnings
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import scipy  # it loads a submodule only when that is first used
from scipy import linalg

from .._checks import Array

#: A rate proves stability below this, as for `ClosedLoop.stable`.
STABLE = 1 - 1e-9

# The search of products is a beam search: these sizes keep it to about a second.
_LONGEST, _BEAM, _FACTORS = 60, 32, 32

#: `travel` asks the solver for this much room in its inequality: ten times the solver's accuracy.
_MARGIN = 1e-7

#: `travel` gives every state this weight beside the move's, so that V is positive definite.
_RIDGE = 1e-6


class Proof(NamedTuple):
    """``AᵀVA ≺ rate² V`` for each of the `corners`, which act on ``coordinates @ x``."""

    rate: float
    V: Array
    corners: Array
    coordinates: Array

    def whitening(self) -> Array:
        """Return the W for which the Lyapunov function is ``‖W x‖²``."""
        return _root(self.V) @ self.coordinates


def fastest_product(corners: Array, longest: int = _LONGEST) -> tuple[float, tuple[int, ...]]:
    """Return the largest growth per step found for a repeated sequence, and one period of it.

    Of the products of each length, those of largest norm are continued. So the search is at its
    best in the coordinates of a Lyapunov function, where the norm is close to the growth.
    """
    radii = _radii(corners)
    best, sequence = float(radii.max()), (int(radii.argmax()),)
    factors = np.union1d(_largest(corners, _FACTORS), sequence)
    products, words, log_size = corners[factors], factors[:, None], 0.0
    for length in range(2, longest + 1 if len(corners) > 1 else 0):
        products = (corners[factors] @ products[:, None]).reshape(-1, *corners.shape[1:])
        kept = _largest(products, _BEAM)
        words = np.column_stack((words[kept // len(factors)], factors[kept % len(factors)]))
        if not (size := np.linalg.norm(products[kept[0]])):
            break
        products, log_size = products[kept] / size, log_size + np.log(size)
        growth = _radii(products) ** (1 / length) * np.exp(log_size / length)
        if growth.max() > best * (1 + 1e-7):  # not a repetition of the best, up to rounding
            best, sequence = float(growth.max()), tuple(words[growth.argmax()].tolist())
    return best, sequence


def best_proof(corners: Array, lower: float, tolerance: float) -> Proof:
    """Bisect for the least rate that a quadratic Lyapunov function proves, from a `lower` bound.

    Each trial works in the coordinates of the best function so far. The solver then has only a
    small correction to find, even if the function is very ill-conditioned in the given ones.
    """
    identity, active = np.eye(corners.shape[1]), {int(_radii(corners).argmax())}
    proofs = [_checked(corners, identity, V) for V in (identity, _first_guess(corners, lower))]

    def best() -> Proof:
        return min(filter(None, proofs), key=lambda proof: proof.rate)

    def proves(rate: float) -> bool:
        if best().rate > rate:
            W = best().whitening()
            aim = rate - 0.1 * min(rate - lower, tolerance)  # with room for rounding error
            proofs[:] = best(), _checked(corners, W, _search(corners, W, aim, active))
        return best().rate <= rate

    # The lower bound is often tight, and then the first trial is enough.
    low, first = lower, lower + 0.9 * tolerance
    proves(min(first, STABLE) if lower < STABLE else first)
    while best().rate - low > tolerance:
        if not proves(middle := (low + best().rate) / 2):
            low = middle
    if low < STABLE:  # do not leave the verdict to the tolerance
        proves(STABLE)
    return best()


def travel(corners: Array, gains: Array, starts: Array, rate: float) -> Array:
    """Bound ``Σ |F(k) x(k)|`` over all steps, from each column of `starts`. Infinite if unproven.

    `gains`, ``(m, n)``, holds the row F of each corner, and `rate` is a proven rate below 1. If
    ``AᵀVA/θ + FᵀF/(1−θ) ⪯ V`` at every corner, for some θ between 0 and 1, then each move is at
    most the fall of ``√(xᵀVx)`` in its step, and so their sum is at most its first value.
    """
    size = float(np.linalg.norm(gains, axis=1).max())
    if not size:
        return np.zeros(starts.shape[1])
    active = {int(_radii(corners).argmax())}
    bounds = []

    def total(log_odds: float) -> float:
        theta = rate**2 + (1 - rate**2) * scipy.special.expit(log_odds)
        with warnings.catch_warnings(action="ignore"):  # about accuracy, which is checked
            squares = _sum_of_squares(corners / np.sqrt(theta), gains / size, starts, active)
        bounds.append(size * np.sqrt(squares / (1 - theta)))
        # A larger θ is easier to prove, so a failure sends the search that way.
        return float(bounds[-1].sum()) if np.isfinite(squares).all() else 1e100 / theta

    # Every θ gives a true bound, and the least is flat, so a coarse search is enough.
    scipy.optimize.minimize_scalar(total, bounds=(-7, 5), options={"xatol": 0.4})
    return np.min(bounds, axis=0)


def transformed(corners: Array, W: Array) -> Array:
    """Return ``W A W⁻¹`` for each corner A."""
    return np.linalg.solve(W.T, (W @ corners).swapaxes(1, 2)).swapaxes(1, 2).astype(float)


def cvxpy() -> Any:
    """Import CVXPY, which is optional, or say how to get it."""
    try:
        import clarabel  # noqa: F401
        import cvxpy
    except ImportError as error:
        raise ImportError(
            "certify needs CVXPY and Clarabel: run `pip install cvxpy clarabel`, or install "
            'mfapc with its extra "certify"'
        ) from error
    return cvxpy


def _first_guess(corners: Array, lower: float) -> Array:
    """Return the V that sums a state's mean square over 50 steps of random switching."""
    V = identity = np.eye(corners.shape[1])
    damped = corners[_largest(corners, _FACTORS)] / (lower + 0.05)
    with np.errstate(all="ignore"):  # `_checked` refuses an overflow
        for _ in range(50):
            V = identity + (damped.swapaxes(1, 2) @ V @ damped).mean(axis=0)
    return (V + V.T) / 2


def _search(corners: Array, W: Array, rate: float, active: set[int]) -> Array | None:
    """Return a candidate V for `rate` in the coordinates W x, or None.

    Of hundreds of corners a few decide, and only these `active` ones go to the solver. The worst
    of the others joins them, until none is left on which V fails.
    """
    moved = transformed(corners, W)
    with warnings.catch_warnings(action="ignore"):  # about accuracy, which `_checked` judges
        if len(corners) == 1:
            return _solve_one(moved[0] / rate, W)
        while _is_positive(V := _solve(moved[sorted(active)] / rate)):
            rates = _rates(moved, V)
            if rates.max() <= rate or rates[sorted(active)].max() > rate:
                return V
            active.add(int(rates.argmax()))
    return None


def _solve(corners: Array) -> Array | None:
    """Return the V of a fixed trace for which ``V − AᵀVA`` is most positive at all corners."""
    cp, n = cvxpy(), corners.shape[1]
    V, margin = cp.Variable((n, n), symmetric=True), cp.Variable()
    falls = [V - A.T @ V @ A >> margin * np.eye(n) for A in corners]
    found = _minimiser(V, -margin, [cp.trace(V) == n, V >> 0, *falls])
    # Where the rate is out of reach the answer is often singular, but still of use.
    return None if found is None else found + 1e-8 * np.eye(n)


def _sum_of_squares(corners: Array, gains: Array, starts: Array, active: set[int]) -> Array:
    """Return xᵀVx for each start x, with the least V found for ``AᵀVA + FᵀF ⪯ V`` at all corners.

    As in `_search`, only the `active` corners go to the solver, and eigenvalues check its answer.
    """
    cp, identity = cvxpy(), np.eye(len(starts))
    unproven = np.full(starts.shape[1], np.inf)
    # For one corner, Lyapunov's equation gives V. For several, it gives good coordinates.
    alone = [
        linalg.solve_discrete_lyapunov(A.T, np.outer(F, F) + _RIDGE * identity)
        for A, F in zip(corners[:_FACTORS], gains, strict=False)
    ]
    if not _is_positive(guess := np.mean(alone, axis=0)):
        return unproven
    W = _root(guess)
    A, F, x = transformed(corners, W), np.linalg.solve(W.T, gains.T).T, W @ starts
    directions = x @ x.T / (np.sum(x**2) or 1.0)

    def slack(V: Any, i: int) -> Any:
        return V - A[i].T @ V @ A[i] - np.outer(F[i], F[i])

    def solve() -> Array | None:
        V = cp.Variable(identity.shape, symmetric=True)
        falls = [slack(V, i) >> _MARGIN * (V + identity) for i in sorted(active)]
        return _minimiser(V, cp.trace(directions @ V), falls)

    while _is_positive(V := identity if len(A) == 1 else solve()):
        least = np.linalg.eigvalsh([slack(V, i) for i in range(len(A))])[:, 0]
        if least.min() > 0:
            return np.sum(x * (V @ x), axis=0)
        if least.argmin() in active:
            break
        active.add(int(least.argmin()))
    return unproven


def _minimiser(V: Any, objective: Any, constraints: list[Any]) -> Array | None:
    """Return the value of the variable V that minimises `objective`, or None."""
    cp = cvxpy()
    try:
        cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
    except cp.SolverError:
        return None
    return V.value


def _solve_one(A: Array, W: Array) -> Array | None:
    """Return the V of Lyapunov's equation, for which ``V − AᵀVA`` is I in the first coordinates."""
    back = np.linalg.inv(W)
    try:
        V = linalg.solve_discrete_lyapunov(A.T, back.T @ back)
    except np.linalg.LinAlgError:
        return None
    return (V + V.T) / 2


def _is_positive(V: Array | None) -> TypeGuard[Array]:
    if V is None or not np.isfinite(V).all():
        return False
    sizes = np.linalg.eigvalsh(V)
    return bool(sizes[0] > 1e-14 * abs(sizes[-1]))


def _rates(corners: Array, V: Array) -> Array:
    """Return by how much each corner can multiply √(xᵀVx)."""
    return np.linalg.norm(transformed(corners, _root(V)), 2, axis=(1, 2))


def _checked(corners: Array, W: Array, V: Array | None) -> Proof | None:
    """Return what V proves in the coordinates W x, by eigenvalues and whoever proposed it."""
    if not _is_positive(V):
        return None
    if np.linalg.cond(V) > 1e6:  # too much for the test below, so put it into the coordinates
        W, V = _root(V) @ W, np.eye(len(V))
    moved = transformed(corners, W)
    # Allow for rounding error in the change of coordinates, and in the test below.
    rounding = np.finfo(float).eps * np.linalg.norm(corners, axis=(1, 2)).max()
    spread = np.linalg.cond(_root(V) @ W) + 4 * len(V) * np.linalg.cond(V)
    rate = float(_rates(moved, V).max() + rounding * spread + 1e-12)
    fall = rate**2 * V - moved.swapaxes(1, 2) @ V @ moved
    return Proof(rate, V, moved, W) if np.linalg.eigvalsh(fall).min() > 0 else None


def _root(V: Array) -> Array:
    """Return an R with ``RᵀR = V``."""
    return np.linalg.cholesky(V).T.astype(float)


def _radii(matrices: Array) -> Array:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=1)


def _largest(matrices: Array, count: int) -> np.ndarray:
    """Return the indices of the `count` matrices of largest norm, largest first."""
    return np.argsort(-np.linalg.norm(matrices, axis=(1, 2)), kind="stable")[:count]
