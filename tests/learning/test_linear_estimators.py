"""What RLS and projection both promise at their defaults."""

import copy
import pickle

import numpy as np
import pytest

from mfapc import (
    EDLM,
    MFAPC,
    RLS,
    Estimator,
    Limits,
    Past,
    Projection,
    Status,
    random_steps,
    simulate,
)
from mfapc.model import largest_pole
from mfapc.plants import LinearPlant
from mfapc.studies.estimators_column import ChangingPlant

ONE, TWO = EDLM([1.0]), EDLM([2.0])
COUPLED = EDLM([[[1.0, 0.4], [-0.3, 0.8]], [[0.5, 0.1], [0.2, 0.3]]])
LAG, SLOW = EDLM([0.2], [0.8]), EDLM([0.01], [1.8, -0.81])


@pytest.fixture(params=[RLS, Projection])
def rule(request):
    return request.param


def waves(steps, channels=1):
    """Return square waves from 1 to 0, each of another period."""
    return (np.arange(steps)[:, None] // [20, 15][:channels] + 1) % 2.0


def scaled(model, factor):
    return EDLM(factor * model.phi_u, model.phi_y)


def distance(model, truth):
    return np.linalg.norm(model.pjm - truth.pjm) / np.linalg.norm(truth.pjm)


def fast_loop(estimator):
    return MFAPC(estimator, 1, move_weight=0.1)


# The study estimators_column has 20,000 noisy samples for both rules.
@pytest.mark.parametrize(
    ("rule", "noise", "rest"), [(RLS, 0.0, 20_000), (RLS, 0.01, 2_000), (Projection, 0.01, 2_000)]
)
def test_a_long_rest_changes_nothing_and_a_change_after_it_is_learned(rule, noise, rest):
    controller, y = fast_loop(rule(ONE)), 0.0
    for n in noise * np.random.default_rng(0).standard_normal(rest):
        y = controller.step(y + n, 1.0)
    assert controller.model == ONE
    fresh = MFAPC(ONE, 1, move_weight=0.1, u0=y)
    after, first = (simulate(ONE, c, np.full(20, 2.0), y) for c in (controller, fresh))
    np.testing.assert_allclose(after.y, first.y, atol=1e-12)
    simulate(TWO, controller, waves(100), after.y_next, noise=noise, rng=1)
    assert distance(controller.model, TWO) < 0.1


@pytest.mark.parametrize("model", [LAG, SLOW, LAG.truncated(20), COUPLED])
def test_noise_with_gaps_at_rest_teaches_nothing(rule, model):
    noise = 0.01 * np.random.default_rng(0).standard_normal((500, model.n_outputs))
    noise[np.arange(500) % 97 > 93] = np.nan
    controller = MFAPC(rule(model), 10, 3, move_weight=0.1)
    simulate(model, controller, np.zeros_like(noise), noise=noise)
    assert controller.model == model


def test_the_plain_rules_do_drift_at_rest_and_flip_under_a_load(rule):
    plain = {RLS: {"covariance": 100.0}, Projection: {"step_size": 1, "damping": 1e-4}}[rule]
    resting = MFAPC(rule(ONE, guarded=False, **plain), 1, move_weight=10.0)
    assert simulate(ONE, resting, np.zeros(500), noise=0.01, rng=0).pjm.max() > 2
    loaded = fast_loop(rule(ONE, guarded=False, **plain))
    assert simulate(ONE, loaded, np.ones(3), disturbance=[0, -2, -2]).pjm.min() < 0


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_a_load_step_at_any_time_is_not_learned(rule, noise):
    for at in (1, 2, 3, 10, 20, 21, 22):
        for size in (-2.0, 0.5):
            load = size * (np.arange(40) >= at)
            run = simulate(ONE, fast_loop(rule(ONE)), waves(40), 0, False, load, noise, rng=at)
            assert (run.pjm == 1).all()
            assert abs(run.error[-1]) < 0.1


@pytest.mark.parametrize("gain", [0.4, 1.5, 3.0, -1.0])
def test_a_real_change_after_a_load_is_learned(rule, gain):
    controller, plant = fast_loop(rule(ONE)), ChangingPlant(ONE, EDLM([gain]), 50)
    load = -2.0 * (np.arange(200) >= 1)
    simulate(plant, controller, waves(200), disturbance=load, noise=0.01, rng=0)
    assert controller.model.pjm.item() == pytest.approx(gain, rel=0.1 if gain > 0 else 0.2)


@pytest.mark.parametrize(
    ("plant", "first"),
    [(COUPLED, scaled(COUPLED, factor)) for factor in (0, 0.01, 10, -1)]
    + [(LAG, EDLM([0.0], [0.0])), (EDLM([1.0, 0.5], [1.2]), EDLM([0.7, 0.0], [1.0]))],
)
def test_a_poor_or_zero_first_model_is_mended_with_dither(rule, plant, first):
    dither = random_steps(40, plant.n_inputs, 0.2, rng=0)
    limits = Limits(du_max=0.5) if plant is COUPLED else None  # a wrong sign runs away without
    controller = MFAPC(rule(first), 5, move_weight=0.5, limits=limits, dither=dither)
    simulate(plant, controller, waves(250, plant.n_outputs), noise=0.005, rng=0)
    assert distance(controller.model, plant) < (0.25 if largest_pole(plant) > 1 else 0.2)


@pytest.mark.parametrize("first", [COUPLED, scaled(COUPLED, 0)])
def test_the_units_of_the_channels_do_not_matter(rule, first):
    def run(u_unit, y_unit):
        def convert(model):
            return EDLM(model.phi_u * np.outer(y_unit, 1 / u_unit))

        weights = {"move_weight": 0.5 / u_unit**2, "output_weight": 1 / y_unit**2}
        dither = random_steps(30, 2, 0.2 * u_unit, rng=0)
        controller = MFAPC(rule(convert(first)), 3, **weights, dither=dither)
        plant = convert(scaled(COUPLED, 2))
        return simulate(plant, controller, waves(100, 2) * y_unit, noise=0.01 * y_unit, rng=0)

    plain, y_unit = run(np.ones(2), np.ones(2)), np.array([1e-3, 1e5])
    assert distance(plain.models[-1], scaled(COUPLED, 2)) < 0.2
    np.testing.assert_allclose(run(np.array([1e5, 1.0]), y_unit).y / y_unit, plain.y, atol=1e-6)


@pytest.mark.parametrize(("reported", "gain"), [(True, 1.0), (False, 0.5)])
def test_learning_uses_the_input_that_was_applied(rule, reported, gain):
    controller, applied = fast_loop(rule(ONE)), np.zeros(1)
    for reference in waves(120):  # the actuator makes half of each move that it is asked for
        before = controller.u if not reported else applied
        u = controller.step(applied, reference, applied if reported else None)
        applied = applied + (u - before) / 2
    assert controller.model.pjm.item() == pytest.approx(gain, rel=0.02)


@pytest.mark.parametrize("first", [COUPLED, EDLM(COUPLED.phi_u, 0.1 * np.eye(2)[None])])
def test_a_gap_teaches_nothing_and_learning_resumes_after_it(rule, first):
    noise, plant = np.zeros((250, 2)), scaled(first, 1.8)
    noise[0], noise[5:55, 0], noise[70, 1] = np.nan, np.nan, np.inf
    controller = MFAPC(rule(first), 3, move_weight=2.0, limits=Limits(-3, 3))
    run = simulate(plant, controller, waves(250, 2), noise=noise)
    assert all(model is run.models[4] for model in run.models[5:56])
    assert not any(Status.BAD_ESTIMATE in status for status in run.status)
    assert distance(controller.model, plant) < 0.1


@pytest.mark.parametrize("guarded", [True, False])
def test_an_invalid_or_unusable_sample_gives_the_prediction_and_no_more(rule, guarded):
    estimator, u = rule(ONE, guarded=guarded), np.array([[3.0], [1.0]])
    for valid, y in [(False, 9.0), (True, np.nan), (True, 1e200)] * 20:
        assert estimator.update(Past(u, np.array([[5.0]]), valid), np.array([y])) == 7.0
    assert estimator.model is ONE


@pytest.mark.parametrize("model", [LAG, LAG.truncated(30)])
def test_a_coarse_converter_at_rest_teaches_nothing(rule, model):
    plant, controller = LinearPlant(model), MFAPC(rule(model), 10, move_weight=1.0)
    simulate(lambda u: np.round(plant(u) / 0.05) * 0.05, controller, np.full(700, 0.51))
    assert controller.model == model


def test_a_frozen_sensor_teaches_nothing(rule):
    controller = MFAPC(rule(ONE), 1, move_weight=1.0)
    run = simulate(ONE, controller, waves(50), noise=0.01, rng=0)
    simulate(lambda u: run.y_next, controller, waves(200), run.y_next)
    assert controller.model == ONE


def test_a_wild_reading_is_not_learned_and_only_delays_learning(rule):
    noise = 10.0 * (np.arange(600)[:, None] == 30)
    controller = MFAPC(rule(ONE), 1, move_weight=1.0)
    run = simulate(ChangingPlant(ONE, TWO, 100), controller, waves(600), noise=noise)
    assert (run.pjm[:100] == 1).all()
    assert distance(controller.model, TWO) < 0.1


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize("spike", [300.0, 32767.0, -1e12])
def test_a_spike_that_reaches_the_estimator_does_not_slow_later_learning(rule, noise, spike):
    def steps_to_learn(spike):
        estimator, plant = rule(first), ChangingPlant(first, scaled(first, 3), 400)
        u, y, sensor = np.zeros((4, 1)), np.zeros(1), np.random.default_rng(0)
        last = y
        for k, reference in enumerate(waves(900)):  # an integral controller, which screens nothing
            read = y + noise * sensor.normal() + spike * (k == 200)
            estimator.update(Past(u, last[None]), read)
            if k > 400 and distance(estimator.model, scaled(first, 3)) < 0.2:
                return k - 400
            assert k > 400 or distance(estimator.model, first) < 0.2
            u, last = np.vstack((u[0] + 0.25 * (reference - read), u[:-1])), read
            y = plant(u[0])
        return np.inf

    first = EDLM([0.5, 0.3, 0.2])
    assert steps_to_learn(spike) <= steps_to_learn(0.0) + 20 < 150


@pytest.mark.parametrize("guarded", [True, False])
def test_it_can_be_frozen_reset_copied_and_pickled(rule, guarded):
    def go(controller):
        return simulate(scaled(LAG, 2), controller, waves(60), noise=0.01, rng=0)

    estimator = rule(LAG, guarded=guarded)
    assert isinstance(estimator, Estimator)
    controller = MFAPC(estimator, 3, move_weight=1.0)
    frozen = copy.deepcopy(controller)
    frozen.learning = False
    assert go(frozen).models[-1] == LAG
    first = go(controller)
    assert estimator.model != LAG
    copies = [copy.deepcopy(controller), pickle.loads(pickle.dumps(controller))]
    second = go(controller)
    assert all(go(twin).models == second.models for twin in copies)
    estimator.reset()
    assert estimator.model == LAG
    assert go(MFAPC(estimator, 3, move_weight=1.0)).models == first.models


@pytest.mark.parametrize(
    ("rule", "name", "values"),
    [
        (RLS, "forgetting", [0, 1.1, np.nan, "a"]),
        (RLS, "covariance", [0, -1, np.inf, np.eye(2)]),
        (RLS, "guarded", ["no", None]),
        (Projection, "step_size", [0, 2.5]),
        (Projection, "damping", [0, None]),
        (Projection, "reset_threshold", [-1, np.nan]),
    ],
)
def test_a_bad_setting_is_named(rule, name, values):
    for value in values:
        with pytest.raises(ValueError, match=f"{name} must"):
            rule(ONE, **{name: value})


def test_a_bad_model_or_sample_is_named(rule):
    with pytest.raises(ValueError, match="model must be an EDLM"):
        rule([1.0])
    with pytest.raises(ValueError, match=r"y must have shape \(1,\)"):
        rule(ONE).update(Past(np.zeros((2, 1)), np.zeros((1, 1))), np.zeros(2))
    with pytest.raises(ValueError, match=r"past.u must have shape \(≥2, 1\)"):
        rule(ONE).update(Past(np.zeros((1, 1)), np.zeros((1, 1))), np.zeros(1))


def test_the_repr_gives_the_settings():
    assert repr(RLS(ONE, guarded=False)) == (
        f"RLS({ONE}, forgetting=0.99, covariance=1, guarded=False)"
    )
    assert repr(Projection(ONE)) == f"Projection({ONE}, step_size=0.7, damping=0.1)"


@pytest.mark.parametrize("kind", [RLS, Projection])
@pytest.mark.parametrize("wild", [slice(0, 1), slice(200, 205), slice(200, 230)], ids=str)
def test_wild_readings_that_are_believed_do_not_slow_later_learning(kind, wild):
    model, gains = EDLM([0.5, 0.3, 0.2]), iter([1.0] * 400 + [3.0] * 200)
    noise, plant = np.random.default_rng(0).normal(0, 0.01, (600, 1)), LinearPlant(model)
    noise[wild] = 32767
    controller = MFAPC(kind(model), 5, 2, move_weight=1.0)
    simulate(lambda u: plant(next(gains) * u), controller, np.arange(600) // 25 % 2, noise=noise)
    assert controller.model.pjm.sum() == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("kind", [RLS, Projection])
@pytest.mark.parametrize("form", [np.uint16, list])
def test_counts_and_lists_are_read_as_floats(kind, form):
    assert kind(EDLM([1.0])).update(Past(form([[4], [5]]), form([[10]])), [9]) == 9
