"""The cost (8), its gain P of (12), and its minimiser with and without limits."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ._checks import Array
from .limits import Constraints
from .status import Status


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

    Here r is the error that would remain without any move. The paper has Q = I.

    Parameters
    ----------
    Psi : ndarray, shape (N*My, Nu*Mu)
    Q : ndarray, shape (N*My,)
    lam : ndarray, shape (Nu*Mu,)
        The diagonals of the two weights.

    Attributes
    ----------
    P : ndarray, shape (Nu*Mu, N*My)
        The gain (12).
    status : Status
        Whether the Hessian is singular or indefinite.

    Raises
    ------
    FloatingPointError
        If the Hessian is not finite.
    """

    def __init__(self, Psi: Array, Q: Array, lam: Array) -> None:
        self.Psi, self.Q, self.lam = Psi, Q, lam
        weighted = Psi.T * Q
        hessian = weighted @ Psi
        fit_diagonal = hessian.diagonal().copy()
        hessian.flat[:: len(lam) + 1] = fit_diagonal + lam

        # Rank and sign are judged with each move in its natural unit, or else a channel that
        # is measured in small units would look like rounding error.
        self._scale = np.sqrt(fit_diagonal + np.abs(lam))
        if not math.isfinite(self._scale.dot(self._scale)):  # no entry of the Hessian is larger
            raise FloatingPointError("the Hessian of the cost overflows")
        self._scale[self._scale == 0] = 1.0
        hessian /= self._scale
        hessian /= self._scale[:, None]
        self._hessian = hessian
        self._inverse, self.status = self._invert()
        self.P = self._inverse @ weighted  # (12): P = (ΨᵀQΨ + λ)⁻¹ ΨᵀQ

    def minimise(
        self,
        r: Array,
        constraints: Constraints | None,
        u_last: Array,
        anchor: Array | None = None,
    ) -> Plan:
        """Return the plan of least cost. With an `anchor`, λ weighs ``ΔU - anchor``."""
        moves = self.P.dot(r)  # (9)
        if anchor is not None:
            moves += self._inverse @ (self.lam * anchor)
        if constraints is None:
            return Plan(moves, self.status)
        if self.status and Status.INDEFINITE in self.status:
            return Plan(np.zeros_like(moves), self.status | Status.HELD)

        lower, upper = constraints.room(moves, u_last)
        if not np.count_nonzero((lower > 0) | (upper < 0)):
            return Plan(moves, self.status)
        change = constraints.correction(self._hessian, self._scale, lower, upper)
        if change is None:
            return Plan(moves, self.status | Status.LIMITED | Status.SOLVER_FAILED)
        return Plan(moves + change, self.status | Status.LIMITED)

    def _invert(self) -> tuple[Array, Status]:
        """Return the inverse Hessian. For a singular one, return its limit as λ → 0⁺."""
        scale, n = self._scale, len(self._scale)
        factor, failed = lapack.dpotrf(self._hessian)
        if not failed:
            root = lapack.dtrtri(factor, overwrite_c=True)[0]
            if np.vdot(root, root) < 1e12:  # the trace of the inverse bounds its norm
                root /= scale[:, None]
                return root @ root.T, Status.OK

        values, vectors = np.linalg.eigh(self._hessian)
        null = np.abs(values) <= 8 * n * np.finfo(float).eps * max(np.abs(values).max(), 1.0)
        kept = vectors[:, ~null] / scale[:, None]
        status = Status.INDEFINITE if (values[~null] < 0).any() else Status.OK
        if null.any():
            status |= Status.SINGULAR
            # Of all the best plans take the smallest in the user's units, not the scaled ones.
            idle = np.linalg.qr(vectors[:, null] / scale[:, None])[0]
            kept -= idle @ (idle.T @ kept)
            # The quadratic program breaks its ties the same way.
            self._hessian += np.diag(1e-8 * np.maximum((scale.min() / scale) ** 2, 1e-3))
        return kept / values[~null] @ kept.T, status
