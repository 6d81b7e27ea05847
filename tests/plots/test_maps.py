import matplotlib.pyplot as plt
import numpy as np
from numpy.testing import assert_allclose

from mfapc.plots.maps import plot_maps


def test_stable_marginal_and_unstable_cells_differ_in_hue_and_sit_on_their_settings():
    radii = np.array([[0.2, 0.99999, 1.0], [1.00001, 1.2, 50.0]])
    figure = plot_maps({"a": radii, "b": radii}, [0.1, 1, 10], [1, 2], xscale="log", xlabel="x")
    mesh = figure.axes[1].collections[0]
    red, _, blue, _ = mesh.to_rgba(radii).reshape(-1, 4).T
    assert np.sign(red - blue).tolist() == [-1, -1, 0, 1, 1, 1]
    corners = mesh.get_coordinates()
    assert_allclose(corners[0, :, 0], 10 ** np.array([-1.5, -0.5, 0.5, 1.5]))
    assert_allclose(corners[:, 0, 1], [0.5, 1.5, 2.5])
    assert (figure.axes[1].get_title(), figure.axes[1].get_xlabel()) == ("b", "x")
    plt.close(figure)
