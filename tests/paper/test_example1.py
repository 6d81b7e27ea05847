import literal_examples as literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfapc.paper import example1


def train_briefly(reading, epochs):
    network = example1.network(reading)
    with pytest.warns(UserWarning, match="together"):
        record = network.train(*example1.training_data(), epochs=epochs, progress=False)
    return network, record


def frozen_index(network):
    u, y = example1.training_data()
    return np.nansum((y - network.predict(u, y)) ** 2) / 2


def test_training_follows_the_papers_equations():
    network, record = train_briefly("per sample", 3)
    w1, w2, index = literal.train(example1.W1, example1.W2, 3)
    assert_allclose(record.errors[:, 0], index)
    assert_allclose(network.weights[0][0], w1)
    assert_allclose(network.weights[1][0], w2)


def test_the_loop_follows_the_papers_equations():
    y, u = literal.first(*(w[0] for w in example1.trained()[0].weights))
    assert_allclose(example1.run().y, y, atol=1e-9)
    assert_allclose(example1.run().u, u, atol=1e-9)


def test_it_tracks_with_a_wrong_jacobian_and_stops_before_the_papers_epoch():
    found = example1.measurements()
    assert found.epochs == 3232 != example1.PAPER_EPOCHS
    assert found.final_index > 100 * example1.TOLERANCE
    assert found.regressor_rank == 2
    assert found.ideal_error < found.tracking_error < 1e-3
    assert found.jacobian_error > 0.5
    assert found.cubic_slope[1] < 0


def test_the_true_pjm_is_taken_where_the_estimate_is():
    ideal = example1.ideal_run()
    assert_allclose(example1.true_pjm(ideal), ideal.pjm)


def test_a_batch_epoch_is_one_step_down_the_mean_index():
    network, record = train_briefly("batch", 1)
    assert record.errors[0, 0] == pytest.approx(frozen_index(example1.network()))
    rng = np.random.default_rng(0)
    d1, d2 = rng.normal(size=(6, 4)), rng.normal(size=6)
    ahead, behind = (
        frozen_index(example1.network(w1=example1.W1 + h * d1, w2=example1.W2 + h * d2))
        for h in (1e-5, -1e-5)
    )
    w1, w2 = network.weights
    stepped = np.vdot(w1 - example1.W1, d1) + np.vdot(w2 - example1.W2, d2)
    assert stepped == pytest.approx(-0.5 * (ahead - behind) / 2e-5 / 900, rel=1e-6)


def test_scored_at_rest_reports_the_final_weights():
    network, record = train_briefly("scored at rest", 2)
    assert record.errors[-1, 0] == pytest.approx(frozen_index(network))


def test_restarted_momentum_equals_a_fresh_start_in_each_epoch():
    w1, w2, _ = literal.train(*literal.train(example1.W1, example1.W2, 1)[:2], 1)
    network, _ = train_briefly("momentum restarted", 2)
    assert_allclose(network.weights[0][0], w1, rtol=1e-9)
    assert_allclose(network.weights[1][0], w2, rtol=1e-9)


def test_a_caller_cannot_spoil_the_cache():
    before = example1.trained()[0].weights[1]
    example1.control(example1.trained()[0], learning=True, steps=20)
    assert_allclose(example1.trained()[0].weights[1], before, rtol=0)
    with pytest.raises(ValueError, match="read-only"):
        example1.run().y[0] = 1.0


def test_an_unknown_reading_is_refused():
    with pytest.raises(ValueError, match=r"reading must be one of .*'batch'.*got 'adam'"):
        example1.trained("adam")
