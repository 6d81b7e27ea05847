"""The paper's nine figures, regenerated, and the data behind each of them."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._checks import Array, as_count
from .._storage import PathLike, write_text
from ..plots.style import BLUE, COLOURS, GREY, RC, RED, REFERENCE, legend_above, panels
from ..run import Run
from . import _architecture, example1, example2, example3
from ._loop import K

#: The numbers of the paper's figures.
NUMBERS = range(1, 10)

#: The entries of the PJM of plant (42): their columns in the data, and what they differentiate by.
PJM_ENTRIES = {
    "phi1_u1": "u_1(k)",
    "phi1_u2": "u_2(k)",
    "phi2_u1": "u_1(k-1)",
    "phi2_u2": "u_2(k-1)",
}


def data(number: int) -> pd.DataFrame:
    """Return the table from which Fig. `number` is drawn: a row for each k, or Fig. 1's nodes."""
    return _FIGURES[as_count("number", number, high=len(NUMBERS))][0]()


def draw(number: int) -> Figure:
    """Draw Fig. `number` of the paper, 1 to 9, in the book's style."""
    table = data(number)
    with mpl.rc_context(RC):
        return _FIGURES[number][1](table)


def export(folder: PathLike) -> list[Path]:
    """Write ``fig1`` … ``fig9`` to `folder`, each as PNG, PDF and CSV, and return the paths."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    written = []
    for number in NUMBERS:
        png, pdf, csv = (Path(folder) / f"fig{number}.{kind}" for kind in ("png", "pdf", "csv"))
        figure = draw(number)
        try:
            with mpl.rc_context(RC):
                figure.savefig(png, dpi=200)
                figure.savefig(pdf, metadata={"CreationDate": None})
        finally:
            plt.close(figure)
        write_text(csv, data(number).to_csv(index=False, float_format="%.10g", lineterminator="\n"))
        written += [png, pdf, csv]
    return written


def pjm_table(run: Run) -> pd.DataFrame:
    """Return the estimated and the true PJM of a run on plant (42), as `draw_pjm` takes them."""
    assert run.pjm is not None
    estimated = np.where(np.isnan(run.y_predicted), np.nan, run.pjm[:, 0])  # type: ignore[arg-type]
    true = example1.true_pjm(run)[:, 0]
    return _over_k(
        dict(zip(PJM_ENTRIES, estimated.T, strict=True))
        | {f"{name}_true": entry for name, entry in zip(PJM_ENTRIES, true.T, strict=True)}
    )


def draw_pjm(table: pd.DataFrame) -> Figure:
    """Draw each entry of an estimated PJM beside the true one, as Fig. 4 does."""
    figure, axes = panels(2, 2, height=1.8, sharex=True, sharey=True)
    for ax, (name, variable) in zip(axes, PJM_ENTRIES.items(), strict=True):
        lines = ax.plot(table.k, table[name]) + ax.plot(table.k, table[f"{name}_true"], **REFERENCE)
        ax.set(ylabel=rf"$\partial y(k+1)\,/\,\partial {variable}$")
    for ax in axes[2:]:
        ax.set(xlabel="step $k$")
    figure.legend(lines, ["estimated by the network", "true"], loc="outside upper center", ncols=2)
    return figure


def _over_k(columns: Mapping[str, Array]) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    table.insert(0, "k", K[: len(table)].astype(int))
    return table


def _tracking_table(run: Callable[[], Run], output: int = 0, network: bool = True) -> pd.DataFrame:
    signals = {"reference": run().reference, "y": run().y}
    if network and (predicted := run().y_predicted) is not None:
        signals["y_network"] = predicted
    return _over_k({name: signal[:, output] for name, signal in signals.items()})


def _channel_table(run: Callable[[], Run], signal: str, name: str) -> pd.DataFrame:
    channels = getattr(run(), signal).reshape(len(K), -1).T
    return _over_k({f"{name}{i}": channel for i, channel in enumerate(channels, start=1)})


def _draw_tracking(
    table: pd.DataFrame, name: str = "y", network: str = "", seeds: bool = False, zoom: int = 0
) -> Figure:
    """Draw the output, or its first `zoom` steps, above the error, scaled to its settled size."""
    figure = plt.figure(figsize=(6.4, 5.3 if seeds else 4.2), layout="constrained")
    top, bottom, *rest = figure.subplots(2 + seeds, height_ratios=[2, 1, 0.55][: 2 + seeds])
    top.plot(table.k, table.y, color=BLUE, linewidth=2.2, label=f"plant ${name}$")
    if network:
        label = rf"network $y_\mathrm{{{network}}}$"
        top.plot(table.k, table.y_network, color=RED, linewidth=1.0, label=label)
    top.plot(table.k, table.reference, **REFERENCE, label="reference")
    top.set(ylabel="output")
    legend_above(top)

    error = table.reference - table.y
    room = 1.25 * error[table.k >= example1.SETTLED].abs().max()
    if zoom:
        top.set(xlim=(0, zoom), xlabel=f"step $k$ (the first {zoom})")
    else:
        bottom.sharex(top)
        top.tick_params(labelbottom=False)
    bottom.plot(table.k, error, color=BLUE, linewidth=1.0)
    bottom.set(xlabel="step $k$", ylabel="tracking error", ylim=(-room, room))
    if seeds:
        _draw_seeds(*rest)
    return figure


def _draw_seeds(ax: Axes) -> None:
    """Mark which of Example 2's seeds track, and which of them is shown."""
    good, shown = example2.tracking_seeds(), example2.first_tracking_seed()
    bad = sorted(set(range(example2.SEEDS)) - set(good))
    ax.bar(good, 1.0, color=BLUE, label=f"{len(good)} of {example2.SEEDS} seeds track")
    ax.bar(bad, -1.0, color=GREY, label=f"{len(bad)} do not")
    ax.plot(shown, 1.5, "v", color=RED, label=f"seed {shown}, shown above")
    ax.set(xlabel="seed", xlim=(-2, example2.SEEDS + 1), ylim=(-1.1, 2.1), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.grid(False)
    legend_above(ax)


def _draw_channels(
    table: pd.DataFrame, symbol: str, ylabel: str, label_ends: bool = False
) -> Figure:
    figure, (ax,) = panels(height=2.6)
    for i, name in enumerate(table.columns[1:]):
        label = f"${symbol}_{i + 1}$"
        ax.plot(table.k, table[name], color=COLOURS[i], linewidth=1.1, label=label)
        if label_ends:
            ax.text(len(table) + 8, table[name].iloc[-1], label, va="center")
    ax.set(xlabel="step $k$", ylabel=ylabel)
    legend_above(ax)
    return figure


_draw_inputs = partial(_draw_channels, symbol="u", ylabel="input")

_FIGURES: dict[int, tuple[Callable[[], pd.DataFrame], Callable[[pd.DataFrame], Figure]]] = {
    1: (_architecture.nodes, _architecture.draw),
    2: (partial(_tracking_table, example1.run), partial(_draw_tracking, network="BPNN")),
    3: (partial(_channel_table, example1.run, "u", "u"), _draw_inputs),
    4: (lambda: pjm_table(example1.run()), draw_pjm),
    5: (
        partial(_tracking_table, example2.run),
        partial(_draw_tracking, network="RBFNN", seeds=True),
    ),
    6: (partial(_tracking_table, example3.run, 0, False), partial(_draw_tracking, name="y_1")),
    7: (
        partial(_tracking_table, example3.run, 1, False),
        partial(_draw_tracking, name="y_2", zoom=150),
    ),
    8: (partial(_channel_table, example3.run, "u", "u"), _draw_inputs),
    9: (
        partial(_channel_table, example3.run, "move_weight", "lambda"),
        partial(_draw_channels, symbol=r"\lambda", ylabel=r"entries of $\lambda$", label_ends=True),
    ),
}
