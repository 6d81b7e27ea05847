"""The guard in the closed loops in which learning can do harm. The long table is a study."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import gmean

from mfapc import (
    BPNN,
    EDLM,
    MFAPC,
    RLS,
    KalmanNetwork,
    Limits,
    Past,
    Projection,
    Status,
    simulate,
    tune,
)
from mfapc.plants import LinearPlant
from mfapc.studies import estimators_guard, online_networks

LAG, INVERSE = EDLM([0, 0, 0, 0.18], [0.82]), EDLM([0, -0.12, 0.22], [0.9])
K = np.arange(600)
LOADS = {
    "sine": 0.5 * np.sin(2 * np.pi * K / 25),
    "small sine": 0.05 * np.sin(2 * np.pi * np.arange(1000) / 25),
    "square": 0.5 * np.sign(np.sin(K / 9)),
    "walk": np.cumsum(0.03 * np.random.default_rng(5).normal(size=len(K))),
    "beyond the limit": 3.5 * (K[:300] // 100 == 1),
}


def network(model):
    return KalmanNetwork(model, 2, u_range=(-3, 3), y_range=(-2, 2), rng=0)


@cache
def tuning(plant):
    return tune(plant.truncated(40), noise=0.01, load=0.5, progress=False)


def run(rule, reference, plant=LAG, gains=None, load=None):
    tuned = tuning(plant)
    controller = tuned.controller(rule and rule(tuned.model), limits=Limits(-3, 3, 1))
    advance, gains = LinearPlant(plant), iter(np.ones(len(reference)) if gains is None else gains)
    return simulate(
        lambda u: advance(next(gains) * u), controller, reference, load=load, noise=0.01, rng=0
    )


@pytest.mark.parametrize(
    ("rule", "plant", "load"),
    [
        *((RLS, LAG, load) for load in LOADS),
        (RLS, INVERSE, "walk"),
        (Projection, LAG, "sine"),
        (network, LAG, "sine"),
    ],
)
def test_a_load_at_a_constant_set_point_does_no_harm(rule, plant, load):
    load = LOADS[load]
    learning, fixed = (run(each, 0 * load, plant, load=load) for each in (rule, None))
    assert learning.rms() < 1.2 * fixed.rms()
    assert abs(learning.u[-1, 0]) < 3
    assert learning.pjm[-1].sum() == pytest.approx(fixed.pjm[-1].sum(), rel=0.1)


@pytest.mark.parametrize(
    ("load", "name", "seed"),
    [("sine", "projection", 5007), ("sine", "projection", 6582), ("square", "RLS", 6903)],
)
def test_a_load_is_not_learned_from_the_error_with_which_a_loop_begins(load, name, seed):
    # A search over some 700 plants found these, on which a laxer guard did harm.
    learning, fixed = (estimators_guard.score(load, each, seed)["rms"] for each in (name, "fixed"))
    assert learning < 1.2 * fixed


@pytest.mark.parametrize("rule", [RLS, Projection])
@pytest.mark.parametrize("load", ["sine", "square", "walk"])
def test_nor_does_it_at_a_set_point_that_jitters(rule, load):
    reference = 0.003 * np.random.default_rng(1).normal(size=len(K))
    learning, fixed = (run(each, reference, load=LOADS[load]) for each in (rule, None))
    assert learning.rms() < 1.2 * fixed.rms()


@pytest.mark.parametrize("rule", [RLS, Projection])
def test_learning_stops_after_a_step_although_the_set_point_jitters(rule):
    reference = (K > 100) + 0.003 * np.random.default_rng(1).normal(size=len(K))
    gains = run(rule, reference, gains=np.full(len(K), 1.6)).pjm.sum(axis=(1, 2))
    assert gains[350] > 1.05
    assert (gains[350:] == gains[350]).all()


@pytest.mark.parametrize("rule", [RLS, Projection])
def test_a_right_model_stays_while_the_set_point_glides(rule):
    pjm = run(rule, np.sin(K / 15)).pjm
    assert (pjm == pjm[0]).all()


def test_moves_made_ahead_of_a_set_point_count_as_excitation():
    controller = MFAPC(RLS(EDLM([1.0])), 30, move_weight=300.0)
    result = simulate(EDLM([0.4]), controller, K[:100] >= 95, preview=True, noise=1e-4, rng=0)
    assert result.pjm[64, 0, 0] == 1  # the step comes into sight after this
    assert result.pjm[93, 0, 0] == pytest.approx(0.4, rel=0.2)


def test_the_plain_rule_learns_the_same_load():
    plain = run(lambda model: RLS(model, guarded=False), 0 * K, load=LOADS["sine"])
    assert np.abs(plain.pjm.sum(axis=(1, 2)) - 1).max() > 0.5


def test_a_step_after_a_long_load_is_tracked_as_by_the_fixed_model():
    load, reference = np.append(LOADS["sine"][:500], np.zeros(100)), K >= 520
    learning, fixed = (run(each, reference, load=load) for each in (RLS, None))
    assert learning.iae(520) < 1.1 * fixed.iae(520)


@pytest.mark.parametrize("rule", [RLS, Projection, network])
@pytest.mark.parametrize("moving", [False, True])
def test_a_gain_that_drifts_to_two_and_a_half_times_is_followed(rule, moving):
    reference, gains = 0.5 * (K // 60 % 2 if moving else K >= 0), np.interp(K, [50, 200], [1, 2.5])
    learning, fixed = (run(each, reference, gains=gains) for each in (rule, None))
    right = run(None, reference)  # a loop whose model is never wrong
    assert fixed.rms(400) > 1
    assert learning.rms(400) < right.rms(400) + 0.05


def test_a_model_that_does_not_calm_the_loop_is_given_up():
    # This load makes the loop oscillate as a higher gain would.
    load = 0.3 * np.sin(2 * np.pi * K / 14) * np.clip((K - 100) / 100, 0, 1)
    gains = run(RLS, 0 * K, load=load).pjm.sum(axis=(1, 2))
    assert gains.max() > 1.2
    assert gains[-1] == gains[0]


@pytest.mark.parametrize("load", ["sine", "square", "walk"])
def test_a_plant_that_changes_back_under_a_load_gets_its_first_model_back(load):
    reference, gains = 0.5 * (K // 50 % 2) * (K < 200), np.where(K < 300, 0.4, 1.0)
    pjm = run(RLS, reference, gains=gains, load=LOADS[load] * (K > 330)).pjm
    assert pjm[290].sum() == pytest.approx(0.4, abs=0.1)
    assert (pjm[-1] == pjm[0]).all()


@pytest.mark.parametrize("rule", [RLS, Projection])
def test_a_sign_that_changes_at_a_constant_set_point_is_no_dead_end(rule):
    result = run(rule, 0 * K[:400], gains=np.where(K < 100, 1, -1))
    assert result.rms(300) < 0.05


@pytest.mark.parametrize("seed", [126, 180, 194])
def test_a_model_of_zeros_is_no_dead_end_after_a_probe_that_convinces_little(seed):
    # On these seeds the trial predicts only a little better than zero when the probe ends.
    assert online_networks.score("learning on", "random", seed)["rms"] < online_networks.TRACKS


@pytest.mark.parametrize("set_point", [1.0, 10.0])
def test_the_first_model_is_kept_only_if_it_takes_a_stuck_input_off_its_limit(set_point):
    # The estimator has learned a gain of -1, or of 2, on another plant.
    estimator, learned = RLS(EDLM([1.0])), -1.0 if set_point == 1 else 2.0
    for u in np.random.default_rng(0).normal(size=(30, 2, 1)):
        estimator.update(Past(u, np.zeros((1, 1))), learned * (u[0] - u[1]))
    assert estimator.model.pjm == pytest.approx(learned, rel=0.05)
    controller = MFAPC(estimator, 1, move_weight=1.0, limits=Limits(-3, 3), u0=3 * np.sign(learned))
    result = simulate(EDLM([1.0]), controller, np.full(150, set_point), y0=controller.u)
    assert result.y[-1] == pytest.approx(min(set_point, 3), abs=0.01)
    assert controller.model.pjm == pytest.approx(1 if set_point == 1 else 2, rel=0.05)


@pytest.mark.parametrize("event", ["reset", "step"])
@pytest.mark.parametrize("delay", range(4))
def test_a_try_of_the_first_model_is_called_off_when_the_input_is_freed_otherwise(event, delay):
    controller = MFAPC(RLS(EDLM([1.0])), 1, move_weight=10.0, limits=Limits(-1, 1))
    y = simulate(EDLM([3.0]), controller, K[:100] // 10 % 2).y_next
    assert controller.model.pjm == pytest.approx(3, rel=0.1)
    for _ in range(100):  # until the input has been at its limit for long enough
        if controller.model.pjm < 2:
            break
        y = 3 * controller.step(y, 10.0)
    assert controller.model.pjm == 1
    for _ in range(delay):
        y = 3 * controller.step(y, 10.0)
    if event == "reset":
        controller.reset()
    for _ in range(10):
        y = 3 * controller.step(y, 10.0 if event == "reset" else 2.99)
    assert controller.model.pjm == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("task", estimators_guard.NONLINEAR)
def test_a_nonlinear_plant_that_is_kept_moving_is_learned(task):
    # A single run owes much to chance: on plant A either rule may go through a burst, or escape it.
    guarded, plain = (
        [estimators_guard.score(task, name, seed)["rms"] for seed in range(4)]
        for name in ("RLS", "plain RLS")
    )
    assert gmean(guarded) < 1.5 * gmean(plain)


@pytest.mark.parametrize("name", ["RLS", "projection"])
def test_a_drift_is_followed_in_a_full_form_with_several_slow_poles(name):
    assert estimators_guard.plant_of(12).output_order == 3
    learning, fixed = (estimators_guard.score("drift, constant", n, 12) for n in (name, "fixed"))
    assert learning["rms"] < 0.3 * fixed["rms"]


def test_a_loop_that_learning_cannot_hold_is_flagged():
    plant = EDLM([0.1, 0.02, 0.03], [0.55, 0.46, 0.07])
    result = simulate(plant, MFAPC(RLS(EDLM([1.0, 0.0])), 2, move_weight=1.0), np.ones(250))
    assert np.abs(result.error[-1]) > 100
    assert any(Status.POOR_PREDICTION in status for status in result.status)


@pytest.mark.parametrize("rule", [RLS, Projection, lambda model: BPNN(model, 2, rng=0)])
@pytest.mark.filterwarnings("ignore:. is far outside")
def test_an_open_loop_log_is_learned_and_a_huge_reading_leaves_the_model_finite(rule):
    estimator, rng = rule(EDLM([1.0])), np.random.default_rng(0)
    u = rng.uniform(-0.5, 0.5, (160, 1))
    y = 2 * np.roll(u, 1) + rng.normal(0, 0.002, u.shape)
    y[100] = 1e90
    for k in range(2, len(u)):
        estimator.update(Past(u[[k - 1, k - 2]], y[[k - 1]]), y[k])
        assert k != 99 or estimator.model.pjm == pytest.approx(2, rel=0.15)
    assert np.isfinite(estimator.update(Past(u[:2], y[:1]), y[1]))
