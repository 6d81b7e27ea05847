import numpy as np
import pytest

from mfapc import random_steps
from mfapc._excitation import warn_if_unexciting

A, B, C = random_steps(200, 3, hold=5, rng=0).T


def messages(*columns, names=None):
    with pytest.warns(UserWarning) as caught:
        returned = warn_if_unexciting(np.column_stack(columns), names)
    assert returned == [str(warning.message) for warning in caught]
    return returned


@pytest.mark.filterwarnings("error")
def test_independent_inputs_pass_in_any_units():
    assert warn_if_unexciting(np.column_stack((1e-9 * A, 300 + 1e-3 * B, 1e9 * C))) == []


@pytest.mark.parametrize("level", [0.0, 0.1, 1e9])
def test_an_input_that_never_moves_is_named(level):
    found = messages(A, np.full(200, level), names=["Q1", "Q2"])
    assert found == ["input Q2 never moves, so its effect cannot be identified"]


def test_no_input_moves():
    assert len(messages(np.zeros(5), np.ones(5))) == 2


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ((A, B, 40 - 1e6 * A), ["inputs 0 and 2"]),
        ((A, A + 0.01 * C, B), ["inputs 0 and 1"]),
        ((A, B, A + B, C), ["inputs 0, 1 and 2"]),
        ((A, B, 0 * A, -A, 2 * B), ["input 2", "inputs 0 and 3", "inputs 1 and 4"]),
    ],
)
def test_inputs_that_move_together_are_named_by_group(columns, expected):
    found = messages(*columns)
    assert [text.split(" move together")[0].split(" never")[0] for text in found] == expected
