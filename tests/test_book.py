"""What neither the build nor nbval would notice about the book's sources."""

import ast
import importlib
import json
import pkgutil
import re
from pathlib import Path

import nbformat
import pytest
import yaml

import mfapc

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
API = (ROOT / "book/api.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module", params=NOTEBOOKS, ids=lambda path: path.stem)
def notebook(request):
    return nbformat.read(request.param, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_every_page_is_in_the_table_of_contents():
    toc = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
    listed = [toc["root"], *(page["file"] for part in toc["parts"] for page in part["chapters"])]
    pages = [f"{path.parent.name}/{path.stem}" for path in (*ROOT.glob("book/*.md"), *NOTEBOOKS)]
    assert sorted(listed) == sorted(pages)


def test_every_cell_has_run_in_order(notebook):
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1)), "run `make notebooks`"
    for cell in code_cells(notebook):
        assert not [
            o for o in cell.outputs if o.output_type == "error" or o.get("name") == "stderr"
        ]


def test_every_figure_has_a_caption_and_alt_text(notebook):
    for cell in code_cells(notebook):
        settings = cell.metadata.get("mystnb", {})
        shown = [output.data for output in cell.outputs if "data" in output]
        if "figure" in settings or any("image/png" in data for data in shown):
            # The cell's caption is put under each of its outputs, so there must be only one.
            visible = [data for data in shown if "text/plain" in data or "text/markdown" in data]
            assert ["image/png" in data for data in visible] == [True], cell.source
            assert settings.get("figure", {}).get("caption"), cell.source
            assert settings.get("image", {}).get("alt"), cell.source


def test_quoted_values_show_as_they_were_formatted(notebook):
    # MyST-NB evaluates glued text if it can, which would turn 0.50 into 0.5.
    for cell in code_cells(notebook):
        for output in cell.outputs:
            if text := output.get("data", {}).get("application/papermill.record/text/plain"):
                assert isinstance(ast.literal_eval(text), str), output.metadata.scrapbook.name


def test_no_path_or_address_of_a_machine_is_stored(notebook):
    text = json.dumps(notebook)
    text = re.sub(r'"image/png": "[^"]*"', "", text)
    pattern = r"(?<![\w.])/(?:home|Users|root|tmp|work|var|opt)/|site-packages|\b[A-Z]:\\\\Users"
    assert not re.findall(f"{pattern}| at 0x[0-9a-f]+", text)


def test_the_reference_documents_every_public_name():
    documented = re.findall(r"^\.\. auto\w+:: (?:mfapc\.)?(\w+)", API, flags=re.MULTILINE)
    assert not set(mfapc.__all__) - set(documented)


def test_the_reference_states_every_size_limit():
    limits = []
    for found in pkgutil.walk_packages(mfapc.__path__, "mfapc."):
        if found.name.split(".")[1] not in ("paper", "plots", "studies"):
            module = importlib.import_module(found.name)
            source = Path(module.__file__).read_text(encoding="utf-8")
            for names in re.findall(r"^(MAX_[\w, ]+) = ", source, flags=re.MULTILINE):
                limits += [f"{getattr(module, name):,.0f}" for name in names.split(", ")]
    stated = re.findall(r"\| ([\d,]+) \|$", API, flags=re.MULTILINE)
    assert sorted(stated) == sorted(limits)


def test_the_reference_shows_a_model_file_as_it_is_written(tmp_path):
    mfapc.EDLM([1.0, 0.5]).save(tmp_path / "model.json")
    assert (tmp_path / "model.json").read_text(encoding="utf-8") in API
