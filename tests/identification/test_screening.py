"""Logs that mislead: samples that are not measurements, and clean logs that look like them."""

import numpy as np
import pytest
from scipy import signal

from mfapc import EDLM, closed_loop, identify, identify_network, random_steps, read_log, tune
from mfapc.identification.screening import false_samples
from mfapc.studies import damaged_logs, ph_control

pytestmark = pytest.mark.filterwarnings("error")

PLANT, ROWS = EDLM([0, 0, 0.2], [0.9]), np.arange(600)


def clean(seed=1, noise=0.02):
    rng = np.random.default_rng(seed)
    u = random_steps(600, 1, hold=40, rng=rng)[:, 0]
    return u, signal.lfilter([0, 0, 0, 0.2], [1, -0.9], u) + noise * rng.normal(size=600)


def found(u, y):
    return false_samples(u.reshape(len(u), -1), y)


def interpolated(y, knots=ROWS[::10]):
    return np.interp(ROWS, knots, np.interp(knots, ROWS, y))


def with_rows(y, rows, values):
    y = y.copy()
    y[rows] = values
    return y


DAMAGE = {
    "interpolated": interpolated,
    "held": lambda y: y[ROWS - ROWS % 10],
    "wild": lambda y: y + 8 * np.isin(ROWS, [100, 250, 420]),
    "clipped": lambda y: np.minimum(y, 0.8),
    "frozen": lambda y: with_rows(y, slice(200, 350), y[200]),
}


@pytest.mark.parametrize("cause", DAMAGE)
@pytest.mark.parametrize("seed", range(2))
def test_the_real_samples_are_fitted_alone_and_a_note_names_the_cause(cause, seed):
    u, y = clean(seed)
    fit = identify(u, DAMAGE[cause](y))
    assert fit.gains.item() == pytest.approx(2, rel=0.03) and abs(fit.delays.item() - 2) <= 1
    assert fit.noise.item() == pytest.approx(0.02, rel=0.3)
    assert f"{np.isnan(fit.y).sum()} of 600 are {cause}" in fit.notes[0]
    assert ("export the raw readings" in repr(fit)) == (cause in ("interpolated", "held"))
    assert ("delay_error=10" in repr(fit)) == (cause in ("interpolated", "held"))


def test_the_loop_from_an_interpolated_log_is_stable_on_the_plant():
    u, y = clean()
    fit = identify(u, interpolated(y))
    tuning = tune(fit.model, noise=fit.noise, load=0.5, progress=False)
    assert closed_loop(tuning.controller(), PLANT).stable


@pytest.mark.parametrize(
    "written",
    [
        lambda y: y,
        lambda y: y.round(4),
        lambda y: 1.8 * y.round(4) + 32,
        lambda y: np.float32(y + 20).astype(float),
        lambda y: np.array([float(f"{value:.5g}") for value in 10 * y]),
        lambda y: with_rows(y, slice(3, None, 20), np.nan),
    ],
    ids=["exact", "decimals", "converted", "single", "digits", "with lost rows"],
)
@pytest.mark.parametrize("spacing", ["even", "uneven", "between rows"])
def test_only_the_rows_nearest_to_the_readings_are_kept(spacing, written):
    (u, y), uneven = clean(), np.cumsum(np.random.default_rng(0).integers(4, 16, 90))
    knots = {"even": ROWS[::10], "uneven": uneven, "between rows": np.arange(0.3, 600, 7.4)}
    knots = knots[spacing][knots[spacing] < 599]
    y = written(interpolated(y, knots))
    causes = found(u, y)
    kept = np.setdiff1d(ROWS[~np.isnan(y)], causes.pop("interpolated"))[2:-1]
    assert not causes and len(kept) > 0.7 * len(knots)
    assert np.abs(kept[:, None] - knots).min(axis=1).max() <= (1 if np.isnan(y).any() else 0.55)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("spacing", [2, 3, 5, 10, 20])
def test_even_readings_are_found_exactly_when_rounding_hides_the_noise(spacing, seed):
    u, y = clean(seed)
    causes = found(u, interpolated(y, ROWS[::spacing]).round(2))
    assert causes["interpolated"].tolist() == ROWS[ROWS % spacing > 0].tolist()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("spacing", [5, 10, 20])
