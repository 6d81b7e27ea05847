import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfapc import BPNN, EDLM, Past
from mfapc.paper._recipes import PLAIN, SIZES


def test_the_plain_network_is_the_papers_equations():
    rng = np.random.default_rng(0)
    w1, w2 = rng.uniform(-1, 1, (6, 4)), rng.uniform(-1, 1, 6)
    network, last1, last2 = BPNN(SIZES, weights=[w1, w2], **PLAIN), 0.0, 0.0
    for u, y in zip(rng.normal(size=(5, 2, 2)), rng.normal(size=5), strict=True):
        O = 1 / (1 + np.exp(-w1 @ u.ravel()))  # (19)-(21)
        assert_allclose(network.update(Past(u, np.zeros((1, 1))), y), w2 @ O)  # (23)
        e = y - w2 @ O
        last1 = 0.5 * e * np.outer(w2 * O * (1 - O), u.ravel()) + 0.05 * last1  # (25), (28)
        last2 = 0.5 * e * O + 0.05 * last2  # (24), (28)
        w1, w2 = w1 + last1, w2 + last2
    assert_allclose(network.weights[0][0], w1)
    assert_allclose(network.weights[1][0], w2)
    O = 1 / (1 + np.exp(-w1 @ u.ravel()))
    assert_allclose(network.model.pjm[0], (w2 * O * (1 - O)) @ w1)  # (29)


def test_each_output_may_have_its_own_first_weights_and_they_are_copied():
    w1, w2, w3 = np.arange(8.0).reshape(2, 2, 2), np.ones((3, 2)), np.arange(6.0).reshape(2, 3)
    network = BPNN(EDLM([np.eye(2)]), [2, 3], weights=[w1, w2, w3])
    network.weights[0][:] = 9.0
    for held, given in zip(network.weights, [w1, [w2, w2], w3], strict=True):
        assert_allclose(held, given)


@pytest.mark.parametrize(
    "bad",
    [
        {"weights": [np.ones((4, 6)), np.ones(6)]},
        {"weights": [np.ones((6, 4))]},
        {"weights": [np.ones((6, 4)), np.full(6, np.nan)]},
        {"learning_rate": -1},
        {"momentum": 2},
    ],
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        BPNN(SIZES, **bad)
