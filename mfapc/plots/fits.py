"""Plots of a model that was fitted to a log."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._checks import Array
from .._excitation import labels
from ..model import EDLM
from .style import COLOURS, FLAT, GREY, REFERENCE, legend_on_top, line, panels, wrapped


def plot_fit(fit: Any, truth: EDLM | None = None) -> Figure:
    """Draw for each output of a `Fit` the log and its prediction, beside the step responses.

    The steps are of size 1, except where the legend gives another. An input in small units gets
    a larger step, or its response would be a flat line beside the others.
    """
    My = fit.model.n_outputs
    figure, axes = panels(My, 2, sharex="col", width_ratios=(3, 2))
    for i in range(My):
        _prediction(axes[2 * i], fit, i)
    _responses(axes[1::2], fit, truth)
    axes[-2].set(xlabel="step $k$" if fit.model.dt is None else "time")
    axes[-1].set(xlabel="samples after the step" if fit.model.dt is None else "time after the step")
    legend_on_top(figure, *axes[:2])
    return figure


def compare_responses(models: Mapping[str, EDLM], truth: EDLM, output: int, input: int) -> Figure:
    """Draw one path's blocks Φᵢ and its step response, for several models and the true plant."""
    figure, (left, right) = panels(1, 2)
    L = max(model.order for model in models.values())
    styles = [{"color": colour, "linewidth": 1.3} for colour in COLOURS[: len(models)][::-1]]
    for (label, model), style in zip(
        [*models.items(), ("true", truth)], [*styles, REFERENCE], strict=True
    ):
        response = model.step_response(L)[:, output, input]
        left.plot(np.arange(L) + 1, np.diff(response, prepend=0), **style, label=label)
        right.plot(np.arange(L) + 1, response, **style)
    left.set(xlabel="lag $i$", ylabel=r"entry of $\Phi_i$")
    right.set(xlabel="samples after a unit step", ylabel="step response")
    figure.legend(loc="outside upper center", ncols=len(models) + 1)
    return figure


def _prediction(ax: Axes, fit: Any, i: int) -> None:
    t = np.arange(len(fit.y)) * (fit.model.dt or 1)
    ax.plot(t, fit.y[:, i], color=GREY, linewidth=2.5, alpha=0.5, label="log")
    ax.plot(t, fit.y_predicted[:, i], color="black", linewidth=1, label="model")
    ax.axvspan(t[-fit.held_out], t[-1], color=COLOURS[4], alpha=0.2, linewidth=0, label="held out")
    ax.set(ylabel=wrapped(f"output {labels('y', fit.output_names)[i]}"))


def _responses(axes: Sequence[Axes], fit: Any, truth: EDLM | None) -> None:
    """Draw each input's and each disturbance's step response, with a panel for each output."""
    names, responses, stds, moves = [], [], [], []  # of each input and disturbance, from rest
    for sources, model, std, delays in fit.parts():
        both = np.pad([model.step_response(len(std)), std], ((0, 0), (1, 0), (0, 0), (0, 0)))
        names += sources
        responses += list(np.moveaxis(both[0], 2, 0))
        stds += list(np.moveaxis(both[1], 2, 0))
        moves += list(np.isfinite(delays).T)
    sizes = _step_sizes([s * seen for s, seen in zip(responses, moves, strict=True)], fit.y)
    dt = fit.model.dt or 1
    for i, ax in enumerate(axes):
        for n, name in enumerate(names):
            label = wrapped(name, 32) + (f", step of {sizes[n]:g}" if sizes[n] > 1 else "")
            curve, band = sizes[n] * responses[n][:, i], 2 * sizes[n] * stds[n][:, i]
            t, colour = np.arange(len(curve)) * dt, line(n)["color"]
            if np.isfinite(band).all():
                ax.plot(t, curve, "-" if n < len(COLOURS) else "-.", color=colour, label=label)
                ax.fill_between(t, curve - band, curve + band, color=colour, alpha=0.2, linewidth=0)
            else:
                ax.plot([], [], ":", color=colour, label=f"{label}: unknown")
        if truth is not None:
            true = np.pad(truth.step_response(len(fit.step_std))[:, i], ((1, 0), (0, 0)))
            true *= sizes[: truth.n_inputs]
            ax.plot(np.arange(len(true)) * dt, true, **REFERENCE)[0].set_label("true")
        ax.set(ylabel="step response ± 2σ")


def _step_sizes(responses: list[Array], y: Array) -> Array:
    """Return 1, or for a response that would look flat, the power of ten that evens it out."""
    spans = np.nanmax(y, axis=0) - np.nanmin(y, axis=0)
    spans[spans == 0] = np.inf
    effects = np.array([(np.abs(response) / spans).max() for response in responses])
    ratios = np.divide(effects.max(), effects, out=np.ones(len(effects)), where=effects > 0)
    return np.power(10.0, np.round(np.log10(np.where(ratios > FLAT, ratios, 1))))
