"""The arguments of `MFAPC`, checked, and the matrices that follow from them for a model and a λ."""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_floats, as_sample, as_usable, per_channel
from ._systems import refuse_system
from .cost import Cost, as_input_weight, as_move_weight, as_output_weight
from .laws import Standard
from .limits import Constraints, Limits
from .load_observer import LoadObserver
from .model import EDLM
from .observer import Predictor
from .prediction import check_growth, check_horizons
from .program import Program
from .protocols import Abilities, Estimator, Law, Tuner
from .readings import Reader
from .tube import Tube

_NO_READINGS = np.zeros(0)


class Matrices(NamedTuple):
    """All that depends on the model and on λ. It is rebuilt whenever one of them changes."""

    predictor: Predictor  #: Ψ and Ψ̄ of (7)
    cost: Cost  #: P of (12)
    program: Program | None  #: if there are limits
    tube: Tube | None  #: if there are limits on outputs


class Settings:
    """What a user has chosen. `MFAPC` describes the arguments.

    Attributes
    ----------
    N, Nu, My, Mu : int
        The two horizons, and the numbers of outputs and inputs.
    E : ndarray, shape (N*My,)
        ``y[E]`` is the paper's E y: the output, repeated for each step of the horizon.
    estimator, tuner, law
        The pieces. `abilities` holds the estimator's optional members.
    first_predictor : Predictor
        For the model that the controller starts with.
    reader : Reader
    constraints : Constraints or None
    """

    def __init__(
        self,
        *,
        model: EDLM | Estimator,
        horizon: int,
        control_horizon: int | None,
        output_weight: ArrayLike,
        limits: Limits | None,
        law: Law | None,
        observer_poles: ArrayLike,
        observer: LoadObserver | None,
        feedforward: EDLM | None,
        input_target: ArrayLike | None,
        input_weight: ArrayLike | None,
        u0: ArrayLike = 0.0,
        first_model: EDLM | None = None,
    ) -> None:
        """`first_model` is for a restored controller, whose estimator has moved on since."""
        self.estimator = model if isinstance(model, Estimator) else None
        self.abilities = Abilities.of(self.estimator)
        self.tuner: Tuner | None = None
        self.law = _as_law(law)
        first = first_model or _first_model(model)
        self.N, self.Nu = check_horizons(first, horizon, control_horizon)
        self.My, self.Mu = first.n_outputs, first.n_inputs
        self.E = np.tile(np.arange(self.My), self.N)

        # The prediction (7).
        if feedforward is not None and self.abilities.linearize is not None:
            raise ValueError(
                "feedforward needs a linear model, such as an EDLM or RLS: in a nonlinear one the "
                f"effect of a disturbance does not simply add, got {model!r:.80}"
            )
        if observer is None and not np.size(observer_poles):
            observer_poles = self.abilities.observer_poles
        horizons = self.N, self.Nu
        self.first_predictor = Predictor(first, horizons, observer_poles, observer, feedforward)
        self.observer_poles = np.array(observer_poles, dtype=float, ndmin=1)
        self.reader = _reader(self.first_predictor, self.abilities.guarded)

        # The cost (8).
        if input_target is not None and input_weight is None:
            raise ValueError("input_target needs an input_weight, which says how much it matters")
        if input_target is None:
            input_target = per_channel("u0", u0, self.Mu)
        self.input_target = per_channel("input_target", input_target, self.Mu)
        weight = 0.0 if input_weight is None else input_weight
        self.input_weight = per_channel("input_weight", weight, self.Mu)
        self._R = as_input_weight(self.input_weight, self.N, self.Nu, self.Mu)
        self.output_weight = per_channel("output_weight", output_weight, self.My)
        self._Q = self.output_weight[self.E]
        self._set_limits(limits)

    def matrices(self, predictor: Predictor, lam: Array) -> Matrices:
        """Return the matrices for this `predictor`, and for λ with the diagonal `lam`."""
        cost = Cost(predictor.Psi, self._Q, lam, self._R)
        if self.constraints is None:
            return Matrices(predictor, cost, None, None)
        program = Program(cost, self.constraints)
        tube = Tube(predictor, program) if self.constraints.on_outputs else None
        return Matrices(predictor, cost, program, tube)

    def checked_matrices(self, predictor: Predictor, move_weight: ArrayLike | Tuner) -> Matrices:
        """Return the matrices for a λ or a tuner that the user gave, or refuse it."""
        weight = move_weight.move_weight if isinstance(move_weight, Tuner) else move_weight
        try:
            matrices = self.matrices(predictor, as_move_weight(weight, self.Nu, self.Mu))
        except FloatingPointError:
            raise ValueError(
                f"the prediction of {predictor.model} overflows at horizon={self.N}"
            ) from None
        if matrices.cost.steep:
            check_growth(predictor.model, self.N, limited=self.constraints is not None)
        if matrices.program is not None:
            matrices.program.check()
        return matrices

    def with_limits(self, limits: Limits | None) -> "Settings":
        """Return the same settings with other limits."""
        other = copy.copy(self)
        other._set_limits(limits)
        return other

    def as_signals(
        self, y: ArrayLike, reference: ArrayLike, measured: ArrayLike | None
    ) -> tuple[Array, Array, Array]:
        """Check a step's arguments, and return y(k), Y*(k+1) stacked over the horizon, and d(k)."""
        N, My, path = self.N, self.My, self.first_predictor.path
        y = as_floats("y", y)
        if y.shape != (My,):
            y = as_sample("y", y, My, finite=False)

        given = as_floats("reference", reference)
        if given.shape == (My,):
            Y_star = as_usable("reference", given)[self.E]
        elif given.shape == (N, My) or (My == 1 and given.shape in ((), (N,))):
            Y_star = as_usable("reference", np.full(N * My, given.ravel()))
        else:
            raise ValueError(f"reference must have shape ({My},) or ({N}, {My}), got {given.shape}")

        if measured is None and path is None:
            return y, Y_star, _NO_READINGS
        if measured is None or path is None:
            raise ValueError("measured must be given if, and only if, there is a feedforward")
        return y, Y_star, as_sample("measured", measured, path.n_inputs, finite=False)

    def as_model(self, model: EDLM) -> EDLM:
        """Return an estimator's new `model`, unless its sizes have changed."""
        first = self.first_predictor.model
        sizes = first.phi_u.shape, first.phi_y.shape
        if not isinstance(model, EDLM) or (model.phi_u.shape, model.phi_y.shape) != sizes:
            raise ValueError(f"the estimator's model must keep the sizes of {first}, got {model!r}")
        return model

    def as_learned_weight(self, move_weight: ArrayLike) -> Array:
        """Return the diagonal of a λ that a tuner has chosen, ``(Nu*Mu,)``."""
        lam = as_move_weight(move_weight, self.Nu, self.Mu, learned=True)
        if not np.isfinite(lam).all():
            raise FloatingPointError("the tuner's move_weight is not finite")
        return lam

    def describe(self, matrices: Matrices) -> str:
        """Return the arguments that differ from the defaults, as they would be typed."""
        has_targets = self._R is not None
        given = {
            "horizon": self.N,
            "control_horizon": self.Nu,
            "move_weight": _brief(matrices.cost.lam.reshape(self.Nu, self.Mu)),
            "output_weight": _brief(self.output_weight) if (self._Q != 1).any() else None,
            "limits": self.constraints and self.constraints.limits,
            "law": None if type(self.law) is Standard else self.law,
            "observer_poles": self.observer_poles.tolist() or None,
            "observer": matrices.predictor.observer,
            "feedforward": matrices.predictor.path,
            "input_target": _brief(self.input_target) if has_targets else None,
            "input_weight": _brief(self.input_weight) if has_targets else None,
        }
        model = matrices.predictor.model if self.estimator is None else self.estimator
        named = [f"{name}={value!r}" for name, value in given.items() if value is not None]
        return ", ".join([repr(model), *named])

    def _set_limits(self, limits: Limits | None) -> None:
        """Take up `limits`, and check the output weights, which may all be 0 only with zones."""
        self.constraints = (
            None if limits is None else Constraints(limits, self.Nu, self.Mu, self.My)
        )
        has_zones = self.constraints is not None and self.constraints.on_outputs
        as_output_weight(self.output_weight, self.My, may_vanish=has_zones)


