"""The radial-basis-function network (RBFNN) as an estimator of the PJM, (33)–(35)."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed
from ..model import EDLM
from ._descent import DescentNetwork
from ._layers import Gaussians, output_weights, per_output
from ._network import regressor_size
from ._scaling import Range


class RBFNN(DescentNetwork):
    """A network of Gaussians that learns its weights, centres and widths; its Jacobian is the PJM.

    The Jacobian is the true derivative of (33). The printed (35) is −½ times that.

    Parameters
    ----------
    model : EDLM
        Gives the sizes and the sample time, and is where the linear path starts. Zeros will do.
    hidden : int
        The number of Gaussians of each output.
    learning_rate, momentum, u_range, y_range, noise, linear_path, biases, guarded
        As for `BPNN`. The only bias is that of the output.
    weights : array_like, shape (hidden,) or (My, hidden), optional
        The first output weights: zero with a linear path, and otherwise uniform on ±1.
    centres : array_like, shape (n,), (hidden, n) or (My, hidden, n), optional
        The first centres, for a regressor of length n that is scaled to ±1. By default they are
        spread over that range, as a Latin hypercube.
    widths : float or array_like, shape (hidden,) or (My, hidden), optional
        The first radii b, in the same units. √n / 2 by default, so that the Gaussians overlap.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> RBFNN(EDLM([1.0, 0.5]), rng=0).centres.shape
    (1, 6, 2)
    """

    _KIND = "RBFNN"
    _hidden: Gaussians

    def __init__(
        self,
        model: EDLM,
        hidden: int = 6,
        *,
        learning_rate: float = 0.5,
        momentum: float = 0.05,
        u_range: Range | None = None,
        y_range: Range | None = None,
        noise: ArrayLike | None = None,
        linear_path: bool = True,
        biases: bool = True,
        guarded: bool = True,
        weights: ArrayLike | None = None,
        centres: ArrayLike | None = None,
        widths: ArrayLike | None = None,
        rng: Seed = None,
    ) -> None:
        n, rng = regressor_size(model), np.random.default_rng(rng)
        self._hidden = Gaussians(n, hidden)
        self._set_rule(learning_rate, momentum)
        self._options["hidden"] = self._hidden.width
        shape = (model.n_outputs, self._hidden.width)
        if centres is None:
            centres = (2 * rng.random((*shape, n)).argsort(axis=1) + 1) / hidden - 1
        c = per_output("centres", centres, (*shape, n))
        b = per_output("widths", np.sqrt(n) / 2 if widths is None else widths, shape)
        if (b <= 0).any():
            raise ValueError(f"widths must be positive, got {b.min()}")
        w = None if weights is None else per_output("weights", weights, shape)
        first = np.dstack((c, b)).reshape(len(b), -1), w, np.ones(self._hidden.size)
        switches = {"linear_path": linear_path, "biases": biases, "guarded": guarded}
        self._build(model, first, rng, u_range, y_range, noise, **switches)

    @property
    def weights(self) -> Array:
        """A copy of the output weights, ``(My, hidden)``."""
        return output_weights(self._hidden, self._state.theta).copy()

    @property
    def centres(self) -> Array:
        """A copy of the centres c of (33), ``(My, hidden, n)``, in scaled units."""
        return self._hidden.units(self._state.theta)[:, :, :-1].copy()

    @property
    def widths(self) -> Array:
        """The radii b of (33), ``(My, hidden)``, in scaled units."""
        return np.abs(self._hidden.units(self._state.theta)[:, :, -1])
