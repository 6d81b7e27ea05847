"""The prediction-error fit of one output, for a given structure.

With z⁻¹ the delay of one sample, Δ = 1 − z⁻¹ and e white noise, the model is

    A Δy(k) = Σⱼ z^(−dⱼ−1) Bⱼ / (Fⱼ Δ^mⱼ) Δuⱼ(k) + C / D e(k).

Each input has its own delay d, dynamics B / F and m integrators. The noise has its own dynamics
C / D, and may drift, since the equation is in increments. A is 1 unless the plant is unstable.
This is the general polynomial model of Ljung's *System Identification*, and with A = 1 that of
Box and Jenkins. e(k) is the error of predicting y(k) from the past. A controller cannot have
reacted to it yet, so the parameters that minimise Σ e² are not biased by feedback.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._checks import Array, read_only

#: The least noise variance, for an output of variance 1. It keeps exact data well conditioned.
NOISE_FLOOR = 1e-12
#: The prior standard deviation of the angles in `stable`. Near the unit circle it pulls about as
#: hard as the determinant in the exact likelihood, which a sum of squares leaves out.
ANGLE_SPREAD = 2.0
#: Added to what a filter is fed, since subnormal numbers slow a decay to zero a hundredfold.
TINY = 1e-100
#: A search stops at this gain in log likelihood: a third of a standard deviation from the best.
CONVERGED = 0.05
#: A fit is exact if its variance is within this factor of the floor.
EXACT = 100
#: A trace of ridge, relative and absolute, keeps normal equations definite despite rounding.
RIDGE, LEAST_RIDGE = 1e-12, 1e-30
#: Beyond this angle tanh is within 1e-10 of 1, and a reflection coefficient stops at the second.
LARGEST_ANGLE, LARGEST_REFLECTION = 12, 1 - 1e-9
#: The most steps of a search, and tries of each. One that converges takes far fewer.
ITERATIONS, TRIES = 40, 6
#: The damping starts near a Gauss–Newton step, and is at least the second number after a failure.
FIRST_DAMPING, DAMPING_AFTER_FAILURE = 1e-4, 1e-2
#: Its factors after a failure and after a success. Most steps succeed, so it falls faster.
RAISE_DAMPING, LOWER_DAMPING = 10, 30
#: A search rarely gains more than this many times what its quadratic model promises, unless that
#: is over this much for each sample, where the model is too far off to tell.
BEST_CASE, FAR_OFF = 3, 0.1
ONE, DELTA = np.ones(1), np.array([1.0, -1.0])


class OutputLog(NamedTuple):
    """One output and its inputs, scaled to size 1."""

    y: Array  # (steps,), NaN where it is not to be fitted
    du: Array  # (inputs, steps)
    stretches: tuple[tuple[int, int], ...]  # ranges of rows, each with an unknown initial state
    rested: bool  # whether the plant was at rest before the first of them
    explained: Array | float = 0.0  # the part of A Δy that is due to inputs left out of `du`


class Path(NamedTuple):
    """The structure of one input's effect: d, the length of B, the angles of F, and m."""

    delay: int = 0
    terms: int = 0
    angles: tuple[float, ...] = ()
    integrators: int = 0

    @property
    def order(self) -> int:
        """The number of poles."""
        return len(self.angles) + self.integrators

    @property
    def denominator(self) -> Array:
        """F Δ^m."""
        return product(stable(self.angles)[0], *[DELTA] * self.integrators)


def product(*polynomials: Array) -> Array:
    """Multiply polynomials in z⁻¹."""
    return reduce(np.convolve, polynomials)


def radius(polynomial: Array) -> float:
    """Return the largest modulus of the roots of `polynomial`, or 0 if it has none."""
    return float(np.abs(np.roots(polynomial)).max(initial=0.0))


