"""From a transfer function for each path to the full form (52), as short as serves.

In (52) the paths of one output share their poles. The product of all their denominators would be
exact, but a polynomial with many poles near 1 is ill-conditioned, and magnifies sensor noise. So
past three poles an output keeps only those that its slow tails need, and longer numerators stand
in for the others. Integrators and unstable poles are always kept exactly.
"""

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from ..model import EDLM
from .polynomials import (
    DELTA,
    LARGEST_REFLECTION,
    ONE,
    TINY,
    PEModel,
    angles_of,
    filtered,
    lagged,
    product,
    radius,
    stable,
)

#: A step response has settled within this share of its size: less than the error of a good fit.
SETTLED = 0.003
#: An output with so few poles keeps them all, and no output keeps more than the second number.
FEW_POLES, MOST_POLES = 3, 6
#: How far a numerator may go on after the longest delay. The time of `tune` grows with its square.
LONGEST_TAIL = 40
#: The most samples over which a step response is followed, and fitted. They bound the time.
LONGEST_SPAN, LONGEST_FIT = 20_000, 5_000
#: A response is followed for so many time constants, and fitted over the second number of them.
#: Both leave far less than `SETTLED`. The time constant is at least that of this pole.
FOLLOWED, FITTED, FASTEST_POLE = 10, 8, 0.5
#: An unstable response is followed until it has grown by this factor, and a ramp so much longer.
GROWTH, RAMP = 10, 50
#: A response counts as at least this share of the strongest, or a weak one would decide the poles.
WEAKEST = 0.1
#: The poles start near their best places, so this many trials are enough to adjust them.
TRIALS = 20


def span(models: Sequence[PEModel]) -> int:
    """Return a number of samples over which the step responses show all that they do."""
    paths = [path for model in models for path in model.paths]
    lags = max(path.delay + path.terms for path in paths) + 1
    growth = max(radius(model.A) for model in models)
    if growth > 1 / LARGEST_REFLECTION:
        return lags + int(min(np.log(GROWTH) / np.log(growth), len(models[0].log.y))) + 1
    decay = max(FASTEST_POLE, *(radius(stable(path.angles)[0]) for path in paths))
    ramps = any(path.integrators for path in paths) or any(model.a for model in models)
    return lags + int(min(-FOLLOWED / np.log(decay), LONGEST_SPAN)) + RAMP * ramps


def full_form(
    models: Sequence[PEModel], inputs: range, order: int | None, poles: int | None
) -> EDLM:
    """Return the paths from `inputs` as (52), with Lu = `order` and Ly = `poles` if given.

    There is one of `models` for each output.
    """
    rows = [_row(model, inputs, order, poles) for model in models]
    Lu = order or max(len(B) for _, B in rows)
    Ly = poles or max(len(A) - 1 for A, _ in rows)
    phi_u, phi_y = np.zeros((Lu, len(rows), len(inputs))), np.zeros((Ly, len(rows), len(rows)))
    for i, (A, B) in enumerate(rows):
        phi_u[: len(B), i], phi_y[: len(A) - 1, i, i] = B[:Lu], -A[1:]
    return EDLM(phi_u, phi_y)


def _row(
    model: PEModel, inputs: range, order: int | None, poles: int | None
) -> tuple[Array, Array]:
    """Return one output's denominator, and its numerators, ``(Lu, inputs)``."""
    paths = [model.paths[j] for j in inputs]
    numerators, F = [model.numerator(j) for j in inputs], [stable(p.angles)[0] for p in paths]
    integrators = max(path.integrators for path in paths)
    spare = [integrators - path.integrators if path.terms else 0 for path in paths]
    exact = product(model.A, *[DELTA] * integrators)
    roots = np.concatenate([np.roots(f) for f in F])
    room = (poles or MOST_POLES) - (len(exact) - 1)
    lags = max(map(len, numerators))
    longest = max(order - max(spare), 1) if order else lags + LONGEST_TAIL

    A = product(*F)
    B = [product(b, *F[:j], *F[j + 1 :]) if b.any() else b for j, b in enumerate(numerators)]
    if len(roots) > (room if poles else min(room, FEW_POLES)) or max(map(len, B)) > longest:
        slowest = np.abs(roots).max(initial=FASTEST_POLE)
        ones = np.ones(2 * longest + int(min(-FITTED / np.log(slowest), LONGEST_FIT)))
        steps = np.array([filtered(b, f, ones) for b, f in zip(numerators, F, strict=True)])
        # Poles that were asked for should do the work, so they are fitted to short numerators.
        length = min(lags + 1, longest) if poles else longest
        A = _few_poles(steps, roots[roots.imag >= 0].tolist(), room, length)
        A = _adjusted(steps, A, length) if poles and len(A) > 1 else A
        for length in range(min(lags, longest), longest + 1):
            shortest, missed = _numerators(steps, A, length)
            if np.abs(missed).max() <= SETTLED:
                break
        B = list(shortest)
    B = [product(b, *[DELTA] * count) for b, count in zip(B, spare, strict=True)]
    length = max(map(len, B))
    return product(exact, A), np.column_stack([np.pad(b, (0, length - len(b))) for b in B])


def _few_poles(steps: Array, poles: list[complex], most: int, length: int) -> Array:
    """Multiply in the best of `poles`, until numerators of this length give the step responses."""

    def error(A: Array) -> float:
        return float(np.abs(_numerators(steps, A, length)[1]).max())

    A = ONE
    factors = [np.array([1, -2 * z.real, abs(z) ** 2] if z.imag else [1, -z.real]) for z in poles]
    while error(A) > SETTLED:
        if not (more := [product(A, f) for f in factors if len(A) + len(f) - 2 <= most]):
            break
        A = min(more, key=error)
    return A


def _adjusted(steps: Array, A: Array, length: int) -> Array:
    """Move the poles to where they serve all the step responses best."""
    from scipy.optimize import least_squares

    def missed(angles: Array) -> Array:
        return _numerators(steps, stable(tuple(angles))[0], length)[1].ravel()

    return stable(tuple(least_squares(missed, angles_of(*np.roots(A)), max_nfev=TRIALS).x))[0]


def _numerators(steps: Array, A: Array, length: int) -> tuple[Array, Array]:
    """Return the numerators over `A` that best give the step responses, and the errors.

    The first terms reproduce the start exactly, and the last are fitted to the tail. The error is
    relative to each response, or for a weak one to a share of the strongest.
    """
    head = max(length - max(len(A) - 1, 1), 0)
    B = np.array([product(s[:length], A, DELTA)[:length] for s in steps])
    B[:, head:] = 0.0
    shapes = lagged(filtered(ONE, A, np.ones(steps.shape[1])), range(length))
    B[:, head:] = np.linalg.lstsq(shapes[head:].T, (steps - B @ shapes).T)[0].T
    size = np.abs(steps).max(axis=1, keepdims=True)
    return B, (steps - B @ shapes) / np.maximum(size, WEAKEST * size.max() + TINY)
