"""Let the log choose the delays and orders of a `PEModel`, one small change at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .polynomials import (
    CONVERGED,
    LARGEST_REFLECTION,
    LEAST_RIDGE,
    ONE,
    OutputLog,
    Path,
    PEModel,
    angles_of,
    filtered,
    lagged,
    radius,
    stable,
)

#: The most poles of one path, unless more are asked for, and of D. Few logs determine more.
PATH_POLES, NOISE_POLES = 4, 2
#: The most terms of one B, which is enough for a short response of any shape.
PATH_TERMS = 32
#: Delays up to this are tried first. In a test that repeats itself, a longer one may be an alias.
SHORT_DELAY = 20
#: The longest delay, as a share of the log. The rest must show the response.
LONGEST_DELAY = 1 / 3
#: A search starts from a zero of C between white noise and a drift, and one for each pole of A.
FIRST_ZERO, ZERO_FOR_POLE = 0.5, 0.8
#: And from these A: an integrator, and one with a lag.
FIRST_A = (1.0,), (1.9, -0.9)
#: The poles that it tries to add to a path, from fast to slow, and to the noise. A zero this near
#: cancels a new pole of the noise, so that the search goes on from about where it was.
NEW_POLES, NEW_NOISE_POLES, NEAR = (0.3, 0.7, 0.9, 0.98), (0.3, 0.95), 0.05
#: The resonances that it tries first, and those that it adds, which are lightly damped and so must
#: lie closer together. Each is the logarithm of a pole.
RINGING = (-0.2 + 1j) * np.geomspace(0.03, 2, 6)
RESONANCES = (-0.05 + 1j) * np.geomspace(0.05, 3, 40)
#: The lags that it tries first: so many, from half a sample to this share of the log.
FIRST_LAGS, SHORTEST_LAG, LONGEST_LAG = 7, 0.5, 0.25
#: A pole above this may be an integrator, and an integrator a lag of this share of the log.
NEARLY_ONE, INTEGRATOR_LAG = 0.9, 0.5
#: A stable model imitates an unstable plant with a lag of this share of the log, or of 30 samples.
SLOW_LAG, LEAST_SLOW_LAG = 0.02, 30
#: A lag this many times as long as the log counts for so many more parameters than an integrator,
#: which says the same more plainly. An exact integrator may cost as many in fit.
ENDLESS_LAG, PLAINER = 5, 3
#: Instability counts for so many parameters, or chance would turn integrators into poles near 1.
INSTABILITY = 2
#: A pole counts for this much of a parameter more, since its initial state is fitted too.
INITIAL_STATE = 0.5
#: More parameters than this share of the samples would fit the noise, so each adds this penalty.
MOST_PARAMETERS, EXCESS = 0.4, 1e3
#: A change must lower the criterion by more than a converged search is off.
BETTER = 4 * CONVERGED
#: The most changes to one path in a round, and the most rounds. They bound the time.
CHANGES, ROUNDS = 12, 4
#: An early effect is the plant's if it is this share of the late one, over so many times its reach.
EARLY_SHARE, EARLY_SPAN = 0.2, 4
#: After a restart, no more than this share of a stretch is left out.
MOST_LEFT_OUT = 0.2
#: A trace of ridge for `_scan`, whose running sums are less exact than a product of matrices.
SCAN_RIDGE = 1e-9


class Bounds(NamedTuple):
    """The most that a path may have of delay plus terms, and of poles, those of A included."""

    lags: int
    poles: int
    asked: bool = False  # whether the user gave that number of poles


def criterion(model: PEModel) -> float:
    """Return half the Bayesian information criterion (BIC): the lower, the better.

    A path's delay counts as a parameter, and so does each pole.
    """
    count = len(model.a + model.c) + (1 + INITIAL_STATE) * len(model.d)
    endless = 1 - 1 / (ENDLESS_LAG * len(model.log.y))
    for path in model.paths:
        count += path.terms + len(path.angles) + (path.terms > 0) * (1 + INITIAL_STATE * path.order)
        count += PLAINER * (slowest(path._replace(integrators=0)) > endless)
    excess = max(count - MOST_PARAMETERS * np.count_nonzero(model.seen), 0.0)
    return model.misfit + count * _penalty(model) + EXCESS * excess


def select(log: OutputLog, bounds: Sequence[Bounds]) -> tuple[PEModel, list[list[PEModel]]]:
    """Return the best model found, and for each path the rivals that it was last compared with."""
    empty = (Path(),) * len(log.du)
    start = _first_paths(PEModel(log, empty, angles_of(FIRST_ZERO)), bounds)
    if not log.rested or len(log.stretches) > 1:
        start = replace(start, log=_without_first_rows(log, start))
    best, rivals = _search(start, bounds)
    slow = max(SLOW_LAG * len(log.y), LEAST_SLOW_LAG)
    if any(slowest(path) > 1 - 1 / slow for path in best.paths):
        for a in FIRST_A[: bounds[0].poles]:
            c = angles_of(FIRST_ZERO, *[ZERO_FOR_POLE] * len(a))
            other = _first_paths(PEModel(best.log, empty, c, a=a), bounds)
            rival = best if len(a) > 1 else start
            if _unstable(_integrating(other)) and criterion(other) < criterion(rival):
                other, its_rivals = _search(other, bounds)
                other = _integrating(other)
                penalised = criterion(other) + INSTABILITY * _penalty(best)
                if _unstable(other) and penalised < criterion(best):
                    best, rivals = other, its_rivals
    return best, rivals


def _integrating(model: PEModel) -> PEModel:
    """Move a pole of A to exactly 1 if the log cannot tell it from that.

    Several inputs can share an integrator in A with fewer parameters than one in each path.
    """
    poles = sorted(np.roots(model.A), key=lambda pole: abs(pole - 1))
    if not poles or poles[0].imag or abs(poles[0] - 1) > 1 / len(model.log.y):
        return model
    exact = replace(model, a=tuple((-np.poly([1, *poles[1:]]).real[1:]).tolist()))
    return exact if exact.misfit < model.misfit + PLAINER * _penalty(model) else model


def _penalty(model: PEModel) -> float:
    """Return the gain in log likelihood that one more parameter must bring."""
    return float(np.log(np.count_nonzero(model.seen))) / 2


@lru_cache(maxsize=256)
def slowest(path: Path) -> float:
    """Return the largest modulus of the poles of `path`."""
    return radius(path.denominator)


def _unstable(model: PEModel) -> bool:
    return radius(model.A) > LARGEST_REFLECTION


def _without_first_rows(log: OutputLog, model: PEModel) -> OutputLog:
    """Leave out the rows that inputs from before a restart still reach through the delays."""
    reach = max(path.delay + path.terms for path in model.paths) + 2  # Δu and Δy each need a row
    y, stretches = log.y.copy(), list(log.stretches)
    for i in range(log.rested, len(stretches)):
        start, end = stretches[i]
        seen = start + np.flatnonzero(~np.isnan(y[start:end]))
        stretches[i] = int(seen[min(reach, int(MOST_LEFT_OUT * len(seen)))]), end
        y[start : stretches[i][0]] = np.nan
    return log._replace(y=y, stretches=tuple(stretches))


def _each_path(model: PEModel, improve: Callable[[int, PEModel], PEModel]) -> PEModel:
    """Let `improve` change each path in turn, with the others' effects held. Then refit all."""
    log, paths, effects = model.log, list(model.paths), model.effects[:-1].copy()
    for j in range(len(paths)):
        alone = log._replace(du=log.du[j : j + 1], explained=effects.sum(axis=0) - effects[j])
        model = improve(j, replace(model, log=alone, paths=(paths[j],)))
        paths[j], effects[j] = model.paths[0], model.effects[0]
    return replace(model, log=log, paths=tuple(paths)).improved()


