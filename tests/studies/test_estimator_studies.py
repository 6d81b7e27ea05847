"""The stored tables on the estimators are what the code gives, and meet their targets."""

import pytest

from mfapc.studies import estimators_column, estimators_guard, estimators_side_by_side, load

RLS = {"estimator": "RLS", "form": "partial"}


@pytest.mark.parametrize(
    ("study", "sample"),
    [
        (estimators_column, {"task": "gain, at once", **RLS, "seed": 0}),
        (estimators_column, {"task": "gain, later moves", **RLS, "form": "full", "seed": 4}),
        (estimators_column, {"task": "feed steps", **RLS, "seed": 7}),
        (estimators_guard, {"task": "drift, constant", "estimator": "RLS", "seed": 0}),
        (estimators_side_by_side, {"task": "no model", "estimator": "projection", "seed": 0}),
        (estimators_side_by_side, {"task": "drift", "estimator": "KalmanNetwork", "seed": 4}),
        (estimators_side_by_side, {"task": "loads", "estimator": "BPNN", "seed": 0}),
        (estimators_side_by_side, {"task": "nonlinear", "estimator": "RBFNN", "seed": 0}),
    ],
)
def test_a_stored_row_is_recomputed(study, sample):
    table = load(study.__name__.rpartition(".")[2])
    assert table[list(sample)].to_dict("records") == study.cases()
    stored = table.drop(columns=list(sample)).iloc[study.cases().index(sample)]
    assert study.score(**sample) == pytest.approx(stored.to_dict(), rel=0.02)


@pytest.fixture(params=["partial", "full"])
def column(request):
    table = load("estimators_column")
    return table[table.form == request.param].set_index(["task", "estimator", "seed"]).sort_index()


@pytest.mark.parametrize("task", ["gain, at once", "gain, later moves"])
def test_rls_follows_the_drift_that_the_fixed_model_does_not_survive(column, task):
    assert column.iae[task, "RLS"].max() <= 90
    assert column.iae[task, "fixed"].min() > 900


@pytest.mark.parametrize("task", ["no drift", "feed steps"])
def test_rls_costs_at_most_a_tenth_when_nothing_drifts(column, task):
    assert (column.iae[task, "RLS"] / column.iae[task, "fixed"]).max() <= 1.1


def test_rls_follows_a_change_of_the_lags_and_delays(column):
    assert column.iae["lags and delays", "RLS"].median() < 180


def test_the_gains_survive_a_long_rest(column):
    assert column.gain_error["rest"].max() <= 0.1


@pytest.mark.parametrize("estimator", ["RLS", "projection", "KalmanNetwork"])
def test_loads_at_a_constant_set_point_cost_under_a_fifth_and_pin_no_input(estimator):
    table = load("estimators_guard").set_index(["estimator", "task", "seed"]).sort_index()
    learning = table.loc[estimator].loc[list(estimators_guard.LOADS)]
    fixed = table.loc["fixed"].loc[learning.index]
    assert (learning.rms <= 1.2 * fixed.rms).all()
    assert (learning.at_limit <= fixed.at_limit).all()  # one random walk outgrows the input's range
