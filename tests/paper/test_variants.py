import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfapc import Integrating, simulate
from mfapc.paper import variants
from mfapc.paper.stability import design
from mfapc.paper.theory import PLANT_48


@pytest.mark.parametrize("Nu", [1, 2])
def test_ramp_errors_are_simulated_and_are_those_of_no_weight(Nu):
    ramp, errors = np.tile(np.arange(200.0)[:, None], 2), variants.ramp_errors(True, Nu=Nu)
    for expected, (reference, load) in zip(errors, ((ramp, None), (0 * ramp, ramp)), strict=True):
        controller = design(PLANT_48, 2, 1.0, Nu=Nu, law=Integrating())
        run = simulate(PLANT_48, controller, reference, preview=True, disturbance=load)
        assert_allclose(run.error[-5], expected, atol=1e-6)
    assert_allclose(errors, variants.ramp_errors(False, Nu=Nu, lam=0.0), atol=1e-9)
    assert np.allclose(errors.reference, 0) == (Nu == 2)


def test_ringing_radii_are_roots_of_the_loop_polynomial():
    # With N = 1, Φ₁ = 1 and the weight w(z⁻¹), the loop is (φ + w)(1 − z⁻¹) + z⁻¹φ.
    phi = np.array([1.0, -2.0, 2.0])
    for w, found in zip(([5, 0, 0], [5, -5, 0]), variants.ringing_radii(), strict=True):
        polynomial = np.convolve(phi + w, [1, -1]) + np.append(0, phi)
        assert found == pytest.approx(np.abs(np.roots(polynomial)).max())


def test_the_search_finds_the_gains_that_cancel_a_forgotten_lag():
    best = variants.retuned("lag, pole 0.8")
    assert (best.kp, best.ki) == pytest.approx((0.8 / (1 - 0.8), 1.0))
    assert best.by_both == pytest.approx(variants.pi_error(PLANT_48))
    assert best.by_both < best.by_lambda / 10


def test_the_pi_form_contains_law_9():
    assert variants.pi_gap() < 1e-12
