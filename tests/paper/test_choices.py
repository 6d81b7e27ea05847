import numpy as np
import pytest

from mfapc.paper import choices, example1, example2
from mfapc.paper._outcomes import describe
from mfapc.studies import load, open_choices

QUICK = [name for name in choices.CHOICES if not name.startswith(("1", "3"))]


def test_the_study_holds_every_option():
    assert load("open_choices")[["choice", "option"]].to_dict("records") == open_choices.cases()


@pytest.mark.parametrize("name", [*QUICK, "1 learning", "3 order"])
def test_stored_outcomes_are_recomputed(name):
    for option, stored in enumerate(choices.outcomes(name)):
        assert open_choices.score(name, option) == pytest.approx(stored, rel=1e-3, abs=1e-8)


def test_every_reading_of_the_examples_is_in_the_table():
    changes = [
        getattr(measure, "keywords", {})
        for name, choice in choices.CHOICES.items()
        for measure in choice.options.values()
        if name.startswith(("1", "2"))
    ]
    readings = {change.get("reading", "per sample") for change in changes}
    assert readings == set(example1.READINGS)
    for setting in example2.READINGS.values():
        assert any(vars(example2.OURS) | change == vars(setting) for change in changes)


def test_each_question_leads_with_our_choice():
    parts = {choice.part for choice in choices.CHOICES.values()}
    rows = [row for part in parts for row in choices.rows(part)]
    assert len(rows) == len(open_choices.cases())
    assert all(bool(question) == option.startswith("**") for question, option, _ in rows)


def test_outcomes_are_put_into_words():
    outcome = {"epochs": 12.0, "error": np.inf, "pjm_error": 0.579}
    assert describe(outcome) == "12 epochs; error above 1; PJM off by 58\N{NO-BREAK SPACE}%"
    assert describe({"tracking": 1, "seeds": 200}) == "0.5\N{NO-BREAK SPACE}% of 200 seeds track"
    with pytest.raises(ValueError, match="part must be one of"):
        choices.rows("Example 4")
    with pytest.raises(ValueError, match="choice must be one of"):
        choices.outcomes("4 plant")
