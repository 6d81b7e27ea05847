"""Output limits that keep the tuning.

A limit is stiff. If it answered each surprise at once, it would act as a deadbeat controller that
ignores λ, amplifies noise and has no margins. So the limits hold only for what was foreseen, and
surprises are left to the tuned law, as in tube MPC.

While a limit acts, a *shadow* loop runs law (9) on the model, with a set-point of zero and with the
innovations as its only disturbance. Its prediction is how far the surprises will still push each
output while the tuned law removes them. The limits are shifted by that much. With an exact model
and no disturbance the shadow stays at zero, and the limits hold exactly.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ._checks import Array, is_usable, push
from .cost import Cost
from .limits import Constraints
from .observer import Predictor
from .program import GIVE, Program
from .protocols import Problem
from .readings import History
from .status import Status

#: A violation is reported beyond this many deviations of the noise, which white noise passes
#: once in 30,000 samples.
_BEYOND_NOISE = 4.0


class Shadow(NamedTuple):
    """The shadow loop's signals at step k, newest first."""

    u: Array  #: ``(2, Mu)``
    y: Array  #: ``(2, My)``
    increments: Array
    next_free_dy: Array


class Tube:
    """The shadow loop of one model and λ, for the output limits of `program`."""

    def __init__(self, predictor: Predictor, program: Program) -> None:
        self._predictor = predictor
        self._program = program
        self._low = program.constraints.y_min
        self._high = program.constraints.y_max
        self._cost = _with_zones_weighted(program.cost, program.limited, len(self._low))

    def has_limits_of(self, constraints: Constraints | None) -> bool:
        """Tell whether `constraints` has the same output limits."""
        if constraints is None:
            return False
        return np.array_equal((self._low, self._high), (constraints.y_min, constraints.y_max))

    def add_limits(
        self, problem: Problem, noise: Array, shadow: Shadow | None, last: History, now: History
    ) -> tuple[Status, Shadow | None]:
        """Give `problem` its output limits, and clip its set-points to them.

        Returns the flags, and the new shadow if a limit acts. `last` is the history of step k − 1.
        """
        y = now.y[0]
        problem.zone = zone = self._program.zone(y, tolerance=_BEYOND_NOISE * noise)
        reachable = np.minimum(np.maximum(problem.error, zone.lower), zone.upper)
        clipped = (reachable != problem.error) & (problem.cost.Q > 0)
        problem.error = reachable
        status = Status.LIMITED if np.count_nonzero(clipped) else Status.OK

        # How far law (9) would take each predicted output past its limit, if it had none.
        moves = problem.cost.minimise(problem.error - problem.free, None, problem.shortfall)
        pull = zone.distance(problem.free + problem.cost.Psi.dot(moves))

        # y(k) itself may be outside. A soft limit always gives a little, which is not reported.
        outside = np.maximum(self._low - y, y - self._high) - zone.tolerance[: len(y)]
        if np.count_nonzero(outside > 0):
            pressure = (pull + np.abs(problem.free)).reshape(-1, len(y)).max(axis=0)
            if (outside > GIVE * pressure).any():
                status |= Status.OUTPUT_OUTSIDE
        if not np.count_nonzero(pull):
            return status, None
        return status, self._shift_limits(problem, shadow, last, now)

    def _shift_limits(
        self, problem: Problem, shadow: Shadow | None, last: History, now: History
    ) -> Shadow | None:
        """Step the shadow loop, shift the limits of `problem` by its prediction, and return it."""
        assert problem.zone is not None
        u, y, increments = self._observe(shadow, last, now)
        if not is_usable(y[0]):
            return None
        N, My, Mu = len(problem.free) // y.shape[1], y.shape[1], u.shape[1]
        free = self._predictor.Psi_bar.dot(increments)
        without_moves = (y[0] + free.reshape(N, My)).ravel()
        shortfall = None if self._cost.R is None else -u[0]
        moves = self._cost.minimise(-without_moves, None, shortfall)  # (9), for a set-point of 0
        pushed = without_moves + self._cost.Psi.dot(moves)  # (7)
        lower, upper = problem.zone.lower + pushed, problem.zone.upper + pushed
        problem.zone = problem.zone._replace(lower=lower, upper=upper)

        # What the law cannot remove, as on a plant with too few inputs, must not shift the limits
        # for good. It is handed back to them over about one horizon.
        y = y - pushed[-My:] / N
        return Shadow(push(u[0] + moves[:Mu], u), y, increments, free[:My])

    def _observe(
        self, shadow: Shadow | None, last: History, now: History
    ) -> tuple[Array, Array, Array]:
        """Return the shadow's inputs, outputs and increments, after the innovation of step k."""
        # When an output comes back after a gap, its past is shifted. That is a surprise too.
        y_last = now.y[1] if last.is_empty else last.y[0]
        gap_correction = now.y[1] - y_last
        if shadow is None:  # it starts at rest, and takes over any violation that there is already
            outside = y_last - np.clip(y_last, self._low, self._high)
            shadow = Shadow(
                u=np.zeros_like(now.u[:2]),
                y=np.array([outside, outside]),
                increments=np.zeros(self._predictor.Psi_bar.shape[1]),
                next_free_dy=np.zeros_like(outside),
            )

        # The shadow has the real loop's innovation and gap, its own signals, and no measured d.
        before = replace(now, du=shadow.u[0] - shadow.u[1], y=shadow.y + gap_correction)
        y = self._predictor.predict(before, shadow.next_free_dy) + now.innovation
        after = replace(before, y=push(y, before.y), dd=np.zeros(len(now.dd)))
        return shadow.u, after.y, self._predictor.advance(shadow.increments, after)


def _with_zones_weighted(cost: Cost, limited: np.ndarray, My: int) -> Cost:
    """Return `cost`, with a weight also on each limited output that has no set-point.

    Such an output gets an equal share of the pull that all outputs have on the moves, so that the
    balance with λ stays as it was tuned. If no output has a set-point, the weight is the paper's 1.
    """
    Q = cost.Q[:My]
    zones = limited[:My] & (Q == 0)
    if not zones.any():
        return cost
    _, scale = cost.scaled()
    reach = ((cost.Psi / scale) ** 2).sum(axis=1).reshape(-1, My).sum(axis=0)
    weights = zones.astype(float)
    if Q.any():
        n_weighted, n_zones = np.count_nonzero(Q), np.count_nonzero(zones)
        as_the_others = Q @ reach / n_weighted / np.where(reach > 0, reach, np.inf)
        weights = np.where(zones, as_the_others, Q) * n_weighted / (n_weighted + n_zones)
    return Cost(cost.Psi, np.resize(weights, len(cost.Q)), cost.lam, cost.R)
