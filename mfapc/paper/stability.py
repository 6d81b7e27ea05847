"""What the chapters on the paper's claims measure on a linear loop."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from .._checks import Array, read_only
from ..analysis import ClosedLoop, closed_loop
from ..controller import MFAPC
from ..model import EDLM
from ..protocols import Law
from ..symbolic import z


def design(
    model: EDLM, N: int, lam: ArrayLike, *, Nu: int | None = None, law: Law | None = None
) -> MFAPC:
    """Return a controller, with no warning if N is too short: the sweeps try that on purpose."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no input reaches")
        return MFAPC(model, N, Nu, move_weight=lam, law=law)


def loop(
    model: EDLM, N: int, lam: ArrayLike, *, plant: EDLM | None = None, **options: Any
) -> ClosedLoop:
    """Return the loop of `design` around `plant`, which is the model by default."""
    return closed_loop(design(model, N, lam, **options), plant)


def radius(model: EDLM, N: int, lam: ArrayLike, **options: Any) -> float:
    """Return the spectral radius of `loop`."""
    return loop(model, N, lam, **options).spectral_radius


def is_stable(radii: ArrayLike) -> np.ndarray:
    """Tell for each radius what `ClosedLoop.stable` would."""
    return np.asarray(radii) < 1 - 1e-9


def step_error(closed: ClosedLoop, steps: int = 150) -> float:
    """Return the absolute error after a unit step of each set-point, summed over everything.

    It counts from the first sample that an input can change, and is infinite if unstable.
    """
    if not closed.stable:
        return np.inf
    response = closed.step_response(steps)
    return float(np.abs(np.eye(response.shape[1]) - response).sum())


def grid(measure: Callable[[Any, Any], Any], rows: Iterable[Any], columns: Array) -> Array:
    """Return ``measure(row, column)`` for all pairs. It is locked, so that it can be cached."""
    return read_only(np.array([[measure(row, column) for column in columns] for row in rows]))


def by_powers(characteristic: sp.Expr) -> str:
    """Return a characteristic polynomial as display math, with the highest power of z first."""
    terms = (sp.factor(c) * z**power for (power,), c in sp.Poly(characteristic, z).terms())
    return "$$\n\\chi = " + " + ".join(map(sp.latex, terms)).replace("+ -", "-") + "\n$$"
