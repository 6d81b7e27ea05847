"""Limits: never left, no wind-up, and changeable during a run."""

import daqp
import numpy as np
import pytest
from helpers import SHAPES, random_model, step_through
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize

from mfapc import (
    EDLM,
    MFAPC,
    Integrating,
    Iterative,
    KnownFunction,
    Limits,
    PIForm,
    Standard,
    Status,
    simulate,
)
from mfapc.baselines import PI
from mfapc.limits import Constraints
from mfapc.plants import first_order_lags

LAG = EDLM([0.2], [0.8])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"u_min": 1, "u_max": -1}, "u_min must not exceed u_max"),
        ({"du_max": -1}, "du_max must not be negative"),
        ({"u_max": np.nan}, "u_max must be"),
        ({"u_min": np.inf}, "u_min must be"),
        ({"du_max": [1, np.nan]}, "du_max must be"),
        ({"u_min": [0, 0], "u_max": [1, 1, 1]}, "same length"),
        ({"y_min": 1, "y_max": [2, 0]}, "y_min must not exceed y_max"),
        ({"y_min": [0, 0], "y_max": [1, 1, 1]}, "same length"),
        ({"y_max": np.nan}, "y_max must be"),
        ({"u_min": [[0]]}, "u_min must be"),
    ],
)
def test_bad_limits_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Limits(**arguments)


@pytest.mark.parametrize("Nu", [1, 4])
def test_a_plan_is_allowed_just_if_each_of_its_inputs_and_moves_is(Nu):
    rng, verdicts = np.random.default_rng(0), []
    constraints = Constraints(Limits([-1, -2], [1, 0.9], du_max=[0.3, 0.6]), Nu, 2)
    for size in rng.uniform(0, 0.5, 2000):
        # Nearly equal moves of one input are the hardest case for the shortcut for small plans.
        moves = size * rng.normal(1, 0.1, (Nu, 2)) * rng.integers(-1, 2, 2)
        u_last = rng.uniform(-0.9, 0.9, 2)
        u = u_last + moves.cumsum(axis=0)
        verdicts.append(((u > [-1, -2]) & (u < [1, 0.9]) & (np.abs(moves) < [0.3, 0.6])).all())
        assert constraints.allows_plan(moves.ravel(), u_last) == verdicts[-1]
    assert 0.2 < np.mean(verdicts) < 0.8


def test_limits_must_fit_the_model():
    with pytest.raises(
        ValueError, match=r"u_max must be a scalar or have shape \(1,\), got \(2,\)"
    ):
        MFAPC(LAG, 2, move_weight=1, limits=Limits(u_max=[1, 2]))


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    shape=st.sampled_from(SHAPES),
    law=st.sampled_from([Standard(), Integrating(), PIForm(0.5, 0.8)]),
    lam=st.sampled_from([0.0, 1e-6, 0.1, 100.0]),
    junk=st.sampled_from([0.0, np.nan, np.inf, 1e6, 1e300]),
    start=st.sampled_from([0.0, 3.0]),
)
def test_an_input_inside_its_limits_never_leaves_them(seed, shape, law, lam, junk, start):
    rng, (My, Mu) = np.random.default_rng(seed), shape
    model = random_model(rng, My, Mu, 3, rng.integers(3))
    low, high = -rng.choice([0, 0.5, np.inf], Mu), rng.choice([0, 0.5, np.inf], Mu)
    rate = rng.choice([0, 0.1, 0.3, np.inf], Mu)
    u = start * rng.normal(size=Mu)
    controller = MFAPC(model, 5, 3, move_weight=lam, limits=Limits(low, high, rate), law=law, u0=u)
    for _ in range(25):
        y = np.where(rng.random(My) < 0.2, junk, rng.normal(size=My))
        last, u = u, controller.step(y, 3 * rng.normal(size=My))
        assert np.isfinite(u).all()
        assert ((last - rate <= u) & (u <= last + rate)).all()
        inside = (low <= u) & (u <= high)
        assert inside[(low <= last) & (last <= high)].all()
        assert_allclose(np.abs(u - last)[~inside], rate[~inside])
        assert (Status.OUTSIDE_LIMITS in controller.status) == (not inside.all())
        if junk != 1e6 and lam:
            assert Status.SOLVER_FAILED not in controller.status