def test_uneven_readings_are_noticed_when_rounding_hides_the_noise(spacing, seed):
    gaps = np.random.default_rng(seed).integers(spacing // 2, spacing * 3 // 2, 600)
    (u, y), knots = clean(seed), gaps.cumsum()[gaps.cumsum() < 600]
    assert len(found(u, interpolated(y, knots).round(2))["interpolated"]) > 450


@pytest.mark.parametrize("cause", DAMAGE)
def test_damage_is_found_in_a_log_without_noise_too(cause):
    u, y = clean(noise=0)
    assert cause in found(u, DAMAGE[cause](y))


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("low", [-9, -1.5])
def test_a_slow_output_that_clips_once_is_noticed(low, noise):
    u = np.repeat([0.0, 1, 0.2, -1, 0, 0.5], 100)
    y = signal.lfilter([0, 0.1], [1, -0.95], u) + noise * np.random.default_rng(0).normal(size=600)
    y = y.clip(low, 1.5).round(2)
    assert found(u, y)["clipped"].tolist() == ROWS[np.isin(y, (low, 1.5))].tolist()


def test_readings_that_coincide_with_every_move_are_not_taken_for_the_plants_answer():
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, 60).repeat(10)
    y = signal.lfilter([0, 0.1], [1, -0.9], u) + 0.01 * rng.normal(size=600)
    for cause in ("interpolated", "held"):
        assert list(found(u, DAMAGE[cause](y))) == [cause]


@pytest.mark.parametrize(
    ("rows", "values", "cause"),
    [
        ([0], 9.9e37, "wild"),
        ([300, 301, 599], [3, 3.1, -9], "wild"),
        ([597, 598], [9, 9.1], "wild"),
        (ROWS[5::4], -9999, "wild"),
        (ROWS[305:315], 0, "frozen"),
        (ROWS[500:], 0.3, "frozen"),
    ],
    ids=["first row", "a burst", "near the end", "a code", "a dropout", "to the end"],
)
def test_exactly_the_false_rows_are_found(rows, values, cause):
    u, y = clean()
    causes = found(u, with_rows(y, rows, values))
    assert {key: value.tolist() for key, value in causes.items()} == {cause: list(rows)}


def test_one_interpolated_outage_is_found():
    u, y = clean()
    y = interpolated(y, np.r_[:200, 260:600])
    assert found(u, y)["interpolated"].tolist() == list(range(200, 260))
    assert set(range(202, 258)) <= set(found(u, y.round(2))["interpolated"]) < set(range(195, 265))


def test_only_the_damaged_channel_loses_samples():
    (u, y), other = clean(), -clean(noise=0.05)[1]
    fit = identify(u, np.c_[other, interpolated(y)], output_names=["level", "analyser"])
    assert not np.isnan(fit.y[:, 0]).any() and "level" not in " ".join(fit.notes)
    np.testing.assert_allclose(fit.gains.ravel(), [-2, 2], rtol=0.03)


def test_a_log_that_read_log_sampled_finer_than_its_rows_is_noticed(tmp_path):
    u, y = clean()
    np.savetxt(tmp_path / "log.csv", np.c_[ROWS, u, y][::5], "%.4f", ",")
    fit = read_log(tmp_path / "log.csv", 1, 2, 0, dt=1).identify()
    assert "interpolated" in fit.notes[0] and fit.noise.item() == pytest.approx(0.02, rel=0.3)


@pytest.mark.parametrize(
    "damage", [lambda y: interpolated(y, ROWS[::35]), lambda y: np.clip(y, -0.8, 0.8)]
)
def test_where_too_little_is_left_the_fit_is_not_vouched_for(damage):
    u, y = clean()
    assert "do not trust" in repr(identify(u, damage(y)))


def test_a_network_loses_the_same_samples_and_says_so():
    u, y = clean()
    fit = identify_network(u, DAMAGE["frozen"](y), 3, 1, hidden=1, starts=1, progress=False)
    assert "150 of 600 are frozen" in fit.notes[0]
    assert np.abs(fit.predict(u, y[:3])[:, 0] - y).max() < 0.15


@pytest.mark.parametrize("kind", damaged_logs.DAMAGE)
def test_each_kind_of_damage_is_named_over_seeded_plants(kind):
    cause = damaged_logs.DAMAGE[kind][1]
    logs = (damaged_logs.record(kind, seed)[1:] for seed in range(100, 130))
    assert sum(cause in found(*log) for log in logs) >= 26


@pytest.mark.parametrize("kind", damaged_logs.CLEAN)
def test_clean_logs_are_left_alone_over_seeded_plants(kind):
    logs = (damaged_logs.record(kind, seed)[1:] for seed in range(100, 130))
    assert sum(bool(found(*log)) for log in logs) <= 2 * ("resampled" in kind)


