"""Plots of a proposed tuning."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from .._checks import Array
from .._design.tuning import Tuning
from ..model import EDLM
from ..simulation import simulate
from .poles import plot_poles
from .style import BLUE, GREEN, RED, REFERENCE


def plot_tuning(tuning: Tuning) -> Figure:
    """Draw the poles, and each output after a step of its set-point at the edges of the error."""
    model, gain, late = tuning.model, tuning.gain_factor, math.floor(tuning.delay_error)
    My = model.n_outputs
    response = tuning.loop.step_response(2_000)
    far = (np.abs(response - response[-1]) > 0.05 * np.abs(response).max(axis=0)).diagonal(0, 1, 2)
    steps = 7 * int(np.flatnonzero(far.any(axis=1)).max(initial=0)) + 15
    layout: Any = [["poles", str(i)] for i in range(My)]
    size = (6.4, max(3.4, 0.8 + 1.5 * My))
    figure, axes = plt.subplot_mosaic(
        layout, figsize=size, layout="constrained", width_ratios=(2, 3)
    )
    plot_poles(tuning.loop, axes["poles"])
    axes["poles"].legend(loc="lower left", bbox_to_anchor=(0, 1))
    plants = [
        ("model right", BLUE, "-", 1.0, 0),
        (f"gain × {gain:g}, {late} late", RED, "--", gain, late),
        (f"gain ÷ {gain:g}, {late} late", GREEN, "-.", 1 / gain, late),
    ]
    for i in range(My):
        ax = axes[str(i)]
        for label, colour, style, factor, delay in plants:
            ax.plot(_response(tuning, factor, delay, i, steps), style, color=colour, label=label)
        ax.axhline(1, **REFERENCE, label="set-point")
        ax.set(ylabel=f"output $y_{{{i + 1}}}$")
    ax.set(xlabel="samples after its set-point steps")
    axes["0"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, columnspacing=1)
    return figure


def _response(tuning: Tuning, gain: float, delay: int, output: int, steps: int) -> Array:
    model = tuning.model
    plant = EDLM(gain * np.pad(model.phi_u, ((delay, 0), (0, 0), (0, 0))), model.phi_y)
    reference = np.tile(np.eye(model.n_outputs)[output], (steps, 1))
    return simulate(plant, tuning.controller(), reference).y[:, output]