def _first_paths(model: PEModel, bounds: Sequence[Bounds]) -> PEModel:
    """Give each input the lag and delay that explain most: twice, as the noise model improves."""

    def first(longest: int, j: int, alone: PEModel) -> PEModel:
        found = _scan(alone, _shapes(alone, bounds[j], 1), min(bounds[j].lags, longest))
        return min(alone, _with(alone, found), key=criterion)

    for longest in (SHORT_DELAY, len(model.log.y)):
        model = _each_path(model, partial(first, longest))
    return model


def _search(model: PEModel, bounds: Sequence[Bounds]) -> tuple[PEModel, list[list[PEModel]]]:
    """Improve the noise model and each path in turn, for as long as that helps."""
    rivals: list[list[PEModel]] = [[] for _ in model.paths]
    bounds, afresh = list(bounds), True

    def improve(j: int, alone: PEModel) -> PEModel:
        alone = alone.improved()
        for turn in range(CHANGES):
            paths = _other_paths(alone, bounds[j], afresh and not turn)
            better, rivals[j] = _best_of(alone, [_with(alone, path) for path in paths])
            if better is alone:
                break
            alone = better
        if alone.paths[0].delay > SHORT_DELAY and (early := _earlier(alone, bounds[j])):
            lags = min(early.delay + SHORT_DELAY, alone.paths[0].delay)
            bounds[j] = bounds[j]._replace(lags=lags)
            return improve(j, _with(alone, early))
        return alone

    # The paths come first, or the noise model would take up what they still lack.
    for _ in range(ROUNDS):
        before, model = criterion(model), _each_path(model, improve)
        settled = len(model.paths) == 1 or criterion(model) > before - _penalty(model) * len(bounds)
        noise = len(model.d)
        while (better := _best_of(model, _other_noises(model))[0]) is not model:
            model = better
        if settled and len(model.d) == noise:
            break
        afresh = len(model.d) != noise
    return model, rivals


