"""Figures of estimates: their paths among the parameters, and the step responses they give."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from .._checks import Array
from ..model import EDLM
from .style import COLOURS, REFERENCE, panels


def plot_paths(paths: Mapping[str, Array], regressors: Array, truth: Array) -> Figure:
    """Draw each path of two parameters over the lines on which the samples put the `truth`."""
    figure, axes = panels(1, len(paths), height=2.7, sharex=True, sharey=True)
    for ax, colour, (name, path) in zip(axes, COLOURS, paths.items(), strict=False):
        ax.plot(*path.T, "o-", color=colour, markersize=4, label=name)
        for x1, x2 in regressors:
            line = ax.axline(truth, truth + np.array([-x2, x1]) / 100, color="#bbbbbb", zorder=1)
            line.set_linewidth(0.8)
        (star,) = ax.plot(*truth, "k*", markersize=11)
        ax.set(xlabel=r"$\Phi_1$", aspect="equal")
        ax.grid(False)
    axes[0].set(ylabel=r"$\Phi_2$")
    line.set_label("fits one sample")
    star.set_label("true")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def plot_responses(models: Mapping[str, EDLM], truth: EDLM, steps: int) -> Figure:
    """Draw the step responses of `models` and the `truth`, with a panel for each path."""
    My, Mu = truth.n_outputs, truth.n_inputs
    figure, axes = panels(My, Mu, height=1.8, sharex=True)
    k = np.arange(1, steps + 1)
    for ax, (i, j) in zip(axes, np.ndindex(My, Mu), strict=True):
        for label, model in models.items():
            ax.plot(k, model.step_response(steps)[:, i, j], label=label)
        ax.plot(k, truth.step_response(steps)[:, i, j], **REFERENCE, label="true")
        ax.set(ylabel=f"$u_{j + 1}$ to $y_{i + 1}$")
        ax.set(xlabel="samples after the step" if i == My - 1 else "")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
