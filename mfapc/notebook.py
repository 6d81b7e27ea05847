"""What every chapter's notebook shares: its look, its tables, and the numbers in its prose."""

from collections.abc import Iterable, Sequence

import matplotlib as mpl
import numpy as np

from .plots.style import RC


def setup() -> None:
    """Apply the book's figure style, and print arrays to four decimals."""
    import matplotlib.pyplot as plt

    plt.switch_backend(mpl.get_backend())  # the inline backend resets the style when it loads
    mpl.rcParams.update(RC)
    np.set_printoptions(precision=4, suppress=True, linewidth=80)


def quote(**texts: object) -> None:
    """Hand values to the prose, where ``{glue:text}`name``` shows them. Nothing is displayed.

    Round and format each value first: nbval compares the text with the stored one.
    """
    from IPython.display import display

    prefix = "application/papermill.record/"
    for name, text in texts.items():
        metadata = {"scrapbook": {"name": name, "mime_prefix": prefix}}
        # The book reads the text as a Python literal: unquoted, 0.50 would show as 0.5.
        display({f"{prefix}text/plain": repr(minus(text))}, metadata=metadata, raw=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Display a table whose cells are Markdown, and so may hold math and links."""
    lines = [header, ["---"] * len(header), *([minus(cell) for cell in row] for row in rows)]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    markdown("\n".join(f"| {' | '.join(line)} |" for line in cells))


def markdown(text: str) -> None:
    """Display computed Markdown as part of the page."""
    from IPython.display import display

    display({"text/markdown": text}, raw=True)


def minus(value: object) -> str:
    """Return `value` as text. A negative number gets a true minus sign, and zero gets none."""
    text = str(value)
    try:
        is_zero = float(text) == 0
    except ValueError:
        return text
    return text.lstrip("-") if is_zero else text.replace("-", "−")
