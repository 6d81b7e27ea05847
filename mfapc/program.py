"""The quadratic program that brings a plan inside its limits at the least cost."""

from functools import cached_property
from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg import block_diag

from ._checks import Array
from .cost import Cost, Plan
from .limits import Constraints
from .prediction import MAX_ENTRIES
from .status import Status

#: Passing an output limit costs this many times what it would cost to move the output that far.
#: So a limit that can be met is passed by about 1e-5 of what it would be without it.
STIFFNESS = 1e5
#: A violation below this share of what it would be without the limit is not reported.
GIVE = 1e-3
#: An output limit counts once a step has had this share of its largest effect in one sample. In
#: its dead time a fitted model has only noise, and meeting a limit by that would take wild moves.
_PAST_DEAD_TIME = 0.1
#: DAQP's exit flags for a solution: optimal, and optimal but with a limit passed by a little more
#: than the tolerance. The controller clips the first move in any case.
_SOLVED = (1, 4)


class Zone(NamedTuple):
    """Soft limits on the predicted changes of the outputs: ``lower ≤ Ŷ - E y(k) ≤ upper``.

    Passing one adds the square of ``weight * distance`` to the cost, for the rows `in_reach`.
    """

    lower: Array
    upper: Array
    weight: Array  #: 0 for an output without limits
    in_reach: np.ndarray  #: the limited rows that lie beyond their output's dead time
    tolerance: Array  #: a distance this small is not reported

    def holds(self, changes: Array) -> bool:
        """Tell whether the predicted `changes` are inside the limits."""
        return not np.count_nonzero((changes < self.lower) | (changes > self.upper))

    def distance(self, changes: Array) -> Array:
        """Return how far each of the predicted `changes` is outside its limits."""
        return np.maximum(np.maximum(self.lower - changes, changes - self.upper), 0)

    def penalty(self, changes: Array) -> float:
        """Return what the predicted `changes` add to the cost."""
        return float(((self.weight * self.distance(changes))[self.in_reach] ** 2).sum())


class Program:
    """The `Constraints` on the plans of one `Cost`. Its matrices are set up when first needed."""

    def __init__(self, cost: Cost, constraints: Constraints) -> None:
        self.cost = cost
        self.constraints = constraints
        self._solver: _Solver | None = None

    def fit(self, moves: Array, u_last: Array, zone: Zone | None, free: Array) -> Plan:
        """Return the cheapest plan within the limits, from the cheapest `moves` without them."""
        status = self.cost.status
        if status is not Status.OK and Status.INDEFINITE in status:  # there is no minimum
            return Plan(np.zeros_like(moves), status | Status.HELD)
        if zone is None:
            if self.constraints.allows_plan(moves, u_last):
                return Plan(moves, status)
            return self._corrected(moves, *self.constraints.room(moves, u_last), None)

        changes = free + self.cost.Psi.dot(moves)  # (7)
        if self.constraints.allows_plan(moves, u_last) and zone.holds(changes):
            return Plan(moves, status)
        lower, upper = self.constraints.room(moves, u_last)
        weight = zone.weight[zone.in_reach]
        lower = np.concatenate((lower, weight * (zone.lower - changes)[zone.in_reach]))
        upper = np.concatenate((upper, weight * (zone.upper - changes)[zone.in_reach]))
        plan = self._corrected(moves, lower, upper, zone)

        # A soft limit always gives a little, but far less than it makes the plan change.
        correction = self.cost.Psi.dot(plan.moves - moves)
        give = GIVE * (zone.weight * np.abs(correction)).max()
        beyond = zone.distance(changes + correction) - zone.tolerance
        if (zone.weight * beyond).max() > give:
            return Plan(plan.moves, plan.status | Status.OUTPUT_OUTSIDE)
        return plan

    def zone(self, y: Array, tolerance: Array) -> Zone:
        """Return the output limits as bounds on the changes from `y`, which is y(k)."""
        E = np.arange(len(self.cost.Psi)) % len(y)  # the output in each row of the prediction
        lower = (self.constraints.y_min - y)[E]
        upper = (self.constraints.y_max - y)[E]
        rounding = 1e-9 * np.abs(y)
        return Zone(lower, upper, *self._soft_rows, (tolerance + rounding)[E])

    def check(self) -> None:
        """Refuse limits on a cost that has no minimum, and more of them than can be solved."""
        if Status.INDEFINITE in self.cost.status:
            raise ValueError(
                f"move_weight down to {self.cost.lam.min():g} makes the Hessian of the cost "
                "indefinite, and limits need a convex cost: raise move_weight, or remove the limits"
            )
        rows = int(self.limited.sum())
        entries = (rows + len(self.constraints.lower)) ** 2
        if rows and entries > MAX_ENTRIES:
            raise ValueError(
                f"limits on {rows:,} predicted outputs need a matrix of {entries:,} entries; "
                f"the limit is {MAX_ENTRIES:,}: shorten the horizon"
            )

    def _corrected(self, moves: Array, lower: Array, upper: Array, zone: Zone | None) -> Plan:
        """Return `moves` plus the cheapest change that moves each row by `lower` to `upper`."""
        if not np.count_nonzero((lower > 0) | (upper < 0)):
            return Plan(moves, self.cost.status)
        if self._solver is None:
            self._solver = _Solver(self.cost, self.constraints, zone)
        change, exact = self._solver.solve(lower, upper)
        status = Status.LIMITED if exact else Status.LIMITED | Status.SOLVER_FAILED
        return Plan(moves + change, self.cost.status | status)

    @cached_property
    def limited(self) -> np.ndarray:
        """Whether each row of the prediction has a limit."""
        outputs = np.isfinite(self.constraints.y_min) | np.isfinite(self.constraints.y_max)
        return np.resize(outputs, len(self.cost.Psi))

    @cached_property
    def _soft_rows(self) -> tuple[Array, np.ndarray]:
        """The `Zone.weight` and `Zone.in_reach` of this cost."""
        My, Mu = len(self.constraints.y_min), len(self.constraints.u_min)
        Psi = self.cost.Psi
        _, scale = self.cost.scaled()

        # Moving a row by 1 costs 1 / ease. The second term stands in if the Hessian is singular.
        by_cost = (Psi @ self.cost.inverse * Psi).sum(axis=1)
        ease = np.maximum(by_cost, ((Psi / scale) ** 2).mean(axis=1))
        easiest = ease.reshape(-1, My).max(axis=0)
        weight = np.sqrt(STIFFNESS / np.where(easiest > 0, easiest, 1.0))

        steps = (Psi[:, :Mu] / scale[:Mu]).reshape(-1, My, Mu)
        fastest = np.abs(np.diff(steps, axis=0, prepend=0.0)).max(axis=(0, 2))
        responds = np.abs(steps).max(axis=2) > _PAST_DEAD_TIME * fastest
        reached = np.logical_or.accumulate(responds).ravel()
        return np.resize(weight, len(Psi)) * self.limited, np.flatnonzero(self.limited & reached)


