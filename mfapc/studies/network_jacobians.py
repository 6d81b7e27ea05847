"""Example 1's plant: how close a trained network's Jacobian is to the true one in closed loop.

The settings were chosen on seeds from 1000 up, and are scored here on seeds from 0.
"""

import warnings
from typing import Any

import numpy as np

from .._checks import Array
from ..controller import MFAPC
from ..learning.bpnn import BPNN
from ..learning.kalman import KalmanNetwork
from ..paper._recipes import PLAIN, SIZES
from ..paper.example1 import true_pjm
from ..plants.cubic import CubicPlant
from ..run import Run
from ..simulation import simulate

#: The reference (43). The training inputs (46) are multiples of it.
SINE = np.sin(np.pi * np.arange(900) / 100)

#: The network, its options, the number of epochs, and the log, for each variant.
VARIANTS: dict[str, tuple[Any, dict[str, Any], int, str]] = {
    "KalmanNetwork": (KalmanNetwork, {}, 3, "random"),
    "KalmanNetwork, noisy log": (KalmanNetwork, {"noise": 0.03}, 3, "noisy"),
    "KalmanNetwork, sine log": (KalmanNetwork, {}, 3, "sine"),
    "BPNN": (BPNN, {}, 1000, "random"),
    "BPNN, 3 epochs": (BPNN, {}, 3, "random"),
    "BPNN, no linear path": (BPNN, {"linear_path": False}, 1000, "random"),
    "BPNN, no biases": (BPNN, {"biases": False}, 1000, "random"),
    "BPNN, plain": (BPNN, PLAIN, 1000, "random"),
}


def log_of(kind: str, seed: int) -> tuple[Array, Array]:
    """Return 900 samples of u and y of plant (42).

    The inputs are the paper's "sine" (46), or "random" on ±1. "noisy" adds σ = 0.03 to y.
    """
    rng, plant = np.random.default_rng([seed, 0]), CubicPlant()
    u = np.outer(SINE, [0.9, 0.6]) if kind == "sine" else rng.uniform(-1, 1, (len(SINE), 2))
    y = np.array([np.zeros(1), *map(plant, u[:-1])])
    return u, y + (0.03 * rng.standard_normal(y.shape) if kind == "noisy" else 0.0)


def distance(run: Run) -> float:
    """Return the relative RMS error of the PJM along `run`. That of step k is taken at u(k−1)."""
    assert run.pjm is not None
    true = true_pjm(run)[1:]
    return float(np.linalg.norm(run.pjm[1:] - true) / np.linalg.norm(true))


def cases() -> list[dict[str, Any]]:
    """List 20 seeds of each network at its defaults, and 8 of each other variant."""
    seeds = {name: 8 if "," in name else 20 for name in VARIANTS}
    return [{"variant": name, "seed": seed} for name in VARIANTS for seed in range(seeds[name])]


def score(variant: str, seed: int) -> dict[str, float]:
    """Train, freeze, run Example 1's loop, and return the errors of the Jacobian and the output."""
    kind, options, epochs, log = VARIANTS[variant]
    network = kind(SIZES, rng=np.random.default_rng([seed, 1]), **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "inputs 0 and 1 move together")
        network.train(*log_of(log, seed), epochs=epochs, progress=False)
    controller = MFAPC(network, horizon=2, move_weight=0.01)
    controller.learning = False
    run = simulate(CubicPlant(), controller, SINE, preview=True)
    return {"jacobian": distance(run), "rms": float(run.rms(50)[0])}
