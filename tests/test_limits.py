"""Limits: never left, no wind-up, and changeable during a run."""

import daqp
import numpy as np
import pytest
from helpers import SHAPES, random_model
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mfapc import EDLM, MFAPC, Integrating, Limits, PIForm, Standard, Status, simulate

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
        ({"u_min": [[0]]}, "u_min must be"),
    ],
)
def test_bad_limits_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Limits(**arguments)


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
