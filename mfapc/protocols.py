"""The three pieces that a controller is handed, and what each of them gets to see."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_count
from .cost import Cost, Plan
from .model import EDLM
from .program import Program, Zone
from .status import Status


class Past(NamedTuple):
    """The signals that led to y(k), newest first.

    Attributes
    ----------
    u : ndarray, shape (Lu + 1, Mu)
        u(k−1), u(k−2), …, as applied.
    y : ndarray, shape (Ly + 1, My)
        y(k−1), y(k−2), ….
    valid : bool
        False if y(k) or any row of `y` was predicted across a gap. Learn nothing then.
    """

    u: Array
    y: Array
    valid: bool = True

    def levels(self, model: EDLM) -> Array:
        """Return the regressor (17) or (36), in the order of the columns of ``model.pjm``."""
        return np.concatenate((self.u[: model.order].ravel(), self.y[: model.output_order].ravel()))

    def increments(self, model: EDLM) -> Array:
        """Return ΔU(k−1) of (3) and then ΔY(k−1), so that Δy(k) = ``model.pjm @ increments``."""
        Lu, Ly = model.order, model.output_order
        dU = self.u[:Lu] - self.u[1 : Lu + 1]
        dY = self.y[:Ly] - self.y[1 : Ly + 1]
        return np.concatenate((dU.ravel(), dY.ravel()))


class Step(NamedTuple):
    """What the controller did at step k, for an estimator that must know why the inputs move.

    Attributes
    ----------
    reference, ahead : ndarray, shape (My,)
        The nearest set-point and the furthest, y*(k+N). Without a preview they are the same.
    y : ndarray, shape (My,)
        y(k), with predictions in the place of lost readings.
    u, probe : ndarray, shape (Mu,)
        u(k) as it was returned, and the dither that was added to this move.
    measured : ndarray, shape (Md,)
        The measured disturbances d(k). NaN until they are first read.
    at_limit : ndarray of bool, shape (Mu,)
        Whether each input is at `u_min` or `u_max`.
    status : Status
    """

    reference: Array
    ahead: Array
    y: Array
    u: Array
    probe: Array
    measured: Array
    at_limit: np.ndarray
    status: Status


Linearize = Callable[[Past], tuple[Array, EDLM]]
RollOut = Callable[[Past, Array, Array], tuple[Array, Array]]


@runtime_checkable
class Estimator(Protocol):
    """Anything that learns an `EDLM` from one sample at a time.

    The controller keeps the signals, so an estimator need not. These members are optional, and
    the controller looks them up once, when it is built:

    ``linearize(past) -> (y, model)``
        Evaluates a nonlinear model and its Jacobian at `past`, and learns nothing. `Iterative`
        needs it. With it, a frozen estimator still follows the operating point.
    ``roll_out(past, moves, errors) -> (changes, Psi)``
        A quicker way to what `Iterative` would find by calling ``linearize`` at each step of the
        horizon: Ŷ − E y(k) and ∂Ŷ/∂ΔU. A subclass that overrides ``linearize`` does not inherit it.
    ``extra_history``
        How many more rows of ``past.u`` and ``past.y`` the estimator wants.
    ``observer_poles``
        The noise filter for a controller that is given no filter and no observer.
    ``guarded``
        If true, the controller takes a wild reading for a lost one.
    ``watch(past, y, y_hat) -> Status``
        Called at every step, learning or not, unless the estimate has diverged,
        to report on the model's health.
    ``note_step(step)``
        Called at the end of every step with a `Step`, which says what the controller did.
    ``interrupt()``
        Called by `MFAPC.reset`: the next sample does not follow the last one.
    """

    @property
    def model(self) -> EDLM:
        """The current estimate. Its sizes never change."""
        ...

    def update(self, past: Past, y: Array) -> Array:
        """Learn from y(k) if ``past.valid``, and return the ŷ(k) predicted before that, ``(My,)``.

        Raise `FloatingPointError` if the estimate has diverged: the controller then keeps its
        last good model and reports `Status.BAD_ESTIMATE`.
        """
        ...


class Abilities(NamedTuple):
    """The optional members of an `Estimator`. One that it lacks is None, or has its default."""

    linearize: Linearize | None
    roll_out: RollOut | None
    extra_history: int
    observer_poles: ArrayLike
    guarded: bool
    watch: Callable[[Past, Array, Array], Status] | None
    note_step: Callable[[Step], None] | None
    interrupt: Callable[[], None] | None

    @classmethod
    def of(cls, estimator: Estimator | None) -> "Abilities":
        """Look the members up."""
        linearize = getattr(estimator, "linearize", None)
        roll_out = getattr(estimator, "roll_out", None)
        return cls(
            linearize=linearize,
            roll_out=roll_out if _written_for(roll_out, linearize) else None,
            extra_history=as_count("extra_history", getattr(estimator, "extra_history", 0), low=0),
            observer_poles=getattr(estimator, "observer_poles", ()),
            guarded=bool(getattr(estimator, "guarded", False)),
            watch=getattr(estimator, "watch", None),
            note_step=getattr(estimator, "note_step", None),
            interrupt=getattr(estimator, "interrupt", None),
        )


def _written_for(roll_out: Any, linearize: Any) -> bool:
    """Tell whether `roll_out` is of the model in `linearize`, and not of one that it overrides."""
    owner = getattr(roll_out, "__self__", None)
    if owner is None or owner is not getattr(linearize, "__self__", None):
        return False
    author = next((base for base in type(owner).__mro__ if "roll_out" in vars(base)), None)
    return getattr(author, "linearize", None) is getattr(linearize, "__func__", linearize)


@runtime_checkable
class Tuner(Protocol):
    """Anything that adjusts λ while the loop runs, as the network of (38)–(41) does.

    An estimator with a `move_weight` can be its own tuner: pass it to `MFAPC` as both arguments.
    """

    @property
    def move_weight(self) -> ArrayLike:
        """The λ for the next plan: a scalar, ``(Mu,)`` or ``(Nu, Mu)``."""
        ...

    def update(self, y: Array, reference: Array) -> None:
        """Learn from the new output y(k) and the nearest reference, both ``(My,)``."""
        ...


@dataclass(slots=True)
class Problem:
    """What a `Law` is given at step k.

    Attributes
    ----------
    cost : Cost
        The matrices of (8) and (12), which `solve` and `value` use.
    program : Program or None
        The limits, if there are any, as the quadratic program that `solve` uses.
    error : ndarray, shape (N*My,)
        Y*(k+1) − E y(k). A set-point beyond an output limit has been moved to that limit.
    free : ndarray, shape (N*My,)
        Ψ̄ ΔU(k−1): how the outputs will still change because of the past. It includes what an
        observer or a measured disturbance adds.
    u_last : ndarray, shape (Mu,)
        u(k−1).
    past : Past or None
        The signals up to u(k−1) and y(k), if the estimator can linearize.
    linearize, roll_out : callable or None
        The estimator's members of those names, if it has them.
    model_errors : ndarray, shape (N, My), or None
        With `linearize`: how much its present error, y(k) − ŷ(k), will have changed by k+1 … k+N.
        That is what the observer or the noise filter expects, and zero without one.
    shortfall : ndarray, shape (Mu,), or None
        The inputs' targets minus u(k−1), if there are targets.
    zone : Zone or None
        The bounds on Ŷ − E y(k), if there are output limits.
    """

    cost: Cost
    program: Program | None
    error: Array
    free: Array
    u_last: Array
    past: Past | None = None
    linearize: Linearize | None = None
    roll_out: RollOut | None = None
    model_errors: Array | None = None
    shortfall: Array | None = None
    zone: Zone | None = None

    def hold(self) -> tuple[Array, bool]:
        """Return the plan of no moves, ``(Nu*Mu,)``, and whether the input limits allow it."""
        outside = self.program is not None and self.program.constraints.is_outside(self.u_last)
        return np.zeros(self.cost.lam.size), not outside

    def solve(self, r: Array, anchor: Array | None = None, Psi: Array | None = None) -> Plan:
        """Return the moves that minimise (8) within the limits.

        Parameters
        ----------
        r : ndarray, shape (N*My,)
            The error that the moves should remove. Law (9) has ``error - free``.
        anchor : ndarray, shape (Nu*Mu,), optional
            If given, λ weighs ``ΔU - anchor`` instead of ΔU.
        Psi : ndarray, shape (N*My, Nu*Mu), optional
            Another Ψ_Nu than that of the controller's model. Output limits then take
            ``error - r`` for the free response.
        """
        cost, program, free = self.cost, self.program, self.free
        if Psi is not None:
            cost = Cost(Psi, cost.Q, cost.lam, cost.R)
            program = None if program is None else Program(cost, program.constraints)
            free = self.error - r
        moves = cost.minimise(r, anchor, self.shortfall)  # (9)
        if program is None:
            return Plan(moves, cost.status)
        return program.fit(moves, self.u_last, self.zone, free)

    def value(self, r: Array, moves: Array) -> float:
        """Return the cost (8) of `moves`, with all that adds to it.

        Here `r` is the error Y* − Ŷ that is left *after* the moves, and in `solve` it is the error
        before them.
        """
        total = self.cost.value(r, moves, self.shortfall)
        if self.zone is not None:
            total += self.zone.penalty(self.error - r)
        return total


@runtime_checkable
class Law(Protocol):
    """Anything that turns a `Problem` into a `Plan`.

    A law keeps no state: the controller holds its memory, a 1-D array. That lets `closed_loop`
    find the matrices of any linear law by probing it. A law that plans with `Problem.solve`
    honours the limits and the full form. One that is not linear sets ``linear = False``.
    """

    def start(self, controller: Any) -> Array:
        """Return the memory at rest. Raise `ValueError` if this law cannot serve this `MFAPC`."""
        ...

    def plan(self, problem: Problem, memory: Array) -> tuple[Plan, Array]:
        """Return the plan and the new memory, and change neither argument."""
        ...