@lru_cache(maxsize=256)
def stable(angles: tuple[float, ...]) -> tuple[Array, Array]:
    """Return a polynomial with all roots inside the unit circle, and its derivatives by `angles`.

    Their tanh are its reflection coefficients, so that a search needs no bounds.
    """
    both = np.zeros((len(angles) + 1, len(angles) + 1))
    both[0, 0] = 1.0
    for i, k in enumerate(np.tanh(angles).tolist(), start=1):  # Levinson's recursion
        mirror = both[:i, i::-1].copy()
        both[:i, : i + 1] -= k * mirror
        both[i, : i + 1] = (k * k - 1) * mirror[0]
    return read_only(both)[0], both[1:]


def angles_of(*roots: complex) -> tuple[float, ...]:
    """Return the angles for which `stable` has these roots."""
    polynomial, angles = np.atleast_1d(np.poly(roots)).real, []
    while len(polynomial) > 1:
        k = float(np.clip(-polynomial[-1], -LARGEST_REFLECTION, LARGEST_REFLECTION))
        polynomial = ((polynomial + k * polynomial[::-1]) / (1 - k * k))[:-1]
        angles.append(float(np.arctanh(k)))
    return tuple(angles[::-1])


def filtered(b: Array, a: Array, signal: Array) -> Array:
    """Return b / a times `signal`, along its last axis."""
    from scipy.signal import lfilter

    if len(a) == len(b) == 1:
        return signal * (b[0] / a[0])
    # With a denominator of one term, lfilter loops over the rows in Python.
    return lfilter(b, a if len(a) > 1 else [a[0], 0.0], signal + TINY)


def lagged(signal: Array, lags: range | list[int]) -> Array:
    """Return a row for each lag: `signal`, that much later."""
    rows = np.zeros((len(lags), len(signal)))
    for row, lag in zip(rows, lags, strict=True):
        row[lag:] = signal[: max(len(signal) - lag, 0)]
    return rows


def solve(gram: Array, right: Array) -> Array:
    """Solve normal equations, with a trace of ridge for columns that repeat or are zero."""
    return lapack.dposv(gram + np.diag(RIDGE * gram.diagonal() + LEAST_RIDGE), right)[1]


