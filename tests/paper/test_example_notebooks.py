"""The examples' notebooks make the runs of the gallery and the ledger, and survive divergence."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfapc import notebook
from mfapc.paper import example1, example2, example3

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
SHORT = {"max_epochs": 20, "long_steps": 1000}


@pytest.fixture
def execute(monkeypatch):
    """Return a function that runs a notebook's code, and gives its names and all that it said."""
    said = []

    def show(figure, caption, alt):
        plt.close(figure)
        said.append(caption)

    monkeypatch.setattr(notebook, "setup", lambda: None)
    monkeypatch.setattr(notebook, "show", show)
    monkeypatch.setattr(notebook, "markdown", said.append)

    def run_cells(name, until=None, **settings):
        names = {}
        for cell in nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4).cells:
            if cell.cell_type == "code" and until not in names:
                exec(cell.source, names)
                if "parameters" in cell.metadata.get("tags", []):
                    assert settings.keys() <= names.keys()
                    names |= settings
        return names, "\n".join(said)

    return run_cells


@pytest.mark.parametrize("example", [example1, example2, example3])
def test_the_notebooks_run_is_that_of_the_gallery_and_the_ledger(execute, example):
    names, _ = execute(example.__name__.rpartition(".")[2], until="run")
    for signal in ("reference", "y", "u", "y_predicted", "move_weight"):
        assert_allclose(getattr(names["run"], signal), getattr(example.run(), signal), atol=1e-8)
    assert_allclose(names["run"].pjm[2:], example.run().pjm[2:], atol=1e-8)  # from the first move
    if example is example1:
        truth = example1.true_pjm(example1.run())
        assert_allclose(example1.true_pjm(example1.run(), names["jacobian"]), truth, atol=1e-14)
    if example is example2:
        assert names["stored"] and names["seed"] == example2.first_tracking_seed()


@pytest.mark.filterwarnings("ignore:no input reaches")
@pytest.mark.parametrize(
    ("name", "settings", "figures", "words"),
    [
        ("example1", {"move_weight": -30} | SHORT, "234", "The loop does not track"),
        ("example2", {"move_weight": 0, "seeds_to_try": 2}, "5", "0 of 3 seeds track"),
        ("example3", {"move_weight": -1, "tuning_rate": 0}, "6789", "The output diverges"),
    ],
)
def test_a_lost_loop_gives_figures_sentences_and_notices(execute, name, settings, figures, words):
    names, said = execute(name, **settings)
    assert np.abs(names["run"].error).max() > 100
    assert re.findall(r"\*\*Fig\. (\d)", said) == list(figures)
    assert words in said and notebook.NOTICE in said
