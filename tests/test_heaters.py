import copy
import pickle
import random
import sys

import numpy as np
import pytest
from scipy.linalg import expm

from mfapc.plants import Heaters


def test_the_readings_follow_the_simulators_heat_balance():
    # States: the two heaters and the two sensors above 21 °C, and a constant.
    A = np.zeros((5, 5))
    A[:2, :2], A[:2, 4] = [[-0.06, 0.01], [0.01, -0.06]], [200 * 100 / 5720, 100 * 30 / 5720]
    A[2:4, :4] = np.hstack((np.eye(2), -np.eye(2))) / 140
    rig = Heaters(dt=20, rng=0)
    for k in range(1, 30):
        true = 21 + expm(20 * k * A)[2:4, 4]
        np.testing.assert_allclose(rig([150, 30]), true - 0.16, atol=0.33)  # it rounds down


def test_a_seed_repeats_and_a_copy_goes_on_alike_without_other_effects(capsys):
    state, rig = random.getstate(), Heaters(rng=1)
    rigs = [
        rig,
        Heaters(rng=1),
        copy.deepcopy(rig),
        pickle.loads(pickle.dumps(rig)),
        Heaters(rng=2),
    ]
    first, *same, other = (np.array([each([50, 50]) for _ in range(40)]) for each in rigs)
    assert all((run == first).all() for run in same) and (other != first).any()
    assert random.getstate() == state and not capsys.readouterr().out


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "tclab", None)
    with pytest.raises(ImportError, match="pip install tclab"):
        Heaters()
