"""Checks of the controller's arguments, kept apart so that the controller reads like the paper."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_array, as_sample, is_usable, per_channel
from ._systems import refuse_system
from .cost import Cost
from .limits import Constraints
from .model import EDLM
from .protocols import Estimator, Law
from .status import Status

if TYPE_CHECKING:
    from .controller import MFAPC


def estimator_and_model(model: EDLM | Estimator) -> tuple[Estimator | None, EDLM]:
    """Return the estimator, if `model` is one, and the model to start from."""
    if isinstance(model, EDLM):
        return None, model
    if isinstance(model, Estimator) and isinstance(model.model, EDLM):
        return model, model.model
    refuse_system("model", model)
    raise ValueError(
        f"model must be an EDLM, or an estimator with update() and .model, got {model!r:.80}"
    )


def check_same_sizes(model: EDLM, before: EDLM) -> None:
    """Refuse an estimate that does not fit the controller's history."""
    if not isinstance(model, EDLM) or (
        (model.phi_u.shape, model.output_order) != (before.phi_u.shape, before.output_order)
    ):
        raise ValueError(f"the estimator's model must keep the sizes of {before}, got {model!r}")


def check_plant(plant: EDLM, model: EDLM) -> None:
    """Refuse a plant that a controller with this `model` cannot be connected to."""
    if not isinstance(plant, EDLM) or plant.phi_u.shape[1:] != model.phi_u.shape[1:]:
        refuse_system("plant", plant)
        raise ValueError(
            f"plant must be an EDLM with {model.n_outputs} outputs and {model.n_inputs} inputs, "
            f"got {plant!r:.80}"
        )
    if plant.dt and model.dt and not np.isclose(plant.dt, model.dt, rtol=0.01, atol=0):
        raise ValueError(f"plant must have the model's sample time {model.dt}, got {plant.dt}")


def law(value: Law) -> Law:
    """Check that `value` is a law."""
    if isinstance(value, type) or not isinstance(value, Law):
        raise ValueError(f"law must be an object with start() and plan(), got {value!r:.80}")
    return value


def move_weight(value: ArrayLike, Nu: int, Mu: int, *, finite: bool = True) -> Array:
    """Return the diagonal of λ, ``(Nu*Mu,)``."""
    lam = as_array("move_weight", value, finite=finite)
    if Mu == 1 and lam.shape == (Nu,):
        return lam
    if lam.shape not in ((), (Mu,), (Nu, Mu)):
        raise ValueError(
            f"move_weight must be a scalar or have shape ({Mu},) or ({Nu}, {Mu}), got {lam.shape}"
        )
    return np.full((Nu, Mu), lam).ravel()


def warn_if_matrix(lam: Array) -> None:
    """Warn of a λ, ``(Nu, Mu)``, that looks like the paper's matrix and not like its diagonal."""
    if len(lam) == lam.shape[1] > 1 and np.array_equal(lam != 0, np.eye(len(lam))):
        warnings.warn(
            "move_weight looks like a diagonal matrix, but a row is read as one planned step, so "
            f"some moves have no weight: for λ = diag(v), pass v = {lam.diagonal().tolist()}",
            stacklevel=4,
        )


def output_weight(value: ArrayLike, My: int) -> Array:
    """Return the diagonal of Q for one step, ``(My,)``."""
    Q = per_channel("output_weight", value, My)
    if (Q < 0).any() or not Q.any():
        raise ValueError(f"output_weight must not be negative, nor zero throughout, got {Q}")
    return Q


def observer(value: ArrayLike) -> tuple[Array, Array]:
    """Return the observer's poles, and t₁, t₂, … of ``T = 1 + t₁z⁻¹ + t₂z⁻² + …``."""
    poles = np.atleast_1d(as_array("observer_poles", value))
    if poles.ndim > 1 or (np.abs(poles) >= 1).any():
        raise ValueError(f"observer_poles must be a list of numbers between -1 and 1, got {poles}")
    return poles, np.atleast_1d(np.poly(poles))[1:]


def reference(value: ArrayLike, N: int, My: int) -> Array:
    """Return one set-point, ``(My,)``, or the stacked Y*(k+1), ``(N*My,)``."""
    given = as_array("reference", value, finite=False)
    if given.shape != (My,):
        if given.shape != (N, My) and not (My == 1 and given.shape in ((), (N,))):
            raise ValueError(f"reference must have shape ({My},) or ({N}, {My}), got {given.shape}")
        given = given.ravel()
    if not is_usable(given):
        raise ValueError(f"reference must be finite and below 1e100, got {np.abs(given).max()}")
    return given


def applied(value: ArrayLike, Mu: int) -> Array:
    """Return the input that reached the plant, ``(Mu,)``."""
    u = as_sample("applied", value, Mu, finite=False)
    if not is_usable(u):
        raise ValueError(f"applied must be finite and below 1e100, got {u}")
    return u


def check_convex(cost: Cost, constraints: Constraints | None) -> None:
    """Refuse limits on a cost that has no minimum."""
    if constraints is not None and Status.INDEFINITE in cost.status:
        raise ValueError(
            f"move_weight down to {cost.lam.min():g} makes the Hessian of the cost indefinite, "
            "and limits need a convex cost: raise move_weight, or remove the limits"
        )


def warn_if_unreachable(model: EDLM, N: int, Q: Array, *, fixed: bool) -> None:
    """Warn of each weighted output that no input moves within the horizon."""
    span = model.order + model.output_order * model.n_outputs  # no delay can be longer
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.abs(model.step_response(span))
    moved = (size > 1e-12 * np.abs(model.phi_u).max(axis=0)).any(axis=2)
    needed = moved.argmax(axis=0) + 1
    late = np.flatnonzero((Q > 0) & (needed > N))
    if late.size:
        warnings.warn(
            f"no input reaches output {', '.join(map(str, late))} within horizon={N}: "
            f"the delay needs horizon >= {needed[late].max()}",
            stacklevel=3,
        )
    never = np.flatnonzero((Q > 0) & ~moved.any(axis=0))
    if never.size and fixed:
        warnings.warn(
            f"no input reaches output {', '.join(map(str, never))} at any horizon", stacklevel=3
        )


def describe(controller: "MFAPC") -> str:
    """Return the controller's ``repr``, without the settings that are at their defaults."""

    def brief(values: Array) -> object:
        while values.ndim and (values == values[0]).all():
            values = values[0]
        return values.tolist()

    parts = [
        repr(controller.model if controller.estimator is None else controller.estimator),
        f"horizon={controller.horizon}",
        f"control_horizon={controller.control_horizon}",
        f"move_weight={brief(controller.move_weight)}",
    ]
    if (controller.output_weight != 1).any():
        parts.append(f"output_weight={brief(controller.output_weight)}")
    if controller.limits is not None:
        parts.append(f"limits={controller.limits}")
    if repr(controller.law) != "Standard()":
        parts.append(f"law={controller.law!r}")
    if controller.observer_poles.size:
        parts.append(f"observer_poles={controller.observer_poles.tolist()}")
    return f"MFAPC({', '.join(parts)})"
