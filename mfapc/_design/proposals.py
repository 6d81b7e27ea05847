"""The tunings that `tune` tries, and how they answer a step of the set-point."""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..controller import MFAPC
from ..model import EDLM
from .robustness import Feedback

#: How far N reaches past the delay, Nu, and λ relative to the effect of a move on the cost.
REACHES = (1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 130, 200)
CONTROL_HORIZONS = (1, 2, 4, 8)
WEIGHTS = np.geomspace(1e-5, 1e3, 17)


class Candidate(NamedTuple):
    """N, Nu and the relative λ."""

    N: int
    Nu: int
    weight: float


def time_scales(model: EDLM, Q: Array) -> tuple[int, int]:
    """Return the longest delay of any output, and how long the response takes to show itself.

    That is the time to settle, or for an unstable model to grow ten thousandfold.
    """
    blocks = np.abs(model.phi_u) * np.sqrt(Q)[:, None]
    size = blocks.max(axis=(0, 1))
    size[size == 0] = 1.0
    reach = (blocks / size).max(axis=2)
    delay = int((reach > 0.02 * reach.max(axis=0)).argmax(axis=0).max())
    with np.errstate(over="ignore", invalid="ignore"):
        s = model.step_response(model.order + 4 * REACHES[-1]) * np.sqrt(Q)[:, None] / size
    if model.output_order and (grown := ~(np.abs(s).max(axis=(1, 2)) < 1e4)).any():
        return delay, int(grown.argmax())
    moving = (np.abs(s - s[-1]) > 0.05 * np.abs(s).max(axis=(0, 1))).any(axis=(1, 2))
    return delay, int(np.flatnonzero(moving).max(initial=0)) + 2


def grid(delay: int, duration: int, horizon: int | None) -> list[Candidate]:
    """Return the candidates for a model with these `time_scales`, or for one `horizon`."""
    horizons = [delay + reach for reach in REACHES if reach <= max(1.5 * duration, 12)]
    return [
        Candidate(N, Nu, weight)
        for N in (horizons if horizon is None else [horizon])
        for Nu in CONTROL_HORIZONS
        if Nu <= max(N - delay, 1)
        for weight in WEIGHTS
    ]


def move_weight(model: EDLM, Q: Array, candidate: Candidate) -> Array:
    """Return λ, ``(Mu,)``, in the user's units and to three digits."""
    return _scaled(_effect(model, Q, candidate.N), candidate.weight)


def feedback(model: EDLM, Q: Array, poles: Array, candidates: list[Candidate]) -> Feedback:
    """Return the first move (10) of each candidate, with the observer's `poles`."""
    error, memory, sizes = [], [], None
    for N, Nu, weight in candidates:
        if sizes != (N, Nu):
            sizes, effect = (N, Nu), _effect(model, Q, N)
            controller = MFAPC(model, N, Nu, move_weight=1, output_weight=Q, observer_poles=poles)
        controller.move_weight = _scaled(effect, weight)
        error.append(controller.gain.reshape(model.n_inputs, N, -1).sum(axis=1))
        memory.append(controller.gain @ controller._matrices.Psi_bar)
    return Feedback(np.array(error), np.array(memory))


def step_responses(model: EDLM, feedback: Feedback, steps: int) -> tuple[Array, Array]:
    """Return y and Δu after a unit step of each set-point, ``(tunings, steps, channels, My)``.

    The plant is the model, so an observer has nothing to correct.
    """
    (Lu, My, Mu), Ly, pjm = model.phi_u.shape, model.output_order, model.pjm
    on_moves, on_changes, _ = np.split(feedback.memory, [Lu * Mu, Lu * Mu + Ly * My], axis=-1)
    # Time runs backwards in these, so that the past, newest first, is a slice.
    du = np.zeros((len(on_moves), steps + Lu, Mu, My))
    dy = np.zeros((len(on_moves), steps + Ly, My, My))
    error = np.tile(np.eye(My), (len(du), 1, 1))

    def past(signal: Array, start: int, n: int) -> Array:
        return signal[:, start : start + n].reshape(len(signal), n * signal.shape[2], My)

    for k in range(steps - 1, -1, -1):
        dY = past(dy, k + 1, Ly)
        du[:, k] = feedback.error @ error - on_moves @ past(du, k + 1, Lu) - on_changes @ dY  # (10)
        dy[:, k] = pjm[:, : Lu * Mu] @ past(du, k, Lu) + pjm[:, Lu * Mu :] @ dY  # (52)
        error -= dy[:, k]
    return np.cumsum(dy[:, steps - 1 :: -1], axis=1), du[:, steps - 1 :: -1]


def _effect(model: EDLM, Q: Array, N: int) -> Array:
    """Return what a unit move of each input adds to the cost (8) over the horizon."""
    effect = Q @ (model.step_response(N) ** 2).sum(axis=0)
    return np.where(effect > 0, effect, 1.0)


def _scaled(effect: Array, weight: float) -> Array:
    return np.array([float(f"{value:.3g}") for value in weight * effect])
