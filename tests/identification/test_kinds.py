"""Each kind of plant and of log that an engineer meets, on seeded families with known answers."""

import time
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import signal
from statsmodels.tsa.arima.model import ARIMA

from mfapc import EDLM, MFAPC, closed_loop, identify, random_steps, simulate, tune
from mfapc.baselines import PI
from mfapc.plants import first_order_lags
from mfapc.studies.feedback_logs import Loop, closed_loop_log

pytestmark = pytest.mark.filterwarnings("error")


def respond(model, u, noise=0.0, rng=None):
    """Return the outputs by SciPy, for a model whose `phi_y` is diagonal."""
    u, y = u.reshape(len(u), -1), np.zeros((len(u), model.n_outputs))
    for i, j in np.ndindex(model.phi_u.shape[1:]):
        y[:, i] += signal.lfilter([0, *model.phi_u[:, i, j]], [1, *-model.phi_y[:, i, i]], u[:, j])
    return y + noise * y.std(axis=0) * np.random.default_rng(rng).normal(size=y.shape)


def error(model, truth, span):
    true = truth.step_response(span)
    return np.linalg.norm(model.step_response(span) - true) / np.linalg.norm(true)


def random_lags(rng, My=1, Mu=1, lags=(3, 30)):
    gains = rng.choice([-1, 1], (My, Mu)) * rng.uniform(0.5, 3, (My, Mu))
    return first_order_lags(gains, rng.uniform(*lags, (My, Mu)), rng.uniform(0, 8, (My, Mu)), 1)


def lag_under_pi(rng):
    gain, lag, delay = rng.choice([-3, 0.5, 2]), rng.uniform(20, 80), rng.uniform(1, 8)
    plant = first_order_lags([[gain]], [[lag]], [[delay]], 1)
    return Loop(plant, (lag / gain / (3 * delay + 8), 0.8 * lag), int(3 * lag))


def unstable_under_pi(rng):
    slope, pole = rng.choice([-0.2, 0.05]), rng.uniform(1.005, 1.03)
    return Loop(EDLM([0] * rng.integers(0, 3) + [slope], [pole]), (0.15 / slope, 30), 30)


