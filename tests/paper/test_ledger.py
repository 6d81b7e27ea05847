"""The verdicts are the published ones, and the README says what the ledger says."""

import re
from pathlib import Path

import pytest

from mfapc.paper import ledger
from mfapc.paper.claims import CLAIMS, Finding
from mfapc.paper.ledger import Verdict

ROOT = Path(__file__).parents[2]

PUBLISHED = {
    Verdict.REPRODUCED: """pjm_exists prediction law large_weight steady_error step_error
        mfac_and_delay dominance bpnn_jacobian fig2 fig4 online_is_worse fig9 negative_weights
        full_form_networks unstable_plants pi_form choice_by_poles""",
    Verdict.CONDITIONAL: """any_order stability_test horizon_rule spare_inputs fig5 figs6_7
        integrating_ramp integrating_disturbance iteration network_pjm""",
    Verdict.NOT_REPRODUCED: "rbfnn_jacobian epochs",
    Verdict.UNCHECKED: "fig3 fig8 experiments",
}


def test_no_verdict_has_changed():
    published = {name: verdict for verdict, names in PUBLISHED.items() for name in names.split()}
    assert ledger.verdicts() == published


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


def test_every_row_has_a_chapter_and_every_condition_is_stated():
    for claim in CLAIMS:
        assert (ROOT / f"notebooks/{claim.chapter}.ipynb").exists()
        assert claim.measure().always or claim.measure().condition


def test_every_figure_has_a_row():
    places = [claim.place.split(",")[0] for claim in CLAIMS if claim.place.startswith("Fig")]
    assert re.findall(r"\d", " ".join(places)) == list("123456789")


def test_the_readme_gives_the_tally_and_the_findings():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert " ".join(ledger.summary().split()) in " ".join(readme.split())
