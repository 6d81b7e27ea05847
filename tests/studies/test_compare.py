"""Anyone can enter the contest: other plants, other controllers, and their mistakes."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import quantile_test

from mfapc import EDLM, Limits
from mfapc.baselines import PI
from mfapc.plants import LinearPlant
from mfapc.studies import Benchmark, Contender, compare, summarise
from mfapc.studies.head_to_head import search
from mfapc.studies.head_to_head.benchmarks import logged
from mfapc.studies.head_to_head.contenders import CONTENDERS
from mfapc.studies.head_to_head.episodes import SCENARIOS, episode

LAG, LIMITS = EDLM([0, 0.4], [0.8]), Limits(-5, 5, 0.5)
OVEN = Benchmark("oven", LAG, LIMITS, y_span=4, settling=20)
quick = partial(compare, scenarios=["noise"], seeds=2, candidates=2, progress=False)


def pi(plant, log, gain):
    return PI(gain, 5, limits=plant.limits, u0=plant.u0)


class Asks:
    """Asks for the same input at every step."""

    def __init__(self, u):
        self.u = u

    def step(self, y, reference):
        return self.u


class Valve:
    """A nonlinear plant that answers with a plain number, and rests far from zero."""

    def __init__(self):
        self.y = 70.0

    def __call__(self, u):
        self.y += 0.2 * (10 * np.sqrt(u[0]) - self.y)
        return self.y


MINE = Contender("mine", pi, {"gain": (0.01, 10.0)})


def test_own_plant_and_controller_enter_beside_the_books(capsys):
    valve = Benchmark("valve", Valve, Limits(0, 100), y_span=20, settling=20, u0=49)
    assert (valve.y0, valve.price) == pytest.approx((70, 10 / (2 * 7) / 4), rel=0.05)
    table = compare([valve], [MINE, "fixed MFAPC"], seeds=2, candidates=3)
    assert table[["scenario", "controller"]].to_numpy().tolist() == [
        [scenario, name] for scenario in SCENARIOS for name in ("mine", "fixed MFAPC")
    ]
    assert (table.cost < 50).all()
    assert table.verdict.tolist() == ["yardstick", "undecided"] * 3  # two seeds prove nothing
    assert "tuning: 100%" in capsys.readouterr().err


def test_a_process_pool_gives_the_serial_table():
    arguments = [OVEN], [MINE, "GPC"]
    with ProcessPoolExecutor(2) as executor:
        assert_frame_equal(quick(*arguments, executor=executor), quick(*arguments))


@pytest.mark.parametrize(
    "model",
    [
        EDLM([[[0.4], [0.2]]], [0.8 * np.eye(2)]),
        EDLM([[[0.4, -0.2]]], [0.8]),
        EDLM([0, 0.1], [1.0]),
    ],
    ids=["tall", "wide", "integrator"],
)
def test_the_books_controllers_run_on_other_shapes(model, monkeypatch):
    cost, tried = search.cost, Counter()

    def two_candidates(plant, controller, logs, knobs):
        """Skip the runs after them, which change no knob and only measure the slack."""
        tried[controller.name] += 1
        return cost(plant, controller, logs, knobs) if tried[controller.name] <= 2 else np.inf

    monkeypatch.setattr(search, "cost", two_candidates)
    names = ["PI", "decoupled PI", "full MFAC", "slow MFAC", "GPC", "DeePC", "RLS + observer"]
    table = quick([Benchmark("other", model, LIMITS, 4, 20)], names, scenarios=["load"], seeds=1)
    assert np.isfinite(table.cost).all()
    assert table.set_index("controller").cost[["PI", "GPC", "RLS + observer"]].max() < 70


@pytest.mark.parametrize("pole", [1.01, -1.05, 1.5, 30.0])
@pytest.mark.parametrize("as_function", [False, True])
def test_an_unstable_plant_is_refused(pole, as_function):
    model = EDLM([1.0], [pole])
    plant = partial(LinearPlant, model) if as_function else model
    with pytest.raises(ValueError, match=r"rocket is unstable.*feedback that stabilises it"):
        quick([Benchmark("rocket", plant, LIMITS, 4, 20)], ["PI"])


def test_the_harness_enforces_the_limits():
    run = episode(OVEN, "noise", 0, Asks(30.0))
    assert_allclose(run.u.ravel(), np.minimum(0.5 * np.arange(1, len(run.u) + 1), 5))
    assert_allclose(run.y[-1], 2 * 5)


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: None, "step"),
        (lambda: Asks(np.nan), "the input must"),
        (lambda: Asks([1.0, 2.0]), "the input must"),
    ],
)
def test_a_run_that_raises_fails_alone(broken, reason):
    def fragile(plant, log, gain):
        return broken() if log.seed == 1 else pi(plant, log, gain)

    entries = [MINE, Contender("fragile", fragile, MINE.knobs)]
    with pytest.warns(UserWarning, match=f"1 runs of fragile raised.*{reason}"):
        runs = quick([OVEN], entries, seeds=3, by_seed=True)
    cost = runs.pivot(index="seed", columns="controller", values="cost")
    assert cost.fragile.tolist() == [cost.mine[0], np.inf, cost.mine[2]]
    table = summarise(runs, "mine")
    assert table.failed.tolist() == [0, 1] and table.ratio.tolist() == [1, 1]
    assert reason in table.reason[1]


def test_all_get_the_same_effort_within_their_ranges_and_on_other_seeds():
    calls = {"one": [], "three": []}

    def noted(name, plant, log, **knobs):
        calls[name].append((log.seed, *knobs.values()))
        return pi(plant, log, knobs["gain"])

    more = {"whole": (2, 9), "signed": (-1.0, 1.0)}
    one = Contender("one", partial(noted, "one"), MINE.knobs)
    three = Contender("three", partial(noted, "three"), MINE.knobs | more)
    runs = quick([OVEN], [one, three], candidates=9, by_seed=True)
    for name, knobs in ("one", 1), ("three", 3):
        tuning = [call for call in calls[name] if call[0] not in set(runs.seed)]
        assert len(set(tuning[:9])) == 9 <= len(tuning) <= 9 + 2 * knobs
    for _, gain, whole, signed in calls["three"]:
        assert 0.01 <= gain <= 10 and whole in range(2, 10) and -1 <= signed <= 1
        assert isinstance(whole, int)


def test_the_search_finds_a_known_minimum_and_tells_when_it_fell_short(monkeypatch):
    def bowl(plant, controller, logs, knobs):
        return 1 + np.log(knobs["a"] / 50) ** 2 + np.log(knobs["a"] * knobs["b"]) ** 2 / 4

    monkeypatch.setattr(search, "cost", bowl)
    entry = Contender("bowl", pi, {"a": (0.1, 100.0), "b": (0.001, 10.0)})
    assert search.search(OVEN, entry, {}, 2)["slack"] > 10
    found = search.search(OVEN, entry, {}, 30)
    assert (found["cost"], found["slack"]) == pytest.approx((1, 0), abs=0.05)


@pytest.mark.parametrize("seeds", [6, 9, 15, 20, 41])
def test_the_interval_is_that_of_the_sign_test(seeds):
    rng = np.random.default_rng(seeds)
    base, ratios = rng.uniform(10, 50, seeds), rng.uniform(0.5, 0.99, seeds)
    task = {"plant": "p", "scenario": "s", "seed": range(seeds), "travel": 0.0}
    errors = {"a": base, "b": base * ratios}
    runs = pd.concat(pd.DataFrame(task | {"controller": c, "error": e}) for c, e in errors.items())
    row = summarise(runs.sample(frac=1, random_state=0), "a").set_index("controller").loc["b"]
    assert_allclose([row.low, row.high], quantile_test(ratios).confidence_interval(0.95))
    assert (row.ratio, row.verdict) == (pytest.approx(np.median(ratios)), "better")
    assert summarise(runs, "b").verdict.tolist() == ["worse", "yardstick"]


def test_a_log_keeps_the_limits_and_cannot_be_changed():
    log = logged(Benchmark("edge", LAG, Limits(0, 10), 4, 20, u0=0.1), 0)
    assert log.u.min() == 0
    assert not log.u.flags.writeable and not log.y.flags.writeable


def test_the_docstring_names_all_the_books_controllers():
    assert all(f'"{name}"' in " ".join(compare.__doc__.split()) for name in CONTENDERS)


def test_unlike_units_get_a_warning():
    with pytest.warns(UserWarning, match="unlike units"):
        Benchmark("mixed", EDLM([np.diag([1.0, 1000])]), LIMITS, [1, 1000], 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quick(["oven"], ["PI"]), "Benchmark or one of .*Shell"),
        (lambda: quick([LAG], ["PI"]), "must be a Benchmark"),
        (lambda: quick([OVEN], [pi]), "Contender or one of .*DeePC"),
        (lambda: quick([OVEN], {"mine": MINE}), "controllers must be a list"),
        (lambda: quick([OVEN], []), "controllers must list one or more"),
        (lambda: quick([OVEN, OVEN], ["PI"]), "different names"),
        (lambda: quick([OVEN], ["PI"], scenarios=["rain"]), "scenario must be one of"),
        (lambda: quick([OVEN], ["PI"], seeds=0), "seeds must"),
        (lambda: quick([OVEN], ["PI"], candidates=0), "candidates must"),
        (lambda: quick([Benchmark("p", Valve, Limits(0, 99), 20, 20)], ["PI"]), "does not rest"),
        (lambda: quick([Benchmark("p", EDLM([0] * 9 + [1]), LIMITS, 4, 5)], ["PI"]), "no input"),
        (lambda: Benchmark("p", Valve(), LIMITS, 4, 20), "function of no arguments"),
        (lambda: Benchmark("p", LAG, Limits(du_max=1), 4, 20), "bound every input"),
        (lambda: Benchmark("p", LAG, Limits(-1, 1, y_max=2), 4, 20), "and no output"),
        (lambda: Benchmark("p", LAG, LIMITS, 4, 20, u0=6), "u0 must lie within"),
        (lambda: Benchmark("p", LAG, LIMITS, 0, 20), "y_span must"),
        (lambda: Contender("c", PI(1, 1)), "build must be a function"),
        (lambda: Contender("c", pi, {"gain": 1.0}), "range of gain"),
        (lambda: Contender("c", pi, {"gain": (2, 1)}), "range of gain"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
