import numpy as np
import pandas as pd

from mfapc.plots.spreads import plot_spread


def test_every_seed_is_drawn_or_counted_as_a_failure():
    table = pd.DataFrame({"variant": list("bbbaa"), "rms": [0.01, 0.02, 0.2, 0.03, np.inf]})
    (ax,) = plot_spread(table, "rms", 0.05, "error").axes
    first, second, crosses, _ = (line.get_xydata().tolist() for line in ax.lines)
    assert first == [[0.01, 0], [0.02, 0], [0.2, 0]]
    assert (second, crosses) == ([[0.03, 1]], [[0.4, 1]])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a"]
    assert [label.get_text() for label in ax.child_axes[0].get_yticklabels()] == ["2/3", "1/2"]
