"""The verdicts are the published ones, and the README says what the ledger says.

These tests read the table that the ledger's notebook stores. nbval measures it again.
"""

import re
from pathlib import Path
from typing import NamedTuple

import nbformat
import pytest

from mfapc.paper import claims, ledger
from mfapc.paper.claims import CLAIMS, Finding
from mfapc.paper.ledger import Verdict

ROOT = Path(__file__).parents[2]

PUBLISHED = {
    Verdict.REPRODUCED: """pjm_exists prediction law large_weight steady_error step_error
        mfac_and_delay dominance bpnn_jacobian fig2 fig4 fig9 negative_weights
        full_form_networks unstable_plants pi_form choice_by_poles any_order horizon_rule""",
    Verdict.CONDITIONAL: """stability_test stability_proved spare_inputs fig5 figs6_7
        integrating_ramp integrating_disturbance iteration network_pjm online_is_worse""",
    Verdict.NOT_REPRODUCED: "rbfnn_jacobian epochs",
    Verdict.UNCHECKED: "fig3 fig8 experiments",
}


class Row(NamedTuple):
    text: str
    verdict: Verdict


@pytest.fixture(scope="module")
def rows():
    cells = nbformat.read(ROOT / "notebooks/ledger.ipynb", as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    shown = "\n".join(output.get("data", {}).get("text/markdown", "") for output in outputs)
    row = r'^\| <a id="(\w+)">.*? \| (.*) \[Evidence\]\S* \| \*(.*)\* \|$'
    return {
        # A verdict that states no condition is no Verdict, and raises.
        name: Row(text, Verdict.CONDITIONAL if re.match(r"holds if \S", said) else Verdict(said))
        for name, text, said in re.findall(row, shown, re.MULTILINE)
    }


def test_no_verdict_has_changed_and_every_condition_is_stated(rows):
    published = {name: verdict for verdict, names in PUBLISHED.items() for name in names.split()}
    assert {name: row.verdict for name, row in rows.items()} == published


@pytest.mark.parametrize(
    ("holds", "always", "verdict"),
    [
        (True, True, Verdict.REPRODUCED),
        (True, False, Verdict.CONDITIONAL),
        (False, True, Verdict.NOT_REPRODUCED),
        (None, True, Verdict.UNCHECKED),
    ],
)
def test_a_verdict_follows_from_its_finding(holds, always, verdict):
    assert ledger.verdict(Finding("", holds, always)) is verdict


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim.name)
def test_the_link_lands_inside_its_chapter(claim):
    cells = nbformat.read(ROOT / f"notebooks/{claim.chapter}.ipynb", as_version=4).cells
    text = "\n".join(cell.source for cell in cells)
    anchors = [title.replace(" ", "-") for title in re.findall(r"^##+ (.*)", text, re.MULTILINE)]
    anchors += re.findall(r'<a id="([^"]+)"', text)
    anchors += [f"eq-{n}" for n in re.findall(r"\\tag\{(\d+)\}", text)]
    anchors += [f"fig-{n}" for n in re.findall(r'"\*\*Fig\. (\d)\.', text)]
    assert claim.anchor in anchors


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim.name)
def test_a_rows_numbers_are_shown_in_its_chapter(claim, rows):
    cells = nbformat.read(ROOT / f"notebooks/{claim.chapter}.ipynb", as_version=4).cells
    texts = [cell.source for cell in cells if cell.cell_type == "markdown"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    texts += [output.get("data", {}).get("text/markdown", "") for output in outputs]
    number = r"(?<![\w.(])\d+(?:\.\d+)?"  # but not that of an equation
    shown = {float(digits) for digits in re.findall(number, " ".join(texts))}
    quoted = re.findall(number, rows[claim.name].text)
    assert [digits for digits in quoted if float(digits) not in shown] == []


def test_every_figure_has_a_row():
    places = [claim.place.split(",")[0] for claim in CLAIMS if claim.place.startswith("Fig")]
    assert re.findall(r"\d", " ".join(places)) == list("123456789")


def test_the_readme_gives_the_tally_and_the_findings(rows, monkeypatch):
    monkeypatch.setattr(ledger, "verdicts", lambda: {n: row.verdict for n, row in rows.items()})
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert " ".join(ledger.summary().split()) in " ".join(readme.split())


def test_verdicts_that_rest_on_a_bound_can_fail():
    names = ["fig2", "fig5", "figs6_7", "negative_weights", "full_form_networks", "network_pjm"]
    (fig2,) = (claim for claim in CLAIMS if claim.name == "fig2")
    assert fig2.measure().holds  # and new bounds must make the ledger forget this
    try:
        claims.set_bounds(well=1e-14, close=1e-14)
        assert [
            claim.name for claim in CLAIMS if claim.name in names and claim.measure().holds
        ] == []
    finally:
        claims.set_bounds()
    assert (claims.WELL, claims.CLOSE) == (0.05, 0.1)