def test_an_input_outside_its_range_walks_back_while_the_other_works_on():
    model = EDLM([np.eye(2)])
    controller = MFAPC(model, 5, move_weight=0.1, limits=Limits(-1, 1, 0.1), u0=[5, 0])
    run = simulate(model, controller, np.tile([0, 0.5], (50, 1)))
    assert_allclose(run.u[:40, 0], 5 - 0.1 * np.arange(1, 41), atol=1e-6)
    assert all(status == Status.OUTSIDE_LIMITS | Status.LIMITED for status in run.status[:39])
    assert run.status[-1] == Status.LIMITED
    assert run.y[20, 1] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("law", [Standard(), Integrating(), PIForm(0.5, 1.0)])
def test_recovery_does_not_depend_on_the_time_spent_saturated(law):
    def recovery(wait):
        controller = MFAPC(LAG, 10, 3, move_weight=0.1, limits=Limits(-1, 1), law=law)
        return simulate(LAG, controller, np.repeat([5.0, 0.5], [wait, 40])).y[-40:, 0]

    assert_allclose(recovery(1000), recovery(100), atol=1e-6)
    assert np.abs(recovery(100)[20:] - 0.5).max() < 0.01


def test_limits_can_change_during_a_run():
    controller = MFAPC(LAG, 10, move_weight=0.1)
    y0 = 0.0
    for limits, settled in [(None, 2), (Limits(u_max=1, du_max=0.2), 1), (None, 2)]:
        controller.limits = limits
        y0 = controller.step(y0, 2)  # a static plant with the lag's gain
        for _ in range(200):
            y0 = 0.8 * y0 + 0.2 * controller.step(y0, 2)
        assert_allclose([y0, controller.u], settled, atol=1e-6)


def test_a_failed_solver_is_flagged_and_the_move_clipped(monkeypatch):
    monkeypatch.setattr(daqp, "solve", lambda H, *_, **__: (np.full(len(H), 9.0), 0.0, -1, {}))
    controller = MFAPC(LAG, 5, move_weight=0.1, limits=Limits(du_max=0.1))
    assert_allclose(controller.step(0, -1), [-0.1])
    assert controller.status == Status.LIMITED | Status.SOLVER_FAILED


def test_limits_compare_by_value():
    assert len({Limits(0, [1, 2]), Limits(0.0, (1.0, 2.0), np.inf), Limits(0, [1, 3])}) == 2


@pytest.mark.parametrize(("rate", "weight"), [(0.1, 0.0), (0.0, 0.0), (0.0, 1e-6)])
def test_the_way_back_does_not_defeat_the_solver(rate, weight):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        model, limits = random_model(rng, 2, 3, 2), Limits(-1, 1, [rate, 0.1, 0.1])
        controller = MFAPC(model, 8, move_weight=weight, limits=limits, u0=[2, 0, 0])
        run = simulate(model, controller, np.tile(2 * rng.normal(size=2), (10, 1)))
        assert not any(Status.SOLVER_FAILED in status for status in run.status)
        assert_allclose(run.u[:, 0], 2 - rate * np.arange(1, 11))


@pytest.mark.parametrize("size", [1e6, 1e8, 1e9, 1e13])
def test_a_huge_error_gets_the_right_move_or_a_flag(size):
    flagged = 0
    for seed in range(40):  # beside such an error the cost is linear in the moves
        rng, (My, Mu) = np.random.default_rng(seed), SHAPES[seed % 4]
        limits, reference = Limits(-1, 1, 0.6), rng.normal(size=My)
        controller = MFAPC(random_model(rng, My, Mu, 3), 5, 3, move_weight=0.1, limits=limits)
        u, sums = controller.step(np.zeros(My), size * reference), np.kron(np.tri(3), np.eye(Mu))
        slope = -np.tile(reference, 5) @ controller.cost.Psi
        best = linprog(slope, np.vstack((sums, -sums)), np.ones(6 * Mu), bounds=(-0.6, 0.6)).x
        flagged += (failed := Status.SOLVER_FAILED in controller.status)
        assert failed or np.allclose(u, best[:Mu], atol=1e-4)
    assert size > 1e8 or not flagged


