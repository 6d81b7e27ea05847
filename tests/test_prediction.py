"""The prediction (7) against stepping the model."""

import time

import numpy as np
import pytest
from helpers import SHAPES, random_model, step_through
from numpy.testing import assert_allclose

from mfapc import EDLM, prediction_matrices


@pytest.mark.parametrize(("My", "Mu"), SHAPES)
@pytest.mark.parametrize("varying", [False, True])
def test_prediction_equals_stepping_the_model(My, Mu, varying):
    rng = np.random.default_rng(0)
    for _ in range(40):
        Lu, Ly, N = rng.integers(1, 6), rng.integers(0, 4), rng.integers(1, 9)
        Nu = rng.integers(1, N + 1)
        models = [random_model(rng, My, Mu, Lu, Ly) for _ in range(N)]
        models = models if varying else [models[0]] * N
        du, dy, moves = (rng.normal(size=size) for size in ((Lu, Mu), (Ly, My), (Nu, Mu)))
        Psi, Psi_bar = prediction_matrices(models if varying else models[0], N, Nu)
        predicted = Psi @ moves.ravel() + Psi_bar @ np.append(du, dy)
        assert_allclose(predicted, step_through(models, du, dy, moves).ravel(), atol=1e-12)


def test_a_sequence_must_hold_one_model_of_one_size_for_each_step():
    with pytest.raises(ValueError, match="horizon=3 models"):
        prediction_matrices([EDLM([1.0])] * 2, 3)
    with pytest.raises(ValueError, match="of one size"):
        prediction_matrices([EDLM([1.0]), EDLM([1.0, 2.0])], 2)


@pytest.mark.parametrize(
    ("horizon", "message"), [(10**7, "horizon must be"), (9000, "the limit is")]
)
def test_a_size_past_the_limit_is_refused_at_once(horizon, message):
    start = time.process_time()
    with pytest.raises(ValueError, match=message):
        prediction_matrices(EDLM(np.ones((3, 2, 2))), horizon)
    assert time.process_time() - start < 0.5
