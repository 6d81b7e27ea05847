"""The linear estimators at their defaults on the Wood–Berry column: drifts, feed steps and rest."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array
from ..controller import MFAPC
from ..learning.projection import Projection
from ..learning.rls import RLS
from ..limits import Limits
from ..model import EDLM
from ..plants.linear import LinearPlant, wood_berry, wood_berry_feed
from ..run import Run
from ..simulation import simulate

#: The length of a run, the step at which the column changes, and the first step that is scored.
STEPS, CHANGE, SCORED = 1200, 300, 700
#: The length of the rest, and the standard deviation of the sensor noise.
REST = 20_000
NOISE = 0.01

#: The arguments of `wood_berry` after the change, and whether the change acts at once.
DRIFTS: dict[str, tuple[dict[str, float], bool]] = {
    "gain, at once": ({"gain": 2.5}, True),
    "gain, later moves": ({"gain": 2.5}, False),
    "lags and delays": ({"lag": 0.5, "delay": 2.0}, False),
}
ESTIMATORS: dict[str, Callable[[EDLM], Any]] = {
    "fixed": lambda model: model,
    "projection": Projection,
    "RLS": RLS,
}


class ChangingPlant:
    """A linear plant that turns from `before` into `after` at step `at`.

    If `abrupt`, the output jumps to what `after` would have made of all the inputs so far.
    Otherwise only the later moves meet the new plant.
    """

    def __init__(self, before: EDLM, after: EDLM, at: int, abrupt: bool = False) -> None:
        self._before, self._after = LinearPlant(before), LinearPlant(after)
        self._left, self._abrupt, self._held = at, abrupt, np.zeros(before.n_inputs)

    def __call__(self, u: Array) -> Array:
        """Apply u(k) and return y(k+1)."""
        self._left -= 1
        if self._abrupt:
            old, new = self._before(u), self._after(u)
            return old if self._left > 0 else new
        if self._left >= 0:
            self._held = u
        return self._before(self._held) + self._after(u - self._held)


def set_points(steps: int = STEPS) -> Array:
    """Return square waves from 0 to 1 of period 200, the second a quarter of a period ahead."""
    return (np.arange(steps)[:, None] + [0, 50]) // 100 % 2.0


def feed_load(seed: int) -> Array:
    """Return the effect of three feed steps of ±0.03 to ±0.6, ``(STEPS, 2)``.

    One comes at any time. Two come within ten samples of a scored change of set-point, where a
    load is hardest to tell from a change of the plant.
    """
    rng = np.random.default_rng([seed, 1])
    times = [rng.integers(1, STEPS), *(50 * rng.integers(14, 23, 2) + rng.integers(-10, 11, 2))]
    sizes = rng.choice([-1, 1], 3) * np.exp(rng.uniform(np.log(0.03), np.log(0.6), 3))
    load = np.zeros((STEPS, 2))
    for k, size in zip(times, sizes, strict=True):
        load[k:] += size * wood_berry_feed().step_response(STEPS - int(k))[:, :, 0]
    return load


def controller_for(model: Any, form: str = "partial") -> MFAPC:
    """Return the controller of every task, around a model or an estimator."""
    poles = [0.8] * 3 if form == "full" else []
    limits = Limits(-0.5, 0.5, 0.05)
    return MFAPC(model, 30, 5, move_weight=10.0, limits=limits, observer_poles=poles)


def run(task: str, estimator: str, form: str = "partial", seed: int = 0) -> Run:
    """Run one of `DRIFTS`, "no drift", "feed steps" or "rest", from the true model."""
    column = wood_berry()
    model = column if form == "full" else column.truncated(100)
    changes, abrupt = DRIFTS.get(task, ({}, True))
    return simulate(
        ChangingPlant(column, wood_berry(**changes), CHANGE, abrupt) if changes else column,
        controller_for(ESTIMATORS[estimator](model), form),
        np.ones((REST, 2)) if task == "rest" else set_points(),
        disturbance=feed_load(seed) if task == "feed steps" else None,
        noise=NOISE,
        rng=seed,
    )


def cases() -> list[dict[str, Any]]:
    """List 10 seeds for each drift, 20 for the feed steps, and fewer where little happens."""
    seeds = {"no drift": 3, "feed steps": 20, **dict.fromkeys(DRIFTS, 10), "rest": 1}
    rules = [(name, "partial") for name in ESTIMATORS] + [("fixed", "full"), ("RLS", "full")]
    return [
        {"task": task, "estimator": estimator, "form": form, "seed": seed}
        for task, count in seeds.items()
        for estimator, form in rules
        for seed in range(count)
        if (task, estimator) != ("rest", "fixed")
    ]


def score(task: str, estimator: str, form: str, seed: int) -> dict[str, float]:
    """Return the IAE, the last model's worst relative error of gain, and how often it changed."""
    result = run(task, estimator, form, seed)
    assert result.models
    plant = wood_berry(**DRIFTS.get(task, ({}, True))[0])
    gains, true = (model.step_response(100)[-1] for model in (result.models[-1], plant))
    return {
        "iae": result.iae(SCORED),
        "gain_error": round(float(np.abs(gains / true - 1).max()), 4),
        "changes": len(set(map(id, result.models))) - 1,
    }
