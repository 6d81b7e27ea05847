"""The stored comparison is complete, fair, and what the code still computes."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mfapc.baselines import wood_berry_blt
from mfapc.plots.comparison import plot_scores
from mfapc.studies import comparison_blt, comparison_knobs, comparison_scores, load, summarise
from mfapc.studies.comparison_scores import entrants
from mfapc.studies.head_to_head import search, summary
from mfapc.studies.head_to_head.benchmarks import BENCHMARKS, PLANTS, logged
from mfapc.studies.head_to_head.contenders import CONTENDERS, build
from mfapc.studies.head_to_head.episodes import SCENARIOS, episode, gain_drift, measure, start_up


class Idle:
    """Holds the inputs, and notes the references that it is shown."""

    def __init__(self, plant):
        self.u0, self.shown = PLANTS[plant].u0, []

    def step(self, y, reference):
        self.shown.append(reference)
        return self.u0


def test_mfapc_has_a_quarter_of_the_blt_error_with_less_travel():
    pi, table = comparison_blt.two_steps(wood_berry_blt()), load("comparison_blt")
    assert (pi.iae(), pi.travel()) == pytest.approx((56.9, 1.61), rel=0.005)
    assert table.error.max() <= 0.25
    assert table.travel.max() <= 1
    for worst in table.loc[[table.error.idxmax(), table.travel.idxmax()]].itertuples():
        fresh = comparison_blt.score(worst.seed)
        assert fresh == pytest.approx({"error": worst.error, "travel": worst.travel}, rel=0.02)


#: The controllers that take seconds to build are rerun on one linear and one nonlinear plant.
SLOW = {"identify + tune": ["Wood–Berry", "Hou–Jin"], "self_tuning": ["Shell", "pH"]}
SAMPLE = [
    (plant, SCENARIOS[n % 3], controller)
    for first, plant in enumerate(PLANTS)
    for n, controller in enumerate(entrants(plant), start=first)
    if plant in SLOW.get(controller, PLANTS)
]


@pytest.fixture(scope="module")
def scores():
    return summary.scores(everything=True).set_index(["plant", "seed", "scenario", "controller"])


@pytest.mark.parametrize(("plant", "scenario", "controller"), SAMPLE)
def test_a_sample_of_scores_comes_out_again(scores, plant, scenario, controller):
    """The drift of seed 4 is mild, so no loop is near chaos."""
    stored = scores.loc[(plant, 4, scenario, controller), ["error", "travel"]].to_dict()
    built = build(plant, controller, 4, comparison_knobs.found(plant, controller))
    assert measure(plant, scenario, 4, built) == pytest.approx(stored, rel=0.03, abs=0.02)


def test_adaptive_mfapc_with_the_observer_beats_the_simple_rivals_on_the_first_four_plants():
    table = summarise(load("comparison_scores"), against="RLS + observer")
    simple = table[table.plant.isin(list(PLANTS)[:4]) & table.controller.str.contains("PI|MFAC")]
    assert len(simple) == 4 * 3 * 6 and (simple.ratio > 1).all()
    assert (simple.verdict != "worse").sum() <= 1  # PI under loads on the tank is undecided


def test_mfac_owes_its_lead_on_hou_and_jins_example_to_learning():
    knobs, costs = comparison_knobs.found("Hou–Jin", "partial MFAC"), []
    for rate in 1.0, 0.0:
        mfac = build("Hou–Jin", "partial MFAC", 4, knobs | {"learning_rate": rate})
        costs.append(sum(measure("Hou–Jin", "noise", 4, mfac).values()))
    ours = summary.costs(summary.scores(everything=True))["RLS + observer"]["Hou–Jin", "noise", 4]
    assert costs[0] < ours < costs[1]


def test_a_tuned_cost_comes_out_again():
    plant, controller = "tank (min. phase)", "fixed MFAPC"
    stored = load("comparison_knobs").set_index(["plant", "controller"]).cost[plant, controller]
    knobs = comparison_knobs.found(plant, controller)
    logs = {name: [logged(PLANTS[plant], n) for n in ns] for name, ns in search.SEEDS.items()}
    found = search.cost(PLANTS[plant], CONTENDERS[controller], logs, knobs)
    assert found == pytest.approx(stored, rel=0.03)


@pytest.mark.parametrize("plant", PLANTS)
def test_a_start_up_is_no_longer_than_the_log(plant):
    assert len(start_up(PLANTS[plant], 4, Idle(plant)).y) <= len(logged(PLANTS[plant], 4).y)


def test_the_tuning_was_equal_and_on_other_seeds():
    table = load("comparison_knobs")
    assert table.candidates.nunique() == 1
    assert table.slack.max() < 10
    assert set(comparison_scores.SEEDS).isdisjoint(sum(comparison_knobs.SEEDS.values(), ()))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_controllers_meet_the_same_world_and_limits(scenario):
    idle = Idle("Shell")
    first = episode("Shell", scenario, 4, idle)
    assert_array_equal(idle.shown[:-1], first.reference[1:])
    for name in ("PI", "slow MFAC", "DeePC", "RLS + observer"):
        controller = build("Shell", name, 4, comparison_knobs.found("Shell", name))
        run = episode("Shell", scenario, 4, controller)
        assert_array_equal(run.reference, first.reference)
        assert_allclose(run.y_measured - run.y, first.y_measured - first.y, atol=1e-12)
        assert np.abs(run.u).max() <= 0.5
        assert np.abs(np.diff(run.u, axis=0)).max() <= 0.05 + 1e-12


@pytest.mark.parametrize("plant", BENCHMARKS)
def test_doing_nothing_scores_100(plant):
    assert measure(plant, "load", 4, Idle(plant)) == pytest.approx({"error": 100, "travel": 0})


@pytest.mark.parametrize("seed", [0, 8])
def test_a_drift_changes_the_steady_gain(seed):
    def settled(u):
        controller = Idle("Wood–Berry")
        controller.u0 = u / 2  # within the limits
        return 2 * episode("Wood–Berry", "drift", seed, controller).y[-1]

    ratio = np.column_stack([settled(u) for u in np.eye(2)]) / [[12.8, -18.9], [6.6, -19.4]]
    assert_allclose(np.sqrt(ratio.prod(axis=1)), gain_drift("Wood–Berry", seed), rtol=0.01)
    assert not 0.5 < ratio.mean() < 2


def test_pi_crosses_its_loops_on_the_non_minimum_phase_tank():
    for plant, moved in ("tank (min. phase)", 0), ("tank (non-min. phase)", 1):
        benchmark, pi = (
            BENCHMARKS[plant],
            build(plant, "PI", 4, comparison_knobs.found(plant, "PI")),
        )
        move = pi.step(benchmark.y0, benchmark.y0 + np.array([0.1, 0])) - benchmark.u0
        assert np.flatnonzero(move).tolist() == [moved]


@pytest.mark.parametrize("plant", ["Wood–Berry", "Shell", "tank (min. phase)"])
def test_the_price_of_travel_follows_its_rule(plant):
    assert PLANTS[plant].price == pytest.approx(np.abs(PLANTS[plant].gains).mean() / 4, rel=0.1)


def test_the_best_rival_is_picked_by_its_median():
    table = summary.scores().query("plant == 'Shell' and scenario == 'load'")
    cost = {name: runs.cost.to_numpy() for name, runs in table.groupby("controller")}
    rival = min(summary.RIVALS, key=lambda name: np.median(cost[name]))
    ratios = summary.over_best_rival(table)
    assert set(ratios.rival) == {rival}
    assert_allclose(ratios["RLS MFAPC"], cost["RLS MFAPC"] / cost[rival])


def test_the_figure_marks_each_median_and_failure_in_its_own_band():
    table = summary.scores().query("plant == 'Shell'")
    figure = plot_scores(table)
    plt.close(figure)
    ax = figure.axes[0]
    bands = [label.get_text() for label in ax.get_yticklabels()]

    def marked(marker):
        points = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == marker])
        return {bands[round(height)]: value for value, height in points}

    loads = table[table.scenario == "load"].groupby("controller").error.median()
    assert marked("s") == pytest.approx(loads.to_dict())
    assert marked("x") == table[table.failed].set_index("controller").error.to_dict() != {}
