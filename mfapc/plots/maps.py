"""Where a loop is stable: maps of the spectral radius over two settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .._checks import Array
from .style import panels

# Blues are stable and oranges are not. Grey is a pole on the unit circle, within rounding.
_EDGES = (0.0, 0.5, 0.8, 0.9, 0.97, 1 - 1e-9, 1 + 1e-9, 1.03, 1.1, 1.5)
_BLUES = ("#08306b", "#1f6eb3", "#539ecd", "#93c4de", "#c6dbef")
_SHADES = (*_BLUES, "#999999", "#fee0c0", "#fdb97d", "#f5853a", "#c24502")


def plot_maps(
    maps: Mapping[str, Array], x: ArrayLike, y: ArrayLike, *, height: float = 2.9, **labels: Any
) -> Figure:
    """Draw spectral radii over two settings, a panel for each map.

    Parameters
    ----------
    maps : mapping of str to ndarray, shape (len(y), len(x))
        The radii, under the title of their panel.
    x, y : array_like
        The settings, evenly spaced on their axes.
    height : float
        The height of the panels, in inches.
    **labels
        Passed to ``Axes.set``: ``xlabel``, ``ylabel``, ``xscale`` and so on.
    """
    figure, axes = panels(1, len(maps), height, sharey=True)
    shades = ListedColormap(_SHADES)
    norm = BoundaryNorm(_EDGES, len(_SHADES), extend="max")
    edges = _cell_edges(x, labels.get("xscale")), _cell_edges(y, labels.get("yscale"))
    for ax, (title, radii) in zip(axes, maps.items(), strict=True):
        mesh = ax.pcolormesh(*edges, radii, cmap=shades, norm=norm, rasterized=True)
        ax.set(title=title, **labels)
        ax.grid(False)
        ax.label_outer()
        if np.asarray(y).dtype.kind == "i":
            ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    bar = figure.colorbar(mesh, ax=list(axes), label="spectral radius (blue is stable)")
    ticks = [edge for edge in _EDGES if abs(edge - 1) > 1e-6] + [1.0]
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.minorticks_off()
    return figure


def _cell_edges(centres: ArrayLike, scale: str | None) -> Array:
    """Return the edges of cells around points that are evenly spaced on an axis of this scale."""
    points = np.asarray(centres, dtype=float)
    if scale == "log":
        return np.exp(_cell_edges(np.log(points), None))
    half = (points[1] - points[0]) / 2
    return np.append(points - half, points[-1] + half)
