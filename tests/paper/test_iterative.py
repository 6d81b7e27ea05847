import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfapc import MFAPC, Iterative, Standard, simulate
from mfapc.learning.known import KnownFunction
from mfapc.paper import iterative


def test_iterating_beats_every_frozen_tuning_and_meets_its_target():
    found = iterative.iteration()
    assert found.iterative < 0.01 < 0.5 < found.retuned < found.frozen
    assert iterative.WEIGHTS[0] < found.retuned_weight < iterative.WEIGHTS[-1]


def test_a_trained_network_keeps_much_of_the_gain():
    run = iterative.track(Iterative(), estimator=iterative.trained_network())
    assert iterative.score(run) < iterative.iteration().retuned / 3


@pytest.mark.parametrize("law", [iterative.AppendixII(), iterative.Literal(3)])
def test_the_other_readings_are_law_9_on_a_linear_plant(law):
    def linear(u):
        return u[0] + 0.5 * u[1]

    def inputs(law):
        controller = MFAPC(KnownFunction(linear, order=2), 3, 2, move_weight=0.1, law=law)
        return simulate(iterative.as_plant(linear), controller, np.sin(np.arange(8))).u

    assert_allclose(inputs(law), inputs(Standard()), atol=1e-8)


def first_input(law, N, lam):
    known = KnownFunction(iterative.cubic, order=2)
    return MFAPC(known, N, move_weight=lam, law=law).step(0.0, np.array([4.0, -1.0])[:N])[0]


def test_the_literal_reading_divides_the_whole_error_by_the_newest_slope():
    move = 0.0
    for n in range(1, 5):
        move = 4 / (1 + 3 * move**2)
        assert first_input(iterative.Literal(n), 1, 0.0) == pytest.approx(move)


def test_appendix_ii_as_printed_misses_the_minimum():
    u0, u1 = np.meshgrid(*2 * [np.linspace(-1.5, 1.5, 1201)])
    errors = (4 - u0 - u0**3) ** 2 + (-1 - u1 - u1**3 - 0.5 * u0) ** 2
    best = u0.flat[np.argmin(errors + 2.0 * (u0**2 + (u1 - u0) ** 2))]
    assert first_input(Iterative(100, 1e-12), 2, 2.0) == pytest.approx(best, abs=0.003)
    assert abs(first_input(iterative.AppendixII(100, 1e-12), 2, 2.0) - best) > 0.01
