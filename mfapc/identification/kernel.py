"""The impulse responses of one output under a smoothing prior, for a log taken in open loop.

The evidence chooses what `Regression` takes as given: the delays, the start and the resolution.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .regression import Convolution, Posterior, Regression

#: A response is real this many standard deviations from zero. Over many lags, chance reaches 3.
SIGNIFICANT = 4.0
#: The gain in log evidence (odds of 20) that justifies twice the unknowns, and their size limit.
WORTHWHILE, MAX_UNKNOWNS = 3.0, 1_000
#: The gain in log evidence that shows that the plant was not at rest before the log. It is large
#: because a free transient also fits some of a real plant's nonlinearity.
DECISIVE = 10.0
#: The gains in log evidence that count: for one move of a search, and for a round of them.
BETTER, WORTH_A_ROUND = 0.01, 0.5
#: The most rounds, which bounds the time. Two or three are usual.
ROUNDS = 6
#: The search starts from so many rates of fading, with these log c for an input and for the drift:
#: an input's effect stands well above the noise, and the drift well below.
FIRST_RATES, FIRST_SIZE, FIRST_DRIFT = 5, 2, -2
#: The input before the log is sought among so many levels, 3 % of its range apart.
LEVELS = 33
#: Two step responses agree within this share, as `notes` has it for an uncertain gain.
AGREE = 0.1
#: A noise variance this small means an exact fit, which finer knots cannot improve.
EXACT = 1e-7


class Estimate(NamedTuple):
    """The fit of one output."""

    response: Array  # the step responses, (order, Mu)
    spread: Array  # their standard deviations
    seen: np.ndarray  # where they stand out from the noise
    rest: Array  # the input before the log, (Mu,)
    output: Array  # the expected output, (steps,)
    noise: float


def estimate(u: Array, y: Array, order: int, u0: Array | None) -> Estimate:
    """Fit one output, where it is not NaN. All signals are scaled to size 1."""
    steps, Mu = u.shape
    drift = Convolution(np.eye(1, steps)[0], steps, fades=False)
    rests = [u0] if u0 is not None else [u[0], u.mean(axis=0), u.min(axis=0), u.max(axis=0)]
    lags = np.geomspace(1, order, FIRST_RATES)
    settings = [np.array([0, *[FIRST_SIZE] * Mu, FIRST_DRIFT]) - np.log(lag) for lag in lags]
    starts = []
    for rest in rests:
        paths = [Convolution(u[:, j], order, rest[j]) for j in range(Mu)]
        regression = Regression([*paths, drift], y, Mu)
        first = min(settings, key=lambda setting: Posterior(regression, setting).cost)
        starts.append(regression.best(first))
    best = other = _refined(min(starts, key=lambda start: start.cost), move_rest=u0 is None)
    if u0 is None:
        best, other = _rest_or_transient(best)

    response, spread = _responses(best)
    seen = np.abs(response) > SIGNIFICANT * spread
    spread = np.hypot(spread, (response - _responses(other)[0]) / 2)
    rest = np.array([path.rest for path in best.paths[:Mu]])
    return Estimate(response, spread, seen, rest, best.output(), float(np.sqrt(best.noise)))


def _rest_or_transient(resting: Posterior) -> tuple[Posterior, Posterior]:
    """Weigh a start from rest against a free transient, and return the choice and its rival.

    A short log may allow both, with quite different gains. Then rest is chosen, and the rival
    widens the uncertainty. If the log allows only one, the choice is returned twice.
    """
    *inputs, drift = resting.paths
    paths = [replace(path, rest=path.signal.mean()) for path in inputs]
    transient = replace(inputs[0], signal=np.zeros_like(drift.signal), rest=1.0, delay=0)
    regression = Regression([*paths, drift, transient], resting.regression.logged, len(inputs))
    free = _refined(regression.best(np.append(resting.setting, resting.setting[1:-1].max())))
    one, two = _responses(resting)[0], _responses(free)[0]
    agree = np.abs(one - two).max() < AGREE * np.abs(one).max()
    if free.cost < resting.cost - (WORTHWHILE if agree else DECISIVE):
        return free, free
    return resting, free if free.cost < resting.cost + DECISIVE else resting


def _refined(best: Posterior, move_rest: bool = False) -> Posterior:
    """Improve the structure and the prior in turn, until the structure stays."""
    for _ in range(ROUNDS):
        before = best
        for j, path in enumerate(best.paths[: best.regression.inputs]):
            response, spread = best.step_response(j)
            if (np.abs(response) > SIGNIFICANT * spread).any():
                best = _search(best, j, "delay", np.arange(path.order))
                if move_rest:
                    levels = np.linspace(path.signal.min(), path.signal.max(), LEVELS)
                    best = _search(best, j, "rest", levels)
        best = _finer(best)
        if best is before:
            break
        best = best.regression.best(best.setting)
        if best.cost > before.cost - WORTH_A_ROUND:
            break
    return best


def _search(best: Posterior, j: int, field: str, values: np.ndarray) -> Posterior:
    """Walk a field of path j along `values`, in strides that double while the evidence rises."""
    here = int(np.abs(values - getattr(best.paths[j], field)).argmin())
    stride, tried = 2, {here}
    while stride:
        for there in np.clip([here + stride, here - stride], 0, len(values) - 1).tolist():
            if there not in tried:
                tried.add(there)
                change: dict[str, Any] = {field: values[there].item()}
                paths = list(best.paths)
                paths[j] = replace(paths[j], **change)
                if (trial := _with_paths(best, paths)).cost < best.cost - BETTER:
                    best, here, stride = trial, there, 2 * stride
                    break
        else:
            stride //= 2
    return best


def _finer(best: Posterior) -> Posterior:
    """Double the number of unknowns if that is worthwhile, as it is for a plant that rings."""
    paths = [replace(path, size=2 * path.size) for path in best.paths]
    if best.noise < EXACT or sum(len(path.knots) for path in paths) > MAX_UNKNOWNS:
        return best  # the fit is exact already, or would grow too large
    trial = _with_paths(best, paths)
    return trial if trial.cost < best.cost - WORTHWHILE else best


def _with_paths(best: Posterior, paths: list[Convolution]) -> Posterior:
    regression = Regression(paths, best.regression.logged, best.regression.inputs)
    return Posterior(regression, best.setting)


def _responses(posterior: Posterior) -> Array:
    """Return the means and the standard deviations of the inputs' step responses."""
    inputs = range(posterior.regression.inputs)
    return np.stack([posterior.step_response(j) for j in inputs], axis=-1)
