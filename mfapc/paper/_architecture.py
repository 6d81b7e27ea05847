"""Fig. 1: the layers of the network (17)–(32)."""

from itertools import pairwise

import pandas as pd
from matplotlib.figure import Figure

from ..plots.style import BLUE, GREY, RED, panels

_INPUTS = {2.4: "u_1(k-1)", 1.2: "u_2(k-1)", -2.4: "u_{M_u}(k-L)"}
_OUTPUTS = {2.0: "y_1^N(k)", -2.0: "y_{M_y}^N(k)"}
_UNITS = (1.15, 0.35, -1.15)  # the heights of a hidden layer's units, relative to their output
_LAYERS = {"input": 0.0, "hidden 1": 2.2, "hidden 2": 4.2, "hidden n": 5.9, "output": 7.7}


def nodes() -> pd.DataFrame:
    """Return the nodes that are drawn: their layer, the output they serve (0: all), and place."""
    rows = [("input", 0, y, label) for y, label in _INPUTS.items()]
    for output, (centre, label) in enumerate(_OUTPUTS.items(), start=1):
        for layer in list(_LAYERS)[1:-1]:
            rows += [(layer, output, round(centre + offset, 2), "") for offset in _UNITS]
        rows.append(("output", output, centre, label))
    table = pd.DataFrame(rows, columns=["layer", "output", "y", "label"])
    table.insert(2, "x", table.layer.map(_LAYERS))
    return table


def draw(table: pd.DataFrame) -> Figure:
    """Draw the `nodes`, and the weights between them."""
    figure, (ax,) = panels(height=3.7)

    def write(x: float, y: float, text: str, align: str = "center") -> None:
        ax.text(x, y, text, ha=align, va="center")

    for output, colour in ((1, BLUE), (2, RED)):
        own = table[table.output.isin((0, output))]
        for left, right in pairwise(_LAYERS):
            if right != "hidden n":
                for link in own[own.layer == left].merge(own[own.layer == right], "cross").values:
                    ax.plot(link[[2, 7]], link[[3, 8]], color=colour, linewidth=0.7, zorder=1)
        own = own[own.output == output]
        ax.scatter(own.x, own.y, s=240, facecolor="white", edgecolor=colour, linewidth=1.5)

    for node in table.itertuples():
        if node.layer == "input":
            ax.scatter(node.x, node.y, s=70, marker="s", color=GREY)
            write(node.x - 0.25, node.y, f"${node.label}$", "right")
        elif node.layer == "output":
            write(node.x, node.y, "Σ")
            write(node.x + 0.4, node.y, f"${node.label}$", "left")
        else:
            write(node.x, node.y, r"$\zeta$")

    x_in, *x_hidden, x_out = _LAYERS.values()
    gaps = [(x_in, -0.6), (x_out, 0.0)] + [(x, y - 0.42) for x in x_hidden for y in _OUTPUTS]
    for x, y in gaps:
        write(x, y, r"$\vdots$")
    for y in _OUTPUTS:
        write(sum(x_hidden[1:]) / 2, y, r"$\cdots$")
    for x, layer in ((1.1, "1"), (3.2, "2"), (6.9, "n+1")):
        write(x, 3.7, f"$w_t^{{({layer})}}$")
    write(x_in, -4.1, "input layer\n$M_u \\times L$ nodes")
    write(4.05, -4.1, "$n$ hidden layers\nfor each output")
    write(x_out, -4.1, "output layer\n$M_y$ nodes")
    ax.set(xlim=(-1.9, 9.2), ylim=(-4.6, 4.1))
    ax.set_axis_off()
    return figure
