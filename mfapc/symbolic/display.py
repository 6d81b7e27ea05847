"""Show results in a notebook."""

from collections.abc import Mapping
from typing import Any

import sympy as sp


def show(equations: Mapping[str, Any]) -> None:
    """Display each SymPy value as an equation, with its key, in TeX, on the left.

    It needs IPython, which every notebook has.
    """
    from IPython.display import display

    lines = []
    for name, value in equations.items():
        is_scalar = getattr(value, "shape", None) == (1, 1)
        lines.append(f"$$\n{name} = {sp.latex(value[0] if is_scalar else value)}\n$$")
    display({"text/markdown": "\n\n".join(lines)}, raw=True)