def test_an_input_that_is_held_fixed_does_not_defeat_the_solver():
    model, limits = EDLM([[[1.0, 0.5]]]), Limits([0, -1], [0, 1], [0, 0.3])
    run = simulate(model, MFAPC(model, 4, move_weight=0.1, limits=limits), np.full(9, 0.4))
    assert not any(Status.SOLVER_FAILED in status for status in run.status)
    assert_allclose(run.u[-1], [0, 0.8], atol=1e-3)


@pytest.mark.parametrize("Ly", [0, 1])
@pytest.mark.parametrize(("My", "Mu"), SHAPES)
def test_the_move_with_output_limits_and_targets_is_a_general_solvers(My, Mu, Ly):
    rng, N, Nu, active = np.random.default_rng([My, Mu, Ly]), 5, 3, 0
    for _ in range(12):
        model, reference = random_model(rng, My, Mu, 3, Ly), 2 * rng.normal(size=My)
        Q, R, target = rng.uniform(0, 2, My), rng.uniform(0, 0.3, Mu), rng.normal(size=Mu)
        low, high = -rng.choice([0.3, np.inf], My), rng.uniform(0.2, 1, My)

        rest, units = (np.zeros((3, Mu)), np.zeros((Ly, My))), np.eye(Nu * Mu).reshape(-1, Nu, Mu)
        responses = np.stack([step_through([model] * N, *rest, unit) for unit in units], axis=-1)

        def outputs(moves, responses=responses):
            return responses @ moves

        def inputs(moves):
            return np.cumsum(moves.reshape(Nu, Mu), axis=0)[np.minimum(np.arange(N), Nu - 1)]

        reachable = np.clip(reference, low, high)  # a set-point is followed up to the limit

        def cost(x, Q=Q, R=R, reachable=reachable, target=target):
            errors = Q * (reachable - outputs(x)) ** 2, R * (inputs(x) - target) ** 2
            return errors[0].sum() + errors[1].sum() + 0.2 * x @ x

        def room(x, low=low, high=high):
            sides = high - outputs(x), np.minimum(outputs(x) - low, 9), 1 - inputs(x), 1 + inputs(x)
            return np.hstack(sides).ravel()

        hard = {"constraints": {"type": "ineq", "fun": room}, "bounds": [(-0.7, 0.7)] * (Nu * Mu)}
        best = minimize(cost, np.zeros(Nu * Mu), **hard, tol=1e-12, method="SLSQP").x
        options = {"output_weight": Q, "input_weight": R, "input_target": target}
        limits = Limits(-1, 1, 0.7, low, high)
        controller = MFAPC(model, N, Nu, move_weight=0.2, limits=limits, **options)
        assert_allclose(controller.step(np.zeros(My), reference), best[:Mu], atol=2e-3)
        assert Status.OUTPUT_OUTSIDE not in controller.status
        active += np.isclose(outputs(best), high, atol=1e-6).any()
    assert active or My == Mu == 1  # there, a set-point within the limits seldom needs them


def test_the_fractionators_third_output_keeps_to_its_zone_at_little_cost():
    gains = [[4.05, 1.77, 5.88], [5.39, 5.72, 6.90], [4.38, 4.42, 7.20]]
    lags, delays = (
        [[50, 60, 50], [50, 60, 40], [33, 44, 19]],
        [[27, 28, 27], [18, 14, 15], [20, 22, 0]],
    )
    plant = first_order_lags(gains, lags, delays, 4)

    def run(**zone):
        limits = Limits(-0.5, 0.5, 0.05, **zone)
        controller = MFAPC(plant, 30, 5, move_weight=1, output_weight=[1, 1, 0], limits=limits)
        return simulate(plant, controller, np.tile([-0.5, -0.5, 0], (150, 1)))

    free, held = run(), run(y_min=[-np.inf, -np.inf, -0.4])
    assert free.y[:, 2].min() < -0.45 and held.y[:, 2].min() > -0.401
    assert np.abs(held.error[:, :2]).sum() < 1.02 * np.abs(free.error[:, :2]).sum()
    assert set(held.status) <= {Status.OK, Status.LIMITED}


