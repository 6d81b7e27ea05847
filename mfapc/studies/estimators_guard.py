"""The guard on 21 linear plants under loads and drifts, and on three nonlinear ones.

The guard's constants were chosen on other plants and seeds, and on other tunings of A, C and D. The
plants here are not blind, though: faults that they showed were corrected.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from .._checks import Array
from ..controller import MFAPC
from ..design import Tuning, tune
from ..learning.kalman import KalmanNetwork
from ..learning.projection import Projection
from ..learning.rls import RLS
from ..limits import Limits
from ..model import EDLM
from ..plants.linear import LinearPlant, first_order_lags
from ..run import Run
from ..simulation import simulate
from .from_nothing.literature import EXAMPLES

#: The length of a run, the sensor noise, the inputs' limit, and the first scored step of a drift.
STEPS, NOISE, LIMIT, CHANGE = 800, 0.01, 3.0, 100
KINDS = ("lag", "resonant", "inverse response", "two lags", (2, 2), (3, 3), (2, 3))
LOADS = ("sine", "square", "random walk")
DRIFTS = ("drift, moving", "drift, constant")
#: One of the loads, while the set-points follow sines.
GLIDING = "load, gliding"
NONLINEAR = ("plant A", "plant C", "plant D")
#: For those three: the least Lu, Ly, N and λ.
TUNINGS = ((1, 0, 2, 3.0), (4, 0, 2, 1.0), (2, 1, 3, 3.0), (3, 1, 1, 2.0))

ESTIMATORS: dict[str, Callable[[EDLM], Any]] = {
    "fixed": lambda model: model,
    "plain RLS": partial(RLS, guarded=False),
    "RLS": RLS,
    "plain projection": partial(Projection, guarded=False),
    "projection": Projection,
    # The plain rules with one setting changed, to show how much a single run owes to chance.
    "plain RLS, bolder": partial(RLS, covariance=3.0, guarded=False),
    "plain projection, bolder": partial(Projection, damping=0.1 / 3, guarded=False),
    "KalmanNetwork": partial(KalmanNetwork, hidden=2, u_range=(-3, 3), y_range=(-2, 2), rng=0),
}


def plant_of(seed: int) -> EDLM:
    """Return a plant with gains near 1. The seeds go through `KINDS` in turn."""
    rng, kind = np.random.default_rng([seed, 0]), KINDS[seed % len(KINDS)]
    if kind == "lag":
        return first_order_lags([[1.0]], [[rng.uniform(2, 12)]], [[rng.uniform(0, 5)]], dt=1.0)
    if isinstance(kind, tuple):
        gains = np.eye(*kind) + rng.uniform(-0.4, 0.4, kind)
        return first_order_lags(gains, rng.uniform(2, 9, kind), rng.uniform(0, 3, kind), dt=1.0)
    if kind == "resonant":
        poles = rng.uniform(0.8, 0.92) * np.exp(np.array([1j, -1j]) * rng.uniform(0.25, 0.8))
    else:
        poles = rng.uniform(0.6, 0.9, 2)
    A = np.poly(poles).real
    B = np.array([-1, rng.uniform(1.2, 1.6)] if kind == "inverse response" else [1, 0.9])
    return EDLM(np.pad(B * A.sum() / B.sum(), (int(rng.integers(3)), 0)), -A[1:])


@cache
def tuning_of(seed: int) -> Tuning:
    """Tune on the full form of every third plant, and on 40 samples of the others' response."""
    plant = plant_of(seed)
    return tune(plant.truncated(40) if seed % 3 else plant, noise=NOISE, load=0.5, progress=False)


def load_of(kind: str, seed: int, inputs: int) -> Array:
    """Return a load on every input. A periodic one has a size of 0.05 to 0.5."""
    rng = np.random.default_rng([seed, 1 + LOADS.index(kind)])
    if kind == "random walk":
        return np.cumsum(0.03 * rng.standard_normal((STEPS, inputs)), axis=0)
    period, size = 10 * 10 ** rng.uniform(), 0.05 * 10 ** rng.uniform()
    angle = 2 * np.pi * np.arange(STEPS)[:, None] / period + rng.uniform(0, 2 * np.pi, inputs)
    return size * (np.sin(angle) if kind == "sine" else np.sign(np.sin(angle / 2)))


