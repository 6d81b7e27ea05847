"""The stored tables on the networks are what the code gives, and meet their targets."""

import pytest

from mfapc.studies import load, network_jacobians, online_networks


@pytest.mark.parametrize(
    ("study", "sample"),
    [
        (online_networks, {"variant": "learning on", "gains": "paper", "seed": 0}),
        (online_networks, {"variant": "learning on", "gains": "random", "seed": 39}),
        (online_networks, {"variant": "learning off", "gains": "random", "seed": 0}),
        (online_networks, {"variant": "RBFNN", "gains": "random", "seed": 0}),
        (network_jacobians, {"variant": "KalmanNetwork", "seed": 0}),
        (network_jacobians, {"variant": "BPNN", "seed": 0}),
    ],
)
def test_a_stored_row_is_recomputed(study, sample):
    table = load(study.__name__.rpartition(".")[2])
    assert table[list(sample)].to_dict("records") == study.cases()
    row = table.iloc[study.cases().index(sample)]
    for name, value in study.score(**sample).items():
        assert value == pytest.approx(row[name], rel=0.02)


def test_the_online_network_tracks_because_it_learns():
    table = load("online_networks")
    tracked = (table.rms < online_networks.TRACKS).groupby([table.variant, table.gains]).sum()
    assert tracked["learning on", "paper"] >= 198
    assert tracked["learning on", "random"] >= 190
    assert tracked["learning off", "random"] == 0
    assert tracked["constant PJM", "random"] < 150


def test_exciting_data_give_the_jacobian_within_5_per_cent_on_most_seeds():
    errors = load("network_jacobians").groupby("variant").jacobian
    assert (errors.agg(lambda e: (e < 0.05).mean())[["KalmanNetwork", "BPNN"]] >= 0.9).all()
    assert errors.min()["KalmanNetwork, sine log"] > 0.05