@pytest.mark.parametrize("seed", range(4))
def test_an_integrator_gets_a_short_full_form_with_a_pole_at_one(seed):
    rng = np.random.default_rng(seed)
    delay, slope = int(rng.integers(0, 9)), (-1) ** seed * 10 ** rng.uniform(-2, 1)
    lag = [0.0, 0.8][seed // 2]
    plant = EDLM([0] * delay + [slope * (1 - lag)], [1 + lag, -lag])
    u = random_steps(1000, 1, hold=15, rng=rng)
    fit = identify(u, respond(plant, u) + 2 * slope * rng.normal(size=(1000, 1)))
    assert fit.model.order < 16 and fit.model.phi_y.sum() == pytest.approx(1, abs=1e-12)
    assert error(fit.model, plant, 100) < 0.03 and fit.gains == np.sign(slope) * np.inf
    assert "integrates" in repr(fit) and "samples ahead" in repr(fit)


@pytest.mark.parametrize("kind", [lag_under_pi, unstable_under_pi])
@pytest.mark.parametrize("seed", range(4))
def test_feedback_and_drift_do_not_bias_the_fit(kind, seed):
    loop = kind(np.random.default_rng(seed))
    fit = identify(*closed_loop_log(loop, seed))
    assert error(fit.model, loop.plant, loop.span) < 0.05
    if kind is unstable_under_pi:
        assert fit.model.order < 6 and 0 < fit.model.output_order < 3
    if seed == 0:
        tuning = tune(fit.model, noise=fit.noise, load=0.3)
        assert closed_loop(tuning.controller(), loop.plant).stable


@pytest.mark.parametrize("kind", [lag_under_pi, unstable_under_pi])
@pytest.mark.parametrize("seed", range(3))
def test_a_log_at_one_set_point_is_called_only_feedback(kind, seed):
    log = closed_loop_log(kind(np.random.default_rng(seed)), seed, step=0)
    with pytest.warns(UserWarning, match="only feedback.*Step the set-point"):
        fit = identify(*log)
    assert np.isinf(fit.step_std).all() and any("only feedback" in note for note in fit.notes)


@pytest.mark.parametrize(("pole", "gain", "hold"), [(0.8, 1, 1), (0.5, -3, 1), (0.8, 2, 5)])
def test_an_effect_in_the_same_row_gets_advice_that_gives_the_right_gain(pole, gain, hold):
    rng = np.random.default_rng(hold)
    u = rng.normal(size=600 // hold).repeat(hold)
    y = signal.lfilter([gain * (1 - pole)], [1, -pole], u) + 0.02 * rng.normal(size=600)
    with pytest.warns(UserWarning, match=r"same row.*identify\(u\[1:\], y\[:-1\]\)"):
        identify(u, y)
    assert identify(u[1:], y[:-1]).gains.item() == pytest.approx(gain, rel=0.03)


@pytest.mark.parametrize("seed", range(2))
def test_a_drifting_log_gets_the_gain_and_no_long_tail(seed):
    rng = np.random.default_rng(seed)
    plant, u = random_lags(rng, lags=(10, 20)), random_steps(1200, 1, hold=20, rng=rng)
    y = respond(plant, u, 0.02, rng)
    fit = identify(u, y + 0.02 * y.std() * rng.normal(size=y.shape).cumsum(axis=0))
    assert fit.model.order < 160 and error(fit.model, plant, 100) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_measured_disturbance_gives_a_feedforward_that_works(seed):
    rng = np.random.default_rng(seed)
    plant = first_order_lags([[rng.uniform(1, 2)]], [[10]], [[3]], 1)
    path = first_order_lags([[rng.uniform(-2, -1)]], [[rng.uniform(10, 20)]], [[12]], 1)
    u, d = random_steps(900, 2, hold=15, rng=rng).T
    fit = identify(u, respond(plant, u, 0.03, rng) + respond(path, d), measured=20 + d)
    assert error(fit.model, plant, 60) < 0.02 and error(fit.feedforward, path, 60) < 0.02
    step = {"measured": 1.0 * (np.arange(150) > 5), "measured_path": path}
    controllers = (
        MFAPC(fit.model, 30, 8, move_weight=0.1, feedforward=model)
        for model in (None, fit.feedforward)
    )
    without, with_it = (simulate(plant, c, np.zeros(150), **step).iae() for c in controllers)
    assert with_it < without / 5


@pytest.mark.parametrize("seed", range(2))
def test_lost_samples_and_pieces_are_fitted_across(seed):
    rng = np.random.default_rng(seed)
    plant, u = random_lags(rng, 1, 2, (3, 15)), random_steps(1500, 2, hold=10, rng=rng)
    y = respond(plant, u, 0.03, rng)
    y[rng.random(y.shape) < 0.1] = y[300:340] = np.nan
    assert error(identify(u, y).model, plant, 80) < 0.02
    parts = slice(0, 450), slice(600, 1000), slice(1100, None)
    offsets = rng.normal(0, 10, 3)  # the plant has moved on between the pieces
    fit = identify([u[p] for p in parts], [y[p] + c for p, c in zip(parts, offsets, strict=True)])
    assert error(fit.model, plant, 80) < 0.03 and fit.score > 85


@pytest.mark.parametrize("output_order", [1, 2, 3])
def test_gains_and_predictions_are_right_for_the_full_form(output_order):
    plant, u = EDLM([0, 0.2], [0.9]), random_steps(600, 1, hold=10, rng=0)
    fit = identify(u, respond(plant, u, 0.01, 1), output_order=output_order)
    assert fit.model.output_order == output_order
    assert fit.gains.item() == pytest.approx(2, rel=0.01)
    np.testing.assert_allclose(fit.predict(u, 0, 0), respond(plant, u), atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_one_bump_gives_a_good_model_and_the_reason_for_no_score(seed):
    rng = np.random.default_rng(seed)
    plant, u = random_lags(rng, lags=(5, 20)), 1.0 * (np.arange(300) >= 20)
    fit = identify(u, respond(plant, u, 0.05, rng))
    assert error(fit.model, plant, 100) < 0.03 and np.isnan(fit.score)
    assert "no held-out fit" in repr(fit) and "log one more step" in fit.notes[-1]


@pytest.mark.parametrize(("cause", "note"), [("noise", "mostly noise"), ("load", "badly")])
def test_a_poor_score_comes_with_its_cause(cause, note):
    rng = np.random.default_rng(0)
    u = random_steps(800, 1, hold=10, rng=rng)
    y = respond(EDLM([0.2], [0.8]), u, 1.5 if cause == "noise" else 0.05, rng)
    fit = identify(u, y + (cause == "load") * 2 * (np.arange(800) > 700)[:, None])
    assert fit.score < 50 and note in fit.notes[-1]


def test_stated_uncertainties_cover_the_truth_about_as_often_as_they_claim():
    misses = []
    for seed in range(40):
        rng = np.random.default_rng([1, seed])
        plant, u = random_lags(rng), random_steps(500, 1, hold=int(rng.integers(4, 20)), rng=rng)
        y = respond(plant, u, rng.uniform(0.02, 0.2), rng)
        drift = (seed % 2) * 0.01 * y.std() * rng.normal(size=y.shape).cumsum(axis=0)
        fit = identify(u, y + drift)
        n = min(len(fit.step_std), 40)
        miss = fit.model.step_response(n) - plant.step_response(n)
        misses.append(abs(miss[-1] / fit.step_std[n - 1]).item())
    within_one, within_two = (np.mean(np.array(misses) < k) for k in (1, 2))
    assert 0.5 < within_one < 0.9 and within_two >= 0.85  # 0.68 and 0.95, but for chance


def test_the_fit_agrees_with_statsmodels_on_a_log_with_coloured_noise():
    rng = np.random.default_rng(0)
    u, plant = rng.normal(size=3000), EDLM([0, 1.0, 0.6, -0.3])
    noise = signal.lfilter([0.3, -0.15], [1, -1], rng.normal(size=3000))
    y = respond(plant, u)[:, 0] + noise
    lags = np.column_stack([np.pad(u, (lag, 0))[:3000] for lag in (2, 3, 4)])
    with warnings.catch_warnings(action="ignore"):
        theirs = ARIMA(y, lags, order=(0, 1, 1)).fit()
    fit = identify(u, y, u0=0)
    np.testing.assert_allclose(fit.model.phi_u.ravel(), [0, *theirs.params[:3]], atol=1e-3)
    assert fit.step_std[1].item() == pytest.approx(theirs.bse[0], rel=0.15)


def test_a_large_plant_gets_a_model_within_the_size_that_tune_takes():
    rng = np.random.default_rng(0)
    plant, u = random_lags(rng, 4, 4, (20, 90)), random_steps(2000, 4, hold=20, rng=rng)
    model = identify(u, respond(plant, u, 0.03, rng)).model
    assert error(model, plant, 200) < 0.03 and model.pjm.shape[1] <= 1000


def test_time_and_memory_grow_in_proportion_to_the_rows():
    plant, costs = first_order_lags([[2]], [[30]], [[4]], 1), []
    for rows in (10_800, 86_400):
        u = random_steps(rows, 1, hold=30, rng=0)
        y, start = respond(plant, u, 0.05, 1), time.process_time()
        tracemalloc.start()
        model = identify(u, y).model
        costs.append((time.process_time() - start, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
        assert error(model, plant, 150) < 0.005
    assert (np.divide(*costs[::-1]) < [24, 10]).all()


def test_a_name_with_dollar_signs_stays_text_in_the_plot():
    u, name = random_steps(200, 1, hold=4, rng=0), "price ($/h) #2 ($)"
    y = respond(EDLM([0.3], [0.7]), u, 0.05, 0)
    figure = identify(u, y, input_names=[name], output_names=[name]).plot()
    figure.canvas.draw()
    assert figure.axes[0].get_ylabel() == r"output price (\$/h) #2 (\$)"


def two_loops(pole, seed):
    """Log a 2×2 plant under PI, with a measured disturbance. The first output has this pole."""
    rng, poles = np.random.default_rng(seed), [np.diag([pole, 0.8])]
    plant = EDLM([np.zeros((2, 2)), [[0.05, -0.02], [0.05, 0.2]]], poles)
    path, d = EDLM([[[0.03], [0.1]]], poles), random_steps(1200, 1, 0.5, hold=40, rng=rng)
    upsets = {"noise": 0.02, "measured": d, "measured_path": path, "rng": rng}
    run = simulate(plant, PI([4, 1], [30, 8]), random_steps(1200, 2, hold=50, rng=rng), **upsets)
    return plant, path, identify(run.u, run.y_measured, measured=d)


@pytest.mark.parametrize(("pole", "seed"), [(1.0, 0), (1.0, 1), (1.0, 2), (1.03, 0), (1.03, 1)])
def test_an_integrating_or_unstable_output_among_others_gets_a_feedforward_that_runs(pole, seed):
    plant, path, fit = two_loops(pole, seed)
    assert np.isinf(fit.gains[0]).all() == (pole == 1) and error(fit.model, plant, 30) < 0.03
    controller = MFAPC(
        fit.model, 15, 2, move_weight=0.1, observer_poles=[0.7] * 3, feedforward=fit.feedforward
    )
    step = {"measured": 1.0 * (np.arange(100) > 5), "measured_path": path}
    assert np.abs(simulate(plant, controller, np.zeros((100, 2)), **step).y[-1]).max() < 0.01


@pytest.mark.parametrize("rows", [20, 25, 30, 35])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_shortest_logs_are_fitted(rows):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        u = rng.uniform(-1, 1, rows // 5).repeat(5)
        assert identify(u, respond(EDLM([0.2], [0.8]), u, 0.03, rng)).gains > 0


def test_an_output_that_feedback_holds_still_at_the_logs_end_is_not_scored():
    plant, set_points = EDLM([0, 0.1], [1.05]), np.repeat([1, -1, 0.5, -1, 1, 0, 0, 0, 0], 100)
    run = simulate(plant, PI(2, 20), set_points, noise=0.02, rng=0)
    fit = identify(run.u, run.y_measured)
    assert error(fit.model, plant, 20) < 0.03 and np.isnan(fit.score)
    assert "nearly at rest" in fit.notes[-1]
