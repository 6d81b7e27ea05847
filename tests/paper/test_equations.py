"""The index of equations is complete, and its targets are real."""

import inspect
import pkgutil
import re
from pathlib import Path

import nbformat
import pytest

from mfapc.paper.equations import EQUATIONS

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def cited(text):
    """Return the equation numbers in a text, with ranges such as (5)–(7) spelled out."""
    numbers = {int(n) for n in re.findall(r"(?:(?<![\w)\]])\(|\\tag\{)(\d+)[)}]", text)}
    for first, last in re.findall(r"\((\d+)\)–\((\d+)\)", text):
        numbers.update(range(int(first), int(last) + 1))
    return numbers


def test_the_index_is_complete():
    assert list(EQUATIONS) == list(range(1, 62))


@pytest.mark.parametrize("chapter", sorted({row.chapter for row in EQUATIONS.values()}))
def test_a_chapter_names_its_equations(chapter):
    cells = nbformat.read(NOTEBOOKS / f"{chapter}.ipynb", as_version=4).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert {n for n, row in EQUATIONS.items() if row.chapter == chapter} - cited(prose) == set()


@pytest.mark.parametrize("number", [n for n, row in EQUATIONS.items() if row.code])
def test_the_code_exists_and_names_its_equation(number):
    target = pkgutil.resolve_name(f"mfapc.{EQUATIONS[number].code}")
    assert number in cited(inspect.getsource(getattr(target, "fget", target)))
