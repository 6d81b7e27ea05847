import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfapc import EDLM, MFAPC, KalmanNetwork, simulate


def test_the_filter_is_the_bayesian_update_of_the_linearised_network():
    rng = np.random.default_rng(0)
    network = KalmanNetwork(EDLM([[[1.0], [2.0]]]), 2, drift=0.0, rng=0)
    state = network._state
    for x, error in zip(rng.normal(size=(3, 1)), rng.normal(size=(3, 2)), strict=True):
        gradient = network._units.evaluate(state.theta, x)[1]
        after = network._learn(state, error, gradient)
        for t, g in enumerate(gradient):
            P = np.linalg.inv(np.linalg.inv(state.memory[t]) + np.outer(g, g) / 0.02**2)
            assert_allclose(after.memory[t], P, atol=1e-9)
            assert_allclose(after.theta[t], state.theta[t] + P @ g * error[t] / 0.02**2, atol=1e-6)
        state = after


def test_the_covariance_stays_between_zero_and_its_first_value():
    network = KalmanNetwork(EDLM([1.0, 0.0]), u_range=(-1, 1), y_range=(-1, 1), drift=0.2, rng=0)
    first = network._state.memory[0]
    simulate(EDLM([0.5, 0.2]), MFAPC(network, 2, move_weight=0.1), np.sin(np.arange(300) / 5))
    P = network._state.memory[0]
    assert 0 < P.trace() < first.trace()
    assert min(np.linalg.eigvalsh(P).min(), np.linalg.eigvalsh(first - P).min()) > -1e-12


def test_a_good_long_model_is_kept_while_a_noisy_loop_runs():
    plant = EDLM(0.1 * 0.9 ** np.arange(30))
    network = KalmanNetwork(plant, 2, u_range=(-2, 2), y_range=(-1, 1), rng=0)
    reference = 0.5 * (np.arange(240) // 40 % 2)
    simulate(plant, MFAPC(network, 15, 2, move_weight=0.5), reference, noise=0.005, rng=0)
    assert_allclose(network.model.step_response(30), plant.step_response(30), atol=0.1)


@pytest.mark.parametrize(
    "bad", [{"uncertainty": 0}, {"drift": 2}, {"hidden": 1000}, {"observer_poles": [0.5, 1.0]}]
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        KalmanNetwork(EDLM([1.0]), **bad)
