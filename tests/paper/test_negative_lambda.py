import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfapc import Status
from mfapc.paper import example3
from mfapc.paper import negative_lambda as negative
from mfapc.paper.stability import design, radius
from mfapc.paper.theory import PLANT_48


def test_batched_radii_equal_those_of_closed_loop():
    diagonals = negative.plane(np.array([-0.1, 0.02, 0.13]), np.array([-0.25, 0.1]))
    assert_allclose(diagonals[1, 0], [0.2, -0.1, 0.4, -0.3])
    expected = [[radius(PLANT_48, 2, lam.reshape(2, 2)) for lam in row] for row in diagonals]
    assert_allclose(negative.radii(diagonals), expected)


def test_each_edge_from_sympy_is_where_the_numerical_loop_changes():
    found = negative.negative_weights()
    spans = [(negative.UNIFORM, found.island), (example3.RAY, found.ray)]
    for direction, (low, high) in [*spans, (negative.UNIFORM, (found.stable_above, np.inf))]:
        for t, stable in ((low - 1e-5, 0), (low + 1e-5, 1), (high - 1e-5, 1), (high + 1e-5, 0)):
            if np.isfinite(t):
                assert (radius(PLANT_48, 2, t * direction.reshape(2, 2)) < 1) == stable


@pytest.mark.parametrize(("offset", "status"), [(1e-5, Status.OK), (-1e-5, Status.INDEFINITE)])
def test_the_controller_flags_the_same_edge_of_convexity(offset, status):
    controller = design(PLANT_48, 2, negative.negative_weights().indefinite_below + offset)
    controller.step([0, 0], [1, 1])
    assert controller.status == status