class _Solver:
    """The matrices that DAQP sees. Each soft row has a slack variable, whose square is its cost.

    The solver's tolerances are absolute. So that units do not matter, it sees a Hessian with a
    unit diagonal, rows of unit length, and a largest violation of one.
    """

    def __init__(self, cost: Cost, constraints: Constraints, zone: Zone | None) -> None:
        hessian, scale = cost.scaled()
        if Status.SINGULAR in cost.status or cost.steep:  # of equal plans, prefer the smallest
            hessian += np.diag(1e-8 * np.maximum((scale.min() / scale) ** 2, 1e-3))
        rows = constraints.sums / scale  # the moves themselves are simple bounds, and need no rows
        if zone is not None:
            soft = (zone.weight[:, None] * cost.Psi)[zone.in_reach] / scale
            slack = np.eye(len(soft))
            hessian = block_diag(hessian, slack)
            rows = np.block([[rows, np.zeros((len(rows), len(soft)))], [soft, slack]])
        lengths = np.sqrt((rows * rows).sum(axis=1))
        self.hessian = hessian
        self.rows = rows / lengths[:, None]
        self.scale = scale
        self.row_scale = np.concatenate((scale, 1 / lengths))
        widths = (constraints.upper - constraints.lower) * self.row_scale[: 2 * len(scale)]
        self.narrowest = widths[widths > 0].min(initial=np.inf)

    def solve(self, lower: Array, upper: Array) -> tuple[Array, bool]:
        """Return the change of the plan, which is zero on failure, and whether it is exact."""
        lower = lower * self.row_scale
        upper = upper * self.row_scale
        violation = max(lower.max(), -upper.min())
        bounds = upper / violation, lower / violation
        no_slope = np.zeros(len(self.hessian))

        # Beside a huge violation, the room between the limits must still be resolved.
        room = self.narrowest / violation
        tolerance = max(min(1e-9, 1e-7 * room), 1e-15)
        x, _, flag, _ = daqp.solve(self.hessian, no_slope, self.rows, *bounds, primal_tol=tolerance)
        if flag not in _SOLVED:  # a Hessian that is all but singular can make it fail
            firmer = self.hessian + 1e-5 * np.eye(len(self.hessian))
            x, _, flag, _ = daqp.solve(firmer, no_slope, self.rows, *bounds, primal_tol=1e-9)
        if flag not in _SOLVED:
            return np.zeros(len(self.scale)), False
        return x[: len(self.scale)] * violation / self.scale, room > 1e-10
