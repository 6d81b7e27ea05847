import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfapc import RBFNN, Past
from mfapc.paper._recipes import PLAIN, SIZES


def test_one_plain_step_moves_weights_centres_and_widths_down_the_gradient():
    rng = np.random.default_rng(0)
    w, c, b = rng.normal(size=3), rng.normal(size=(3, 4)), rng.uniform(1, 2, 3)
    network, u = RBFNN(SIZES, 3, weights=w, centres=c, widths=b, **PLAIN), rng.normal(size=(2, 2))
    square = ((u.ravel() - c) ** 2).sum(axis=1)
    R = np.exp(-square / (2 * b**2))  # (33)
    assert_allclose(network.update(Past(u, np.zeros((1, 1))), 2.0), w @ R)
    step = 0.5 * (2.0 - w @ R)
    assert_allclose(network.weights[0], w + step * R)
    assert_allclose(network.centres[0], c + step * (w * R / b**2)[:, None] * (u.ravel() - c))
    assert_allclose(network.widths[0], b + step * w * R * square / b**3)


def test_the_centres_are_spread_along_every_axis():
    centres = RBFNN(SIZES, 4, rng=0).centres[0]
    assert_allclose(np.sort(centres, axis=0).T, np.tile([-0.75, -0.25, 0.25, 0.75], (4, 1)))
    assert np.linalg.matrix_rank(centres) > 1


@pytest.mark.parametrize("bad", [{"widths": 0}, {"centres": np.ones((4, 6))}, {"weights": [1, 2]}])
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        RBFNN(SIZES, **bad)
