"""The paper's claim that λ may be negative, on plant (48) with N = Nu = 2."""

from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from .._checks import Array, as_array, read_only
from ..prediction import prediction_matrices
from ..symbolic import derive_loop
from . import PLANT_48, example3
from .theory import exact, stable_intervals

_PSI = prediction_matrices(PLANT_48, 2)[0]
#: The direction of λ = c·I. The tuner of Example 3 moves along ``example3.RAY``.
UNIFORM = read_only(np.ones(4))


def hessians(diagonals: ArrayLike) -> Array:
    """Return ΨᵀΨ + λ for any array of diagonals, ``(..., 4)``."""
    return _PSI.T @ _PSI + as_array("diagonals", diagonals)[..., None] * np.eye(4)


def curvature(diagonals: ArrayLike) -> Array:
    """Return the least eigenvalue of each Hessian: (8) has a minimum where it is positive."""
    return np.linalg.eigvalsh(hessians(diagonals))[..., 0].astype(float)


def radii(diagonals: ArrayLike) -> Array:
    """Return the spectral radius for any array of diagonals of λ, ``(..., 4)``, all at once.

    With L = 2 the poles other than 0 are the eigenvalues of I − G gᵀP E, with G = Φ₁ + Φ₂.
    """
    H, E = hessians(diagonals), np.tile(np.eye(2), (2, 1))
    gain = np.linalg.solve(H, np.broadcast_to(_PSI.T @ E, (*H.shape[:-1], 2)))[..., :2, :]
    return np.abs(np.linalg.eigvals(np.eye(2) - PLANT_48.phi_u.sum(axis=0) @ gain)).max(axis=-1)


def plane(s: Array, c: Array) -> Array:
    """Return the diagonals of λ = c·I + s·diag(RAY), ``(len(c), len(s), 4)``."""
    return c[:, None, None] * UNIFORM + s[:, None] * np.asarray(example3.RAY)


def stable_stretches(direction: ArrayLike) -> list[tuple[float, float]]:
    """Return all the ranges of t on which λ = t·diag(direction) is stable, by SymPy."""
    t = sp.Symbol("t")
    weights = [[t * sp.nsimplify(d) for d in row] for row in np.reshape(direction, (2, 2))]
    return stable_intervals(derive_loop(exact(PLANT_48), 2, move_weight=weights).characteristic, t)


class NegativeWeights(NamedTuple):
    """How far λ may go below zero."""

    indefinite_below: float  # λ = c·I: the Hessian is indefinite for c below this
    stable_above: float  # and the loop is stable for all c above this
    island: tuple[float, float]  # and on this stretch
    ray: tuple[float, float]  # λ = s·diag(RAY): the stable stretch of s around 0


@cache
def negative_weights() -> NegativeWeights:
    """Measure the stable region along λ = c·I and along the tuner's ray."""
    *_, island, main = stable_stretches(UNIFORM)
    ray = next((a, b) for a, b in stable_stretches(example3.RAY) if a < 0 < b)
    return NegativeWeights(-float(curvature(np.zeros(4))), main[0], island, ray)
