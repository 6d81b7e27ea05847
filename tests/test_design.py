import itertools
import pickle
from functools import cache

import control
import numpy as np
import pytest

from mfapc import EDLM, MFAPC, RLS, Limits, closed_loop, identify, random_steps, simulate, tune
from mfapc.baselines import PI
from mfapc.design.robustness import error_disc
from mfapc.plants import LinearPlant, first_order_lags, wood_berry

LAG = EDLM([0.0, 0.5, 0.3, 0.2])
WIDE = first_order_lags([[4, 2, 6], [5, 6, 7]], [[2, 3, 2], [2, 3, 1]], [[1, 2, 1], [1, 0, 0]], 1)
CASES = {
    "Wood-Berry": (wood_berry().truncated(100), {}),
    "wide": (WIDE.truncated(15), {}),
    "tall": (EDLM([[[1.0], [2.0]], [[0.5], [0.1]]]), {}),
    "non-minimum phase": (EDLM([1.0, -2.0]), {"gain_factor": 2, "delay_error": 2}),
    "hidden instability": (EDLM([1.0, 2.0]), {"gain_factor": 1.1, "delay_error": 0}),
    "unstable": (EDLM([1.0], [1.1]), {}),
    "observer": (EDLM([0.0, 0.1], [0.9]), {"observer_poles": [0.8, 0.6]}),
    "lag": (LAG, {}),
    "loads": (first_order_lags([[2]], [[10]], [[2]], 1), {"noise": 0.02, "load": 1}),
    "loads, wide": (WIDE, {"noise": [0.02, 0.01], "load": [1, 1, 0]}),
}


@cache
def tuned(name):
    model, options = CASES[name]
    return tune(model, **options)


def wrong(model, gains, delays=0):
    """Return the model with a gain factor and more delay on each input."""
    delays = np.broadcast_to(delays, model.n_inputs)
    phi_u = np.pad(model.phi_u * gains, ((0, delays.max()), (0, 0), (0, 0)))
    columns = [np.roll(phi_u[:, :, j], delay, axis=0) for j, delay in enumerate(delays)]
    return EDLM(np.stack(columns, axis=2), model.phi_y)


def dies_away(tuning, plant, steps=300):
    """Tell by simulation whether the moves after a step of the set-points shrink."""
    reference = np.tile(np.linspace(1, -0.5, plant.n_outputs), (steps, 1))
    moves = np.abs(np.diff(simulate(plant, tuning.controller(), reference).u, axis=0))
    *_, before, last = (part.max() for part in np.array_split(moves, 3))
    return len(moves) == steps - 1 and last < before + 1e-12


