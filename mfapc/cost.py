"""The cost (8), its gain P of (12), and its minimiser (9)."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from ._checks import Array, as_array, per_channel
from .status import Status

#: Beyond this condition number a plain inverse of the Hessian has too few digits left.
_ILL_CONDITIONED = 1e12


class Plan(NamedTuple):
    """What a law returns: the planned moves, and how they came about.

    Attributes
    ----------
    moves : ndarray, shape (Nu*Mu,)
        ΔU_Nu(k) of (9): Δu(k) … Δu(k+Nu−1).
    status : Status
        What the controller should report.
    """

    moves: Array
    status: Status = Status.OK


class Cost:
    """The cost (8) for one Ψ: ``J = (r - Ψ ΔU)ᵀ Q (r - Ψ ΔU) + ΔUᵀ λ ΔU``.

    Here r is the error that would remain without any move. The paper has Q = I. Input targets add
    ``Σ R (u(k+j) - target)²``.

    Parameters
    ----------
    Psi : ndarray, shape (N*My, Nu*Mu)
    Q : ndarray, shape (N*My,)
    lam : ndarray, shape (Nu*Mu,)
        The diagonals of the two weights.
    R : ndarray, shape (Nu, Mu), optional
        The weights of the planned inputs' distances from their targets.

    Attributes
    ----------
    P : ndarray, shape (Nu*Mu, N*My)
        The gain (12).
    inverse : ndarray, shape (Nu*Mu, Nu*Mu)
        The inverse of the Hessian ``ΨᵀQΨ + λ``, which is that of J divided by 2.
    to_target : ndarray, shape (Nu*Mu, Mu)
        With `R`, the gain on ``target - u(k-1)``.
    status : Status
        Whether the Hessian is singular or indefinite.
    steep : bool
        Whether the prediction grows so much that limits are met at more than the least cost.

    Raises
    ------
    FloatingPointError
        If the Hessian is not finite.
    """

    @np.errstate(over="ignore", invalid="ignore")
    def __init__(self, Psi: Array, Q: Array, lam: Array, R: Array | None = None) -> None:
        self.Psi = Psi
        self.Q = Q
        self.lam = lam
        self.R = R

        weighted = Psi.T * Q
        fit = weighted.dot(Psi)
        on_inputs = None if R is None else _on_inputs(R)
        if on_inputs is not None:
            fit += on_inputs
        self._hessian = fit + np.diag(lam)
        self._sizes = fit.diagonal() + np.abs(lam)  # no entry of the Hessian is larger
        if not math.isfinite(self._sizes.sum()):
            raise FloatingPointError("the Hessian of the cost overflows")
        self.inverse, self.status = self._invert()
        self.P = self.inverse.dot(weighted)  # (12): P = (ΨᵀQΨ + λ)⁻¹ ΨᵀQ

        # An unstable model's Ψ grows along the horizon. The Hessian squares that, and rounding
        # then hides λ and the first errors. A QR factorisation gives (12) without the square.
        self.steep = self.status is Status.SINGULAR and lam.min() > 0 and _grows(Psi)
        if self.steep:
            self._solve_by_qr(np.diag(lam) if on_inputs is None else np.diag(lam) + on_inputs)
        if on_inputs is not None and R is not None:
            self.to_target = self.inverse @ on_inputs[:, : R.shape[1]]

    def minimise(self, r: Array, anchor: Array | None, shortfall: Array | None) -> Array:
        """Return the moves of least cost, without limits. `Problem.solve` explains the terms."""
        moves = self.P.dot(r)  # (9)
        if anchor is not None:
            moves += self.inverse @ (self.lam * anchor)
        if shortfall is not None:
            moves += self.to_target.dot(shortfall)
        return moves

    def value(self, residual: Array, moves: Array, shortfall: Array | None) -> float:
        """Return the cost (8) of `moves` that leave the error `residual`, which is r − Ψ ΔU."""
        total = self.Q @ residual**2 + self.lam @ moves**2
        if shortfall is not None and self.R is not None:
            moved = np.cumsum(moves.reshape(self.R.shape), axis=0)
            total += (self.R * (moved - shortfall) ** 2).sum()
        return float(total)

    def scaled(self) -> tuple[Array, Array]:
        """Return the Hessian with a diagonal of at most 1, and the scale of each move for that.

        Rank and sign are judged on this one. Otherwise a channel that is measured in small units
        would look like rounding error.
        """
        scale = np.sqrt(self._sizes)
        scale[scale == 0] = 1.0
        return self._hessian / scale / scale[:, None], scale

    def _invert(self) -> tuple[Array, Status]:
        """Return the inverse Hessian, by Cholesky's factorisation if that is accurate."""
        factor, failed = lapack.dpotrf(self._hessian)
        if not failed:
            root, _ = lapack.dtrtri(factor, overwrite_c=True)
            inverse = root.dot(root.T)
            if self._sizes.dot(inverse.diagonal()) < _ILL_CONDITIONED:  # this bounds the condition
                return inverse, Status.OK
        return self._invert_by_eigenvalues()

    def _invert_by_eigenvalues(self) -> tuple[Array, Status]:
        """Return the inverse of any Hessian. For a singular one, return its limit as λ → 0⁺."""
        hessian, scale = self.scaled()
        values, vectors = np.linalg.eigh(hessian)
        rounding = 8 * len(values) * np.finfo(float).eps * max(np.abs(values).max(), 1.0)
        null = np.abs(values) <= rounding
        kept = vectors[:, ~null] / scale[:, None]
        status = Status.INDEFINITE if (values[~null] < 0).any() else Status.OK
        if null.any():
            status |= Status.SINGULAR
            # Of all the best plans take the smallest in the user's units, not the scaled ones.
            idle, _ = np.linalg.qr(vectors[:, null] / scale[:, None])
            kept -= idle @ (idle.T @ kept)
        return kept / values[~null] @ kept.T, status

    def _solve_by_qr(self, on_moves: Array) -> None:
        """Find (12) as the solution of a least-squares problem, for these weights on the moves."""
        errors = (np.sqrt(self.Q)[:, None] * self.Psi)[::-1]  # the largest rows first, for accuracy
        orthogonal, triangle = np.linalg.qr(np.vstack((errors, np.linalg.cholesky(on_moves).T)))
        root, _ = lapack.dtrtri(triangle)
        self.inverse = root @ root.T
        self.P = root @ orthogonal[: len(errors)][::-1].T * np.sqrt(self.Q)
        self.status = Status.OK


