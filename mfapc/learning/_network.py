"""What the network estimators share: all but their hidden units and their learning rule."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _storage
from .._checks import HUGE, Array, as_array, as_count, as_number, as_sample, as_signal, per_channel
from .._excitation import warn_if_unexciting
from ..model import EDLM
from ..protocols import Past
from ._guard import Guard
from ._layers import Evaluation, Hidden, evaluate
from ._scaling import Range, Scale
from .training import DIVERGED, Training, regressors, run_epochs


class State(NamedTuple):
    """All that learning changes. It is replaced in one piece, so a failure changes nothing."""

    model: EDLM
    theta: Array  # (My, weights): the hidden weights, output weights, linear path and offset
    memory: Array  # the learning rule's: the last step, or a covariance
    guard: Guard
    u_scale: Scale
    y_scale: Scale


class Network(ABC):
    """An `Estimator` whose PJM is the Jacobian of ``y = w·h(x) + a·x + c`` at the regressor x."""

    _KIND: ClassVar[str]
    _hidden: Hidden
    _options: dict[str, Any]  # the arguments that `load` needs to rebuild the network

    def _build(
        self,
        model: EDLM,
        first: tuple[Array, Array | None, Array],
        rng: np.random.Generator,
        u_range: Range | None,
        y_range: Range | None,
        noise: ArrayLike | None,
        **switches: bool,
    ) -> None:
        """Set the network up from its hidden weights, output weights and mask of free weights."""
        for name, value in switches.items():
            if not isinstance(value, bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {value!r}")
        linear_path, biases, self._guarded = (
            bool(switches[name]) for name in ("linear_path", "biases", "guarded")
        )
        (My, n), (hidden, w, free) = model.pjm.shape, first
        self._noise = None if noise is None else per_channel("noise", noise, My)
        if self._noise is not None and (self._noise <= 0).any():
            raise ValueError(f"noise must be positive, got {self._noise}")
        self._options |= {"noise": self._noise, **switches}
        if w is None:  # with a linear path the network starts as exactly the given model
            w = rng.uniform(-1, 1, (My, self._hidden.width)) * (not linear_path)
        self._free = np.concatenate((free, np.ones(w.shape[1]), np.full(n, linear_path), [biases]))
        self._linear = model
        theta = np.hstack((hidden, w, np.zeros((My, n + 1))))
        scales = Scale.of("u_range", u_range, model.n_inputs), Scale.of("y_range", y_range, My)
        guard = Guard(np.zeros(My), np.zeros(My))
        state = self._scaled(State(model, theta, self._first_memory(My), guard, *scales))
        jacobian = evaluate(self._hidden, state.theta, np.zeros(n)).jacobian
        if not linear_path or w.any():
            state = state._replace(model=model.with_pjm(jacobian * _units(state)))
        self._state = self._start = state

    @abstractmethod
    def _first_memory(self, My: int) -> Array:
        """Return the learning rule's memory before the first sample."""

    @abstractmethod
    def _learn(self, state: State, error: Array, x: Array, gradient: Array) -> State:
        """Return the state after one sample's error in the level of the output."""

    @abstractmethod
    def _learn_change(self, state: State, error: Array, gradient: Array, trust: Array) -> State:
        """Return the state after one sample's error in the change of the output."""

    @property
    def model(self) -> EDLM:
        """The PJM (29), (31), (35) or (37) at the regressor of the last `update`."""
        return self._state.model

    def linearize(self, past: Past) -> tuple[Array, EDLM]:
        """Return the network's ŷ(k), ``(My,)``, and its Jacobian at `past`. Nothing is learned."""
        state = self._state
        with np.errstate(all="ignore"):
            y, _, jacobian = self._at(state, past.u, past.y)
            y, pjm = state.y_scale.centre + state.y_scale.half * y, jacobian * _units(state)
        if not (np.abs(y).max() < HUGE and np.abs(pjm).max() < HUGE):
            raise FloatingPointError("the network's output is not finite")
        return y, state.model.with_pjm(pjm)

    def update(self, past: Past, y: ArrayLike) -> Array:
        """Learn from y(k) if ``past.valid``, and return the ŷ(k) predicted before that, ``(My,)``.

        Raises
        ------
        FloatingPointError
            If the step would make the weights diverge. The network is then as it was.
        """
        before = self._state
        y = as_sample("y", y, before.model.n_outputs, finite=past.valid)
        try:
            if past.valid:
                self._state, y_hat = self._taught(self._settled(past.u[:1], y[None]), past, y)
            y_now, model = self.linearize(past)
        except BaseException:
            self._state = before
            raise
        state = self._state._replace(model=model)
        if past.valid and self._guarded:  # the offset takes up the load, and whatever else is left
            theta = state.theta.copy()
            theta[:, -1] += self._free[-1] * (y - y_now) / state.y_scale.half
            state = state._replace(theta=theta)
        self._state = state
        return y_hat if past.valid else y_now

    def _taught(self, state: State, past: Past, y: Array) -> tuple[State, Array]:
        """Return the state after learning from y(k), and ŷ(k)."""
        with np.errstate(all="ignore"):
            now = self._at(state, past.u, past.y)
            if self._guarded:
                last = self._at(state, past.u[1:], past.y[1:])
                error = (y - past.y[0]) / state.y_scale.half - (now.y - last.y)
                u = state.u_scale(past.u[: state.model.order + 1])
                _warn_if_far(u[0], state.y_scale(y))
                du = (u[:-1] - u[1:]).ravel()
                move = np.maximum(np.abs(now.jacobian[:, : du.size] @ du), np.abs(du).max())
                trust, guard = state.guard.judge(error, move, self._ceiling(state))
                if trust.any():
                    state = self._learn_change(state, error, now.gradient - last.gradient, trust)
                state = state._replace(guard=guard)
            else:
                error = state.y_scale(y) - now.y  # (26)
                state = self._learn(state, error, _regressor(state, past.u, past.y), now.gradient)
        if not np.abs(state.theta).max() < HUGE:
            raise FloatingPointError("the network's weights have diverged")
        return state, y - state.y_scale.half * error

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
            If an input never moves, or two move together.
        """
        epochs, tolerance = as_count("epochs", epochs), as_number("tolerance", tolerance, 0.0)
        u, y = self._as_log(u, y)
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
            self._state = state
            return index * state.y_scale.half**2

        try:
            return run_epochs(epoch, epochs, tolerance, progress)
        finally:
            state = self._state
            pjm = evaluate(self._hidden, state.theta, X[-1]).jacobian * _units(state)
            self._state = self._start = state._replace(model=state.model.with_pjm(pjm))

    def _epoch(self, state: State, X: Array, Y: Array) -> tuple[State, Array, int]:
        """Return the state and the index (30) after one pass, and how many samples were learned."""
        index = np.zeros(Y.shape[1])
        with np.errstate(all="ignore"):
            for k, (x, y) in enumerate(zip(X, Y, strict=True)):
                now = evaluate(self._hidden, state.theta, x)
                error = y - now.y
                if not np.abs(error).max() < DIVERGED:
                    return state, index, k
                state, index = self._learn(state, error, x, now.gradient), index + error**2 / 2
        return state, index, len(X)

    def predict(self, u: ArrayLike, y: ArrayLike) -> Array:
        """Return the one-step predictions along a log as `train` takes it, ``(steps, My)``.

        Nothing is learned. The first max(Lu, Ly) rows, which lack a past, are NaN.
        """
        (u, y), state = self._as_log(u, y), self._state
        X, rows = regressors(state.model, state.u_scale(u), state.y_scale(y))
        predicted = np.full(y.shape, np.nan)
        predicted[rows] = [evaluate(self._hidden, state.theta, x).y for x in X]
        return state.y_scale.centre + state.y_scale.half * predicted

    def reset(self) -> None:
        """Forget what was learned online: go back to the network as built, or as last trained."""
        self._state = self._start

    def save(self, path: _storage.PathLike) -> None:
        """Write the settings and the whole state as versioned JSON, atomically."""
        fields = {"options": self._options, "model": _pack(self._linear)}
        states = {"state": _pack(self._state), "start": _pack(self._start)}
        _storage.save(path, self._KIND, fields | states)

    @classmethod
    def load(cls, path: _storage.PathLike) -> Self:
        """Read a network that `save` wrote. It goes on exactly as the saved one would have."""

        def build(fields: dict[str, Any]) -> Self:
            network = cls(EDLM(**fields["model"]), **fields["options"])  # type: ignore[call-arg]
            network._state = _unpack("state", fields["state"], network._state)
            network._start = _unpack("start", fields["start"], network._start)
            return network

        return _storage.load(path, cls._KIND, build)

    def _at(self, state: State, u: Array, y: Array) -> Evaluation:
        return evaluate(self._hidden, state.theta, _regressor(state, u, y))

    def _as_log(self, u: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        u = as_signal("u", u, self.model.n_inputs)
        y = as_signal("y", y, self.model.n_outputs, len(u), finite=False)
        return u, np.where(np.abs(y) < HUGE, y, np.nan)

    def _settled(self, u: Array, y: Array) -> State:
        """Return the state, with any range that was not given taken from these first data."""
        state = self._state
        if state.u_scale.settled and state.y_scale.settled:
            return state
        scales = {"u_scale": state.u_scale.settle(u), "y_scale": state.y_scale.settle(y)}
        return self._scaled(state._replace(**scales))  # type: ignore[arg-type]

    def _scaled(self, state: State) -> State:
        """Return `state` with the linear path and the guard as they start, in its units."""
        theta, path = state.theta.copy(), slice(self._hidden.size + self._hidden.width, -1)
        theta[:, path] = self._free[path] * self._linear.pjm / _units(state)
        return state._replace(theta=theta, guard=state.guard._replace(usual=self._ceiling(state)))

    def _ceiling(self, state: State) -> Array:
        """Return the RMS that the sensor noise alone can give a change of y, in scaled units."""
        half = state.y_scale.half
        return np.sqrt(2) * (0.02 * half if self._noise is None else self._noise) / half

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model}, hidden={self._options['hidden']})"


def regressor_size(model: EDLM) -> int:
    """Check `model`, and return the length of its regressor."""
    if not isinstance(model, EDLM):
        raise ValueError(f"model must be an EDLM, which gives the sizes, got {model!r:.80}")
    return model.pjm.shape[1]


def _regressor(state: State, u: Array, y: Array) -> Array:
    return Past(state.u_scale(u), state.y_scale(y)).levels(state.model)


def _units(state: State) -> Array:
    """Return the factors that take a scaled Jacobian to the plant's units."""
    model, u, y = state.model, state.u_scale.half, state.y_scale.half
    return y[:, None] / np.concatenate([u] * model.order + [y] * model.output_order)


def _warn_if_far(u: Array, y: Array) -> None:
    for name, signal in (("u", u), ("y", y)):
        if np.abs(signal).max() > 10:
            warnings.warn(
                f"{name} is far outside the network's range: give {name}_range=(low, high)",
                stacklevel=4,
            )


def _pack(value: Any) -> Any:
    if isinstance(value, EDLM):
        return {"phi_u": value.phi_u, "phi_y": value.phi_y, "dt": value.dt}
    if isinstance(value, State | Guard | Scale):
        return {name: _pack(part) for name, part in value._asdict().items()}
    return value


def _unpack(name: str, fields: Any, like: Any) -> Any:
    """Undo `_pack`, and check that the result has the sizes of `like`."""
    if isinstance(like, EDLM):
        return like.with_pjm(EDLM(**fields).pjm)
    if isinstance(like, State | Guard | Scale):
        return type(like)(*(_unpack(key, fields[key], v) for key, v in like._asdict().items()))
    if isinstance(like, bool):
        return bool(fields)
    array = as_array(name, fields)
    if array.shape != like.shape:
        raise ValueError(f"{name} must have shape {like.shape}, got {array.shape}")
    return array
