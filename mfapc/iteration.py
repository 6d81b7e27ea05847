"""The iterative law of Remark 4, for a model that is not linear."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ._checks import Array, as_count, as_number, push
from ._storage import Fields, Piece
from .cost import Plan
from .model import EDLM
from .prediction import check_horizons, prediction_matrices
from .protocols import Past, Problem
from .status import Status

#: A step is taken if the cost falls by this share of what the linear model promised (Armijo).
_ENOUGH = 0.1
#: The most halvings of a step, which make it a billion times shorter.
_HALVINGS = 30


@dataclass(frozen=True)
class Iterative(Piece, kind="Iterative"):
    """Iterative MFAPC, (57)–(58) of Remark 4, read as Gauss–Newton on the whole plan.

    Each iteration rolls the nonlinear model out along the plan to get Ŷ, builds Ψ = ∂Ŷ/∂ΔU from
    Appendix II's matrix of the Jacobians on the way, and takes
    ``ΔU ← (ΨᵀΨ + λ)⁻¹ Ψᵀ (Y* - Ŷ + Ψ ΔU)``. The step is halved until the cost (8) falls; if no
    step lowers it, the status is `Status.HELD`. The search starts from the plan to hold the
    input, and finds a local minimum. The estimator must offer ``linearize``, as the networks and
    `KnownFunction` do. An `observer` or `observer_poles` filter the errors of that model.

    Parameters
    ----------
    iterations : int
        The most iterations in one sample.
    tolerance : float
        Stop when an iteration promises to lower the cost by less than this share.
    """

    iterations: int = 20
    tolerance: float = 1e-6
    linear: ClassVar[bool] = False
    rolls_out: ClassVar[bool] = True  # for programs that read it: the controller does not

    def __post_init__(self) -> None:
        as_count("iterations", self.iterations)
        as_number("tolerance", self.tolerance, 0.0, 1.0)

    def start(self, controller: Any) -> Array:
        """Return an empty memory: each sample starts from the plan to hold the input."""
        if not hasattr(controller.estimator, "linearize"):
            raise ValueError(
                "law=Iterative() needs an estimator with linearize(), such as a network or a "
                f"KnownFunction, got {controller.estimator or controller.model!r}"
            )
        check_horizons(controller.model, controller.horizon, None)  # Ψ is built for all N moves
        return np.zeros(0)

    def plan(self, problem: Problem, memory: Array) -> tuple[Plan, Array]:
        """Minimise (8) for the nonlinear model."""
        with np.errstate(over="ignore", invalid="ignore"):  # a wild trial is only rejected
            return self._gauss_newton(problem), memory

    def _gauss_newton(self, problem: Problem) -> Plan:
        horizon = _Horizon(problem, self.gradient)
        no_moves, allowed = problem.hold()
        best = horizon.trial(no_moves)
        if not allowed:
            best = best._replace(cost=np.inf)  # so that any step beats it
        for iteration in range(self.iterations):
            without_moves = best.residual + best.Psi @ best.moves  # by the linearised model
            target, status = problem.solve(without_moves, Psi=best.Psi)  # (57)
            step = target - best.moves
            if horizon.is_rounding(step, best.Psi):
                return Plan(target, status)
            promised = best.cost - problem.value(best.residual - best.Psi @ step, target)
            settled = np.isfinite(promised) and abs(promised) <= self.tolerance * abs(best.cost)
            better = horizon.search(best, step, promised, halvings=0 if settled else _HALVINGS)
            if better is None:
                stuck = iteration == 0 and not settled
                return Plan(best.moves, status | Status.HELD if stuck else status)
            best = better
            if settled:
                break
        return Plan(best.moves, status)

    @staticmethod
    def gradient(models: list[EDLM], Nu: int) -> Array:
        """Return ∂Ŷ/∂ΔU from the Jacobians along the plan.

        Let M hold the Jacobians, and let S take running sums over time.
        Appendix II's Ψ applies the Jacobians to the moves and then sums over time: it is S M.
        The chain rule sums the moves into inputs first: M S. They agree for a constant PJM.
        """
        N, My, Mu = len(models), models[0].n_outputs, models[0].n_inputs
        SM = prediction_matrices(models, N)[0].reshape(N, My, N, Mu)  # Appendix II
        M = np.diff(SM, axis=0, prepend=0.0)
        MS = np.cumsum(M[:, :, ::-1], axis=2)[:, :, ::-1]
        return MS[:, :, :Nu].reshape(N * My, Nu * Mu)

    def to_fields(self) -> Fields:
        """Return the fields of the file."""
        return {"iterations": self.iterations, "tolerance": self.tolerance}

    @classmethod
    def from_fields(cls, fields: Fields, version: int) -> Self:
        """Undo `to_fields`."""
        return cls(fields["iterations"], fields["tolerance"])


class _Trial(NamedTuple):
    """A plan, the error Y* − Ŷ and the cost (8) that it leaves, and Ψ along the way."""

    moves: Array
    residual: Array
    cost: float
    Psi: Array


class _Horizon:
    """The nonlinear model over the horizon of one `Problem`."""

    def __init__(self, problem: Problem, gradient: Callable[[list[EDLM], int], Array]) -> None:
        assert problem.past is not None and problem.linearize is not None
        assert problem.model_errors is not None
        self.problem = problem
        self.past = problem.past
        self.linearize = problem.linearize
        self.model_errors = problem.model_errors
        self.gradient = gradient
        # The estimator's own roll-out gives the true gradient, which a subclass may not want.
        quick = problem.roll_out if gradient is Iterative.gradient else None
        self.roll_out = quick or self.step_by_step

    def trial(self, moves: Array) -> _Trial:
        """Predict the plan `moves`, and find its cost."""
        changes, Psi = self.roll_out(self.past, moves, self.model_errors)
        residual = self.problem.error - changes
        return _Trial(moves, residual, self.problem.value(residual, moves), Psi)

    def step_by_step(self, past: Past, moves: Array, model_errors: Array) -> tuple[Array, Array]:
        """Step the model along the plan `moves`, and return Ŷ − E y(k) and ∂Ŷ/∂ΔU.

        As in (4), the prediction starts from the measurement. So the model's present error is
        added at each step, with the changes of it that an observer expects.
        """
        y_model, _ = self.linearize(Past(past.u, past.y[1:]))
        present_error = past.y[0] - y_model
        planned = moves.reshape(-1, past.u.shape[1])
        u, y = past.u, past.y[:-1]
        changes, models = [], []
        for i, error in enumerate(present_error + model_errors):
            move = planned[i] if i < len(planned) else 0.0
            u = push(u[0] + move, u)
            y_next, model = self.linearize(Past(u, y))  # (58)
            y = push(y_next + error, y)
            changes.append(y[0] - past.y[0])
            models.append(model)
        return np.concatenate(changes), self.gradient(models, len(planned))

    def search(self, best: _Trial, step: Array, promised: float, halvings: int) -> _Trial | None:
        """Halve `step` until the cost falls by enough of what the linear model `promised`."""
        for halving in range(halvings + 1):
            share = 0.5**halving
            try:
                trial = self.trial(best.moves + share * step)
            except ArithmeticError:  # the model is not defined this far out
                continue
            if best.cost - trial.cost >= _ENOUGH * share * max(promised, 0.0):
                return trial
        return None

    def is_rounding(self, step: Array, Psi: Array) -> bool:
        """Tell whether `step` would change the outputs by no more than their rounding error."""
        u, y = np.abs(self.past.u[0]), np.abs(self.past.y[0])
        effect = np.abs(Psi)
        size = effect[:, : len(u)].dot(u).reshape(-1, len(y)) + y
        return bool((effect.dot(np.abs(step)) <= 1e-12 * size.ravel()).all())
