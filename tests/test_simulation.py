"""The simulation loop, and the run that it returns."""

import control
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mfapc import EDLM, MFAPC, DivergenceWarning, Status, random_steps, simulate

MODEL = EDLM([[[1.0, 0.4]], [[0.5, 0.6]]])


class Echo:
    """A controller that keeps what it is shown and returns the count of its steps."""

    horizon = 3

    def __init__(self):
        self.y, self.reference = [], []

    def step(self, y, reference):
        self.y.append(y[0])
        self.reference.append(reference.ravel().tolist())
        return len(self.y)


def test_an_input_first_shows_in_the_next_output():
    run = simulate(lambda u: 10 * u, Echo(), np.zeros(3), y0=7, disturbance=[0.1, 0.2, 0.3])
    assert run.u.tolist() == [[1], [2], [3]]
    assert_allclose(run.y, [[7.1], [10.2], [20.3]])
    assert run.y_next == [30] and run.pjm is None and run.status is None


@pytest.mark.parametrize(
    ("preview", "shown"), [(False, [[0], [1], [2]]), (True, [[1, 2, 2], [2, 2, 2], [2, 2, 2]])]
)
def test_preview_shows_the_next_references_and_holds_the_last(preview, shown):
    controller = Echo()
    simulate(lambda u: u, controller, [0, 1, 2], preview=preview)
    assert controller.reference == shown


def test_noise_is_seeded_and_reaches_the_controller_alone():
    first, second = Echo(), Echo()
    run = simulate(lambda u: 0.0, first, np.zeros(2000), noise=0.5, rng=1)
    simulate(lambda u: 0.0, second, np.zeros(2000), noise=0.5, rng=np.random.default_rng(1))
    assert first.y == second.y == run.y_measured[:, 0].tolist()
    assert not run.y.any() and np.std(first.y) == pytest.approx(0.5, rel=0.05)


def test_a_model_as_plant_rests_at_y0_and_the_controllers_input():
    run = simulate(MODEL, MFAPC(MODEL, 2, move_weight=1, u0=[50, 40]), np.full(5, 20), y0=20)
    assert (run.y == 20).all() and (run.u == [50, 40]).all()


def test_the_run_records_and_exports_every_step(tmp_path):
    run = simulate(MODEL, MFAPC(MODEL, 3, 2, move_weight=0.5), np.ones(6))
    assert_allclose(run.y_predicted[1:], run.y[1:])
    assert run.pjm.shape == (6, 1, 4) and (run.pjm == MODEL.pjm).all()
    assert run.move_weight.shape == (6, 2, 2) and run.status == (Status.OK,) * 6
    run.to_csv(tmp_path / "run.csv", pjm=True)
    frame = pd.read_csv(tmp_path / "run.csv", index_col="k")
    assert_allclose(frame[["y1", "u1", "u2"]], np.hstack((run.y, run.u)))
    assert frame.loc[5, ["pjm1_4", "move_weight4", "status"]].tolist() == [0.6, 0.5, "OK"]
    top, bottom = run.plot().axes
    assert_array_equal(top.lines[0].get_ydata(), run.y[:, 0])
    assert_array_equal(bottom.lines[1].get_ydata(), run.u[:, 1])


def test_scores():
    run = simulate(lambda u: u, Echo(), [0, 4, -2])  # y is 0, 1, 2
    assert (run.iae(), run.iae(2), run.travel()) == (7, 4, 2)
    assert_allclose(run.rms(1), [12.5**0.5])


def test_a_diverging_run_stops_with_its_cause_and_keeps_its_steps():
    with pytest.warns(DivergenceWarning, match=r"diverged at step \d+: the (in|out)put reached"):
        run = simulate(EDLM([5.0]), MFAPC(EDLM([1.0]), 1, move_weight=0), np.ones(500))
    assert 10 < len(run.y) < 500 and f"step {len(run.y)}" in run.stopped
    assert np.isfinite(run.y).all() and run.iae() == run.travel() == run.rms()[0] == np.inf


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_an_exception_carries_the_steps_so_far(error):
    def plant(u):
        if u[0] == 3:
            raise error
        return u

    with pytest.raises(error) as caught:
        simulate(plant, Echo(), np.zeros(9))
    assert caught.value.run.u.ravel().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reference": np.ones((1, 5))}, r"reference must have shape \(steps, 1\), time first"),
        ({"reference": []}, "reference must have shape"),
        ({"disturbance": np.ones(4)}, r"disturbance must have shape \(5, 1\)"),
        ({"noise": -1}, "noise is a standard deviation"),
        ({"plant": EDLM([1.0])}, "plant must be an EDLM with 1 outputs and 2 inputs"),
        ({"plant": control.tf([1], [1, -0.5], True)}, "convert it with EDLM.from_system"),
        (
            {
                "plant": EDLM([1.0], dt=1),
                "controller": MFAPC(EDLM([1.0], dt=10), 1, move_weight=1),
            },
            "plant must have the model's sample time 10",
        ),
        ({"plant": lambda u: u}, r"the plant's output must have shape \(1,\), got \(2,\)"),
        ({"plant": 3}, "plant must be"),
        ({"controller": MODEL}, "controller must have a method step"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    good = {"plant": MODEL, "controller": MFAPC(MODEL, 2, move_weight=1), "reference": np.ones(5)}
    with pytest.raises(ValueError, match=message):
        simulate(**good | arguments)


def test_random_steps_hold_their_level_and_move_independently():
    u = random_steps(1000, 2, amplitude=[1, 5], hold=4, rng=0)
    assert (np.abs(u) == [1, 5]).all() and (u[::4] == u[3::4]).all()
    assert abs(np.corrcoef(u.T)[0, 1]) < 0.2


def test_the_noise_of_one_output_may_leave_out_its_axis():
    noise = np.array([0.1, np.nan, -0.2])
    run = simulate(MODEL, MFAPC(MODEL, 2, move_weight=1), np.ones(3), noise=noise)
    assert_allclose((run.y_measured - run.y).ravel(), noise)
