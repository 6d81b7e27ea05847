"""What the network estimators share: all but their hidden units and their learning rule."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _storage
from .._checks import HUGE, Array, as_count, as_number, as_sample, as_signal, is_usable, per_channel
from .._excitation import warn_if_unexciting
from ..model import EDLM
from ..protocols import Past
from ._layers import Hidden, evaluate
from ._scaling import Range, Scale
from ._state import State, pack, unpack
from ._trust import WINDOW, Errors
from .training import DIVERGED, Training, regressors, run_epochs


class Network(ABC):
    """An `Estimator` whose PJM is the Jacobian of ``y = w·h(x) + a·x + c`` at the regressor x."""

    extra_history = WINDOW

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
        errors = Errors(np.zeros(My), np.zeros(My))
        state = self._scaled(State(model, theta, np.zeros(0), errors, *scales))
        jacobian = evaluate(self._hidden, state.theta, np.zeros(n)).jacobian
        if not linear_path or w.any():
            state = state._replace(model=model.with_pjm(jacobian * state.units()))
        self._state = self._start = state

    @abstractmethod
    def _first_memory(self, state: State) -> Array:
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
        _check_past(past, state.model, 0)
        with np.errstate(all="ignore"):
            y, _, jacobian = evaluate(self._hidden, state.theta, state.regressor(past.u, past.y))
            y, pjm = state.y_scale.centre + state.y_scale.half * y, jacobian * state.units()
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
        y = as_sample("y", y, before.model.n_outputs, finite=False)
        if not past.valid:
            y_hat, model = self.linearize(past)
            self._state = before._replace(model=model)
            return y_hat
        _check_past(past, before.model, int(self._guarded))
        if not is_usable(y):
            raise ValueError(f"y must be finite unless past.valid is False, got {y}")
        with np.errstate(all="ignore"):
            learn = self._from_change if self._guarded else self._from_level
            state, error = learn(self._settled(past.u[:1], y[None]), past, y)
        if not np.abs(state.theta).max() < HUGE:
            raise FloatingPointError("the network's weights have diverged")
        try:
            self._state = state
            y_now, model = self.linearize(past)
        except BaseException:
            self._state = before
            raise
        if self._guarded:  # the offset takes up the load, and whatever else is left
            state.theta[:, -1] += self._free[-1] * (y - y_now) / state.y_scale.half
        self._state = state._replace(model=model)
        return y - state.y_scale.half * error

    def _from_level(self, state: State, past: Past, y: Array) -> tuple[State, Array]:
        """Learn y(k) as the paper does, and return the state and the error."""
        x = state.regressor(past.u, past.y)
        now = evaluate(self._hidden, state.theta, x)
        error = state.y_scale(y) - now.y  # (26)
        return self._learn(state, error, x, now.gradient), error

    def _from_change(self, state: State, past: Past, y: Array) -> tuple[State, Array]:
        """Learn Δy(k), if the guard lets it. Return the state, with no offset, and the error."""
        u, outputs = state.u_scale(past.u), state.y_scale(np.vstack((y, past.y)))
        _warn_if_far(u[0], outputs[0])
        theta = state.theta.copy()
        theta[:, -1] = 0.0
        now, last = (
            evaluate(self._hidden, theta, Past(u[i:], outputs[i + 1 :]).levels(state.model))
            for i in (0, 1)
        )
        error = (outputs[0] - outputs[1]) - (now.y - last.y)
        trust, errors = state.errors.judge(error, u, outputs, self._scaled_noise(state))
        state = state._replace(theta=theta)
        if trust.any():
            state = self._learn_change(state, error, now.gradient - last.gradient, trust)
        return state._replace(errors=errors), error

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
            pjm = evaluate(self._hidden, state.theta, X[-1]).jacobian * state.units()
            self._state = self._start = state._replace(model=state.model.with_pjm(pjm))
            return index * state.y_scale.half**2

        return run_epochs(epoch, epochs, tolerance, progress)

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
        fields = {"options": self._options, "model": pack(self._linear)}
        states = {"state": pack(self._state), "start": pack(self._start)}
        _storage.save(path, self._KIND, fields | states)

    @classmethod
    def load(cls, path: _storage.PathLike) -> Self:
        """Read a network that `save` wrote. It goes on exactly as the saved one would have."""

        def build(fields: dict[str, Any]) -> Any:
            network = cls(EDLM(**fields["model"]), **fields["options"])  # type: ignore[call-arg]
            network._state = unpack("state", fields["state"], network._state)
            network._start = unpack("start", fields["start"], network._start)
            return network

        return _storage.load(path, cls._KIND, build)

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
        """Return `state` with the linear path, memory and errors as they start, in its units."""
        theta, path = state.theta.copy(), slice(self._hidden.size + self._hidden.width, -1)
        theta[:, path] = self._free[path] * self._linear.pjm / state.units()
        errors = state.errors._replace(usual=2 * self._scaled_noise(state))
        return state._replace(theta=theta, memory=self._first_memory(state), errors=errors)

    def _scaled_noise(self, state: State) -> Array:
        """Return the bound on the sensor noise's deviation in the network's units, ``(My,)``."""
        half = state.y_scale.half
        return np.full_like(half, 0.01) if self._noise is None else self._noise / half

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model}, hidden={self._options['hidden']})"


def regressor_size(model: EDLM) -> int:
    """Check `model`, and return the length of its regressor."""
    if not isinstance(model, EDLM):
        raise ValueError(f"model must be an EDLM, which gives the sizes, got {model!r:.80}")
    return model.pjm.shape[1]


def _check_past(past: Past, model: EDLM, spare: int) -> None:
    sizes = (model.order + spare, model.n_inputs), (model.output_order + spare, model.n_outputs)
    for name, signal, (rows, channels) in zip("uy", past[:2], sizes, strict=True):
        shape = np.shape(signal)
        if rows and (shape[1:] != (channels,) or shape[0] < rows):
            raise ValueError(f"past.{name} must have shape (≥{rows}, {channels}), got {shape}")


def _warn_if_far(u: Array, y: Array) -> None:
    for name, signal in (("u", u), ("y", y)):
        if np.abs(signal).max() > 10:
            warnings.warn(
                f"{name} is far outside the network's range: give {name}_range=(low, high)",
                stacklevel=4,
            )
