"""All that the paper leaves unstated, what we chose, and what the other choices would give.

`CHOICES` is the one definition. The study ``open_choices`` measures every option in it, and
`rows` sets the stored results out as the book's tables.
"""

from collections.abc import Callable, Mapping
from functools import cache
from functools import partial as given
from typing import NamedTuple

import numpy as np

from .._tables import load
from ..iteration import Iterative
from ..laws import Integrating, PIForm
from ._loop import pick
from ._outcomes import (
    LastMove,
    NearestError,
    Outcome,
    RepeatedMove,
    describe,
    first,
    iterated,
    lagging,
    ramp,
    second,
    singular,
    third,
)
from .iterative import Literal


class Choice(NamedTuple):
    """One question that the paper leaves open."""

    part: str
    question: str
    options: Mapping[str, Callable[[], Outcome]]  #: ours first, each with its measurement


def _example(
    number: int, measure: Callable[..., Outcome], question: str, ours: str, others: dict[str, dict]
) -> Choice:
    """Return a choice whose other options each change the arguments of one measurement."""
    options = {label: given(measure, **changes) for label, changes in others.items()}
    return Choice(f"Example {number}", question, {ours: measure, **options})


_one = given(_example, 1, cache(first))
_two = given(_example, 2, second)
_three = given(_example, 3, cache(third))

_PREVIEW = "What the controller sees", "the next $N$ references"
_NO_PREVIEW = {"the next one only": {"preview": False}}
_START = "The first move", "at $k=3$, as in Example 1", {"at $k=1$": {"first_move": 1}}

CHOICES = {
    "1 update": _one(
        "When the weights change",
        "after each sample",
        {"after each epoch, by the mean gradient": {"reading": "batch"}},
    ),
    "1 order": _one(
        "The output weights in (25)",
        "the old ones",
        {"those just updated": {"reading": "output layer first"}},
    ),
    "1 momentum": _one(
        "Momentum between epochs", "carried over", {"dropped": {"reading": "momentum restarted"}}
    ),
    "1 index": _one(
        "The errors in (30)",
        "each before its own update",
        {"those of the epoch's final weights": {"reading": "scored at rest"}},
    ),
    "1 learning": _one("The network in the loop", "frozen", {"still learning": {"learning": True}}),
    "1 preview": _one(*_PREVIEW, _NO_PREVIEW),
    "1 length": _one("The length of the run", "900 steps", {"9000 steps": {"steps": 9000}}),
    "2 plant": _two("The plant", "(42), the only one whose sizes fit", {}),
    "2 weight": _two(
        r"$\lambda$",
        "1",
        {
            "0.01, as in Example 1": {"move_weight": 0.01},
            "0.1": {"move_weight": 0.1},
            "10": {"move_weight": 10.0},
        },
    ),
    "2 input": _two(
        "The first inputs",
        "0, as in Example 1",
        {"0.5": {"start": 0.5}, "1": {"start": 1.0}, "−0.5": {"start": -0.5}},
    ),
    "2 gradient": _two(
        "The PJM",
        "(35) as printed",
        {
            "the true derivative": {"gradient": "true"},
            "(35) with its sign corrected": {"gradient": "halved"},
        },
    ),
    "2 horizons": _two(
        "$N = N_u$",
        "2, as in Example 1",
        {str(N): {"horizon": N, "control_horizon": N} for N in (1, 4)},
    ),
    "2 timing": _two(
        "When the PJM is taken", "after the sample's update", {"before it": {"stale": True}}
    ),
    "2 rule": _two(
        "How centres and radii learn",
        "by their gradients",
        {
            "with the updated output weights": {"output_first": True},
            "not at all": {"fixed_units": True},
        },
    ),
    "2 preview": _two(*_PREVIEW, _NO_PREVIEW),
    "2 start": _two(*_START),
    "3 order": _three(
        "The weights in (40)",
        "those just updated",
        {
            "the old ones": {"reading": "old"},
            "new weights, old activations": {"reading": "mixed"},
            "the same, with $l_t = 0.1$": {"reading": "mixed", "error_weight": 0.1},
        },
    ),
    "3 index": _three(
        "$l_t$ in (39)",
        "1",
        {
            "0.1": {"error_weight": 0.1},
            "10": {"error_weight": 10.0},
            "1 for $y_1$, 0 for $y_2$": {"error_weight": (1.0, 0.0)},
        },
    ),
    "3 weights": _three(
        "The output weights of $y_2$", "(51), as for $y_1$", {"minus (51)": {"sign": -1.0}}
    ),
    "3 horizon": _three("$N$", "2, as in Example 1", {"5": {"horizon": 5}}),
    "3 preview": _three(*_PREVIEW, _NO_PREVIEW),
    "3 start": _three(*_START),
    "3 length": _three("The length of the run", "900 steps", {"9000 steps": {"steps": 9000}}),
    "singular": Choice(
        "The method",
        r"(9) when $\lambda = 0$ makes it singular",
        {
            "the smallest of the best plans": given(singular, 0.0),
            r"$\lambda = 0.01$ instead": given(singular, 0.01),
            "hold the spare input": given(singular, [0.0, 1e6]),
        },
    ),
    "integrating": Choice(
        "The method",
        r"Which planned moves $\lambda(1-z^{-1})$ compares with earlier ones",
        {"all of them": given(ramp, Integrating()), "the first only": given(ramp, LastMove())},
    ),
    "integrating past": Choice(
        "The method",
        "Which earlier moves",
        {
            "the whole last plan": given(ramp, Integrating()),
            "the last move, repeated": given(ramp, RepeatedMove()),
        },
    ),
    "pi": Choice(
        "The method",
        "Where $K_P$ of (56) acts",
        {
            "on each predicted step": given(lagging, PIForm(kp=2.0)),
            "on the first only": given(lagging, NearestError(kp=2.0)),
        },
    ),
    "iteration": Choice(
        "The method",
        "What (57) iterates",
        {
            "Gauss–Newton steps": given(iterated, Iterative()),
            "(9), with new Jacobians": given(iterated, Literal()),
        },
    ),
}


def outcomes(choice: str) -> list[Outcome]:
    """Return the stored outcome of each option of one of the `CHOICES`, ours first."""
    pick("choice", choice, CHOICES)
    table = load("open_choices").set_index(["choice", "option"]).sort_index().loc[choice]
    records = table.to_dict("records")
    return [{name: x for name, x in record.items() if not np.isnan(x)} for record in records]


def rows(part: str) -> list[tuple[str, str, str]]:
    """Return one part's table in Markdown: what is open, an option (ours in bold), its result."""
    pick("part", part, {choice.part: choice for choice in CHOICES.values()})
    table = []
    for name, choice in CHOICES.items():
        if choice.part != part:
            continue
        for n, (option, outcome) in enumerate(zip(choice.options, outcomes(name), strict=True)):
            start = ("", option) if n else (choice.question, f"**{option}**")
            table.append((*start, describe(outcome)))
    return table