def _first_model(model: EDLM | Estimator) -> EDLM:
    first = model.model if isinstance(model, Estimator) else model
    if not isinstance(first, EDLM):
        refuse_system("model", model)
        raise ValueError(
            f"model must be an EDLM, or an estimator with update() and .model, got {model!r:.80}"
        )
    return first


def _as_law(law: Law | None) -> Law:
    if law is None:
        return Standard()
    if isinstance(law, type) or not isinstance(law, Law):
        raise ValueError(f"law must be an object with start() and plan(), got {law!r:.80}")
    return law


def _reader(predictor: Predictor, guarded: bool) -> Reader:
    """Return the reader. It screens if an observer knows the noise, or an estimator asks for it."""
    model, observer, path = predictor.model, predictor.observer, predictor.path
    floors = np.zeros(model.n_outputs) if guarded else None
    if observer is not None:  # neither the noise nor the first effect of a typical load is wild
        by_load = (np.abs(model.phi_u).max(axis=0) * observer.load).sum(axis=1)
        floors = np.maximum(by_load, observer.noise)
    effects = np.zeros((model.n_outputs, 0)) if path is None else np.abs(path.phi_u).max(axis=0)
    return Reader(floors, effects, keeps_last_error=observer is not None)


def _brief(values: Array) -> object:
    """Return `values` as a list, without the leading axes along which they are all the same."""
    while values.ndim and (values == values[0]).all():
        values = values[0]
    return values.tolist()
