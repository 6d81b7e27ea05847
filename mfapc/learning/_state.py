"""All that a network's learning changes, and how it is written to a file."""

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, as_array
from ..model import EDLM
from ..protocols import Past
from ._scaling import Scale
from ._trust import Errors


class State(NamedTuple):
    """A network's state. It is replaced in one piece, so that a failure changes nothing."""

    model: EDLM
    theta: Array  # (My, weights): the hidden weights, output weights, linear path and offset
    memory: Array  # the learning rule's: the last step, or a covariance
    errors: Errors
    u_scale: Scale
    y_scale: Scale

    def regressor(self, u: Array, y: Array) -> Array:
        """Return (17) or (36) in the network's units, from signals that are newest first."""
        return Past(self.u_scale(u), self.y_scale(y)).levels(self.model)

    def units(self) -> Array:
        """Return the factors that take the network's Jacobian to the plant's units."""
        u, y = self.u_scale.half, self.y_scale.half
        return y[:, None] / np.concatenate([u] * self.model.order + [y] * self.model.output_order)


def pack(value: Any) -> Any:
    """Return a state, or a part of one, as nested dictionaries."""
    if isinstance(value, EDLM):
        return {"phi_u": value.phi_u, "phi_y": value.phi_y, "dt": value.dt}
    if isinstance(value, State | Errors | Scale):
        return {name: pack(part) for name, part in value._asdict().items()}
    return value


def unpack(name: str, fields: Any, like: Any) -> Any:
    """Undo `pack`, and check that the result has the sizes of `like`."""
    if isinstance(like, EDLM):
        return like.with_pjm(EDLM(**fields).pjm)
    if isinstance(like, State | Errors | Scale):
        return type(like)(*(unpack(key, fields[key], v) for key, v in like._asdict().items()))
    if isinstance(like, bool):
        return bool(fields)
    array = as_array(name, fields)
    if array.shape != like.shape:
        raise ValueError(f"{name} must have shape {like.shape}, got {array.shape}")
    if name in ("half", "usual") and (array <= 0).any():
        raise ValueError(f"{name} must be positive, got {array}")
    return array
