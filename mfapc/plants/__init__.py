"""Plants to try a controller on. Each is an `EDLM`, or a callable from u(k) to y(k+1)."""

from .cubic import CubicPlant
from .linear import LinearPlant, first_order_lags, shell_fractionator, wood_berry, wood_berry_feed

__all__ = [
    "CubicPlant",
    "LinearPlant",
    "first_order_lags",
    "shell_fractionator",
    "wood_berry",
    "wood_berry_feed",
]