@dataclass(frozen=True, eq=False)
class PEModel:
    """A prediction-error model of `log`: given A, C, D and F, and the best B and initial state."""

    log: OutputLog = field(repr=False)
    paths: tuple[Path, ...]
    c: tuple[float, ...]  # the angles of C
    d: tuple[float, ...] = ()  # the angles of D
    a: tuple[float, ...] = ()  # A = 1 − a₁z⁻¹ − …
    held: Array | None = field(default=None, repr=False)  # B and the initial state, if given

    @cached_property
    def A(self) -> Array:
        """The polynomial A."""
        return np.append(1.0, np.negative(self.a))

    @cached_property
    def noise_filter(self) -> tuple[Array, Array]:
        """The numerator C and the denominator D A Δ, from e to y."""
        return stable(self.c)[0], product(stable(self.d)[0], self.A, DELTA)

    @cached_property
    def seen(self) -> np.ndarray:
        """Which rows are fitted."""
        return ~np.isnan(self.log.y)

    def whiten(self, rows: Array) -> Array:
        """Return D / C times each row, as a predictor that skips the lost samples sees it.

        Where y is lost, e is zero and the predicted y takes its place as the unknown. That makes
        the equation a banded triangular system, and puts those predictions in the result.
        """
        (C, whole), D = self.noise_filter, stable(self.d)[0]
        result = np.zeros_like(rows)
        for start, end in self.log.stretches:
            if (seen := self.seen[start:end]).all():
                result[:, start:end] = filtered(D, C, rows[:, start:end])
                continue
            band = np.zeros((end - start, max(len(C), len(whole))))
            band[seen, : len(C)], band[~seen, : len(whole)] = C, -whole
            right = filtered(D, ONE, rows[:, start:end])
            result[:, start:end] = lapack.dtbtrs(band.T, right.T, uplo="L")[0].T
        return result

    @cached_property
    def _columns(self) -> list[Array]:
        """What the linear unknowns add to A Δy: a block for each path, and one for the noise."""
        log, blocks = self.log, []
        pulse = np.eye(1, len(log.y))[0]
        for path, du in zip(self.paths, log.du, strict=True):
            driven, free = filtered(ONE, path.denominator, np.array([du, pulse]))
            block = [lagged(driven, range(path.delay + 1, path.delay + 1 + path.terms))]
            for row, _ in log.stretches[log.rested :] if path.terms else ():
                block.append(lagged(free, range(row, row + path.order)))
            blocks.append(np.concatenate(block))
        states = max(map(len, self.noise_filter)) - 1
        free = filtered(ONE, stable(self.d)[0], pulse)
        return [*blocks, lagged(free, [row + i for row, _ in log.stretches for i in range(states)])]

    @cached_property
    def _solution(self) -> tuple[list[Array], Array, Array]:
        """The linear unknowns by block, their whitened columns, and e or the predicted y."""
        target = self._change(np.where(self.seen, self.log.y, 0.0))
        rows = self.whiten(np.concatenate((target[None], *self._columns)))
        fitted = rows * self.seen
        gram = fitted @ fitted.T
        unknowns = solve(gram[1:, 1:], gram[1:, 0]) if self.held is None else self.held
        edges = accumulate(map(len, self._columns), initial=0)
        blocks = [unknowns[start:end] for start, end in pairwise(edges)]
        return blocks, fitted[1:], rows[0] - unknowns @ rows[1:]

    @cached_property
    def errors(self) -> Array:
        """The prediction errors e, which are zero where y is lost."""
        return np.where(self.seen, self._solution[2], 0.0)

    @cached_property
    def completed(self) -> Array:
        """y, with predictions in place of its lost samples."""
        return np.where(self.seen, self.log.y, self._solution[2])

    @cached_property
    def effects(self) -> Array:
        """What each path adds to A Δy, and in a last row what the noise's initial state adds."""
        pairs = zip(self._solution[0], self._columns, strict=True)
        return np.array([unknowns @ block for unknowns, block in pairs])

    def _change(self, y: Array) -> Array:
        """Return A Δy, less what is explained already."""
        return np.convolve(y, product(self.A, DELTA))[: len(y)] - self.log.explained

    def numerator(self, j: int) -> Array:
        """Return z^(−d) B of path j, whose first entry acts on the newest move."""
        path = self.paths[j]
        B = self._solution[0][j][: path.terms] if path.terms else [0.0]
        return np.append(np.zeros(path.delay), B)

    @cached_property
    def variance(self) -> float:
        """The variance of e."""
        variance = float(self.errors @ self.errors) / np.count_nonzero(self.seen)
        return variance + NOISE_FLOOR if variance < np.inf else np.inf

    @property
    def exact(self) -> bool:
        """Whether e is no more than rounding error."""
        return self.variance < EXACT * NOISE_FLOOR

    @cached_property
    def _point(self) -> Array:
        """The unknowns that enter nonlinearly: a, and then all the angles."""
        return np.array(sum((path.angles for path in self.paths), self.a + self.c + self.d))

    def _at(self, point: Array) -> "PEModel":
        values = iter(np.clip(point, -LARGEST_ANGLE, LARGEST_ANGLE).tolist())

        def take(like: tuple[float, ...]) -> tuple[float, ...]:
            return tuple(next(values) for _ in like)

        a, c, d = take(self.a), take(self.c), take(self.d)
        paths = tuple(path._replace(angles=take(path.angles)) for path in self.paths)
        return PEModel(self.log, paths, c, d, a)

    @property
    def misfit(self) -> float:
        """Minus the log likelihood, but for a constant."""
        return np.count_nonzero(self.seen) * float(np.log(self.variance)) / 2

    @cached_property
    def _prior(self) -> Array:
        """The prior precision of each entry of `_point`."""
        return (np.arange(len(self._point)) >= len(self.a)) / ANGLE_SPREAD**2

    def _slopes(self) -> Array:
        """Return the derivatives of −e by `_point`, with the linear unknowns held."""

        def through(angles: tuple[float, ...], signal: Array, by: tuple[float, ...]) -> Array:
            if not angles:
                return np.zeros((0, len(signal)))
            signal = filtered(ONE, stable(by)[0], signal)
            return stable(angles)[1] @ lagged(signal, range(len(angles) + 1))

        noise = self._change(self.completed) - self.effects.sum(axis=0)
        rows = [
            lagged(np.convolve(self.completed, DELTA)[:-1], range(1, len(self.A))),
            through(self.c, self.errors, self.d),
            through(self.d, -noise, self.d),
        ]
        for path, effect in zip(self.paths, self.effects, strict=False):
            rows.append(through(path.angles, -effect, path.angles))
        return self.whiten(np.concatenate(rows)) * self.seen

    def improved(self, goal: float = np.inf) -> "PEModel":
        """Minimise the prediction error, but give up once a `misfit` of `goal` is out of reach.

        This is Levenberg–Marquardt with variable projection. Most calls try a structure that
        turns out no better, and a general solver could not abandon those after one step.
        """

        def cost(model: PEModel) -> float:
            return model.misfit + float(model._prior @ model._point**2) / 2

        best, damping = self, FIRST_DAMPING
        for _ in range(ITERATIONS if self.variance < np.inf else 0):
            slopes, columns = best._slopes(), best._solution[1]
            shared = columns @ slopes.T
            hessian = slopes @ slopes.T - shared.T @ solve(columns @ columns.T, shared)
            hessian = hessian / best.variance + np.diag(best._prior)
            descent = slopes @ best.errors / best.variance - best._prior * best._point
            promise = descent @ solve(hessian, descent) / 2
            trusted = promise < FAR_OFF * len(best.seen)
            hopeless = trusted and best.misfit - BEST_CASE * promise > goal
            if hopeless or not promise > CONVERGED:
                break
            for _ in range(TRIES):
                step = solve(hessian + damping * np.diag(hessian.diagonal()), descent)
                trial = best._at(best._point + step / max(1.0, np.abs(step).max()))
                if cost(trial) < cost(best):
                    break
                damping = max(RAISE_DAMPING * damping, DAMPING_AFTER_FAILURE)
            else:
                break
            gain = cost(best) - cost(trial)
            best, damping = trial, damping / LOWER_DAMPING
            if gain < CONVERGED:
                break
        return best

    def continued(self, y: Array, end: int) -> "PEModel":
        """Return the model with nothing refitted, as it predicts `y` on to row `end`."""
        *earlier, (start, _) = self.log.stretches
        log = self.log._replace(y=y, stretches=(*earlier, (start, end)))
        return replace(self, log=log, held=np.concatenate(self._solution[0]))

    def step_response(self, j: int, n: int) -> Array:
        """Return the first `n` samples of the response to a step of input j."""
        return filtered(self.numerator(j), product(self.A, self.paths[j].denominator), np.ones(n))

    def step_std(self, n: int) -> Array:
        """Return the linearised standard deviation of each `step_response`, ``(n, inputs)``."""
        rows = np.vstack((self._slopes(), self._solution[1]))
        precision = rows @ rows.T / self.variance
        precision[np.diag_indices(len(self._prior))] += self._prior
        covariance = solve(precision, np.eye(len(rows)))
        angle, linear = len(self.a + self.c + self.d), len(self._point)
        spread = np.zeros((n, len(self.paths)))
        for j, path in enumerate(self.paths):
            response, (F, F_slopes) = self.step_response(j, n), stable(path.angles)
            unit = filtered(ONE, product(self.A, path.denominator), np.ones(n))
            by_a = lagged(filtered(ONE, self.A, response), range(1, len(self.A)))
            by_f = -F_slopes @ lagged(filtered(ONE, F, response), range(len(F)))
            by_b = lagged(unit, range(path.delay, path.delay + path.terms))
            by = np.zeros((len(rows), n))  # the response's derivative by each unknown
            for first, block in ((0, by_a), (angle, by_f), (linear, by_b)):
                by[first : first + len(block)] = block
            spread[:, j] = np.sqrt(np.abs((by * (covariance @ by)).sum(axis=0)))
            angle, linear = angle + len(by_f), linear + len(self._columns[j])
        return spread
