"""One step of the loop: observe, estimate, plan, and apply the first move.

The paper's equations are computed in these places:

- (3), the increments ΔU(k−1): `observer.Predictor.advance`;
- (7), the matrices Ψ and Ψ̄: `prediction.frozen_matrices`, and the free response in `MFAPC._plan`;
- (12), the gain P: `cost.Cost`, once for each model and λ;
- (9), the moves: `laws.Standard.plan`, through `cost.Cost.minimise`;
- (10), the first move: `MFAPC._apply`.

All else is ours. It changes no input unless an argument asks for it, or a reading is lost.
"""

import copy

import numpy as np
from numpy.typing import ArrayLike

from . import nonlinear, saving
from ._checks import Array, as_sample, as_signal, is_usable, per_channel
from ._storage import PathLike
from .cost import Cost
from .limits import Limits
from .load_observer import LoadObserver
from .model import EDLM
from .observer import Predictor
from .prediction import warn_if_unreachable
from .protocols import Estimator, Law, Past, Problem, Step, Tuner
from .settings import Settings
from .state import DIVERGED, State
from .status import Status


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
        The diagonal of Q, on the squared errors. The paper has 1. With 0 there is no set-point.
    limits : Limits, optional
        Limits on the inputs, their moves and the outputs, which the plan honours.
    u0 : float or array_like, shape (Mu,)
        The input before the first step, at which the plant is at rest.
    law : Law, optional
        `Standard`, law (9), by default; or `Integrating`, `PIForm` or `Iterative`.
    observer_poles : array_like, optional
        A filter against sensor noise, which the full form needs: the real roots, between −1
        and 1, of the T polynomial of generalised predictive control. Try Ly + 1 poles at 0.8.
        With an exact model they leave the response to the reference as it was. A network from
        `identify_network` brings its own, and ``[0]`` is no filter.
    dither : array_like, shape (steps, Mu), optional
        Added to the first `steps` moves, within the limits, to give an estimator something
        to learn from.
    observer : LoadObserver, optional
        Estimates load disturbances and filters noise, in place of `observer_poles`. With it, or
        with a guarded estimator, a wild reading is treated as a lost one.
    feedforward : EDLM, optional
        The path from measured disturbances to the outputs. `step` then needs their readings.
    input_target, input_weight : float or array_like, shape (Mu,), optional
        Adds ``input_weight * (u(k+j) - input_target)²`` to J for each of the N steps, so that a
        spare input goes back to its target, which is `u0` by default. A weight of 0 is no target.
        Targets on more inputs than can be spared leave a steady-state error.

    Attributes
    ----------
    status : Status
        What happened in the last step.
    learning : bool
        Set it to False to freeze the estimator and the λ tuner.

    Examples
    --------
    >>> import mfapc
    >>> controller = mfapc.MFAPC(mfapc.EDLM([1.0, 0.5]), horizon=1, move_weight=1.0)
    >>> controller.step(y=0.0, reference=1.0)
    array([0.5])
    """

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
        observer: LoadObserver | None = None,
        feedforward: EDLM | None = None,
        input_target: ArrayLike | None = None,
        input_weight: ArrayLike | None = None,
    ) -> None:
        settings = Settings(
            model=model,
            horizon=horizon,
            control_horizon=control_horizon,
            output_weight=output_weight,
            limits=limits,
            law=law,
            observer_poles=observer_poles,
            observer=observer,
            feedforward=feedforward,
            input_target=input_target,
            input_weight=input_weight,
            u0=u0,
        )
        matrices = settings.checked_matrices(settings.first_predictor, move_weight)
        settings.tuner = move_weight if isinstance(move_weight, Tuner) else None
        probes = np.zeros((0, settings.Mu))
        if dither is not None:
            probes = as_signal("dither", dither, settings.Mu)

        self._settings = settings
        self._state = State.at_rest(settings, matrices, per_channel("u0", u0, settings.Mu), probes)
        self._state.memory = settings.law.start(self)
        self.status = Status.OK
        self.learning = True
        warn_if_unreachable(self.model, horizon, self.output_weight, fixed=self.estimator is None)

    def step(
        self,
        y: ArrayLike,
        reference: ArrayLike,
        applied: ArrayLike | None = None,
        measured: ArrayLike | None = None,
    ) -> Array:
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
            first step it is the input at rest, in place of `u0`. It moves no `input_target`.
        measured : array_like, shape (Md,), optional
            With `feedforward`, the measured disturbances d(k), which were at rest before their
            first reading. One that is NaN or infinite is held.

        Returns
        -------
        ndarray, shape (Mu,)

        Raises
        ------
        ValueError
            For a bad argument. The controller is then exactly as it was.
        """
        y, Y_star, d = self._settings.as_signals(y, reference, measured)
        last = self._state
        if applied is not None:
            last = last.with_applied(as_sample("applied", applied, len(self.u), finite=False))

        # `last` is the state of step k − 1 and is only read. Each stage fills in its part of `now`.
        now = self._observe(last, y, Y_star, d)  # y(k), and ΔU(k−1) of (3)
        self._estimate(now, last, Y_star)  # the PJM by (29) or (35), and λ by (41)
        moves = self._plan(now, last, Y_star)  # the prediction (7), and the moves (9)
        u = self._apply(now, moves, Y_star)  # the first move, (10)

        self._state = now
        self.status = now.status
        return u

    def _observe(self, last: State, y: Array, Y_star: Array, d: Array) -> State:
        """Return the state of step k, with the new readings in its history and its increments."""
        settings, predictor = self._settings, last.matrices.predictor
        y_hat = predictor.predict(last.history, last.next_free_dy)  # ŷ(k), by (4)
        if settings.abilities.linearize is not None:
            y_hat = nonlinear.predict(settings.abilities, last, y, otherwise=y_hat)

        history = settings.reader.read(last.history, y, y_hat, Y_star[: settings.My], d)
        increments = predictor.advance(last.increments, history)  # (3)
        now = last.followed_by(history, increments, y_hat)
        if not history.complete:
            now.flag(Status.BAD_MEASUREMENT)
        return now

    def _estimate(self, now: State, last: State, Y_star: Array) -> None:
        """Let the estimator and the tuner learn, and put the new matrices into `now`.

        If the numbers of either run away, its last good result stays in use.
        """
        settings, old = self._settings, last.matrices
        if settings.estimator is None and settings.tuner is None:
            return
        set_point = Y_star[: settings.My]
        predictor, lam = old.predictor, old.cost.lam
        if settings.estimator is not None:
            with now.flagging_divergence():
                model = self._update_model(settings.estimator, now, last, set_point)
                if model is not predictor.model:
                    predictor = predictor.with_model(settings.as_model(model))  # Ψ and Ψ̄ of (7)
        if settings.tuner is not None and self.learning and now.history.gap is None:
            with now.flagging_divergence():
                if settings.tuner is not settings.estimator:  # that one has learned already
                    settings.tuner.update(now.y.copy(), set_point.copy())  # (41)
                lam = settings.as_learned_weight(settings.tuner.move_weight)
        if predictor is not old.predictor or lam is not old.cost.lam:
            with now.flagging_divergence():
                now.matrices = settings.matrices(predictor, lam)  # P of (12)

    def _update_model(
        self, estimator: Estimator, now: State, last: State, set_point: Array
    ) -> EDLM:
        """Return the estimator's model at step k. A frozen estimator is only evaluated.

        The estimator's own ŷ(k), which has no filter, becomes the one that `now` reports.
        """
        settings, abilities, y = self._settings, self._settings.abilities, now.y
        past = Past(now.plant_inputs(), now.history.y[1:].copy(), valid=not now.history.doubtful)
        unlearned = None if now.load is None else nonlinear.level(abilities, past)

        if self.learning:
            # What a measured disturbance did to y(k) is no effect of the inputs.
            known = now.matrices.predictor.explained(last.increments)
            now.y_predicted = estimator.update(past, y - known) + known
            model = estimator.model
        elif abilities.linearize is not None:
            now.y_predicted, model = abilities.linearize(past)
        else:
            model = estimator.model

        if abilities.watch is not None:
            now.flag(abilities.watch(past, y.copy(), now.y_predicted))
        if now.load is not None and unlearned is not None and past.valid:
            now.load = nonlinear.follow_load(settings, now.load, past, y, unlearned, set_point)
        return model

    def _plan(self, now: State, last: State, Y_star: Array) -> Array:
        """Return the law's moves, or none if it has no usable plan. `now` gets its new memory."""
        settings = self._settings
        predictor, cost, program, tube = now.matrices
        error = Y_star - now.y[settings.E]  # Y*(k+1) − E y(k)
        free = predictor.Psi_bar.dot(now.increments)  # Ψ̄ ΔU(k−1) of (7)
        now.next_free_dy = free[: settings.My]  # for the next step's (4)

        u_last = now.history.u[0]
        problem = Problem(cost, program, error, free, u_last)
        if cost.R is not None:
            problem.shortfall = settings.input_target - u_last
        if settings.abilities.linearize is not None:
            nonlinear.add_model(problem, settings.abilities, now)
        if tube is not None:
            noise, histories = now.monitor.noise, (last.history, now.history)
            status, now.shadow = tube.add_limits(problem, noise, last.shadow, *histories)
            now.flag(status)

        try:
            (moves, status), memory = settings.law.plan(problem, now.memory)  # (9)
            if not is_usable(moves[: settings.Mu]):
                raise FloatingPointError("the plan is not finite")
        except DIVERGED:
            now.flag(Status.HELD)
            return np.zeros(settings.Mu)
        now.memory = memory
        now.flag(status)
        return moves

    def _apply(self, now: State, moves: Array, Y_star: Array) -> Array:
        """Return u(k): the first move and any dither, within the limits. Put it in the history."""
        settings, constraints = self._settings, self._settings.constraints
        u_last = now.history.u[0]
        u = u_last + moves[: settings.Mu]  # (10)

        probe = None
        if len(now.dither):
            probe, now.dither = now.dither[0], now.dither[1:]
            u += probe
            now.flag(Status.PROBING)
        if constraints is not None and not constraints.allows(u, u_last):
            u = constraints.clip(u, u_last)  # whatever the law, the solver or rounding did
            if constraints.is_outside(u):
                now.flag(Status.OUTSIDE_LIMITS)
        now.history.add_input(u)

        set_point = Y_star[: settings.My]
        if probe is None:
            now.flag(now.monitor.note(now.history, set_point, now.matrices.cost, constraints))
        if settings.abilities.note_step is not None:
            settings.abilities.note_step(self._as_step(now, Y_star, probe))
        return u

    def _as_step(self, now: State, Y_star: Array, probe: Array | None) -> Step:
        """Return what an estimator may know of the step that has just been taken."""
        u, constraints = now.history.u[0].copy(), self._settings.constraints
        return Step(
            reference=Y_star[: len(now.y)].copy(),
            ahead=Y_star[-len(now.y) :].copy(),
            y=now.y.copy(),
            u=u,
            probe=np.zeros(len(u)) if probe is None else probe.copy(),
            measured=now.history.d.copy(),
            at_limit=np.zeros(len(u), bool) if constraints is None else constraints.at_limit(u),
            status=now.status,
        )

    def reset(self, u0: ArrayLike | None = None) -> None:
        """Forget the signals, and keep the model and all settings.

        Call it when the loop has been in manual without calls of `step`. The next step then takes
        the plant to be at rest at `u0`, ``(Mu,)``, which is by default the last input.
        """
        settings, state = self._settings, self._state
        rest = self.u if u0 is None else per_channel("u0", u0, settings.Mu)
        if settings.abilities.interrupt is not None:
            settings.abilities.interrupt()
        self._state = State.at_rest(settings, state.matrices, rest, state.dither)
        self._state.memory = settings.law.start(self)
        self.status = Status.OK

    @property
    def move_weight(self) -> Array:
        """The λ now in use, ``(Nu, Mu)``. It can be set, and a number then replaces a tuner."""
        return self.cost.lam.reshape(self.control_horizon, -1).copy()

    @move_weight.setter
    def move_weight(self, move_weight: ArrayLike | Tuner) -> None:
        self._state.matrices = self._settings.checked_matrices(self.predictor, move_weight)
        self._settings.tuner = move_weight if isinstance(move_weight, Tuner) else None

    @property
    def limits(self) -> Limits | None:
        """The limits now in force. They can be set during a run."""
        constraints = self._settings.constraints
        return None if constraints is None else constraints.limits

    @limits.setter
    def limits(self, limits: Limits | None) -> None:
        old = self._settings
        self._settings = old.with_limits(limits)
        try:
            matrices = self._settings.checked_matrices(self.predictor, self.move_weight)
            self.law.start(self)  # a law that cannot honour limits objects here
        except ValueError:
            self._settings = old
            raise
        self._state.matrices = matrices
        if matrices.tube is None or not matrices.tube.has_limits_of(old.constraints):
            self._state.shadow = None

    @property
    def input_target(self) -> Array:
        """The targets of the inputs that have an `input_weight`, ``(Mu,)``. They can be set."""
        return self._settings.input_target.copy()

    @input_target.setter
    def input_target(self, target: ArrayLike) -> None:
        self._settings.input_target = per_channel("input_target", target, self._settings.Mu)

    @property
    def input_weight(self) -> Array:
        """The weights of the inputs' targets, ``(Mu,)``: 0 where there is none."""
        return self._settings.input_weight.copy()

    @property
    def predictor(self) -> Predictor:
        """The matrices of (7) that are now in use, for reading."""
        return self._state.matrices.predictor

    @property
    def cost(self) -> Cost:
        """The matrices of (8) and (12) that are now in use, for reading."""
        return self._state.matrices.cost

    @property
    def observer(self) -> LoadObserver | None:
        """The load observer, if there is one."""
        return self.predictor.observer

    @property
    def feedforward(self) -> EDLM | None:
        """The path from the measured disturbances, if there is one."""
        return self.predictor.path

    @property
    def model(self) -> EDLM:
        """The model now in use. The next step takes up a change made to the estimator."""
        return self.predictor.model

    @property
    def gain(self) -> Array:
        """The gain gᵀP from the predicted error to the first move, (10) and (12): (Mu, N*My)."""
        return self.cost.P[: self._settings.Mu].copy()

    @property
    def u(self) -> Array:
        """The last input, ``(Mu,)``: `u0` before the first step."""
        return self._state.history.u[0].copy()

    @property
    def y_predicted(self) -> Array:
        """The ŷ(k) that was predicted for the last step, ``(My,)``. NaN if there was none."""
        return np.array(self._state.y_predicted, dtype=float).reshape(self._settings.My)

    @property
    def estimator(self) -> Estimator | None:
        """The estimator, or None if the model is fixed."""
        return self._settings.estimator

    @property
    def tuner(self) -> Tuner | None:
        """The tuner of λ, or None if λ is fixed."""
        return self._settings.tuner

    @property
    def law(self) -> Law:
        """The control law."""
        return self._settings.law

    @property
    def horizon(self) -> int:
        """The prediction horizon N."""
        return self._settings.N

    @property
    def control_horizon(self) -> int:
        """The control horizon Nu."""
        return self._settings.Nu

    @property
    def output_weight(self) -> Array:
        """The diagonal of Q for one step, ``(My,)``."""
        return self._settings.output_weight.copy()

    @property
    def observer_poles(self) -> Array:
        """The poles of the noise filter: empty if there is none."""
        return self._settings.observer_poles.copy()

    def save(self, path: PathLike) -> None:
        """Write the controller with all its state as versioned JSON, atomically.

        Raises
        ------
        ValueError
            If a piece is not mfapc's own, or is a `KnownFunction`. An older file stays whole.
        """
        saving.save(path, self._settings, self._state, self.learning)

    @classmethod
    def load(cls, path: PathLike) -> "MFAPC":
        """Read a controller that `save` wrote. It goes on as if it had never stopped.

        If the plant has moved on in the meantime, call `reset` before the next step.
        """
        return saving.load(path, cls._from_parts)

    @classmethod
    def _from_parts(cls, settings: Settings, state: State, learning: bool) -> "MFAPC":
        controller = cls.__new__(cls)
        controller._settings = settings
        controller._state = state
        controller.status = state.status
        controller.learning = learning
        return controller

    def __copy__(self) -> "MFAPC":
        # A copy that shared its estimator would learn from two plants at once.
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        return f"MFAPC({self._settings.describe(self._state.matrices)})"