@pytest.mark.filterwarnings("ignore::mfapc.DivergenceWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_margins_are_where_the_simulated_loop_turns_unstable(name):
    tuning = tuned(name)
    model, (low, high), late = tuning.model, tuning.gain_margin, tuning.delay_margin
    assert low < 1 / tuning.gain_factor < tuning.gain_factor < high and late >= tuning.delay_error
    assert dies_away(tuning, wrong(model, 0.97 * high))
    assert not dies_away(tuning, wrong(model, 1.03 * high))
    assert dies_away(tuning, wrong(model, 1, late), 600)
    assert not dies_away(tuning, wrong(model, 1, late + 1), 600)
    assert dies_away(tuning, wrong(model, 1.1 * low or 0.05))
    assert (low > 0) == (name == "unstable")
    assert not low or not dies_away(tuning, wrong(model, 0.9 * low))


@pytest.mark.parametrize("name", CASES)
def test_the_loop_tolerates_every_corner_of_the_stated_error(name):
    tuning = tuned(name)
    gain, late = tuning.gain_factor, int(tuning.delay_error)
    corners = list(itertools.product((gain, 1 / gain), {0, late}))
    for errors in itertools.product(corners, repeat=tuning.model.n_inputs):
        gains, delays = zip(*errors, strict=True)
        assert dies_away(tuning, wrong(tuning.model, gains, delays), 60 + 3 * tuning.model.order)


def test_the_gain_margin_equals_that_of_python_control():
    tuning = tuned("lag")
    # With the model as the plant, y/d is the sensitivity 1 / (1 + L).
    omega = np.linspace(0.01, np.pi - 0.01, 500)
    loop = 1 / tuning.loop.to_control("disturbance")(np.exp(1j * omega)) - 1
    margin = control.stability_margins(control.frd(loop, omega))[0]
    assert tuning.gain_margin[1] == pytest.approx(margin, rel=1e-3)


def test_no_tuning_that_is_clearly_faster_is_stable_with_room_to_spare():
    def error(loop):
        return 1 + np.abs(1 - loop.step_response(60)).sum()

    proposed, rivals = error(tuned("lag").loop), 0
    for N, lam in itertools.product((2, 3, 6), np.geomspace(0.01, 3, 8)):
        controller = MFAPC(LAG, N, move_weight=lam)
        if error(closed_loop(controller)) < 0.85 * proposed:
            rivals += 1
            assert closed_loop(controller, wrong(LAG, 1.5, 1)).spectral_radius > 0.95
    assert rivals


@pytest.mark.parametrize(("gain", "delay"), [(1, 0), (1.5, 1), (3, 0.5), (1, 4)])
def test_the_disc_holds_every_error_and_touches_one(gain, delay):
    omega = np.linspace(0, np.pi, 30)
    centre, radius = error_disc(gain, delay, omega)
    turns = np.exp(-1j * np.linspace(-delay, delay, 201)[:, None] * omega)
    errors = np.geomspace(1 / gain, gain, 5)[:, None, None] * turns
    np.testing.assert_allclose(np.abs(errors - centre).max(axis=(0, 1)), radius, atol=1e-6)


def test_units_do_not_change_the_loop():
    plain, u_unit, y_unit = tuned("wide"), np.array([1e-4, 1, 1e4]), np.array([1e5, 1e-3])
    scaled = tune(EDLM(plain.model.phi_u * y_unit[:, None] / u_unit), output_weight=y_unit**-2)
    assert (scaled.horizon, scaled.control_horizon) == (plain.horizon, plain.control_horizon)
    np.testing.assert_allclose(scaled.move_weight * u_unit**2, plain.move_weight)
    assert scaled.gain_margin == pytest.approx(plain.gain_margin, rel=1e-3)


def test_a_given_horizon_and_largest_move_are_kept():
    tuning = tune(LAG, horizon=7, max_move=0.1)
    moves = np.diff(simulate(LAG, tuning.controller(), np.ones(80)).u, axis=0, prepend=0)
    assert tuning.horizon == 7 and tuning.largest_move <= 0.1 < tuned("lag").largest_move
    assert np.abs(moves).max() == pytest.approx(tuning.largest_move.item())


def test_a_tuning_builds_prints_plots_and_pickles():
    tuning, estimator = tuned("lag"), RLS(LAG)
    controller = tuning.controller(estimator, limits=Limits(0, 5), u0=2)
    assert (controller.estimator, controller.limits.u_max, controller.u) == (estimator, 5, 2)
    np.testing.assert_array_equal(closed_loop(controller).poles, tuning.loop.poles)
    assert f"horizon={tuning.horizon}" in repr(pickle.loads(pickle.dumps(tuning)))
    drawn = tuning.plot().axes[1].lines[0].get_ydata()[1:]
    np.testing.assert_allclose(drawn, tuning.loop.step_response(len(drawn)).ravel(), atol=1e-12)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (EDLM([1.0], [2.0]), {}, "no tuning is robust enough for gain_factor=1.5.*lower delay"),
        (LAG, {"max_move": 1e-9, "horizon": 3}, "raise max_move, or leave the horizon open"),
        (EDLM([1.0, -1.0]), {}, "steady gain has rank 0 of 1"),
        (EDLM(np.ones((1, 2, 2))), {"horizon": 2}, "steady gain has rank 1 of 2"),
        (EDLM([[[1.0], [0.0]]]), {}, r"no input reaches output y\[1\]"),
        ([1.0], {}, "model must be an EDLM"),
        (EDLM(np.ones(1001)), {}, "at most 1,000 columns"),
        (LAG, {"gain_factor": 0.5}, "gain_factor must be one number from 1"),
        (LAG, {"delay_error": -1}, "delay_error must be one number from 0"),
        (LAG, {"max_move": np.nan}, "max_move must be positive"),
        (LAG, {"output_weight": 0}, "nor zero throughout"),
        (LAG, {"load": 1}, "load needs noise"),
        (LAG, {"noise": 0, "load": 1}, "noise is a standard deviation: above 0"),
        (LAG, {"noise": 1, "load": [1, 2]}, "load must be a scalar or have shape"),
        (LAG, {"noise": 1, "observer_poles": [0.5]}, "observer_poles must be empty"),
        (LAG, {"horizon": 1}, "horizon must be a whole number from 2"),
    ],
)
def test_what_cannot_be_done_is_said(model, options, message):
    with pytest.raises(ValueError, match=message):
        tune(model, **options)


def test_rounding_error_does_not_decide_between_equally_calm_tunings():
    scales = 1 + np.finfo(float).eps * np.arange(6)
    tunings = [tune(EDLM([scale, -2 * scale])) for scale in scales]
    assert len({(tuning.horizon, tuning.control_horizon) for tuning in tunings}) == 1


