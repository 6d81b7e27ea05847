"""One sample of predictive control, as a picture."""

import numpy as np
from matplotlib.figure import Figure

from ..model import EDLM
from ..plants.linear import LinearPlant
from ..prediction import prediction_matrices
from .style import BLUE, GREY, RED, REFERENCE, legend_above, panels


def plot_idea() -> Figure:
    """Draw the past, the prediction without moves, and the plan (9) for a lag with a delay."""
    L, N, Nu, lam, target = 8, 12, 4, 0.3, 1.0
    model = EDLM([0.0, 0.4], [0.6]).truncated(L)
    past_moves = np.array([0.0, 0.2, 0.0, 0.0, -0.1, 0.0, 0.2, 0.2])
    u, plant = np.cumsum(past_moves), LinearPlant(model)
    y = np.concatenate([[0.0], *(plant(level) for level in u)])

    Psi, Psi_bar = prediction_matrices(model, N, Nu)
    free = y[-1] + Psi_bar @ past_moves[::-1]
    moves = np.linalg.solve(Psi.T @ Psi + lam * np.eye(Nu), Psi.T @ (target - free))  # (9)
    planned = u[-1] + np.cumsum(np.append(moves, np.zeros(N + 1 - Nu)))

    figure, (top, bottom) = panels(2, height=1.9, sharex=True)
    before, after = np.arange(-L, 1), np.arange(N + 1)
    top.plot(before, y, "o-", color="black", markersize=4, label="measured")
    top.plot(after, np.append(y[-1], free), ":", color=GREY, label="without moves")
    top.plot(after, np.append(y[-1], free + Psi @ moves), color=BLUE, label="with the plan")
    top.plot(after, np.full(N + 1, target), **REFERENCE, label="reference")
    bottom.step(before, np.append(u, u[-1]), where="post", color="black", label="applied")
    bottom.step(after, planned, where="post", color=BLUE, label="planned")
    bottom.plot([0, 0, 1], [u[-1], *planned[[0, 0]]], color=RED, linewidth=3, label="applied now")
    for ax, label in ((top, "output $y$"), (bottom, "input $u$")):
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.set(ylabel=label)
        legend_above(ax)
    bottom.set_xticks([-L, 0, Nu, N], ["$k-L$", "$k$", "$k+N_u$", "$k+N$"])
    bottom.set(xlabel="step")
    return figure
