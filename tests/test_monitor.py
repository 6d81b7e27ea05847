"""The flags that take many samples: raised in trouble, and off in a healthy loop."""

import numpy as np
import pytest

from mfapc import (
    EDLM,
    MFAPC,
    RLS,
    Iterative,
    KnownFunction,
    Limits,
    LoadObserver,
    Projection,
    Status,
    simulate,
)

LAG = EDLM([0, 0, 0, 0.18], [0.82])
TROUBLE = Status.POOR_PREDICTION | Status.NO_RESPONSE | Status.CYCLING


def share(run, flag, start=0):
    return np.mean([bool(status & flag) for status in run.status[start:]])


class Stubborn:
    def __init__(self, model):
        self.model = model

    def update(self, past, y):
        return past.y[0] + self.model.pjm @ past.increments(self.model)


@pytest.mark.parametrize("rule", [lambda model: model, Stubborn, RLS, Projection])
def test_predictions_that_keep_failing_are_flagged_for_every_kind_of_model(rule):
    unstable = EDLM([0.1, 0.02, 0.03], [0.55, 0.46, 0.07])
    controller = MFAPC(rule(EDLM([1.0, 0.0])), 2, move_weight=1)
    controller.learning = rule is Stubborn
    run = simulate(unstable, controller, 2 * np.sin(np.arange(200) / 50), noise=0.01, rng=0)
    assert share(run, Status.POOR_PREDICTION, 100) == 1


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_model_of_zeros_says_that_it_sees_no_way_to_act(noise):
    def run(reference):
        controller = MFAPC(Stubborn(EDLM([0.0, 0.0])), 3, move_weight=1)
        return simulate(LAG, controller, np.full(60, reference), noise=noise, rng=0)

    assert share(run(1), Status.NO_RESPONSE, 20) == 1
    assert share(run(0), Status.NO_RESPONSE) == 0


def test_so_does_iterative_in_a_dead_band():
    def dead_band(u):
        return np.ravel(np.sign(u) * np.maximum(np.abs(u) - 1, 0))

    controller = MFAPC(KnownFunction(dead_band), 3, move_weight=0.1, law=Iterative())
    assert Status.NO_RESPONSE in simulate(dead_band, controller, np.full(25, 20)).status[-1]


def test_an_error_that_a_limit_or_a_lack_of_inputs_leaves_is_not_that():
    limited = MFAPC(LAG, 10, 2, move_weight=1, limits=Limits(-1, 1))
    assert share(simulate(LAG, limited, np.full(100, 5)), TROUBLE) == 0
    tall = EDLM([[[1.0], [2.0]]])
    assert share(simulate(tall, MFAPC(tall, 2, move_weight=1), np.ones((100, 2))), TROUBLE) == 0


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("gain", "load"), [(-1, 0), (1, -3)], ids=["wrong sign", "large load"])
def test_an_output_that_is_lost_with_the_input_at_its_limit_is_flagged(gain, load, noise):
    plant = EDLM(gain * LAG.phi_u, LAG.phi_y)
    controller = MFAPC(LAG.truncated(40), 12, 2, move_weight=1, limits=Limits(-1, 1))
    run = simulate(
        plant, controller, np.full(700, 0.5), load=np.full(700, load), noise=noise, rng=0
    )
    assert share(run, Status.NO_RESPONSE, 120) == 1


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_long_way_back_at_the_limit_is_not(noise):
    slow = EDLM([0.002], [0.998])
    controller = MFAPC(
        slow, 10, 2, move_weight=0.01, limits=Limits(-1, 1), observer_poles=[0.9] * 2
    )
    run = simulate(slow, controller, np.repeat([0, 0.4, 0], [30, 150, 150]), noise=noise, rng=0)
    assert share(run, Status.LIMITED) > 0.5
    assert share(run, Status.NO_RESPONSE) == 0


@pytest.mark.parametrize("delay", [0, 3, 25])
def test_a_limit_cycle_is_flagged_and_the_flag_goes_when_it_ends(delay):
    model, N = EDLM([0] * delay + [0.18], [0.82]), delay + 8
    plant = EDLM(6 * model.phi_u, model.phi_y)
    controller = MFAPC(model, N, 2, move_weight=0.01, limits=Limits(-1, 1))
    run = simulate(plant, controller, np.full(500, 0.3), noise=0.01, rng=0)
    assert share(run, Status.CYCLING, 420) == 1
    controller.move_weight = 1e4
    assert Status.CYCLING not in simulate(plant, controller, np.full(400, 0.3)).status[-1]


@pytest.mark.parametrize("sensor", ["white", "coloured", "coarse"])
@pytest.mark.parametrize("reference", ["still", "steps", "sine"])
@pytest.mark.parametrize("observer", [None, LoadObserver(0.3, 0.02)], ids=["plain", "observer"])
def test_a_healthy_noisy_loop_raises_none(sensor, reference, observer):
    k, noise = np.arange(600), 0.02 * np.random.default_rng(0).normal(size=600)
    if sensor == "coloured":
        noise = np.convolve(noise, 0.6 * 0.8 ** np.arange(30))[:600]
    controller = MFAPC(LAG.truncated(40), 12, 2, move_weight=2, observer=observer)
    if sensor == "coarse":
        step = controller.step
        controller.step = lambda y, reference: step(np.round(y, 1), reference)
    reference = {"still": 0 * k, "steps": k // 50 % 2, "sine": np.sin(k / 8)}[reference]
    plant = EDLM(1.2 * LAG.phi_u, LAG.phi_y)
    run = simulate(plant, controller, reference, noise=noise, load=0.5 * (k > 230))
    assert share(run, TROUBLE) == 0
