"""The projection rule against its definition and against Hou and Jin's controller."""

import numpy as np
import pytest
from helpers import SHAPES, random_model

from mfapc import EDLM, MFAPC, Past, Projection, simulate
from mfapc.baselines import CompactMFAC
from mfapc.plants import HouJinPlant, hou_jin_reference


@pytest.mark.parametrize(("My", "Mu"), SHAPES)
@pytest.mark.parametrize("Ly", [0, 2])
def test_a_step_minimises_the_error_plus_the_damped_change(My, Mu, Ly):
    rng, mu = np.random.default_rng(0), 0.4
    first = random_model(rng, My, Mu, 3, Ly)
    past, y = Past(rng.normal(size=(4, Mu)), rng.normal(size=(Ly + 1, My))), rng.normal(size=My)
    rule = Projection(first, step_size=1, damping=mu, guarded=False)
    rule.update(past, y)
    x = past.increments(first)
    A = np.vstack((x, np.sqrt(mu) * np.eye(len(x))))
    b = np.vstack((y - past.y[0], np.sqrt(mu) * first.pjm.T))
    np.testing.assert_allclose(rule.model.pjm, np.linalg.lstsq(A, b)[0].T, atol=1e-12)


def test_behind_the_guard_a_step_favours_a_change_of_the_gain():
    first, rng = EDLM([0.0, 0.2], [0.8]).truncated(20), np.random.default_rng(0)
    truth = first.with_pjm(2 * first.pjm)
    guarded, plain = Projection(first), Projection(first, guarded=False)
    for u in rng.normal(size=(40, 21, 1)):
        past = Past(u, np.zeros((1, 1)))
        for rule in (guarded, plain):
            rule.update(past, truth.pjm @ past.increments(truth))
    errors = [np.linalg.norm(rule.model.pjm - truth.pjm) for rule in (guarded, plain)]
    assert errors[0] < 0.5 * errors[1]


def test_it_is_the_estimator_of_hou_and_jin():
    run = simulate(HouJinPlant(), CompactMFAC(), hou_jin_reference(), y0=1.0, preview=True)
    rule = Projection(EDLM([2.0]), step_size=1, damping=2, reset_threshold=1e-5, guarded=False)
    u, phi = np.vstack(([[0.0]], run.u)), []
    for k in range(1, len(run.y) - 1):
        rule.update(Past(u[[k, k - 1]], run.y[[k - 1]]), run.y[k])
        phi.append(rule.model.pjm[0])
    phi = np.array(phi)
    moves = 0.6 * phi / (2 + phi**2) * (run.reference[2:] - run.y[1:-1])
    np.testing.assert_allclose(moves, np.diff(run.u, axis=0)[:-1], atol=1e-12)
    assert np.ptp(phi) > 0.1


def test_the_reset_restores_only_the_path_that_lost_its_sign():
    first = EDLM([[[1.0, -1.0, 0.0]], [[0.5, -0.5, 0.0]]])
    rule = Projection(first, step_size=1, damping=1, reset_threshold=1e-5, guarded=False)
    u = np.array([[1.0, 1.0, 1.0], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]])
    rule.update(Past(u, np.zeros((1, 1))), np.array([-8.0]))
    np.testing.assert_allclose(rule.model.phi_u, [[[1.0, -3.0, -2.0]], [[0.5, -0.5, 0.0]]])
    rule.update(Past(0 * u, np.zeros((1, 1))), np.array([0.0]))
    assert rule.model == first


@pytest.mark.parametrize("gain", [2.0, -1.0])
def test_behind_the_guard_the_reset_forbids_a_change_of_sign_and_no_other(gain):
    controller = MFAPC(Projection(EDLM([1.0]), reset_threshold=1e-5), 1, move_weight=5.0)
    run = simulate(EDLM([gain]), controller, np.arange(100) // 10 % 2)
    assert run.pjm.min() > 0
    assert gain < 0 or controller.model.pjm.item() == pytest.approx(gain, rel=0.02)
