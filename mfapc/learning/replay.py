"""Run a network along a log without learning: one step ahead, or freely on its own outputs."""

from collections.abc import Iterator

import numpy as np

from .._checks import Array
from ..model import EDLM
from .state import NetworkState
from .training import regressors
from .units import Units

_BATCH = 1_000_000  # the most derivatives held at once, which bounds the memory
_ASTRAY = 10.0  # in half-widths of its range: a free run this far out has left the log for good
_TEST_STEPS = 40  # the length of the free runs that test a network: longer than most horizons
_TEST_RUNS = 50  # about how many of them: enough for their RMS error, and quick on any log
_TEST_SHARE = 0.5  # of the log's deviation: runs that miss by more say little about the output
_TEST_NOISE = 2.0  # in one-step errors: noise alone makes a long run miss no more than a short one


def one_step(units: Units, state: NetworkState, u: Array, y: Array) -> Array:
    """Return the one-step predictions along a log, in the plant's units, or NaN with no past."""
    X, rows = regressors(state.model, state.u_scale(u), state.y_scale(y))
    predicted = np.full(y.shape, np.nan)
    for part in np.array_split(np.arange(len(X)), 1 + len(X) * state.theta.size // _BATCH):
        predicted[rows[part]] = units.evaluate_all(state.theta, X[part])[0]
    return state.y_scale.undo(predicted)


def free_run(
    units: Units, theta: Array, model: EDLM, U: Array, start: Array, derivatives: bool = False
) -> Iterator[tuple[Array, Array]]:
    """Run a network on its own outputs, along many stretches of a log at once, in its units.

    `U` is ``(steps, stretches, Mu)``, and `start` holds the first max(Lu, Ly) outputs of each
    stretch. For each later step this yields ŷ, ``(stretches, My)``, and if asked its `derivatives`
    by all the weights and then by the last Ly rows of `start`, newest first. A run that diverges
    stops at ±`_ASTRAY`.
    """
    Lu, My, Mu = model.phi_u.shape
    Ly = model.output_order
    first, runs, _ = start.shape
    x = np.hstack([U[first - 1 - i] for i in range(Lu)] + [start[-1 - i] for i in range(Ly)])
    size = (theta.size + Ly * My) * derivatives
    S = np.zeros((runs, My, size))
    older = np.tile(np.eye(Ly * My, size, theta.size), (runs, 1, 1))  # S of the outputs in x
    for k in range(first, len(U)):
        y, gradient, jacobian = units.evaluate_all(theta, x)
        if derivatives:  # the weights act directly, and through the earlier outputs
            S = jacobian[:, :, Lu * Mu :] @ older
            for t, p in enumerate(range(0, theta.size, theta.shape[1])):
                S[:, t, p : p + theta.shape[1]] += gradient[:, t]
            S[np.abs(y) >= _ASTRAY] = 0.0
            older = np.concatenate((S, older), axis=1)[:, : Ly * My]
        y = np.clip(y, -_ASTRAY, _ASTRAY)
        yield y, S
        outputs = np.hstack((y, x[:, Lu * Mu :]))[:, : Ly * My]
        x = np.hstack((U[k], x[:, : (Lu - 1) * Mu], outputs))


def free_runs(units: Units, state: NetworkState, U: Array, start: Array) -> Array:
    """Return `start` and then the outputs of `free_run`, all in the plant's units."""
    run = free_run(units, state.theta, state.model, state.u_scale(U), state.y_scale(start))
    return np.array([*start, *(state.y_scale.undo(y) for y, _ in run)])


def horizon_warnings(
    units: Units, state: NetworkState, u: Array, y: Array, pieces: tuple[int, ...], miss: Array
) -> list[str]:
    """Return a warning if free runs miss a log by far more than the one-step errors `miss`.

    `pieces` has the first row of each piece of the log. No run crosses into the next piece.
    """
    first = max(state.model.order, state.model.output_order)
    length = first + _TEST_STEPS
    rows = np.arange(length)[:, None] + np.arange(len(u) - length + 1)  # a column for each run
    begins_in, ends_in = np.searchsorted(pieces, rows[[0, -1]], side="right")
    can_start = np.isfinite(y[rows[:first]]).all(axis=(0, 2))
    rows = rows[:, (begins_in == ends_in) & can_start]
    if not (state.model.output_order and rows.size):
        return []
    rows = rows[:, :: 1 + rows.shape[1] // _TEST_RUNS]
    errors = y[rows] - free_runs(units, state, u[rows], y[rows[:first]])
    allowed = np.maximum(_TEST_SHARE * np.nanstd(y, axis=0), _TEST_NOISE * miss)
    if (rms(errors.reshape(-1, y.shape[1])) <= allowed).all():
        return []
    return [
        f"the network is not fit to predict over a horizon: its free runs of {_TEST_STEPS} steps "
        "miss the log by more than half its standard deviation. The plant may be unstable or "
        "disturbed, or the orders too low, and a controller that trusts it may run away"
    ]


def rms(errors: Array) -> Array:
    """Return the RMS of each column, NaN aside: 0 if it has nothing else."""
    return np.sqrt(np.nansum(errors**2, axis=0) / np.maximum(np.isfinite(errors).sum(axis=0), 1))
