"""The law (9) against published answers and general-purpose minimisers of (8)."""

import numpy as np
import pytest
from helpers import SHAPES, random_model, step_through
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

from mfapc import EDLM, MFAPC, Limits, Status, closed_loop, simulate
from mfapc.plants import LinearPlant

EXAMPLE_1 = EDLM([[[1.0, 0.3]], [[0.5, 0.6]]])


def test_bequettes_example_16_1():
    model = EDLM.from_step_response(1 - np.exp(-np.arange(1, 51) / 5))
    controller = MFAPC(model, 5, 1, move_weight=0)
    assert_allclose(controller.gain, [[0.173, 0.315, 0.431, 0.525, 0.603]], atol=5e-4)
    assert_allclose(controller.step(0, 1), [2.05], atol=5e-3)


def test_tubbss_gpc_example():
    controller = MFAPC(EDLM([0, 0.4], [0.8]), 4, 1, move_weight=0.1)
    assert_allclose(controller.gain, np.array([[0, 0.4, 0.72, 0.976]]) / 1.73098, atol=1e-5)


@pytest.mark.parametrize(("My", "Mu"), SHAPES)
@pytest.mark.parametrize("limited", [False, True])
def test_the_move_is_the_first_of_a_general_minimisers_plan(My, Mu, limited):
    rng, active = np.random.default_rng(1), 0
    for _ in range(5):
        Lu, Ly, N = rng.integers(1, 4), rng.integers(0, 3), rng.integers(1, 5)
        Nu, model = rng.integers(1, N + 1), random_model(rng, My, Mu, Lu, Ly)
        lam, Q = rng.uniform(0.05, 1, (Nu, Mu)), rng.uniform(0.5, 2, My)
        u_max, du_max = (
            rng.uniform((0.2, 0.1), (1, 0.6), (Mu, 2)).T if limited else (np.inf, np.inf)
        )
        limits = Limits(-u_max, u_max, du_max) if limited else None
        controller = MFAPC(model, N, Nu, move_weight=lam, output_weight=Q, limits=limits)
        past = simulate(model, controller, rng.normal(size=(6, My)), noise=0.1, rng=rng)
        y, Y_star = past.y_next, rng.normal(size=(N, My))
        du = np.diff(past.u, axis=0)[::-1]
        dy = np.diff(np.vstack((past.y_measured, y)), axis=0)[::-1]

        def cost(x, case=([model] * N, du, dy), error=Y_star - y, Q=Q, lam=lam):
            moves = x.reshape(lam.shape)
            return (Q * (error - step_through(*case, moves)) ** 2).sum() + (lam * moves**2).sum()

        options = {}
        if limited:
            low, high = np.tile(-u_max - past.u[-1], Nu), np.tile(u_max - past.u[-1], Nu)
            options["constraints"] = LinearConstraint(np.kron(np.tri(Nu), np.eye(Mu)), low, high)
            options["bounds"] = [(-rate, rate) for rate in np.tile(du_max, Nu)]
        best = minimize(cost, np.zeros(Nu * Mu), method="SLSQP", tol=1e-13, **options)
        assert_allclose(controller.step(y, Y_star) - past.u[-1], best.x[:Mu], atol=1e-5)
        active += Status.LIMITED in controller.status
    assert (active > 0) == limited


@pytest.mark.parametrize("phi", [EXAMPLE_1.phi_u, [[[1.0, 0.0]], [[0.5, 0.6]]], [[[1.0, 50.0]]]])
@pytest.mark.parametrize("limits", [None, Limits(-10, 10)])
def test_a_singular_hessian_gives_the_limit_of_a_small_weight(phi, limits):
    singular = MFAPC(EDLM(phi), 2, move_weight=0, limits=limits)
    nearly = MFAPC(EDLM(phi), 2, move_weight=1e-7)
    assert_allclose(singular.step(0, 1), nearly.step(0, 1), atol=1e-5)
    assert singular.status == Status.SINGULAR


def test_a_singular_hessian_works_with_active_limits():
    controller = MFAPC(EXAMPLE_1, 2, move_weight=0, limits=Limits(-0.5, 0.5, 0.1))
    run = simulate(EXAMPLE_1, controller, np.ones(60))
    assert abs(run.error[-1, 0]) < 1e-6
    assert not any(Status.SOLVER_FAILED in status for status in run.status)


def test_a_negative_weight_works_while_the_cost_is_convex():
    model = EDLM([1.0])
    assert_allclose(MFAPC(model, 1, move_weight=-0.2).step(0, 1), [1 / 0.8])
    limited = MFAPC(model, 1, move_weight=-0.2, limits=Limits(du_max=0.3))
    run = simulate(model, limited, np.ones(40))
    assert_allclose([run.u[0, 0], run.y[-1, 0]], [0.3, 1])


def test_an_indefinite_hessian_gives_the_stationary_point_and_refuses_limits():
    controller = MFAPC(EDLM([1.0]), 1, move_weight=-2)
    assert_allclose(controller.step(0, 1), [-1])
    assert controller.status == Status.INDEFINITE
    with pytest.raises(ValueError, match="indefinite"):
        MFAPC(EDLM([1.0]), 1, move_weight=-2, limits=Limits(-1, 1))
    with pytest.raises(ValueError, match="indefinite"):
        controller.limits = Limits(-1, 1)
    assert controller.limits is None


@pytest.mark.parametrize("apart", [1e5, 1e8])
@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("lam", [0.0, 0.1])
def test_units_do_not_change_the_loop(apart, limited, lam):
    plain = random_model(np.random.default_rng(3), 2, 2, 3, 1)
    reference = np.repeat([[1.0, -1.0], [-2.0, 0.5]], 20, axis=0)

    def loop(y_unit, u_unit):
        to_y = y_unit[:, None]
        model = EDLM(plain.phi_u * to_y / u_unit, plain.phi_y * to_y / y_unit)
        limits = Limits(-u_unit, u_unit, 0.2 * u_unit) if limited else None
        weights = {"move_weight": lam / u_unit**2, "output_weight": y_unit**-2}
        controller = MFAPC(model, 6, 3, limits=limits, **weights)
        run = simulate(LinearPlant(model), controller, reference * y_unit)
        return run.u / u_unit, closed_loop(controller).spectral_radius

    u, radius = loop(np.ones(2), np.ones(2))
    for y_unit, u_unit in [
        ([apart, 1], [1, 1]),
        ([1, 1], [1, apart]),
        ([1, 1 / apart], [apart, 1]),
    ]:
        scaled_u, scaled_radius = loop(np.array(y_unit, float), np.array(u_unit, float))
        assert_allclose(scaled_u, u, atol=1e-7)
        assert scaled_radius == pytest.approx(radius, rel=1e-6)
