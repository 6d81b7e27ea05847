"""The README's example runs and does what it says, and its links lead somewhere."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mfapc.studies import load, summarise

ROOT = Path(__file__).parent.parent


def test_the_example_runs_as_shown(tmp_path, monkeypatch):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", readme, flags=re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec(example, names := {})
    assert np.abs(names["run"].error[-20:]).max() < 0.05  # five times the sensor's noise
    assert (tmp_path / "loop.png").stat().st_size > 0


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_lead_to_files(name):
    text = re.sub(r"`\[[^`]*`", "", (ROOT / name).read_text(encoding="utf-8"))  # not the examples
    targets = re.findall(r"\]\(([^)#]+)", text)
    assert targets and [target for target in targets if not (ROOT / target).exists()] == []


@pytest.fixture
def readme():
    return " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())


def test_the_contests_figures_are_those_of_its_study(readme):
    table = summarise(load("comparison_scores"), "RLS + observer")
    simple = table[~table.plant.isin(["Hou–Jin", "pH"]) & table.controller.str.contains("PI|MFAC")]
    saved = 100 * (1 - 1 / simple.groupby(["plant", "scenario"]).ratio.min())
    assert f"costs {saved.min():.0f} to {saved.max():.0f} % less" in readme


def test_the_ph_figures_are_those_of_their_study(readme):
    medians = pd.concat([load("ph_control"), load("ph_rivals")]).groupby("controller").median()
    ratios = medians / medians.loc["Iterative, tuned"]
    assert f"{100 * (1 - 1 / ratios.error['PI']):.0f} % below a plain PI's" in readme
    assert ratios.error["linearised PI"] == pytest.approx(1, abs=0.02)
    assert (
        f"about the same error, for {ratios.travel['linearised PI']:.1f} times the travel" in readme
    )
    assert (ratios.loc["linearised law (9)", ["error", "travel"]] < 1).all()


def test_the_speeds_are_those_of_the_stored_benchmark(readme):
    times = load("speed_steps").set_index(["name", "steps"])["median"]
    ours = times["fixed"]
    osqp, dompc = times["OSQP"] / ours, times["do-mpc"] / ours
    nonlinear = times["pH do-mpc", "all"] / times["pH Iterative", "all"]
    assert f"takes {ours['all']:.0f} microseconds, and {ours['limited']:.0f} when" in readme
    assert f"{osqp['all']:.1f} and {osqp['limited']:.1f} times as fast as OSQP" in readme
    assert f"{dompc['all']:.0f} and {dompc['limited']:.0f} times as fast as do-mpc" in readme
    assert f"with a network, it is {nonlinear:.0f} times as fast" in readme
    assert f"a step takes {times['RLS', 'all'] / 1000:.1f} milliseconds" in readme


def test_the_record_against_predictive_rivals_is_that_of_the_study(readme):
    table = summarise(load("comparison_scores"), "RLS + observer")
    rivals = table[table.controller.str.contains("GPC|DeePC")]
    hardest = rivals.loc[rivals.groupby(["plant", "scenario"]).ratio.idxmin()].verdict
    wins, losses = (hardest == "worse").sum(), (hardest == "better").sum()  # the rival's verdict
    assert f"it wins {wins} of {len(hardest)} tasks and loses {losses}." in readme


def test_the_figures_of_self_tuning_are_those_of_its_study(readme):
    scores = load("self_tuning").groupby(["task", "plant", "controller"]).score.median().unstack()
    costs = scores.self_tuning["process"] / scores["identify + tune"]["process"]
    assert f"costs {costs.min():.2f} to {costs.max():.2f} times as much" in readme
    errors = scores.self_tuning["literature"] / scores.MFAC["literature"]
    assert errors[["A", "C", "D", "E"]].between(0.4, 0.65).all()  # about half
    assert errors["B"] == pytest.approx(1, abs=0.1)  # a tie
