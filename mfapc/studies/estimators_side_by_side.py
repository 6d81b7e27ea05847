"""Every estimator at its defaults on four small tasks, with the same controller and first model."""

import warnings
from typing import Any

import numpy as np

from ..controller import MFAPC
from ..learning.bpnn import BPNN
from ..learning.kalman import KalmanNetwork
from ..learning.rbfnn import RBFNN
from ..limits import Limits
from ..model import EDLM
from ..plants.cubic import CubicPlant
from ..plants.linear import first_order_lags
from ..run import Run
from ..signals import random_steps
from ..simulation import simulate
from ..status import DivergenceWarning
from .estimators_column import ESTIMATORS, ChangingPlant

TASKS = ("loads", "drift", "no model", "nonlinear")
NETWORKS: dict[str, Any] = {"BPNN": BPNN, "RBFNN": RBFNN, "KalmanNetwork": KalmanNetwork}
#: The length of a run, the first step that is scored, and the sensor noise.
STEPS, SCORED, NOISE = 500, 250, 0.01


def run(task: str, estimator: str, seed: int = 0) -> Run:
    """Follow random set-points, each held for 25 samples, with N = 6, Nu = 2 and λ = 0.1.

    The plant is a lag of three samples behind a delay of one, and the first model its true
    response up to L = 15. "loads" adds a new load to the output every 40 samples; in "drift" the
    gain triples at step 100; "no model" starts from zeros, with dither. "nonlinear" is the cubic
    plant (42), from its Jacobian at rest, with set-points from 0 to 6.
    """
    rng = np.random.default_rng([seed, 0])
    lag, tripled = (first_order_lags([[gain]], [[3.0]], [[1.0]], dt=1.0) for gain in (1.0, 3.0))
    plant: Any = ChangingPlant(lag, tripled, 100) if task == "drift" else lag
    model = EDLM(np.zeros(15)) if task == "no model" else lag.truncated(15)
    y_range, u_range = (-1.0, 1.0), (-2.0, 2.0)
    if task == "nonlinear":
        plant, model, y_range = CubicPlant(), EDLM([[[1.0, 0.0]], [[0.5, 0.6]]]), (0.0, 6.0)
    reference = np.repeat(rng.uniform(*y_range, STEPS // 25), 25)
    loads = rng.uniform(-0.5, 0.5, STEPS)[np.arange(STEPS) // 40]
    dither = random_steps(40, 1, 0.3, hold=2, rng=rng) if task == "no model" else None
    if estimator in NETWORKS:
        learner = NETWORKS[estimator](model, u_range=u_range, y_range=y_range, rng=seed)
    else:
        learner = ESTIMATORS[estimator](model)
    limits = Limits(*u_range, du_max=0.5)
    controller = MFAPC(learner, 6, 2, move_weight=0.1, limits=limits, dither=dither)
    load = loads if task == "loads" else None
    return simulate(plant, controller, reference, disturbance=load, noise=NOISE, rng=rng)


def cases() -> list[dict[str, Any]]:
    """List 10 seeds for each task and estimator."""
    return [
        {"task": task, "estimator": estimator, "seed": seed}
        for task in TASKS
        for estimator in (*ESTIMATORS, *NETWORKS)
        for seed in range(10)
    ]


def score(task: str, estimator: str, seed: int) -> dict[str, float]:
    """Return the IAE of the second half of the run."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DivergenceWarning)  # the score reports it
        warnings.filterwarnings("ignore", message=".*reach")  # a fixed model of zeros
        return {"iae": run(task, estimator, seed).iae(SCORED)}