@pytest.mark.parametrize("decimals", [2, 20])
@pytest.mark.parametrize("kind", ["steps", "levels", "pulses", "constant"])
@pytest.mark.parametrize(
    ("b", "a"),
    [([2], [1]), ([1, -2, 0.5], [1]), ([0.05, 0.02], [1, -1]), ([0.7], [1, -0.3]), ([0], [1])],
    ids=["gain", "overshoot", "integrator", "fast lag", "at rest"],
)
def test_a_plant_without_noise_may_be_flat_straight_or_spiky(b, a, kind, decimals):
    rng = np.random.default_rng(0)
    u = {
        "steps": clean()[0],
        "levels": rng.uniform(-1, 1, 60).repeat(10),
        "pulses": 1.0 * (ROWS % 70 == 30),
        "constant": np.ones(600),
    }[kind]
    u[0] = 0.0
    assert not found(u, signal.lfilter([0, 0, 0, *b], a, u).round(decimals))


@pytest.mark.parametrize("decimals", [2, 20])
@pytest.mark.parametrize("taps", [np.ones(20) / 20, 0.8 ** np.arange(15), np.sin(np.arange(24))])
def test_a_long_finite_response_without_noise_is_left_alone(taps, decimals):
    u = clean()[0]
    assert not found(u, signal.lfilter([0, 0, *taps], 1, u).round(decimals))


@pytest.mark.parametrize("decimals", [2, 3])
@pytest.mark.parametrize("pole", [0.1, 0.3, 0.6])
def test_a_nonlinear_plant_that_settles_at_its_extremes_is_not_clipped(pole, decimals):
    u = clean()[0]
    assert not found(u, np.exp(signal.lfilter([0, 1 - pole], [1, -pole], u)).round(decimals))


@pytest.mark.parametrize("seed", [2, 6])
def test_a_sharp_peak_of_the_ph_plant_is_no_spike(seed):
    u, y = ph_control.record(seed)
    assert not found(u, y[:, 0])


def resonances(parallel, hold):
    rng = np.random.default_rng(hold)
    u = random_steps(600, 1, hold=hold, rng=rng)[:, 0]
    modes = [np.array([1, -2 * 0.98 * np.cos(angle), 0.98**2]) for angle in (0.3, 0.8, 1.5)]
    modes = modes if parallel else [np.convolve(np.convolve(*modes[:2]), modes[2])]
    y = sum(signal.lfilter([0, 3 / len(modes) * a.sum()], a, u) for a in modes)
    return u, y + 0.02 * rng.normal(size=600)


@pytest.mark.parametrize("parallel", [True, False])
@pytest.mark.parametrize("hold", [1, 5])
def test_a_given_output_order_finds_three_resonances(parallel, hold):
    fit = identify(*resonances(parallel, hold), output_order=6)
    poles = np.roots([1, *-fit.model.phi_y.ravel()])
    np.testing.assert_allclose(np.sort(np.angle(poles))[3:], [0.3, 0.8, 1.5], atol=0.005)
    assert fit.gains.item() == pytest.approx(3, rel=0.01) and not fit.notes


def test_by_default_a_note_says_that_dynamics_are_missed():
    assert "far from white" in repr(identify(*resonances(True, 5)))


@pytest.mark.parametrize("a", [[1, -0.9], [1, -1], [1, -1.8, 0.9]], ids=["lag", "ramp", "ringing"])
def test_validate_takes_a_log_that_starts_in_motion_and_still_tells_a_wrong_gain(a):
    rng = np.random.default_rng(0)
    u = random_steps(1200, 1, hold=20, rng=rng)[:, 0]
    u[600:645] = np.where(ROWS[:45] < 40, 1, -1)
    y = signal.lfilter([0, 0, 0, 0.2], a, u) + 0.02 * rng.normal(size=1200)
    fit, second = identify(u[:600], y[:600]), slice(642, None)
    assert fit.validate(u[second], 50 + y[second]) > 97
    assert fit.validate(u[second], y[second] / 2) < 50
    if a[1] != -1:
        with pytest.warns(UserWarning, match="leave u0 out"):
            assert fit.validate(u[second], y[second], u0=u[642]) < 0


def test_validate_leaves_out_the_dead_time_of_a_measured_disturbance_too():
    u, d = random_steps(1000, 2, hold=3, rng=0).T
    y = signal.lfilter([0, 0.3], [1, -0.7], u) + signal.lfilter([0] * 31 + [0.6], [1, -0.4], d)
    y += 0.01 * np.random.default_rng(0).normal(size=1000)
    fit = identify(u[:800], y[:800], output_order=1, measured=d[:800])
    assert fit.validate(u[800:], y[800:], measured=d[800:]) > 97


def test_one_step_at_the_first_row_gets_a_hint_at_u0():
    with pytest.warns(UserWarning, match="never moves.*as u0"):
        identify(np.ones(60), 1 - 0.8 ** np.arange(60))