def against_simc(plant, model, slope, lag, delay, load, noise):
    """Return the IAE and travel under a load over those of a SIMC PI, and the IAE at 1.4 times."""
    theta, tuning = delay + 0.5, tune(model, noise=noise, load=abs(load))

    def run(controller, gain=1.0):
        loads, true = load * (np.arange(600) >= 20), EDLM(gain * plant.phi_u, plant.phi_y)
        return simulate(true, controller, np.zeros(600), load=loads, noise=noise, rng=1)

    pi, ours = run(PI(1 / (2 * theta * slope), min(lag, 8 * theta))), run(tuning.controller())
    wrong = run(tuning.controller(), 1.4)
    return ours.iae() / pi.iae(), ours.travel() / pi.travel(), wrong.iae() / pi.iae()


@pytest.mark.parametrize(
    ("plant", "facts", "hold", "bound"),
    [
        (first_order_lags([[2]], [[100]], [[5]], 1), (0.02, 100, 5, 5, 0.02), 25, 0.6),
        (EDLM([0, 0, 0, 0.05], [1.0]), (0.05, np.inf, 3, -5, 0.1), 15, 0.9),
    ],
    ids=["slow lag", "integrator"],
)
def test_from_a_log_to_a_loop_that_rejects_loads_better_than_pi(plant, facts, hold, bound):
    u = random_steps(1500, 1, hold=hold, amplitude=2, rng=0)
    y = np.vstack([[0.0], *map(LinearPlant(plant), u[:-1])])
    model = identify(u, y + facts[-1] * np.random.default_rng(0).normal(size=y.shape)).model
    error, travel, with_wrong_gain = against_simc(plant, model, *facts)
    assert error < bound and travel < 2 and with_wrong_gain < 1.2


@pytest.mark.parametrize("seed", range(4))  # a lag and an integrator of each sign
def test_slow_lags_and_integrators_of_either_sign_beat_pi_under_a_load(seed):
    rng = np.random.default_rng(seed)
    delay, slope = int(rng.integers(2, 11)), (-1) ** (seed // 2) * 10 ** rng.uniform(-2, 0)
    lag, load = np.inf if seed % 2 else rng.uniform(50, 200), rng.normal() * 5
    plant = EDLM([0] * delay + [slope], [np.exp(-1 / lag)])
    noise = abs(slope * load) / rng.uniform(2, 20)
    error, travel, with_wrong_gain = against_simc(plant, plant, slope, lag, delay, load, noise)
    assert error < (0.9 if seed % 2 else 0.6) and travel < 2 and with_wrong_gain < 1.2


def test_a_noisy_sensor_does_not_make_the_loop_slower_than_pi():
    plant = EDLM([0, 0, 0.1], [1.0])  # a load moves it by little more than the noise in a sample
    error, travel, with_wrong_gain = against_simc(plant, plant, 0.1, np.inf, 2, 5, 0.2)
    assert error < 1 and travel < 0.5 and with_wrong_gain < 1.2


@pytest.mark.parametrize("load", [np.array([1, 1, 0]), None])
def test_with_noise_the_tuning_does_not_depend_on_units(load):
    u_unit, y_unit, noise = np.array([3e-4, 1, 7e3]), np.array([1234, 0.013]), [0.02, 0.01]
    plain = tuned("loads, wide") if load is not None else tune(WIDE, noise=noise)
    model = EDLM(WIDE.phi_u * y_unit[:, None] / u_unit, WIDE.phi_y)
    scaled = tune(model, noise=noise * y_unit, load=None if load is None else load * u_unit)
    runs = [
        simulate(m, tuning.controller(), np.ones((40, 2)) * y, load=np.ones((40, 3)) * u).y / y
        for m, tuning, u, y in ((WIDE, plain, 1, 1), (model, scaled, u_unit, y_unit))
    ]
    np.testing.assert_allclose(*runs, atol=1e-5)


def test_without_noise_unlike_units_are_warned_of():
    with pytest.warns(UserWarning, match=r"y\[0\] moves 1e\+03 times as far as y\[1\]"):
        tune(EDLM([np.diag([1e3, 1])]), horizon=2)


@pytest.mark.parametrize("options", [{}, {"noise": 0.01, "load": 1}])
def test_an_output_without_weight_is_left_out(options):
    both = EDLM(np.concatenate((LAG.phi_u, 1e4 * LAG.phi_u[::-1]), axis=1))
    tuning = tune(both, output_weight=[1, 0], **options)
    run = simulate(both, tuning.controller(), np.ones((60, 2)))
    assert abs(run.error[-1, 0]) < 1e-6 and len(tuning.plot().axes) == 2
    if not options:
        assert tuning.move_weight == tuned("lag").move_weight


@pytest.mark.parametrize("pole", [1.0, 1.005, 1.1])
def test_a_long_model_that_does_not_settle_is_refused(pole):
    with pytest.raises(ValueError, match=r"as steep as ever.*full form"):
        tune(EDLM([0, 0.05], [pole]).truncated(800))


def test_long_work_shows_its_progress(capsys):
    tune(LAG, horizon=5)
    assert not capsys.readouterr().err
    tune(EDLM([0.05], [0.99]).truncated(501), horizon=5)
    assert "tunings" in capsys.readouterr().err
