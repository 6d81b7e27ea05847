"""Close the loop between any plant and any controller."""

import warnings
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ._checks import HUGE, Array, Seed, as_array, as_sample, as_signal, padded, per_channel
from ._excitation import held
from ._systems import refuse_system
from .model import EDLM, check_plant
from .observer import check_path, shares_poles
from .plants.linear import LinearPlant
from .run import Run
from .status import DivergenceWarning

#: An output or input beyond this size counts as diverged.
DIVERGED = 1e30
#: What a controller may tell about each step, and how the run keeps it.
_TOLD: Any = {"y_predicted": np.array, "model": tuple, "move_weight": np.array, "status": tuple}


class Controller(Protocol):
    """Anything that `simulate` can drive."""

    def step(self, y: Array, reference: Array, /) -> ArrayLike:
        """Read y(k) and return u(k)."""
        ...


def simulate(
    plant: EDLM | Callable[[Array], ArrayLike],
    controller: Controller,
    reference: ArrayLike,
    y0: ArrayLike = 0.0,
    preview: bool = False,
    disturbance: ArrayLike | None = None,
    noise: ArrayLike = 0.0,
    rng: Seed = None,
    *,
    load: ArrayLike | None = None,
    measured: ArrayLike | None = None,
    measured_path: EDLM | None = None,
) -> Run:
    """Run the closed loop for as many steps as `reference` has.

    The controller and a stateful plant are advanced in place.

    Parameters
    ----------
    plant : EDLM or callable
        A model, which starts at rest at `y0` and the controller's last input, or any function
        or object that takes u(k), ``(Mu,)``, and returns y(k+1), ``(My,)``.
    controller : MFAPC, or anything with ``step(y, reference)``
    reference : array_like, shape (steps, My)
        y*(k). Past its end the last value is held.
    y0 : float or array_like, shape (My,)
        The plant's output at step 0. Give it for a callable too, which cannot be asked.
    preview : bool
        Show the controller y*(k+1) … y*(k+N), as the paper does, instead of y*(k).
    disturbance : array_like, shape (steps, My), optional
        A disturbance, added to the plant's output.
    noise : float or array_like, shape (My,) or (steps, My)
        The standard deviation of Gaussian sensor noise. An array with a row for each step is
        the noise itself, in which NaN stands for a lost measurement.
    rng : int or numpy.random.Generator, optional
        The source of the noise.
    load : array_like, shape (steps, Mu), optional
        A load disturbance, added to the plant's input. The controller is not told of it.
    measured : array_like, shape (steps, Md), optional
        Measured disturbances d(k), which a controller with `feedforward` is given. They were at
        rest before the first step. NaN is a lost reading of one that has not changed.
    measured_path : EDLM, optional
        How `measured` moves the outputs. Without it, that is left to `plant` or `disturbance`.

    Returns
    -------
    Run
        If a signal diverges, the run ends there with a `DivergenceWarning`, and ``run.stopped``
        gives the step and the cause. If the plant or the controller raises, or the user
        interrupts, the exception carries the steps so far as ``error.run``.

    Examples
    --------
    >>> import mfapc
    >>> model = mfapc.EDLM([1.0, 0.5])
    >>> run = mfapc.simulate(model, mfapc.MFAPC(model, horizon=2, move_weight=0.0), [1, 1, 1, 1])
    >>> run.y.ravel().round(6)
    array([0., 1., 1., 1.])
    """
    if not callable(getattr(controller, "step", None)):
        raise ValueError(f"controller must have a method step(y, reference), got {controller!r}")
    model = getattr(controller, "model", None)
    sized = model if isinstance(model, EDLM) else plant
    Y_star = as_signal("reference", reference, sized.n_outputs if isinstance(sized, EDLM) else None)
    steps, My = Y_star.shape
    y_plant = per_channel("y0", y0, My)
    added = np.zeros((steps, My)) if disturbance is None else disturbance
    added = as_signal("disturbance", added, My, steps)
    Mu = getattr(sized, "n_inputs", None)
    loads = None if load is None else as_signal("load", load, Mu, steps)
    d = None if measured is None else as_signal("measured", measured, None, steps, finite=False)
    tell = d is not None and getattr(controller, "feedforward", None) is not None
    if (d is not None) != (tell or measured_path is not None):
        raise ValueError("measured goes with a measured_path, or a controller with feedforward")
    advance = _as_plant(plant, controller, y_plant)
    if d is not None and measured_path is not None:
        advance = _with_path(advance, plant, measured_path, d, y_plant, controller)
    sensor = _sensor_noise(noise, steps, My, rng)
    N = getattr(controller, "horizon", 1) if preview else 0
    ahead = np.vstack((Y_star, np.tile(Y_star[-1], (N, 1))))

    told = [name for name in _TOLD if hasattr(controller, name)]
    rows: list[dict[str, Any]] = []

    def finish(stopped: str | None) -> Run:
        n, columns = len(rows), {name: [row[name] for row in rows] for name in ("y", "u", *told)}
        y, u = np.reshape(columns["y"], (n, My)), np.array(columns["u"]) if n else np.zeros((0, 0))
        more: Any = (pack(columns[name]) if name in told else None for name, pack in _TOLD.items())
        y_hat, models, lam, status = more
        return Run(y, u, Y_star[:n], y + sensor[:n], y_hat, models, lam, status, y_plant, stopped)

    try:
        for k in range(steps):
            y = y_plant + added[k]
            _check_bounded("the output", y)
            shown = ahead[k + 1 : k + 1 + N] if N > 1 else ahead[k + N]
            more = {"measured": d[k].copy()} if tell and d is not None else {}
            returned = controller.step(y + sensor[k], shown.copy(), **more)
            u = np.atleast_1d(as_array("the controller's input", returned, finite=False))
            _check_bounded("the input", u)
            rows.append({"y": y, "u": u} | {name: getattr(controller, name) for name in told})
            received = u.copy() if loads is None else u + loads[k]
            y_plant = as_sample("the plant's output", advance(received), My, finite=False)
    except (FloatingPointError, OverflowError) as error:
        stopped = f"diverged at step {k}: {error}"
        warnings.warn(f"the simulation {stopped}", DivergenceWarning, stacklevel=2)
        return finish(stopped)
    except BaseException as error:
        vars(error)["run"] = finish(f"stopped at step {k}: {error!r}")
        error.add_note(f"The simulation stopped at step {k}; error.run holds the steps so far.")
        raise
    return finish(None)


