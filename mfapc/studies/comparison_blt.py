"""MFAPC from a noisy log against the BLT PI, on Wood and Berry's two unit steps."""

from typing import Any

import numpy as np

from ..baselines import wood_berry_blt
from ..controller import MFAPC
from ..plants import wood_berry
from ..run import Run
from ..simulation import Controller, simulate
from .head_to_head.benchmarks import logged


def two_steps(controller: Controller) -> Run:
    """Step the top set-point at k = 10 and the bottom one at k = 200, with no noise or preview."""
    return simulate(wood_berry(), controller, np.arange(400)[:, None] >= [10, 200])


def cases() -> list[dict[str, Any]]:
    """List twenty logs."""
    return [{"seed": seed} for seed in range(20)]


def score(seed: int) -> dict[str, float]:
    """Return MFAPC's error (IAE) and input travel as shares of the PI's."""
    model = logged("Wood–Berry", seed).model
    run, pi = two_steps(MFAPC(model, 30, 5, move_weight=10.0)), two_steps(wood_berry_blt())
    return {"error": run.iae() / pi.iae(), "travel": run.travel() / pi.travel()}
