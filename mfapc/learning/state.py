"""All of a network that learning changes, and its signals in the network's units."""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..model import EDLM
from ..protocols import Past
from .scaling import Scale


class NetworkState(NamedTuple):
    """A network's state. It is replaced in one piece, so that a failure changes nothing."""

    model: EDLM  # the Jacobian at the last sample, in the plant's units
    theta: Array  # (My, weights)
    u_scale: Scale
    y_scale: Scale
    memory: Array = np.zeros(0)  # the learning rule's: the last step, or a covariance

    def regressor(self, u: Array, y: Array) -> Array:
        """Return (17) or (36) in the network's units, from signals that are newest first."""
        return Past(self.u_scale(u), self.y_scale(y)).levels(self.model)

    def pjm_scale(self) -> Array:
        """Return the factors that take the network's Jacobian to the plant's units."""
        u, y = self.u_scale.half, self.y_scale.half
        return y[:, None] / np.concatenate([u] * self.model.order + [y] * self.model.output_order)
