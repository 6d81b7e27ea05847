"""What the network estimators share: all but their hidden units and their learning rule."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import HUGE, Array, as_count, as_number, as_sample, is_usable, per_channel
from .._excitation import warn_if_unexciting
from .._storage import Fields, Saved
from ..model import EDLM
from ..protocols import Past, Step
from ..status import Status
from . import _network_files as files
from . import replay
from ._watch import Watch
from .guard import FIRST, TRIAL, TRUSTED, Guard, Lesson, Sample
from .scaling import Range, Scale
from .state import NetworkState
from .training import DIVERGED, Training, as_log, as_past, as_switch, regressors, run_epochs
from .units import Units

# In the network's units, in which a signal's range is ±1.
_NOISE = 0.01  # the default bound on the noise, 0.5 % of the range, as of an industrial sensor
_NOISE_IN_ERROR = 2.0  # a one-step error holds the noise of two readings, and of the regressor
_FAR = 10.0  # this far out every hidden unit is saturated


class Network(Saved, ABC):
    """An `Estimator` whose PJM is the Jacobian of a network at the regressor."""

    extra_history = 0
    _state: NetworkState
    _guard: Guard

    def __init__(
        self,
        model: EDLM,
        units: Units,
        first: tuple[Array, Array | None, Array],
        rng: np.random.Generator,
        ranges: tuple[Range | None, Range | None],
        **options: Any,
    ) -> None:
        """Start from the `first` hidden weights, output weights and mask of those that learn.

        The `options` are the subclass's arguments, as its file holds them.
        """
        My, n = model.pjm.shape
        linear_path = as_switch("linear_path", options["linear_path"])
        biases = as_switch("biases", options["biases"])
        self._guarded = as_switch("guarded", options["guarded"])
        noise = options["noise"]
        self._noise = None if noise is None else per_channel("noise", noise, My)
        if self._noise is not None and (self._noise <= 0).any():
            raise ValueError(f"noise must be positive, got {self._noise}")
        self._initial, self._units = model, units
        self._options = options | {"noise": self._noise}

        hidden, w, free = first
        if w is None:  # with a linear path the network starts as exactly the given model
            w = rng.uniform(-1, 1, (My, units.width)) * (not linear_path)
        theta = np.hstack((hidden, w, np.zeros((My, n + 1))))
        self._free = np.concatenate((free, np.ones(units.width), np.full(n, linear_path), [biases]))

        u_scale = Scale.of("u_range", ranges[0], model.n_inputs)
        y_scale = Scale.of("y_range", ranges[1], My)
        state = self._first_state(model, theta, u_scale, y_scale)
        if not linear_path or w.any():
            state = self._linearised(state, np.zeros(n))
        self._begin(state)
        self._watch = Watch(model)
        if self._guarded:
            self._watch.trust_scales(state, u_scale.settled, y_scale.settled)

    @abstractmethod
    def _first_memory(self, state: NetworkState) -> Array:
        """Return the learning rule's memory before the first sample."""

    @abstractmethod
    def _learn(self, state: NetworkState, error: Array, gradient: Array) -> NetworkState:
        """Return the state after one sample's error in the level of the output."""

    @abstractmethod
    def _learn_change(self, state: NetworkState, lesson: Lesson) -> NetworkState:
        """Return the state after one `lesson` on the output's change, in the network's units."""

    @property
    def model(self) -> EDLM:
        """The PJM (29), (31), (35) or (37) at the regressor of the last `update`."""
        return self._state.model

    @property
    def guarded(self) -> bool:
        """Whether learning is made safe for a closed loop, or follows the rule as it stands."""
        return self._guarded

    def linearize(self, past: Past) -> tuple[Array, EDLM]:
        """Return the network's ŷ(k), ``(My,)``, and its Jacobian at `past`. Nothing is learned."""
        return self._output(self._state, past)

    def update(self, past: Past, y: ArrayLike) -> Array:
        """Learn from y(k) if ``past.valid``, and return the ŷ(k) predicted before that, ``(My,)``.

        Raises
        ------
        FloatingPointError
            If the step would make the weights diverge. The network is then as it was.
        """
        before = self._state
        y = as_sample("y", y, before.model.n_outputs, finite=False)
        if not past.valid:
            y_hat, model = self.linearize(past)
            self._state = before._replace(model=model)
            if self._guarded and is_usable(y) and before.y_scale.settled:
                self._guard.skip(self._sample(before, as_past(past, model, 1), y))
            return y_hat
        past = as_past(past, before.model, int(self._guarded))
        if not is_usable(y):
            raise ValueError(f"y must be finite unless past.valid is False, got {y}")
        if not (before.u_scale.settled and before.y_scale.settled):
            self._state = self._settled(past.u[:1], y[None])
            self._guard = self._new_guard(self._state)
        with np.errstate(all="ignore"):
            learn = self._from_change if self._guarded else self._from_level
            state, y_hat = learn(self._state, past, y)
        if not np.abs(state.theta).max() < HUGE:
            raise FloatingPointError("the network's weights have diverged")
        y_now, model = self._output(state, past)
        if self._guarded:  # set the offset so that the network's output equals y(k)
            state.theta[:, -1] += self._free[-1] * (y - y_now) / state.y_scale.half
        self._state = state._replace(model=model)
        return y_hat

    def _from_level(self, state: NetworkState, past: Past, y: Array) -> tuple[NetworkState, Array]:
        """Learn y(k) as the paper does, and return the state and ŷ(k)."""
        y_net, gradient, _ = self._units.evaluate(state.theta, state.regressor(past.u, past.y))
        error = state.y_scale(y) - y_net  # (26)
        return self._learn(state, error, gradient), y - state.y_scale.half * error

    def _from_change(self, state: NetworkState, past: Past, y: Array) -> tuple[NetworkState, Array]:
        """Learn Δy(k) behind the guard. Return the trusted state, with no offset, and ŷ(k)."""
        for name, newest in (("u", state.u_scale(past.u[0])), ("y", state.y_scale(y))):
            if np.abs(newest).max() > _FAR:
                advice = f"give {name}_range=(low, high)"
                warnings.warn(f"{name} is far outside the network's range: {advice}", stacklevel=3)
        guard, half = self._guard, state.y_scale.half
        sample = self._sample(state, past, y)
        lesson = guard.observe(sample)
        if lesson is not None:
            gradients, errors, variances, _ = lesson
            scaled = Lesson(gradients / half[:, None], errors / half, variances / half**2)
            state = self._learn_change(state._replace(theta=guard.trial), scaled)
            guard.trial[:] = state.theta
        x = state.regressor(past.u, past.y)
        restarted = guard.decide(lambda: self._evaluate_candidates(state, x)[2])
        memory = state.memory
        if restarted:
            memory = memory.copy()
            memory[restarted] = self._as_started(state).memory[restarted]
        y_hat = past.y[0] + sample.predicted[TRUSTED]
        return state._replace(theta=guard.trusted.copy(), memory=memory), y_hat

    def _sample(self, state: NetworkState, past: Past, y: Array) -> Sample:
        """Return what the guard's candidates make of Δy(k)."""
        x_now, x_last = state.regressor(past.u, past.y), state.regressor(past.u[1:], past.y[1:])
        now, gradient, _ = self._evaluate_candidates(state, x_now)
        last, last_gradient, _ = self._evaluate_candidates(state, x_last)
        half = state.y_scale.half
        regressors = half[:, None] * (gradient[TRIAL] - last_gradient[TRIAL])
        increments = past.increments(state.model)
        return Sample(past, y, increments, half * (now - last), regressors, state.model)

    def _evaluate_candidates(self, state: NetworkState, x: Array) -> tuple[Array, Array, Array]:
        """Return the scaled output, its gradient and the PJM for each of the guard's candidates."""
        candidates = self._guard.candidates
        y, gradient, jacobian = self._units.evaluate(np.concatenate(candidates), x)
        shape = *candidates.shape[:2], -1
        pjms = jacobian.reshape(shape) * state.pjm_scale()
        return y.reshape(shape[:2]), gradient.reshape(shape), pjms

    def note_step(self, step: Step) -> None:
        """Tell the guard why the inputs move. The controller calls this after every step."""
        if self._guarded:
            self._guard.note_step(step)

    def watch(self, past: Past, y: Array, y_hat: Array) -> Status:
        """Judge the prediction `y_hat` of y(k). The controller calls this at every step.

        Returns
        -------
        Status
            `Status.OUT_OF_RANGE` if a signal has been outside the range of the training log, by
            more than a tenth of its width, for three samples. Before any training the ranges are
            those given to a guarded network. `Status.POOR_PREDICTION` if more than half of about
            the last ten predictions missed over a third of the output's change, and by over three
            times the error that `noise`, or the log, leads one to expect. A constant error counts
            only after training, and beyond that of a load of a quarter of the inputs' range.
        """
        state = self._state
        noise = self._scaled_noise(state) * state.y_scale.half
        status = self._watch.check_range(past, y)
        return status | self._watch.check_prediction(past, y, y - y_hat, state, self._start, noise)

    def train(
        self,
        u: ArrayLike,
        y: ArrayLike,
        *,
        epochs: int = 10,
        tolerance: float = 0.0,
        progress: bool = True,
    ) -> Training:
        """Learn offline from a log, one sample after another, (30).

        Parameters
        ----------
        u : array_like, shape (steps, Mu)
        y : array_like, shape (steps, My)
            Row k of `u` first shows in row k + 1 of `y`. The first max(Lu, Ly) rows serve only as
            the past of later ones. Samples that touch a NaN in `y` are left out.
        epochs : int
            The most passes through the log.
        tolerance : float
            Stop when the index (30) of every output is below this.
        progress : bool
            Show a progress bar once the training has taken a second.

        Returns
        -------
        Training
            If it diverges there is a `DivergenceWarning`. Then, and after an interrupt, the
            network keeps the weights of its last finished epoch.

        Warns
        -----
        UserWarning
            If an input never moves, or two move together. Or if a guarded network's free runs on
            the log fail, as they can though its one-step errors are small: see `identify_network`.
        """
        epochs = as_count("epochs", epochs)
        tolerance = as_number("tolerance", tolerance, 0.0)
        u, y = as_log(self.model, u, y)
        X, rows = regressors(self.model, u, y)
        whole = np.isfinite(X).all(axis=1) & np.isfinite(y[rows]).all(axis=1)
        if not whole.any():
            raise ValueError("y must have a finite sample with a finite past, got none")
        warn_if_unexciting(u)
        state = self._settled(u, y)
        X, rows = regressors(self.model, state.u_scale(u), state.y_scale(y))
        X, rows = X[whole], rows[whole]
        Y = state.y_scale(y[rows])

        def epoch() -> Array:
            nonlocal state
            state, index, done = self._epoch(state, X, Y)
            if done < len(X) or not np.abs(state.theta).max() < HUGE:
                raise FloatingPointError(
                    f"the error passed {DIVERGED:g} times the output's range at row "
                    f"{rows[min(done, len(X) - 1)]}; lower learning_rate, or check the ranges"
                )
            self._begin(self._linearised(state, X[-1]))
            return index * state.y_scale.half**2

        record = run_epochs(epoch, epochs, tolerance, progress)
        if record.epochs:
            self.watch_log(u, y)
        if self._guarded and record.stopped is None:
            for warning in self.horizon_warnings(u, y):
                advice = "Small one-step errors can hide this: see identify_network"
                warnings.warn(f"{warning}. {advice}", stacklevel=2)
        return record

    def _epoch(self, state: NetworkState, X: Array, Y: Array) -> tuple[NetworkState, Array, int]:
        """Return the state and the index (30) after one pass, and how many samples were learned."""
        index = np.zeros(Y.shape[1])
        with np.errstate(all="ignore"):
            for k, (x, y) in enumerate(zip(X, Y, strict=True)):
                y_net, gradient, _ = self._units.evaluate(state.theta, x)
                error = y - y_net
                if not np.abs(error).max() < DIVERGED:
                    return state, index, k
                state = self._learn(state, error, gradient)
                index += error**2 / 2  # (22) and (30)
        return state, index, len(X)

    def predict(self, u: ArrayLike, y: ArrayLike) -> Array:
        """Return the one-step predictions along a log as `train` takes it, ``(steps, My)``.

        Nothing is learned. The first max(Lu, Ly) rows, which lack a past, are NaN.
        """
        return replay.one_step(self._units, self._state, *as_log(self.model, u, y))

    # These three serve `identify_network`, and are no part of the released interface.

    def free_runs(self, U: Array, start: Array) -> Array:
        """Return `start` and then the outputs of `replay.free_run`, all in the plant's units.

        :meta private:
        """
        return replay.free_runs(self._units, self._state, U, start)

    def watch_log(self, u: Array, y: Array) -> None:
        """Let `watch` judge by this log, which the network has learned.

        :meta private:
        """
        self._watch.trust_log(u, y, self.predict(u, y))

    def horizon_warnings(self, u: Array, y: Array, pieces: tuple[int, ...] = (0,)) -> list[str]:
        """Return a warning if the free runs fail on the log that `watch_log` was given.

        :meta private:
        """
        return replay.horizon_warnings(self._units, self._state, u, y, pieces, self._watch.miss)

    def reset(self) -> None:
        """Forget what was learned online: go back to the network as built, or as last trained."""
        self._begin(self._start)
        self._watch.interrupt()

    def interrupt(self) -> None:
        """Forget the recent errors, and keep what was learned. `MFAPC.reset` calls this."""
        self._guard.interrupt()
        self._watch.interrupt()

    def to_fields(self) -> Fields:
        """Return the fields of the file.

        :meta private:
        """
        return {
            "options": dict(self._options),
            "model": self._initial.to_fields(),
            "state": files.state_fields(self._state),
            "start": files.state_fields(self._start),
            "guard": self._guard.to_fields(),
            **files.watch_fields(self._watch),
        }

    @classmethod
    def from_fields(cls, fields: Fields, version: int) -> Self:
        """Undo `to_fields`.

        :meta private:
        """
        network = cls(EDLM.from_fields(fields["model"]), **fields["options"])
        state = files.read_state(fields["state"], network._state)
        network._start = files.read_state(fields["start"], network._state)
        network._state = state
        network._guard = network._new_guard(network._as_started(state))
        if version == 1:  # it had another guard, which kept no weights
            network._guard.candidates[:FIRST, :, :-1] = state.theta[:, :-1]
        else:
            network._guard.restore(fields["guard"])
        if "watch" in fields:
            network._watch = files.read_watch(fields, state.model)
        elif network.guarded:  # release 0.1.0 had no watch. A range of ±1 may be the default.
            u_given, y_given = (state.u_scale.half != 1).any(), (state.y_scale.half != 1).any()
            network._watch.trust_scales(state, bool(u_given), bool(y_given))
        return network

    def _begin(self, state: NetworkState) -> None:
        """Make `state` the one from which online learning starts."""
        self._state = self._start = state
        self._guard = self._new_guard(state)

    def _new_guard(self, state: NetworkState) -> Guard:
        weights = state.theta.copy()
        weights[:, -1] = 0.0  # the offset has no part in a change
        return Guard(state.model, weights)

    def _as_started(self, state: NetworkState) -> NetworkState:
        """Return the state from which online learning started, in the units of `state`."""
        start = self._start
        if start.u_scale.settled and start.y_scale.settled:
            return start
        return self._first_state(start.model, start.theta, state.u_scale, state.y_scale)

    def _output(self, state: NetworkState, past: Past) -> tuple[Array, EDLM]:
        past = as_past(past, state.model, 0)
        with np.errstate(all="ignore"):
            y, _, jacobian = self._units.evaluate(state.theta, state.regressor(past.u, past.y))
            y = state.y_scale.undo(y)
            pjm = jacobian * state.pjm_scale()
        if not (np.abs(y).max() < HUGE and np.abs(pjm).max() < HUGE):
            raise FloatingPointError("the network's output is not finite")
        return y, state.model.with_pjm(pjm)

    def _linearised(self, state: NetworkState, x: Array) -> NetworkState:
        """Return `state` with its model taken at the scaled regressor `x`."""
        pjm = self._units.evaluate(state.theta, x)[2] * state.pjm_scale()
        return state._replace(model=state.model.with_pjm(pjm))

    def _settled(self, u: Array, y: Array) -> NetworkState:
        """Return the state, with any range that was not given taken from these first data."""
        state = self._state
        if state.u_scale.settled and state.y_scale.settled:
            return state
        scales = state.u_scale.settle(u), state.y_scale.settle(y)
        return self._first_state(state.model, state.theta, *scales)

    def _first_state(
        self, model: EDLM, theta: Array, u_scale: Scale, y_scale: Scale
    ) -> NetworkState:
        """Return the state before any learning: the linear path is the first model, scaled."""
        state = NetworkState(model, theta.copy(), u_scale, y_scale)
        path = self._units.path
        state.theta[:, path] = self._free[path] * self._initial.pjm / state.pjm_scale()
        return state._replace(memory=self._first_memory(state))

    def _scaled_noise(self, state: NetworkState) -> Array:
        """Return the bound on the sensor noise's deviation in the network's units, ``(My,)``."""
        half = state.y_scale.half
        return np.full_like(half, _NOISE) if self._noise is None else self._noise / half

    def _noise_error(self, state: NetworkState) -> Array:
        """Return the deviation of a one-step error that the noise alone explains, ``(My,)``."""
        return _NOISE_IN_ERROR * self._scaled_noise(state)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model}, hidden={self._options['hidden']})"
