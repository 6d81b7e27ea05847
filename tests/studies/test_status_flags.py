"""The stored rates of the status flags."""

import numpy as np
import pytest

from mfapc.studies import load, status_flags

TABLE = load("status_flags")
FLAGS = [flag.name for flag in status_flags.FLAGS]


@pytest.mark.parametrize("row", [0, 1, 9, 15, 23, 27, 302])
def test_a_stored_row_comes_out_again(row):
    case = status_flags.cases()[row]
    assert case | status_flags.score(**case) == TABLE.iloc[row].to_dict()


@pytest.mark.parametrize("kind", ["lag", "two lags", "resonant", "inverse response"])
def test_the_stable_plants_have_unit_gains(kind):
    plant = status_flags.random_plant(kind, 3, np.random.default_rng(0))
    np.testing.assert_allclose(np.diag(plant.step_response(300)[-1]), 1)


def test_healthy_loops_settle_and_are_seldom_flagged():
    healthy = TABLE[TABLE.fault == "none"]
    assert not healthy.sick.any()
    assert (healthy[FLAGS] >= 0).any(axis=1).mean() < 0.02


def test_sick_loops_are_flagged():
    sick = TABLE[TABLE.sick]
    assert len(sick) > 100 and (sick[FLAGS] >= 0).any(axis=1).all()