def _earlier(model: PEModel, bounds: Bounds) -> Path | None:
    """Return a path if the input plainly has an effect long before the delay that was found.

    Then that delay is not the plant's: a disturbance happened to follow the input's moves.
    """
    left = _remainder(model)
    reach = model.paths[0].delay // 2
    early = _with(left, _scan(left, _shapes(left, bounds, 1), reach)).improved()
    sizes = [np.abs(each.step_response(0, EARLY_SPAN * reach)).max() for each in (early, model)]
    real = criterion(early) < criterion(left) and sizes[0] > EARLY_SHARE * sizes[1]
    return early.paths[0] if real else None


def _remainder(model: PEModel) -> PEModel:
    """Return a model, with no path yet, of what the one path of `model` leaves unexplained."""
    log = model.log._replace(explained=model.log.explained + model.effects[0])
    return replace(model, log=log, paths=(Path(),))


def _best_of(model: PEModel, changes: Iterable[PEModel]) -> tuple[PEModel, list[PEModel]]:
    """Fit each of the `changes`. Return the best of them and `model`, and then all of them."""
    best, tried = model, [model]
    for change in changes:
        goal = criterion(best) - (criterion(change) - change.misfit)
        change = change.improved(goal)
        tried.append(change)
        if criterion(change) < criterion(best) - BETTER:
            best = change
    return best, tried


def _with(model: PEModel, path: Path) -> PEModel:
    return replace(model, paths=(path,))


def _other_noises(model: PEModel) -> Iterator[PEModel]:
    """Yield the model with a pole and a zero more in the noise, fast or slow, and with one less."""
    zeros, poles = (np.roots(stable(angles)[0]) for angles in (model.c, model.d))
    if len(poles) < NOISE_POLES:
        for root in NEW_NOISE_POLES:
            yield replace(model, c=angles_of(*zeros, root - NEAR), d=angles_of(*poles, root))
    if len(poles):
        yield replace(model, c=model.c[:-1], d=model.d[:-1])


def _other_paths(model: PEModel, bounds: Bounds, afresh: bool) -> Iterator[Path]:
    """Yield the neighbours of the model's one path, and if `afresh` some unrelated paths too."""
    (path,) = model.paths
    delay, terms, angles, integrators = path
    roots = sorted(np.roots(stable(angles)[0]), key=abs)
    found = list(_resonances(model, bounds)) if afresh and bounds.asked else []
    if afresh:
        found += [_scan(model, _shapes(model, bounds, order), bounds.lags) for order in (1, 2)]
    if terms:
        found += [Path(), path._replace(delay=delay + 1), path._replace(delay=delay - 1)]
        # B gets a term less or more, or over twice as many: at its end, or at its start.
        for more in (-1, 1, *([terms + 2] if terms > 1 else [])):
            found += [Path(delay - more * early, terms + more, *path[2:]) for early in (0, 1)]
        # Where readings are far apart, a late response of several terms can hide an earlier one.
        gap = min(int(1 / model.seen.mean()), SHORT_DELAY)
        found += [Path(delay - early, 1, *path[2:]) for early in range(2, gap + 1)]
        for more in (0, 1):
            added = [angles_of(*roots, root) for root in NEW_POLES]
            shapes = [Path(0, terms + more, f, integrators) for f in added]
            found.append(_scan(model, shapes, bounds.lags))
    if roots:
        fewer = angles_of(*roots[1:]) if not roots[0].imag else angles[:-1]
        found.append(_scan(model, [path._replace(angles=fewer)], bounds.lags))
        found.append(Path(delay, terms - 1, fewer, integrators))
        if not roots[-1].imag and roots[-1].real > NEARLY_ONE and not model.a:
            found.append(Path(delay, terms, angles_of(*roots[:-1]), integrators + 1))
    if integrators:
        slow = angles_of(*roots, 1 - 1 / (INTEGRATOR_LAG * len(model.log.y)))
        found.append(Path(delay, terms, slow, integrators - 1))
    for other in dict.fromkeys(found):
        fits = other.delay >= 0 and 0 < other.terms <= min(PATH_TERMS, bounds.lags - other.delay)
        fits &= other.order + len(model.a) <= bounds.poles
        if other != path and (fits or other == Path()):
            yield other


