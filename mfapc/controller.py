"""One sample of the loop: remember, estimate, plan, and apply the first move (10)."""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _settings
from ._checks import HUGE, Array, as_count, as_sample, as_signal, is_usable, per_channel
from .cost import Cost
from .history import History, push
from .laws import Standard
from .limits import Constraints, Limits
from .model import EDLM
from .prediction import check_horizons, prediction_matrices
from .protocols import Estimator, Law, Past, Problem, Tuner
from .status import Status


class _Matrices(NamedTuple):
    """A model, and all that follows from it and the weights."""

    model: EDLM
    Psi_bar: Array
    cost: Cost


class MFAPC:
    """The model-free adaptive predictive controller, (8)–(10).

    At step k it chooses the moves Δu(k) … Δu(k+Nu−1) that minimise

    ``J = Σᵢ₌₁…N ‖y*(k+i) - ŷ(k+i)‖²_Q + Σⱼ₌₀…Nu₋₁ ‖Δu(k+j)‖²_λ``

    with ŷ from the prediction (7), and applies the first. N = Nu = 1 is MFAC.

    Parameters
    ----------
    model : EDLM or Estimator
        A fixed model, or an estimator such as ``RLS(model)``, which then learns in place.
    horizon : int
        The prediction horizon N, which must exceed the delay of each output.
    control_horizon : int, optional
        Nu, from 1 to N. N by default.
    move_weight : float, array_like of shape (Mu,) or (Nu, Mu), or Tuner
        The diagonal of λ, never the matrix: a row of a 2-D array is one planned step. It may
        be negative.
    output_weight : float or array_like, shape (My,)
        The diagonal of Q, on the squared errors. The paper has 1.
    limits : Limits, optional
        Input and rate limits, which the plan honours.
    u0 : float or array_like, shape (Mu,)
        The input before the first step, at which the plant is at rest.
    law : Law, optional
        `Standard`, law (9), by default; or `Integrating`, `PIForm` or `Iterative`.
    observer_poles : array_like, optional
        A filter against sensor noise, which the full form needs: the real roots, between −1
        and 1, of the T polynomial of generalised predictive control. Try Ly + 1 poles at 0.8.
        With an exact model they leave the response to the reference as it was.
    dither : array_like, shape (steps, Mu), optional
        Added to the first `steps` moves, within the limits, to give an estimator something
        to learn from.

    Attributes
    ----------
    status : Status
        What happened in the last step.
    learning : bool
        Set it to False to freeze the estimator and the λ tuner.

    Examples
    --------
    >>> controller = MFAPC(EDLM([1.0, 0.5]), horizon=1, move_weight=1.0)
    >>> controller.step(y=0.0, reference=1.0)
    array([0.5])
    """

    _matrices: _Matrices
    _tuner: Tuner | None

    def __init__(
        self,
        model: EDLM | Estimator,
        horizon: int,
        control_horizon: int | None = None,
        *,
        move_weight: ArrayLike | Tuner,
        output_weight: ArrayLike = 1.0,
        limits: Limits | None = None,
        u0: ArrayLike = 0.0,
        law: Law | None = None,
        observer_poles: ArrayLike = (),
        dither: ArrayLike | None = None,
    ) -> None:
        self._estimator, first = _settings.estimator_and_model(model)
        self._N, self._Nu = check_horizons(first, horizon, control_horizon)
        self._My, self._Mu = My, Mu = first.n_outputs, first.n_inputs
        self._E = np.tile(np.arange(My), self._N)  # y[self._E] is the paper's E y
        self._Q = np.tile(_settings.output_weight(output_weight, My), self._N)
        self._observer_poles, self._T = _settings.observer(observer_poles)
        self._dither = np.zeros((0, Mu)) if dither is None else as_signal("dither", dither, Mu)
        self._law = _settings.law(Standard() if law is None else law)
        extra = as_count("extra_history", getattr(model, "extra_history", 0), low=0)
        self._history = History.at_rest(first, per_channel("u0", u0, Mu), extra, len(self._T))

        self._constraints = None if limits is None else Constraints(limits, self._Nu, Mu)
        self._set_weight(first, move_weight)
        self._memory = self._law.start(self)
        self._y_hat: Array | History = np.full(My, np.nan)
        self.status, self.learning = Status.OK, True
        _settings.warn_if_unreachable(first, self._N, self._Q[:My], fixed=model is first)

    def step(self, y: ArrayLike, reference: ArrayLike, applied: ArrayLike | None = None) -> Array:
        """Read y(k) and return u(k), which is always finite.

        Parameters
        ----------
        y : array_like, shape (My,)
            The measured output. A channel that is NaN or infinite is predicted instead. If it
            is lost from the first step on, it is taken to start at its set-point.
        reference : array_like, shape (My,) or (N, My)
            One set-point, held over the horizon, or y*(k+1) … y*(k+N).
        applied : array_like, shape (Mu,), optional
            The u(k−1) that really reached the plant, if it was not the one returned. At the
            first step it replaces `u0`.

        Returns
        -------
        ndarray, shape (Mu,)

        Raises
        ------
        ValueError
            For a bad argument. The controller is then exactly as it was.
        """
        y = as_sample("y", y, self._My, finite=False)
        Y_star = _settings.reference(reference, self._N, self._My)
        history, matrices, trouble = self._history, self._matrices, None

        # Remember.
        if applied is not None:
            history = history.with_applied(_settings.applied(applied, self._Mu))
        y_hat: Array | History = history  # `y_predicted` does the sum, if anyone asks for it
        if history.missing is not None or not is_usable(y):
            missing = ~(np.abs(y) < HUGE)
            guess = history.guess(matrices.model, self._T, self._estimator, Y_star[: self._My])
            history, y = history.bridged(y, missing, guess)
            trouble = Status.BAD_MEASUREMENT if missing.any() else None
        innovations = history.innovations
        if self._T.size:
            innovations = push(y - history.predict(matrices.model, self._T), innovations)
        outputs = push(y, history.y)

        # Estimate.
        if self._estimator is not None or self._tuner is not None:
            try:
                matrices, y_hat = self._adapt(history, y, Y_star)
            except (ArithmeticError, np.linalg.LinAlgError):
                trouble = (trouble or Status.OK) | Status.BAD_ESTIMATE

        # Plan.
        model, Psi_bar, cost = matrices
        u_last, Lu, Ly = history.u[0], len(model.phi_u), len(model.phi_y)
        increments = (history.u[:Lu] - history.u[1 : Lu + 1]).ravel()  # ΔU(k−1)
        if Ly or self._T.size:
            dy = outputs[:Ly] - history.y[:Ly]
            increments = np.concatenate((increments, dy.ravel(), innovations.ravel()))
        error = (Y_star - y)[self._E] if len(Y_star) == len(y) else Y_star - y[self._E]
        problem = Problem(cost, self._constraints, error, Psi_bar.dot(increments), u_last)
        if self._estimator is not None and hasattr(self._estimator, "linearize"):
            problem.past = Past(history.u, np.vstack((y, history.y)))
            problem.linearize = self._estimator.linearize
        u, memory, status = self._first_move(problem)

        # Commit. Nothing above has changed the controller.
        doubtful = history.doubtful - 1 if history.doubtful else 0
        self._history = History(push(u, history.u), outputs, innovations, history.missing, doubtful)
        self._matrices, self._memory, self._y_hat = matrices, memory, y_hat
        if self._dither.size:
            self._dither = self._dither[1:]
        self.status = status if trouble is None else status | trouble
        return u

    def _adapt(
        self, history: History, y: Array, Y_star: Array
    ) -> tuple[_Matrices, Array | History]:
        """Update the estimator and the tuner, and return their matrices and ŷ(k)."""
        model, lam = self._matrices.model, self._matrices.cost.lam
        past = Past(history.u.copy(), history.y.copy(), valid=not history.doubtful)
        y_hat: Array | History = history
        if self._estimator is not None:
            if self.learning:
                y_hat, model = self._estimator.update(past, y.copy()), self._estimator.model
            elif hasattr(self._estimator, "linearize"):
                y_hat, model = self._estimator.linearize(past)
            else:
                model = self._estimator.model
            _settings.check_same_sizes(model, self._matrices.model)
        if self._tuner is not None and self.learning and history.missing is None:
            self._tuner.update(y.copy(), Y_star[: self._My].copy())
            lam = _settings.move_weight(self._tuner.move_weight, self._Nu, self._Mu, finite=False)
        if model is self._matrices.model and lam is self._matrices.cost.lam:
            return self._matrices, y_hat
        return self._build(model, lam), y_hat

    def _first_move(self, problem: Problem) -> tuple[Array, Array, Status]:
        """Return a finite u(k) within the limits, the law's new memory, and the status."""
        u_last, constraints = problem.u_last, self._constraints
        try:
            (moves, status), memory = self._law.plan(problem, self._memory)
            u = u_last + moves[: self._Mu]  # (10)
            if not is_usable(u):
                raise FloatingPointError("the plan is not finite")
        except (ArithmeticError, np.linalg.LinAlgError):
            u, memory, status = u_last.copy(), self._memory, Status.HELD
        if self._dither.size:
            u += self._dither[0]
        if constraints is not None:
            u = constraints.clip(u, u_last)  # whatever the law, the solver or rounding did
            if constraints.is_outside(u):
                status |= Status.OUTSIDE_LIMITS
        return u, memory, status

    def _build(self, model: EDLM, lam: Array) -> _Matrices:
        """Return the matrices of (7) and (12) for `model`."""
        with np.errstate(over="ignore", invalid="ignore"):  # `Cost` reports an overflow
            Psi, Psi_bar = prediction_matrices(model, self._N, self._Nu)
            if self._T.size:  # the innovations drive the model as one more set of inputs would
                noise = EDLM(self._T[:, None, None] * np.eye(self._My), model.phi_y)
                newest, older = prediction_matrices(noise, self._N, 1)
                Psi_bar = np.hstack((Psi_bar, newest, older[:, : (len(self._T) - 1) * self._My]))
            return _Matrices(model, Psi_bar, Cost(Psi, self._Q, lam))

    def _set_weight(self, model: EDLM, move_weight: ArrayLike | Tuner) -> None:
        """Build the matrices for a λ that the user gave, and refuse it if it cannot work."""
        tuner = move_weight if isinstance(move_weight, Tuner) else None
        weight = move_weight.move_weight if isinstance(move_weight, Tuner) else move_weight
        try:
            matrices = self._build(model, _settings.move_weight(weight, self._Nu, self._Mu))
        except FloatingPointError:
            raise ValueError(f"the prediction of {model} overflows at horizon={self._N}") from None
        _settings.check_convex(matrices.cost, self._constraints)
        _settings.warn_if_matrix(matrices.cost.lam.reshape(self._Nu, self._Mu))
        self._matrices, self._tuner = matrices, tuner

    @property
    def move_weight(self) -> Array:
        """The λ now in use, ``(Nu, Mu)``. It can be set during a run."""
        return self._matrices.cost.lam.reshape(self._Nu, self._Mu).copy()

    @move_weight.setter
    def move_weight(self, move_weight: ArrayLike | Tuner) -> None:
        self._set_weight(self.model, move_weight)

    @property
    def limits(self) -> Limits | None:
        """The limits now in force. They can be set during a run."""
        return None if self._constraints is None else self._constraints.limits

    @limits.setter
    def limits(self, limits: Limits | None) -> None:
        old, new = self._constraints, None
        if limits is not None:
            new = Constraints(limits, self._Nu, self._Mu)
        _settings.check_convex(self._matrices.cost, new)
        self._constraints = new
        try:
            self._law.start(self)  # a law that cannot honour limits objects here
        except ValueError:
            self._constraints = old
            raise

    @property
    def model(self) -> EDLM:
        """The model now in use. The next step takes up a change made to the estimator."""
        return self._matrices.model

    @property
    def gain(self) -> Array:
        """The gain gᵀP from the predicted error to the first move, (10) and (12): (Mu, N*My)."""
        return self._matrices.cost.P[: self._Mu].copy()

    @property
    def u(self) -> Array:
        """The last input, ``(Mu,)``: `u0` before the first step."""
        return self._history.u[0].copy()

    @property
    def y_predicted(self) -> Array:
        """The ŷ(k) that was predicted for the last step, ``(My,)``. NaN if there was none."""
        if isinstance(self._y_hat, History):
            return self._y_hat.predict(self.model, self._T)
        return np.array(self._y_hat, dtype=float).reshape(self._My)

    @property
    def estimator(self) -> Estimator | None:
        """The estimator, or None if the model is fixed."""
        return self._estimator

    @property
    def law(self) -> Law:
        """The control law."""
        return self._law

    @property
    def horizon(self) -> int:
        """The prediction horizon N."""
        return self._N

    @property
    def control_horizon(self) -> int:
        """The control horizon Nu."""
        return self._Nu

    @property
    def output_weight(self) -> Array:
        """The diagonal of Q for one step, ``(My,)``."""
        return self._Q[: self._My].copy()

    @property
    def observer_poles(self) -> Array:
        """The poles of the noise filter: empty if there is none."""
        return self._observer_poles.copy()

    def __copy__(self) -> "MFAPC":
        # A copy that shared its estimator would learn from two plants at once.
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        return _settings.describe(self)