def _on_inputs(R: Array) -> Array:
    """Return the Hessian of the input targets. A move stays in every later input."""
    Nu, Mu = R.shape
    sums = np.kron(np.tri(Nu), np.eye(Mu))
    return sums.T * R.ravel() @ sums


def _grows(Psi: Array) -> bool:
    """Tell whether Ψ grows faster than any likely power of time: 30-fold in half the horizon."""
    return bool(np.abs(Psi).max() > 30 * np.abs(Psi[: len(Psi) // 2]).max(initial=0.0) > 0)


def as_move_weight(value: ArrayLike, Nu: int, Mu: int, *, learned: bool = False) -> Array:
    """Return the diagonal of λ, ``(Nu*Mu,)``. One that is `learned` may be NaN or infinite."""
    lam = as_array("move_weight", value, finite=not learned)
    if Mu == 1 and lam.shape == (Nu,):
        return lam
    if lam.shape not in ((), (Mu,), (Nu, Mu)):
        raise ValueError(
            f"move_weight must be a scalar or have shape ({Mu},) or ({Nu}, {Mu}), got {lam.shape}"
        )
    if not learned and Nu == Mu > 1 and np.array_equal(lam != 0, np.eye(Mu)):
        warnings.warn(
            "move_weight looks like a diagonal matrix, but a row is read as one planned step, so "
            f"some moves have no weight: for λ = diag(v), pass v = {lam.diagonal().tolist()}",
            stacklevel=5,
        )
    return np.full((Nu, Mu), lam).ravel()


def as_output_weight(value: ArrayLike, My: int, *, may_vanish: bool = False) -> Array:
    """Return the diagonal of Q for one step, ``(My,)``."""
    Q = per_channel("output_weight", value, My)
    if (Q < 0).any() or not (Q.any() or may_vanish):
        raise ValueError(
            "output_weight must not be negative, nor zero throughout unless there are output "
            f"limits, got {Q}"
        )
    return Q


def as_input_weight(value: ArrayLike, N: int, Nu: int, Mu: int) -> Array | None:
    """Return R, ``(Nu, Mu)``, or None if it is zero. The last input is held to the horizon."""
    weight = per_channel("input_weight", value, Mu)
    if (weight < 0).any():
        raise ValueError(f"input_weight must not be negative, got {weight}")
    return np.outer([1] * (Nu - 1) + [N - Nu + 1], weight) if weight.any() else None