def _resonances(model: PEModel, bounds: Bounds) -> Iterator[Path]:
    """Yield paths with one resonance and more, each fitted before the next is added.

    Poles that are added one at a time do not get there: a long numerator takes their place.
    """
    pairs = [Path(0, 2, angles_of(z, z.conjugate())) for z in np.exp(RESONANCES)]
    roots, model = [], _with(model, Path())
    for order in range(2, bounds.poles + 1, 2) if bounds.poles >= PATH_POLES else ():
        roots += np.roots(_scan(_remainder(model), pairs, bounds.lags).denominator).tolist()
        path = _scan(model, [Path(0, order, angles_of(*roots))], bounds.lags)
        paths = path, path._replace(delay=model.paths[0].delay)  # ringing can mislead the scan
        model = min((_with(model, path).improved() for path in paths), key=criterion)
        roots = np.roots(model.paths[0].denominator).tolist()
        yield model.paths[0]


def _shapes(model: PEModel, bounds: Bounds, order: int) -> list[Path]:
    """Return paths to start from: lags of any speed, or of second order, some of which ring."""
    if order > bounds.poles - len(model.a):
        return [Path(terms=1)]
    poles = np.exp(-1 / np.geomspace(SHORTEST_LAG, LONGEST_LAG * len(model.log.y), FIRST_LAGS))
    if order == 1:
        return [Path(terms=1), *(Path(0, 1, angles_of(pole)) for pole in poles)]
    ringing = np.exp(RINGING)
    pairs = [(pole, pole**2) for pole in poles[1:-1]] + [(z, z.conjugate()) for z in ringing]
    shapes = [Path(0, 2, angles_of(*pair)) for pair in pairs]
    return shapes + [Path(0, 2, model.d)] * bool(model.d)  # the noise may have the plant's poles


def _scan(model: PEModel, shapes: list[Path], longest: int) -> Path:
    """Return the shape and delay that explain most of what is left to the model's one path.

    Cross-correlation gives the least-squares fit at every delay at once.
    """
    from scipy import fft

    steps, terms = len(model.log.y), max(shape.terms for shape in shapes)
    delays = min(longest - terms + 1, int(LONGEST_DELAY * steps), steps - 2 * terms + 1)
    (path,) = model.paths
    if delays < 1:
        return path
    driven = filtered(model.numerator(0), path.denominator, lagged(model.log.du[0], [1]))
    shaped = [filtered(ONE, shape.denominator, model.log.du) for shape in shapes]
    rows = model.whiten(np.vstack((driven, *shaped))) * model.seen
    target, rows = model.errors + rows[0], rows[1:]
    n = fft.next_fast_len(steps + delays + terms, real=True)
    likeness: Array = fft.irfft(fft.rfft(rows, n).conj() * fft.rfft(target, n), n)
    lags = 1 + np.arange(delays)[:, None] + np.arange(terms)
    gram = np.empty((len(shapes), delays, terms, terms))
    for gap in range(terms):  # entry (i, i + gap) sums the products that stay within the log
        sums = np.cumsum(rows[:, gap:] * rows[:, : steps - gap], axis=1)
        for i in range(terms - gap):
            gram[..., i, i + gap] = gram[..., i + gap, i] = sums[:, -1 - lags[:, i + gap]]
    gram += np.eye(terms) * (SCAN_RIDGE * gram[:, :1, :1, :1] + LEAST_RIDGE)
    right = likeness[:, lags, None]
    explained = (right * np.linalg.solve(gram, right)).sum(axis=(2, 3))
    shape, delay = np.unravel_index(np.argmax(np.nan_to_num(explained)), explained.shape)
    return shapes[shape]._replace(delay=int(delay))