LAWS = [Standard(), Integrating(), PIForm(0.5, 0.8), Iterative()]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_an_output_limit_wins_over_the_set_point_and_gives_way_to_the_inputs(law, unit):
    model = EDLM([0.2 * unit], [0.8])
    known = KnownFunction(lambda u, y: 0.2 * unit * u[0] + 0.8 * y[0], output_order=1)
    options = {"move_weight": 0.5, "output_weight": unit**-2, "law": law}
    controller, y = MFAPC(known, 10, 3, limits=Limits(-1, 3, y_max=unit), **options), 0.0
    for limits, settled, outside in [
        (controller.limits, 1, False),
        (Limits(-1, 3, y_max=-2 * unit), -1, True),
        (Limits(-1, 3, y_min=2.5 * unit), 2.5, False),
    ]:
        controller.limits, highest = limits, -np.inf
        for _ in range(50):
            y = 0.8 * y + model.phi_u.item() * controller.step(y, 2 * unit).item()
            highest = max(highest, y / unit)
        assert y / unit == pytest.approx(settled, abs=1e-3) and (settled != 1 or highest < 1.001)
        assert controller.status == Status.LIMITED | (
            Status.OUTPUT_OUTSIDE if outside else Status.OK
        )


def test_iterative_takes_a_spare_input_to_its_target():
    known = KnownFunction(lambda u: np.tanh(u[0, 0]) + u[0, 1] ** 3 + u[0, 1], n_inputs=2)
    options = {"input_target": 0.5, "input_weight": [1, 0], "law": Iterative()}
    run = simulate(
        lambda u: np.tanh(u[0]) + u[1] ** 3 + u[1],
        MFAPC(known, 3, move_weight=0.1, **options),
        [2] * 30,
    )
    assert_allclose([run.u[-1, 0], run.y[-1, 0]], [0.5, 2], atol=1e-4)


def test_a_zone_alone_moves_the_input_only_to_stay_inside():
    controller = MFAPC(LAG, 10, 3, move_weight=1, output_weight=0, limits=Limits(y_min=-1, y_max=1))
    load = np.repeat([0.5, 3.0], 60)
    run = simulate(LAG, controller, np.full(120, 99), load=load)
    assert not run.u[:60].any() and run.y.max() < 1.5 and 0.5 < run.y[-1, 0] < 1.001
    with pytest.raises(ValueError, match="zero throughout"):
        controller.limits = None


def test_the_noise_of_a_fit_in_the_dead_time_causes_no_wild_move():
    plant = first_order_lags([[1]], [[10]], [[6]], 1).truncated(80)
    errors = 1e-3 * np.random.default_rng(0).normal(size=(80, 1, 1))
    controller = MFAPC(EDLM(plant.phi_u + errors), 30, 4, move_weight=1, limits=Limits(y_max=1))
    run = simulate(plant, controller, np.full(300, 1.5), noise=0.003, rng=0)
    assert run.u[100:].std() < 0.15 and abs(run.y[100:].mean() - 1) < 0.02


def test_output_limits_work_with_a_negative_weight_and_with_none():
    for weight in (-0.01, 0.0):
        model = EDLM([[[1.0, 1.0]]] if weight == 0 else [1.0])
        controller = MFAPC(model, 3, move_weight=weight, limits=Limits(y_max=1))
        assert_allclose(simulate(model, controller, np.full(9, 2)).y[-1], 1, atol=1e-3)


def test_a_controller_that_does_not_predict_refuses_output_limits():
    with pytest.raises(ValueError, match="limits on outputs need a controller that predicts"):
        PI(1, 1, limits=Limits(y_max=1))


def test_a_solution_that_the_solver_calls_inexact_is_still_used(monkeypatch):
    def move():
        model = EDLM([[[1.0, 0.5]]])
        controller = MFAPC(model, 1, move_weight=0.1, limits=Limits(du_max=[0.1, 9]))
        return controller.step(0, 1), controller.status

    exact, solve = move()[0], daqp.solve
    monkeypatch.setattr(daqp, "solve", lambda *a, **k: (solve(*a, **k)[0], 0.0, 4, {}))
    assert_allclose(move()[0], exact)
    assert move()[1] == Status.LIMITED
