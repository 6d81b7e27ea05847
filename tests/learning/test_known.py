import copy
import pickle

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from mfapc import MFAPC, Estimator, Past, Status, simulate
from mfapc.learning.known import KnownFunction
from mfapc.plants import CubicPlant


def plant_42(u):
    return u[0, 0] + 0.4 * u[0, 1] ** 3 + 0.5 * u[1, 0] + 0.6 * u[1, 1]


def past_at(u):
    return Past(np.array([[u], [0.0]]), np.zeros((1, 1)))


def test_differences_equal_sympy_and_land_in_the_right_blocks():
    u, y = sp.symarray("u", (2, 3)), sp.symarray("y", (2, 2))
    f = sp.Matrix(
        [
            sp.sin(u[0, 0] * y[1, 1]) + u[1, 2] ** 3 + y[0, 0] * u[0, 2],
            sp.exp(u[0, 1] - y[0, 1]) + u[1, 0] * y[1, 0] + 2 * u[1, 1],
        ]
    )
    arguments = [u.tolist(), y.tolist()]
    known = KnownFunction(
        sp.lambdify(arguments, list(f)), n_inputs=3, n_outputs=2, order=2, output_order=2
    )
    rng = np.random.default_rng(0)
    past = Past(rng.normal(size=(3, 3)), rng.normal(size=(3, 2)))
    value, model = known.linearize(past)

    def evaluated(expression):
        return sp.lambdify(arguments, expression)(past.u[:2], past.y[:2])

    assert_allclose(value, evaluated(f).ravel())
    for lag in range(2):
        assert_allclose(model.phi_u[lag], evaluated(f.jacobian(list(u[lag]))), atol=1e-8)
        assert_allclose(model.phi_y[lag], evaluated(f.jacobian(list(y[lag]))), atol=1e-8)


def test_differences_follow_the_size_of_the_signal():
    assert_allclose(KnownFunction(lambda u: u[0] ** 3, u0=1e9).model.pjm, [[3e18]], rtol=1e-8)


@pytest.mark.parametrize("side", [1.0, -1.0])
@pytest.mark.filterwarnings("error")
def test_differences_are_one_sided_at_the_edge_of_the_domain(side):
    known = KnownFunction(lambda u: 2 * u[0] + np.sqrt(side * u[0]) ** 5)
    assert_allclose(known.model.pjm, [[2.0]], rtol=1e-6)


def test_a_given_jacobian_gives_the_same_loop_and_an_exact_prediction():
    reference, runs = np.sin(np.arange(40) / 5), []
    for jacobian in (None, lambda u: CubicPlant().jacobian(u[0])):
        known = KnownFunction(plant_42, n_inputs=2, order=2, jacobian=jacobian)
        runs.append(simulate(CubicPlant(), MFAPC(known, 2, move_weight=0.01), reference))
    assert_allclose(runs[0].u, runs[1].u, atol=1e-8)
    assert_allclose(runs[0].y_predicted, runs[0].y, atol=1e-12)
    assert_allclose(runs[1].pjm[1:, 0, 1], 1.2 * runs[1].u[:-1, 1] ** 2)  # taken at u(k−1), (58)


def test_update_moves_the_model_and_linearize_does_not():
    known = KnownFunction(lambda u: u[0] ** 2, u0=1, dt=0.5)
    assert isinstance(known, Estimator)
    known.linearize(past_at(3.0))
    assert_allclose(known.model.pjm, [[2.0]])
    assert_allclose(known.update(past_at(3.0), np.array([100.0])), [9.0])
    assert_allclose(known.model.pjm, [[6.0]])
    assert known.model.dt == 0.5


def test_a_function_that_changes_its_argument_does_no_harm():
    def doubling(u):
        u *= 2
        return u[0]

    past = past_at(3.0)
    value, model = KnownFunction(doubling).linearize(past)
    assert_allclose([value[0], model.pjm[0, 0], past.u[0, 0]], [6.0, 2.0, 3.0])


def test_outside_its_domain_the_controller_keeps_the_last_model():
    controller = MFAPC(KnownFunction(lambda u: np.log(u[0]), u0=2), 1, move_weight=1, u0=2)
    u = controller.step(0.0, 1.0, applied=-1.0)
    assert controller.status == Status.BAD_ESTIMATE
    assert_allclose(controller.model.pjm, [[0.5]])
    assert np.isfinite(u).all()


def test_copies_and_repr():
    known = KnownFunction(plant_42, n_inputs=2, order=2, u0=[0, 1])
    for twin in (copy.deepcopy(known), pickle.loads(pickle.dumps(known))):
        assert twin.model == known.model
    assert repr(known) == "KnownFunction(plant_42, outputs=1, inputs=2, order=2)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"function": 3}, "function must be callable"),
        ({"jacobian": [1.0]}, "jacobian must be callable"),
        ({"n_inputs": 0}, "n_inputs"),
        ({"order": 1.5}, "order"),
        ({"order": 10**9}, "the limit is"),
        ({"output_order": -1}, "output_order"),
        ({"output_order": 1}, r"function\(u, y\)"),
        ({"function": lambda u, y: u[0]}, r"function\(u\)"),
        ({"function": lambda u: u[1]}, "order=1"),
        ({"n_outputs": 2}, r"result of function must have shape \(2,\), got \(1,\)"),
        ({"function": lambda u: None}, "result of function must be real"),
        ({"jacobian": lambda u: [1, 2]}, r"result of jacobian must have shape \(1, 1\)"),
        ({"function": lambda u: 1 / u[0]}, "u0 and y0 must be a point"),
        ({"u0": [1, 2]}, "u0"),
        ({"y0": np.nan}, "y0"),
        ({"dt": 0}, "dt"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        KnownFunction(**{"function": lambda u: u[0], **options})
