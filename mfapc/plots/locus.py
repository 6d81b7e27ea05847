"""How the poles move with a parameter, and what a pole means in time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..analysis import ClosedLoop
from .curves import plot_curves
from .poles import unit_circle
from .style import COLOURS, RED, legend_above, panels


def plot_locus(weights: ArrayLike, poles: ArrayLike, zeros: ArrayLike) -> Figure:
    """Draw the root locus over positive λ: `poles` has a row for each of the `weights`."""
    figure, (ax,) = panels(height=3.9)
    points = np.asarray(poles, dtype=complex)
    colours = np.broadcast_to(np.asarray(weights)[:, None], points.shape)
    unit_circle(ax)
    dots = ax.scatter(points.real, points.imag, s=9, c=colours, norm=LogNorm(), label="poles")
    ring = {"markerfacecolor": "none", "markersize": 9, "color": RED}
    zeros = np.asarray(zeros, dtype=complex)
    ax.plot(zeros.real, zeros.imag, "o", **ring, label="plant zeros")  # type: ignore[arg-type]
    figure.colorbar(dots, ax=ax, label=r"move weight $\lambda$", shrink=0.8)
    legend_above(ax)
    return figure


def plot_poles_and_steps(loops: Mapping[str, ClosedLoop], steps: int) -> Figure:
    """Draw the poles other than 0 of loops with one output, beside their step responses."""
    figure, (left, right) = panels(1, 2, height=2.6, width_ratios=(1, 1.6))
    unit_circle(left)
    for loop, colour, marker in zip(loops.values(), COLOURS, "os^v", strict=False):
        poles = loop.poles[loop.poles != 0]
        left.plot(poles.real, poles.imag, marker, color=colour)
    responses = {name: np.append(0.0, loop.step_response(steps)) for name, loop in loops.items()}
    k = np.arange(steps + 1)
    plot_curves(k, responses, markers=True, ax=right, xlabel="step $k$", ylabel="output")
    legend_above(right, 2)
    return figure
