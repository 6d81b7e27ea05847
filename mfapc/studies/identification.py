"""How well `identify` recovers the Wood–Berry column, over seeds and kinds of log."""

from typing import Any

import numpy as np

from .._checks import Array
from ..identification import identify
from ..model import EDLM
from ..plants.linear import LinearPlant, wood_berry
from ..signals import random_steps

#: The samples of the step response that are compared.
SPAN = 100
#: What each kind of log changes in `noisy_log`, and what `identify` is told.
KINDS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "order and start given": ({}, {"order": SPAN, "u0": 0.0}),
    "nothing given": ({}, {}),
    "starts in mid-run": ({"skip": 55}, {}),
    "a third as long": ({"steps": 200}, {"u0": 0.0}),
    "four times the noise": ({"noise": 0.2}, {"u0": 0.0}),
    "a load step": ({"load": 1.0}, {"u0": 0.0}),
}


def noisy_log(
    seed: int, *, steps: int = 600, noise: float = 0.05, skip: int = 0, load: float = 0.0
) -> tuple[Array, Array]:
    """Return u and y of the column under random steps of ±0.05, each held for 10 samples.

    `noise`, and a `load` that arrives half-way, are relative to each output's standard deviation.
    The first `skip` samples go unrecorded.
    """
    rng = np.random.default_rng(seed)
    u = random_steps(steps + skip, 2, amplitude=0.05, hold=10, rng=rng)
    plant = LinearPlant(wood_berry())
    y = np.array([np.zeros(2), *map(plant, u[:-1])])[skip:]
    loaded = np.arange(steps)[:, None] >= steps // 2
    return u[skip:], y + y.std(axis=0) * (noise * rng.standard_normal(y.shape) + load * loaded)


def step_error(model: EDLM) -> float:
    """Return the distance from the column's step response in per cent, by the Frobenius norm."""
    truth = wood_berry().step_response(SPAN)
    return float(100 * np.linalg.norm(model.step_response(SPAN) - truth) / np.linalg.norm(truth))


def cases() -> list[dict[str, Any]]:
    """List each kind of log with 20 seeds."""
    return [{"kind": kind, "seed": seed} for kind in KINDS for seed in range(20)]


def score(kind: str, seed: int) -> dict[str, Any]:
    """Return the error, the share of the true response within ±2σ, and what the fit reported."""
    changes, told = KINDS[kind]
    fit = identify(*noisy_log(seed, **changes), **told)
    L = fit.model.order
    miss = np.abs(fit.model.step_response(L) - wood_berry().step_response(L))
    return {
        "error": step_error(fit.model),
        "covered": (miss <= 2 * fit.step_std + 1e-9).mean(),
        "order": L,
        "delays_right": bool((fit.delays == [[1, 3], [7, 3]]).all()),
        "doubted": bool(fit.notes),
    }
