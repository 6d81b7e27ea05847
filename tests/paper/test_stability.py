import numpy as np
import pytest

from mfapc import EDLM
from mfapc.paper.stability import by_powers, design, grid, is_stable, loop, step_error
from mfapc.symbolic import z


def test_step_error_is_the_geometric_series_of_a_static_plant():
    assert step_error(loop(EDLM([1.0]), 1, 3.0)) == pytest.approx(0.75 / (1 - 0.75))
    assert step_error(loop(EDLM([1.0]), 1, 0.0, plant=EDLM([3.0]))) == np.inf


@pytest.mark.filterwarnings("error")
def test_a_horizon_that_is_too_short_is_quiet_and_not_stable():
    assert not design(EDLM([0.0, 1.0]), 1, 1.0).gain.any()
    assert not is_stable(loop(EDLM([0.0, 1.0]), 1, 1.0).spectral_radius)


def test_a_grid_has_rows_first_and_cannot_be_changed():
    table = grid(lambda row, column: 10 * row + column, [1, 2], np.arange(3))
    assert table.tolist() == [[10, 11, 12], [20, 21, 22]]
    assert not table.flags.writeable


def test_a_polynomial_is_written_from_its_highest_power_down():
    assert by_powers((z - 1) * (z - 2)) == "$$\n\\chi = z^{2} - 3 z + 2\n$$"
