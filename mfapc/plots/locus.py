"""How the poles move with a parameter, and what a pole means in time."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..analysis import ClosedLoop
from .curves import plot_curves
from .poles import unit_circle
from .style import COLOURS, legend_above, panels


def plot_locus(weights: ArrayLike, poles: ArrayLike, zeros: ArrayLike) -> Figure:
    """Draw the root locus over positive λ: `poles` has a row for each of the `weights`."""
    figure, (plane, spread) = panels(1, 2, height=2.7, width_ratios=(1, 1.2))
    branches, zeros = np.sort(np.asarray(poles, dtype=complex)).T, np.asarray(zeros, dtype=complex)
    unit_circle(plane)
    for branch, colour, size in zip(branches, cycle(COLOURS), cycle((7, 2.5))):
        plane.plot(branch.real, branch.imag, ".", color=colour, markersize=size)
    ring = {"markerfacecolor": "none", "markersize": 9, "color": "black"}
    plane.plot(zeros.real, zeros.imag, "o", **ring, label="plant zeros")
    legend_above(plane)
    curves = {f"pole {i + 1}": branch.real for i, branch in enumerate(branches)}
    plot_curves(weights, curves, ax=spread, xscale="log")
    spread.set(xlabel=r"move weight $\lambda$", ylabel="real part")
    return figure


def plot_poles_and_steps(loops: Mapping[str, ClosedLoop], steps: int) -> Figure:
    """Draw the poles other than 0 of loops with one output, beside their step responses."""
    figure, (left, right) = panels(1, 2, height=2.6, width_ratios=(1, 1.5))
    unit_circle(left)
    for loop, colour, marker in zip(loops.values(), COLOURS, "os^v", strict=False):
        poles = loop.poles[loop.poles != 0]
        left.plot(poles.real, poles.imag, marker, color=colour)
    responses = {name: np.append(0.0, loop.step_response(steps)) for name, loop in loops.items()}
    k = np.arange(steps + 1)
    plot_curves(k, responses, markers=True, ax=right, xlabel="step $k$", ylabel="output")
    legend_above(left)
    legend_above(right, 3)
    return figure