def run(task: str, estimator: str, seed: int = 0) -> Run:
    """Run one of `LOADS`, `DRIFTS` or `NONLINEAR`, or `GLIDING`.

    A constant set-point is 0 or 1, and the plant starts at 0. In a drift all gains rise to 2.5
    times from step `CHANGE` on, at once or over 150 samples.
    """
    if task in NONLINEAR:
        return _run_nonlinear(task, estimator, seed)
    plant, tuning = plant_of(seed), tuning_of(seed)
    learner = ESTIMATORS[estimator](tuning.model)
    limits = Limits(-LIMIT, LIMIT, du_max=1.0)
    controller = tuning.controller(None if estimator == "fixed" else learner, limits=limits)
    rng = np.random.default_rng([seed, 4])
    reference = np.full((STEPS, plant.n_outputs), seed // 2 % 2, float)
    if task == GLIDING:
        reference = np.sin(np.arange(STEPS)[:, None] / rng.uniform(8, 40, plant.n_outputs))
    if task not in DRIFTS:
        load = load_of(task if task in LOADS else LOADS[seed % len(LOADS)], seed, plant.n_inputs)
        return simulate(plant, controller, reference, noise=NOISE, rng=rng, load=load)
    if task == "drift, moving":
        reference = rng.uniform(-1, 1, reference.shape)[np.arange(STEPS) // 60]
    end = CHANGE + (1 if seed % 2 else 150)
    gains, advance = iter(np.interp(range(STEPS), [CHANGE, end], [1, 2.5])), LinearPlant(plant)
    return simulate(lambda u: advance(next(gains) * u), controller, reference, noise=NOISE, rng=rng)


def _run_nonlinear(task: str, estimator: str, seed: int) -> Run:
    """Start from the first estimate of classical MFAC, with more terms that are zero."""
    example = EXAMPLES[task[-1]]
    Lu, Ly, N, move_weight = TUNINGS[seed % len(TUNINGS)]
    first, My = example.first, example.first.n_outputs
    phi_u = np.pad(first.phi_u, ((0, max(Lu - first.order, 0)), (0, 0), (0, 0)))
    learner = ESTIMATORS[estimator](EDLM(phi_u, np.zeros((Ly, My, My))))
    if seed >= 2 * len(TUNINGS):
        move_weight *= 2 ** np.random.default_rng(seed).uniform(-1, 1)
    controller = MFAPC(learner, N, move_weight=move_weight, limits=example.limits)
    noise = 0.01 * example.reference.std() * (seed // len(TUNINGS) % 2)
    plant = example.plant()
    return simulate(plant, controller, example.reference, preview=True, noise=noise, rng=seed)


def cases() -> list[dict[str, Any]]:
    """List up to 21 plants, and each tuning without and with noise, at four values of λ."""
    others = "fixed", "KalmanNetwork"
    groups = [
        ((*LOADS, GLIDING), ["fixed", "plain RLS", "RLS", "projection", "KalmanNetwork"], 21),
        (DRIFTS, ["fixed", "RLS", "projection"], 2 * len(KINDS)),
        (NONLINEAR, [name for name in ESTIMATORS if name not in others], 8 * len(TUNINGS)),
    ]
    return [
        {"task": task, "estimator": estimator, "seed": seed}
        for tasks, estimators, seeds in groups
        for task in tasks
        for estimator in estimators
        for seed in range(seeds)
    ]


def score(task: str, estimator: str, seed: int) -> dict[str, float]:
    """Return the RMS error, whether an input ends at a limit, and how far the gains have moved."""
    with warnings.catch_warnings(action="ignore"):  # the score reports a run that goes astray
        result = run(task, estimator, seed)
    errors = result.rms(start=CHANGE if task in (*DRIFTS, *NONLINEAR) else 0)
    limit = EXAMPLES[task[-1]].limit if task in NONLINEAR else LIMIT
    at_limit = np.isclose(np.abs(result.u[-1]), limit).any()
    assert result.models
    first, last = (result.models[k].step_response(40)[-1] for k in (0, -1))
    return {
        "rms": float(np.sqrt(np.mean(errors**2))),
        "at_limit": int(at_limit),
        "gain_change": float(np.linalg.norm(last - first) / np.linalg.norm(first)),
    }
