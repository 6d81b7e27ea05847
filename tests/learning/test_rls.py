"""The RLS recursion against batch least squares, and what is peculiar to it."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import SHAPES, random_model

from mfapc import EDLM, MFAPC, RLS, Past, Status, simulate
from mfapc.learning._linear import slack
from mfapc.learning.rls import kalman_gains, prior, quick_gain
from mfapc.plants import LinearPlant

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(("My", "Mu"), SHAPES)
@pytest.mark.parametrize(("Ly", "forgetting"), [(0, 1.0), (0, 0.95), (2, 0.6)])
def test_the_plain_rule_is_weighted_least_squares(My, Mu, Ly, forgetting):
    rng, steps, covariance = np.random.default_rng(0), 150, 7.0
    first = random_model(rng, My, Mu, 2, Ly)
    rls = RLS(first, forgetting=forgetting, covariance=covariance, guarded=False)
    X, dY = [], rng.normal(size=(steps, My))
    for dy in dY:
        past = Past(rng.normal(size=(3, Mu)), rng.normal(size=(Ly + 1, My)))
        X.append(past.increments(first))
        rls.update(past, past.y[0] + dy)
    weights = np.sqrt(forgetting ** np.arange(steps)[::-1, None])
    prior = np.sqrt(forgetting**steps / covariance) * np.eye(len(X[0]))
    A, b = np.vstack((weights * X, prior)), np.vstack((weights * dY, prior @ first.pjm.T))
    np.testing.assert_allclose(rls.model.pjm, np.linalg.lstsq(A, b)[0].T, atol=1e-8)


@pytest.mark.parametrize(("My", "Mu", "Lu", "Ly"), [(1, 2, 3, 0), (2, 3, 25, 0), (2, 1, 4, 2)])
def test_the_guarded_covariance_stays_between_zero_and_the_prior(My, Mu, Lu, Ly):
    rng = np.random.default_rng(0)
    model = random_model(rng, My, Mu, Lu, Ly)
    rls = RLS(model, forgetting=0.5, covariance=3.0)
    for _ in range(50):
        past = Past(rng.normal(size=(Lu + 1, Mu)), rng.normal(size=(Ly + 1, My)))
        rls.update(past, past.y[0] + model.pjm @ past.increments(model))
    covariance, first = rls.covariance()[-1], 3.0 * prior(model, My - 1)
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert np.linalg.eigvalsh(first - covariance).min() > -1e-12
    assert covariance.trace() < 0.99 * first.trace()


def test_along_a_glide_the_covariance_does_not_wind_up():
    # One sine excites two of the twenty directions.
    model = EDLM([0.0, 0.2], [0.8]).truncated(20)
    rls = RLS(model, forgetting=0.9)
    controller, traces = MFAPC(rls, 8, 2, move_weight=1.0), []
    plant, y = LinearPlant(model), np.zeros(1)
    for reference in np.sin(np.arange(600) / 10):
        y = plant(controller.step(y, reference))
        traces.append(rls.covariance().trace(axis1=1, axis2=2).item())
    assert max(traces) < prior(model, 0).trace() / 0.9


@pytest.mark.parametrize(
    ("poles", "expected"), [([], 1), ([0.9], 1), ([0.9, 0.8, 0.5], 0.2 * 0.5), ([0.9, -0.5], 1)]
)
def test_the_slack_leaves_out_the_slowest_pole(poles, expected):
    model = EDLM([1.0], -np.poly(poles)[1:] if poles else None)
    assert slack(model, 0) == pytest.approx(expected)


@pytest.mark.parametrize("n", [1, 2, 30])
def test_the_quick_gain_is_the_plain_one(n):
    rng, fading = np.random.default_rng(0), 0.9
    root = rng.normal(size=(n, n))
    floor = root @ root.T + np.eye(n)
    plain, change = floor.copy(), np.zeros((n, n))
    for x in rng.normal(size=(20, n)):
        plain = fading * plain + (1 - fading) * floor
        expected = kalman_gains(plain, x, np.array(0.3))
        np.testing.assert_allclose(quick_gain(floor, change, x, 0.3, fading), expected, atol=1e-10)
    np.testing.assert_allclose(np.tril(floor) + change, np.tril(plain), atol=1e-10)


@pytest.mark.parametrize("name", ["rls", "rls_partial", "rls_unguarded"])
def test_a_file_of_version_1_keeps_its_covariance(name):
    # These were computed by the release that wrote the files, as Σ x for x = (1, 2, 3, …).
    expected = json.loads((FIXTURES / "rls_v1_covariances.json").read_text())[name]
    covariance = RLS.load(FIXTURES / "files_6d2081e" / f"{name}.json").covariance()
    x = np.arange(1.0, covariance.shape[1] + 1)
    np.testing.assert_allclose(covariance @ x, expected, rtol=1e-9)


def test_wind_up_of_the_plain_rule_is_reported_and_the_loop_goes_on():
    model = EDLM([1.0])
    rls = RLS(model, forgetting=0.1, guarded=False)
    run = simulate(model, MFAPC(rls, 1, move_weight=0.1), np.arange(450) >= 400)
    assert Status.BAD_ESTIMATE in run.status[-1]
    assert rls.model == model
    assert run.y[-1] == pytest.approx(1)


def test_a_copy_from_read_only_memory_learns_without_writing_to_it():
    buffers = []
    pickled = pickle.dumps(RLS(EDLM([1.0, 0.0])), protocol=5, buffer_callback=buffers.append)
    frozen = [bytes(buffer.raw()) for buffer in buffers]
    rls = pickle.loads(pickled, buffers=frozen)
    rls.reset()
    rls.update(Past(np.array([[1.0], [0.0], [0.0]]), np.zeros((1, 1))), np.array([2.0]))
    assert rls.covariance()[0, 0, 0] < prior(rls.model, 0)[0, 0]
    assert frozen == [bytes(buffer.raw()) for buffer in buffers]


def test_a_model_too_large_for_the_covariance_is_refused():
    with pytest.raises(ValueError, match=r"at most 25,000,000 .* use Projection"):
        RLS(EDLM(np.ones((1000, 10, 10))))