def _as_plant(
    plant: EDLM | Callable[[Array], ArrayLike], controller: Controller, y0: Array
) -> Callable[[Array], ArrayLike]:
    refuse_system("plant", plant)  # callable, but for its frequency response
    if callable(plant):
        return plant
    if not isinstance(plant, EDLM):
        raise ValueError(f"plant must be an EDLM or a callable from u to y, got {plant!r:.80}")
    model = getattr(controller, "model", None)
    if isinstance(model, EDLM):
        check_plant(plant, model)
    u0 = getattr(controller, "u", None)
    return LinearPlant(plant, y0, 0.0 if u0 is None else u0)


def _with_path(
    advance: Callable[[Array], ArrayLike],
    plant: EDLM | Callable[[Array], ArrayLike],
    path: EDLM,
    readings: Array,
    y0: Array,
    controller: Controller,
) -> Callable[[Array], ArrayLike]:
    """Return the plant `advance` with the effect of the measured disturbances added."""
    check_path("measured_path", path, plant if isinstance(plant, EDLM) else EDLM([y0[:, None] * 0]))
    d = as_signal("measured", readings, path.n_inputs, finite=False)
    d = held(np.where(np.abs(d) < HUGE, d, np.nan))
    changes = iter(np.nan_to_num(d - d[0]))
    if isinstance(plant, EDLM) and shares_poles(path, plant):  # one plant, which may be unstable
        lags = max(plant.order, path.order)
        blocks = padded(plant.phi_u, lags), padded(path.phi_u, lags)
        u0 = np.append(getattr(controller, "u", np.zeros(plant.n_inputs)), np.zeros(d.shape[1]))
        both = LinearPlant(EDLM(np.concatenate(blocks, axis=2), plant.phi_y), y0, u0)
        return lambda u: both(np.append(u, next(changes)))
    effect = LinearPlant(path)
    return lambda u: np.add(advance(u), effect(next(changes)))


def _sensor_noise(noise: ArrayLike, steps: int, My: int, rng: Seed) -> Array:
    given = as_array("noise", noise, finite=False)
    if given.ndim == 2 or (My == 1 and given.size > 1):
        return as_signal("noise", noise, My, steps, finite=False)
    sigma = per_channel("noise", noise, My)
    if (sigma < 0).any():
        raise ValueError(f"noise is a standard deviation and must not be negative, got {sigma}")
    if not sigma.any():
        return np.zeros((steps, My))
    return sigma * np.random.default_rng(rng).standard_normal((steps, My))


def _check_bounded(name: str, sample: Array) -> None:
    if not all(abs(value) < DIVERGED for value in sample.ravel().tolist()):
        raise FloatingPointError(f"{name} reached {np.abs(sample).max():.3g}")
