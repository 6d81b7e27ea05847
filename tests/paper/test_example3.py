import literal_examples as literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfapc.paper import example3


def test_the_run_follows_the_papers_equations():
    run, (y, u, lam) = example3.run(), literal.third()
    assert_allclose(run.y, y, atol=1e-9)
    assert_allclose(run.u, u, atol=1e-9)
    assert_allclose(run.move_weight.reshape(-1, 4), lam, atol=1e-9)


def test_two_entries_are_negative_and_the_tuning_only_adds_error():
    found = example3.measurements()
    assert found.negative_entries == 2
    assert found.off_ray < 1e-12
    assert found.largest_radius < 1
    assert max(found.untuned_error) < 1e-12 < min(found.tracking_error)
    assert max(found.tracking_error) < 0.02


def test_the_signs_come_from_the_first_weights():
    run = example3.control(example3.tuner(w1=np.abs(example3.W1)), steps=200)
    assert_allclose(run.move_weight[-1], np.abs(example3.run().move_weight[199]), rtol=0.01)


def test_the_radius_at_zero_is_that_of_the_plants_zeros():
    phi1, phi2 = example3.PLANT.phi_u
    zeros = np.linalg.eigvals(-np.linalg.solve(phi1, phi2))
    assert example3.radius(np.zeros(4)) == pytest.approx(np.abs(zeros).max())


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="reading must be one of"):
        example3.tuner("new")
    with pytest.raises(ValueError, match=r"move_weight must have shape \(4,\)"):
        example3.radius([1.0, 2.0])
    with pytest.raises(ValueError, match="steps must be a whole number"):
        example3.control(0.0, steps=0)
