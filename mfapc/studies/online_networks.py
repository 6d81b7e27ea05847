"""Example 2's task from no knowledge of the plant: what each part of a network is worth.

The settings were chosen on seeds from 1000 up, and are scored here on seeds from 0. Those are not
blind: a dead end of the guard that four of them showed was corrected.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array
from ..controller import MFAPC
from ..learning.bpnn import BPNN
from ..learning.kalman import KalmanNetwork
from ..learning.rbfnn import RBFNN
from ..limits import Limits
from ..model import EDLM
from ..paper import example2
from ..paper._recipes import PLAIN, SIZES
from ..plants.cubic import CubicPlant
from ..run import Run
from ..signals import random_steps
from ..simulation import simulate

#: The reference (47). A run tracks if its RMS error from step `START` on is under `TRACKS`.
REFERENCE, START, TRACKS = example2.reference(np.arange(900.0)), example2.SETTLED, example2.BOUND

#: The changes to `run` that make each variant.
VARIANTS: dict[str, dict[str, Any]] = {
    "learning on": {},
    "learning off": {"learning": False},
    "constant PJM": {"network": lambda *_, **__: EDLM([[[1, 0]], [[0, 0]]])},
    "no dither": {"dither": 0.0},
    "no rate limit": {"rate": None},
    "no linear path": {"linear_path": False},
    "no biases": {"biases": False},
    "no guard": {"guarded": False},
    "kelvin": {"kelvin": True},
    "kelvin, no ranges": {"kelvin": True, "u_range": None, "y_range": None},
    "BPNN": {"network": BPNN},
    "BPNN, plain": {"network": BPNN, **PLAIN},
    "RBFNN": {"network": RBFNN},
    "RBFNN, one centre": {"network": partial(RBFNN, centres=0.01)},
    "RBFNN, plain": {"network": partial(RBFNN, centres=0.01, widths=1.0), **PLAIN},
}


def plant_of(seed: int, gains: str) -> CubicPlant:
    """Return plant (42) with the "paper"'s input gains, or "random" ones from ±[0.5, 2]."""
    rng = np.random.default_rng([seed, 0])
    drawn = rng.uniform(0.5, 2, 2) * rng.choice([-1, 1], 2)
    return CubicPlant({"paper": 1.0, "random": drawn}[gains])


def run(
    plant: Callable[[Array], Array],
    seed: int,
    *,
    network: Callable[..., Any] = KalmanNetwork,
    learning: bool = True,
    dither: float = 0.2,
    rate: float | None = 0.2,
    kelvin: bool = False,
    **options: Any,
) -> Run:
    """Control `plant` with a `network` that starts from zeros: N = Nu = 2 and λ = 0.1.

    With `kelvin` the controller sees 50 + 25u per cent and 300 + 10y kelvin, and the run is in
    those units. Other `options` go to the network.
    """
    u0, du, y0, dy = (50.0, 25.0, 300.0, 10.0) if kelvin else (0.0, 1.0, 0.0, 1.0)
    ranges = {"u_range": (u0 - 2 * du, u0 + 2 * du), "y_range": (y0, y0 + 4 * dy)}
    controller = MFAPC(
        network(SIZES, rng=np.random.default_rng([seed, 1]), **ranges | options),
        horizon=2,
        move_weight=0.1 * (dy / du) ** 2,
        limits=None if rate is None else Limits(du_max=rate * du),
        u0=u0,
        dither=random_steps(20, 2, dither * du, rng=np.random.default_rng([seed, 2])),
    )
    controller.learning = learning
    reference = y0 + dy * REFERENCE
    return simulate(lambda u: y0 + dy * plant((u - u0) / du), controller, reference, y0, True)


def cases() -> list[dict[str, Any]]:
    """List 200 seeds for the main case and its controls, and 20 for each other variant."""
    groups = [("learning on", "paper", 200), ("constant PJM", "paper", 20)]
    groups += [(name, "random", 200 if i < 3 else 20) for i, name in enumerate(VARIANTS)]
    return [{"variant": v, "gains": g, "seed": seed} for v, g, n in groups for seed in range(n)]


def score(variant: str, gains: str, seed: int) -> dict[str, float]:
    """Return the RMS error, or infinity as soon as the run can no longer track."""
    plant, allowed = plant_of(seed, gains), TRACKS**2 * len(REFERENCE[START:])
    k, total = 0, 0.0

    def watched(u: Array) -> Array:
        nonlocal k, total
        if total >= allowed:
            raise FloatingPointError("the run has failed")
        y, k = plant(u), k + 1
        total += float(y[0] - REFERENCE[k]) ** 2 if START <= k < len(REFERENCE) else 0.0
        return y

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run(watched, seed, **VARIANTS[variant])
    finished = k == len(REFERENCE) and total < allowed
    return {"rms": float(np.sqrt(total / len(REFERENCE[START:]))) if finished else np.inf}
