"""A reader downloads a chapter into an empty folder, changes λ, and runs it as far as its results.

tests/paper/test_example_notebooks.py runs the examples to their ends, with settings that diverge.
"""

import base64
import copy
import io
import os
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell
from PIL import Image

from mfapc.notebook import NOTICE

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
SETTINGS = {
    "example1": "move_weight = 3.0",
    "example2": "move_weight = 3.0; seeds_to_try = 2",
    "example3": "move_weight = 3.0",
    "poles": "move_weight = -0.1",  # with which its loops diverge
}


def rerun(notebook, setting, folder):
    """Return the notebook, run with `setting` after its parameters, where papermill puts it."""
    notebook = copy.deepcopy(notebook)
    tags = [cell.metadata.get("tags") for cell in notebook.cells]
    notebook.cells.insert(tags.index(["parameters"]) + 1, new_code_cell(setting))
    (empty := folder / "empty").mkdir()
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": empty}})
    if os.name == "posix":  # over TCP, two kernels that start at once may pick the same port
        client.km = client.create_kernel_manager()
        client.km.transport, client.km.ip = "ipc", str(folder / "k")
    return client.execute(cleanup_kc=True)


def up_to_the_results(cells):
    """Return the cells up to the last figure of the paper, or else all but the solutions."""
    ends = [n + 1 for n, cell in enumerate(cells) if '"**Fig. ' in cell.source]
    cells = cells[: max(ends, default=None)]
    return [cell for cell in cells if "solution" not in cell.metadata.get("tags", [])]


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    """Return each figure as a thumbnail, which does not show how a machine draws its letters."""
    images = filter(None, (o.get("data", {}).get("image/png") for o in outputs(notebook)))
    opened = (Image.open(io.BytesIO(base64.b64decode(image))) for image in images)
    return [np.asarray(image.convert("L").resize((64, 64)), dtype=float) for image in opened]


def sentences(notebook):
    texts = (o.data.get("text/markdown") for o in outputs(notebook) if o.get("metadata") == {})
    return {text for text in texts if text and not text.startswith("|") and NOTICE not in text}


@pytest.mark.parametrize("name", SETTINGS)
def test_figures_and_sentences_follow_the_move_weight(name, tmp_path_factory):
    stored = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    stored.cells = up_to_the_results(stored.cells)
    changed = rerun(stored, SETTINGS[name], tmp_path_factory.mktemp("run"))
    assert not [o.text for o in outputs(changed) if o.get("name") == "stderr"]
    assert all(np.ptp(figure) > 0 for figure in figures(changed)), "a figure is blank"
    pairs = zip(figures(stored), figures(changed), strict=True)
    redrawn = [np.abs(old - new).max() > 25 for old, new in pairs]
    assert any(redrawn)
    said = " ".join(sentences(changed) - sentences(stored))
    assert re.search("not stable|unstable|diverge" if name == "poles" else r"\d", said)
