"""From the prediction to a plan: law (9) and the paper's three variants of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_array, as_count, as_number
from .cost import Plan
from .prediction import prediction_matrices
from .protocols import Past, Problem

if TYPE_CHECKING:
    from .controller import MFAPC


@dataclass(frozen=True)
class Standard:
    """Law (9), the default: ``ΔU = P [Y* - E y(k) - Ψ̄ ΔU(k-1)]``."""

    def start(self, controller: "MFAPC") -> Array:
        """Return an empty memory."""
        return np.zeros(0)

    def plan(self, problem: Problem, memory: Array) -> tuple[Plan, Array]:
        """Minimise (8)."""
        return problem.solve(problem.error - problem.free), memory  # (9)


@dataclass(frozen=True)
class Integrating:
    """Law (9) with λ(1−z⁻¹) in place of λ, as suggested after Example 3.

    ``ΔU(k) = (ΨᵀΨ + λ)⁻¹ [Ψᵀ (Y* - E y(k) - Ψ̄ ΔU(k-1)) + λ ΔU_Nu(k-1)]``

    So λ weighs the change from the whole previous plan. With Nu = N that removes the error
    on a ramp reference. It can also destabilise the loop: check with `closed_loop`.
    """

    def start(self, controller: "MFAPC") -> Array:
        """Return the previous plan at rest, ``(Nu*Mu,)``."""
        return np.zeros(controller.move_weight.size)

    def plan(self, problem: Problem, memory: Array) -> tuple[Plan, Array]:
        """Minimise (8) with λ on the change of plan."""
        plan = problem.solve(problem.error - problem.free, anchor=memory)
        return plan, plan.moves


class PIForm:
    """Law (9) with the proportional and integral gains (56) of Remark 3.

    ``ΔU = P [K_I e(k) + K_P (e(k) - e(k-1)) - Ψ̄ ΔU(k-1)]`` with ``e(k) = Y*(k+1) - E y(k)``.

    Parameters
    ----------
    kp, ki : float or array_like, shape (My,) or (My, My)
        K_P and K_I, the same at each step of the horizon. ``kp=0, ki=1`` gives back (9).
    """

    def __init__(self, kp: ArrayLike = 0.0, ki: ArrayLike = 1.0) -> None:
        self.kp, self.ki = as_array("kp", kp), as_array("ki", ki)

    def start(self, controller: "MFAPC") -> Array:
        """Return the previous error at rest, ``(N*My,)``."""
        My = controller.model.n_outputs
        for name, K in (("kp", self.kp), ("ki", self.ki)):
            if K.shape not in ((), (My,), (My, My)):
                raise ValueError(
                    f"{name} must be a scalar or have shape ({My},) or ({My}, {My}), got {K.shape}"
                )
        return np.zeros(controller.horizon * My)

    def plan(self, problem: Problem, memory: Array) -> tuple[Plan, Array]:
        """Minimise (8) for the error as (56) reshapes it."""
        e = problem.error
        shaped = _each_step(self.ki, e) + _each_step(self.kp, e - memory)  # (56)
        return problem.solve(shaped - problem.free), e

    def __repr__(self) -> str:
        return f"PIForm(kp={self.kp.tolist()}, ki={self.ki.tolist()})"


def _each_step(K: Array, stacked: Array) -> Array:
    """Apply the gain K to each step of a vector that is stacked over the horizon."""
    if K.ndim == 0:
        return K * stacked
    return (stacked.reshape(-1, len(K)) @ (K.T if K.ndim == 2 else np.diag(K))).ravel()


@dataclass(frozen=True)
class Iterative:
    """Iterative MFAPC, (57)–(58) of Remark 4, read as Gauss–Newton on the whole plan.

    Each iteration rolls the nonlinear model out along the plan to get Ŷ, builds Appendix II's Ψ
    from the Jacobians on the way, and takes ``ΔU ← (ΨᵀΨ + λ)⁻¹ Ψᵀ (Y* - Ŷ + Ψ ΔU)``. The step is
    halved until the cost (8) falls. The estimator must offer ``linearize``, as the networks and
    `KnownFunction` do.

    Parameters
    ----------
    iterations : int
        The most iterations in one sample.
    tolerance : float
        Stop when an iteration lowers the cost by less than this share.
    """

    iterations: int = 20
    tolerance: float = 1e-6
    linear: ClassVar[bool] = False

    def __post_init__(self) -> None:
        as_count("iterations", self.iterations)
        as_number("tolerance", self.tolerance, 0.0, 1.0)

    def start(self, controller: "MFAPC") -> Array:
        """Return an empty memory: each sample starts from the plan to hold the input."""
        if not hasattr(controller.estimator, "linearize"):
            raise ValueError(
                "law=Iterative() needs an estimator with linearize(), such as a network or a "
                f"KnownFunction, got {controller.estimator or controller.model!r}"
            )
        if controller.observer_poles.size:
            raise ValueError("law=Iterative() predicts by roll-out and cannot use observer_poles")
        return np.zeros(0)

    def plan(self, problem: Problem, memory: Array) -> tuple[Plan, Array]:
        """Minimise (8) for the nonlinear model."""
        moves = np.zeros(problem._cost.lam.size)
        r, Psi = _roll_out(problem, moves)
        # Holding an input that is out of its range is not allowed, so any step beats it.
        limits = problem._constraints
        cost = np.inf if limits and limits.is_outside(problem.u_last) else problem.value(r, moves)
        for _ in range(self.iterations):
            full_step, status = problem.solve(r + Psi @ moves, Psi=Psi)  # (57)
            for share in 0.5 ** np.arange(12):
                trial = moves + share * (full_step - moves)
                try:
                    r, Psi = _roll_out(problem, trial)
                except ArithmeticError:  # the model overflows this far out
                    continue
                if (trial_cost := problem.value(r, trial)) <= cost:
                    break
            else:
                break
            converged = trial_cost >= (1 - self.tolerance) * cost
            moves, cost = trial, trial_cost
            if converged:
                break
        return Plan(moves, status), memory


def _roll_out(problem: Problem, moves: Array) -> tuple[Array, Array]:
    """Return the error Y* − Ŷ that `moves` leave on the nonlinear model, and Ψ along the way."""
    assert problem.past is not None and problem.linearize is not None
    u, y = problem.past.u, problem.past.y
    planned = moves.reshape(-1, u.shape[1])
    N, y_now = problem.error.size // y.shape[1], y[0]
    # As in (4), the prediction starts from the measurement: the model's present error persists.
    offset = y_now - problem.linearize(Past(u, y[1:]))[0]
    changes, models = [], []
    for i in range(N):
        u = np.vstack((u[0] + (planned[i] if i < len(planned) else 0.0), u[:-1]))
        y_next, model = problem.linearize(Past(u, y[:-1]))  # (58)
        y = np.vstack((y_next + offset, y[:-1]))
        changes.append(y[0] - y_now)
        models.append(model)
    return problem.error - np.concatenate(changes), prediction_matrices(models, N, len(planned))[0]
