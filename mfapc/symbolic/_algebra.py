"""Exact arguments, and linear algebra on rational functions without `sympy.simplify`."""

import math
import numbers
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix
from sympy.polys.matrices.exceptions import DMNonInvertibleMatrixError

#: The forward shift: ``z⁻¹ u(k) = u(k-1)``.
z = sp.Symbol("z")


def exact(name: str, value: Any) -> Any:
    """Return an expression or nested lists of them, with 0.1 read as 1/10."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [exact(name, item) for item in value]
    if isinstance(value, sp.Expr):
        if not value.has(sp.nan, sp.oo, -sp.oo, sp.zoo):
            return value.xreplace({x: sp.Rational(repr(float(x))) for x in value.atoms(sp.Float)})
    elif isinstance(value, numbers.Rational):
        return sp.Rational(value.numerator, value.denominator)
    elif isinstance(value, float) and math.isfinite(value):
        return sp.Rational(repr(value))
    raise ValueError(f"{name} must be finite numbers or SymPy expressions, got {value!r:.80}")


def count(name: str, value: int, low: int = 1, high: float = math.inf) -> int:
    """Check a whole number from `low` to `high`."""
    if isinstance(value, numbers.Integral) and low <= int(value) <= high:
        return int(value)
    raise ValueError(f"{name} must be a whole number from {low} to {high}, got {value!r}")


def repeated(name: str, value: Any, channels: int, steps: int = 1) -> list[sp.Expr]:
    """Return ``steps * channels`` entries from a scalar, one row, or a row for each step."""
    entries = exact(name, value)
    row = entries if isinstance(entries, list) else [entries] * channels
    rows = row if row and all(isinstance(item, list) for item in row) else [row] * steps
    if [(len(r), len(sp.flatten(r))) for r in rows] != [(channels, channels)] * steps:
        shapes = f"({channels},)" + (f" or ({steps}, {channels})" if steps > 1 else "")
        raise ValueError(f"{name} must be a scalar or have shape {shapes}, got {value!r:.80}")
    return sp.flatten(rows)


def cancelled(matrix: sp.Matrix) -> sp.Matrix:
    """Return `matrix` with each entry as a fraction in lowest terms."""
    return _as_fractions(matrix).to_Matrix()


def solve(A: sp.Matrix, B: sp.Matrix, name: str) -> sp.Matrix:
    """Return A⁻¹B in lowest terms. `name` says what A is, in case it is singular."""
    both = _as_fractions(A.row_join(B))
    try:
        return both[:, : A.cols].lu_solve(both[:, A.cols :]).to_Matrix()
    except DMNonInvertibleMatrixError:
        raise ValueError(f"{name} is singular; keep λ as a symbol and take the limit") from None


def determinant(matrix: sp.Matrix) -> sp.Expr:
    """Return the determinant in lowest terms."""
    entries = _as_fractions(matrix)
    return entries.domain.to_sympy(entries.det())


def _as_fractions(matrix: sp.Matrix) -> DomainMatrix:
    """Convert term by term, which is much quicker than expanding each entry first."""
    field = sp.ZZ.frac_field(*sp.ordered(matrix.free_symbols | {z}))
    try:
        rows = [[field.from_sympy(entry) for entry in row] for row in matrix.tolist()]
    except ValueError:  # an entry such as √2 or exp(a)
        return DomainMatrix.from_Matrix(matrix).to_field()
    return DomainMatrix(rows, matrix.shape, field)
