"""Limits on the inputs, their moves and the outputs, and how they lie over a plan."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_array, per_channel, read_only
from ._storage import Fields, Piece, spelled


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Limits(Piece, kind="Limits"):
    """Hard limits on the inputs and their moves, and soft ones on the outputs, over the horizon.

    Parameters
    ----------
    u_min, u_max : float or array_like, shape (Mu,), optional
        The range of each input. An infinite entry is no limit.
    du_max : float or array_like, shape (Mu,), optional
        The largest move ``|u(k) - u(k-1)|``. It wins over the range: an input that finds
        itself outside its range walks back at this rate.
    y_min, y_max : float or array_like, shape (My,), optional
        The range of each output. It wins over the set-points and gives way to the input limits:
        if it cannot be met, the plan has the least sum of squared violations, and the status has
        `Status.OUTPUT_OUTSIDE`. It holds for the prediction, so leave room for noise and model
        error. An output with limits and an `output_weight` of 0 has a zone and no set-point.

    Examples
    --------
    >>> import mfapc
    >>> mfapc.Limits(u_min=0, u_max=100, du_max=[10, 5])
    Limits(u_min=0.0, u_max=100.0, du_max=[10.0, 5.0])
    """

    u_min: Array
    u_max: Array
    du_max: Array
    y_min: Array
    y_max: Array

    def __init__(
        self,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
    ) -> None:
        given = {"u_min": u_min, "u_max": u_max, "du_max": du_max, "y_min": y_min, "y_max": y_max}
        for name, value in given.items():
            no_limit = -np.inf if name.endswith("min") else np.inf
            limit = as_array(name, no_limit if value is None else value, finite=False)
            if limit.ndim > 1 or np.isnan(limit).any() or (limit == -no_limit).any():
                raise ValueError(
                    f"{name} must be a scalar or have one entry for each channel, without NaN or "
                    f"{-no_limit}, got {value!r}"
                )
            object.__setattr__(self, name, read_only(limit))
        for names in (("u_min", "u_max", "du_max"), ("y_min", "y_max")):
            group = [getattr(self, name) for name in names]
            if len({limit.shape for limit in group} - {()}) > 1:
                raise ValueError(f"{', '.join(names)} must have the same length, got {self}")
            low, high = group[:2]
            if (low > high).any():
                raise ValueError(f"{names[0]} must not exceed {names[1]}, got {low} and {high}")
        if (self.du_max < 0).any():
            raise ValueError(f"du_max must not be negative, got {self.du_max}")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Limits):
            return NotImplemented
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def __hash__(self) -> int:
        return hash(tuple(np.hstack(list(vars(self).values())).tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(vars(self).values())

    def to_fields(self) -> Fields:
        """Return the fields of the file."""
        return {
            "u_min": spelled(self.u_min),
            "u_max": spelled(self.u_max),
            "du_max": spelled(self.du_max),
            "y_min": spelled(self.y_min),
            "y_max": spelled(self.y_max),
        }

    @classmethod
    def from_fields(cls, fields: Fields, version: int) -> Self:
        """Undo `to_fields`."""
        names = "u_min", "u_max", "du_max", "y_min", "y_max"
        return cls(*(np.array(fields[name], dtype=float) for name in names))

    def __repr__(self) -> str:
        used = {name: limit for name, limit in vars(self).items() if np.isfinite(limit).any()}
        return f"Limits({', '.join(f'{name}={limit.tolist()}' for name, limit in used.items())})"


class Constraints:
    """`Limits` laid out over a plan of Nu moves: ``lower ≤ rows ≤ upper``.

    The first Nu·Mu rows are the moves themselves. The rest are the inputs u(k+j), which
    are u(k−1) plus their running sums.

    Attributes
    ----------
    u_min, u_max, du_max, y_min, y_max : ndarray
        The limits of each channel.
    on_outputs : bool
        Whether any output has a limit.
    sums : ndarray, shape (Nu*Mu, Nu*Mu)
        Takes the moves to their running sums.
    lower, upper : ndarray, shape (2*Nu*Mu,)
    """

    def __init__(
        self, limits: Limits, control_horizon: int, n_inputs: int, n_outputs: int = 0
    ) -> None:
        if not isinstance(limits, Limits):
            raise ValueError(f"limits must be a Limits or None, got {limits!r:.80}")
        self.limits = limits
        self.u_min = per_channel("u_min", limits.u_min, n_inputs, finite=False)
        self.u_max = per_channel("u_max", limits.u_max, n_inputs, finite=False)
        self.du_max = per_channel("du_max", limits.du_max, n_inputs, finite=False)
        self.on_outputs = bool(np.isfinite(np.append(limits.y_min, limits.y_max)).any())
        if self.on_outputs and not n_outputs:
            raise ValueError("limits on outputs need a controller that predicts, such as MFAPC")
        if n_outputs:
            self.y_min = per_channel("y_min", limits.y_min, n_outputs, finite=False)
            self.y_max = per_channel("y_max", limits.y_max, n_outputs, finite=False)
        self._of_each_input = np.column_stack((self.u_min, self.u_max, self.du_max)).tolist()

        Nu, one = control_horizon, np.eye(n_inputs)
        self._Nu = Nu
        n = Nu * n_inputs
        self.sums = np.kron(np.tri(Nu), one)
        self._rows = np.block(  # these multiply the moves, and then u(k−1)
            [[np.eye(n), np.zeros((n, n_inputs))], [self.sums, np.tile(one, (Nu, 1))]]
        )
        self.lower = np.append(np.tile(-self.du_max, Nu), np.tile(self.u_min, Nu))
        self.upper = np.append(np.tile(self.du_max, Nu), np.tile(self.u_max, Nu))

    def is_outside(self, u: Array) -> bool:
        """Tell whether an input is outside its range."""
        return not self.allows(u, u)

    def at_limit(self, u: Array) -> np.ndarray:
        """Tell for each input whether it is at an end of its range, to within rounding."""
        at_an_end = []
        for value, (low, high, rate) in zip(u.tolist(), self._of_each_input, strict=True):
            rounding = 1e-9 * (abs(value) + (rate if math.isfinite(rate) else 0.0))
            at_an_end.append(value <= low + rounding or value >= high - rounding)
        return np.array(at_an_end)

    def allows(self, u: Array, u_last: Array) -> bool:
        """Tell whether `u` is in range, and within one move of `u_last`."""
        inputs = zip(u.tolist(), u_last.tolist(), self._of_each_input)  # noqa: B905
        for new, old, (low, high, rate) in inputs:
            if not (low <= new <= high and old - rate <= new <= old + rate):
                return False
        return True

    def allows_plan(self, moves: Array, u_last: Array) -> bool:
        """Tell whether the plan `moves` breaks no limit on the inputs."""
        if self._is_small(moves, u_last):  # the usual case, which is quicker to tell
            return True
        rows = self._rows.dot(np.concatenate((moves, u_last)))
        return not (np.count_nonzero(rows < self.lower) or np.count_nonzero(rows > self.upper))

    def _is_small(self, moves: Array, u_last: Array) -> bool:
        """Tell whether a plan is too short a vector to reach any limit, whichever way it points."""
        length = math.sqrt(moves.dot(moves))  # no move is larger
        reach = math.sqrt(self._Nu) * length  # nor any sum of Nu moves, by Cauchy and Schwarz
        for value, (low, high, rate) in zip(u_last.tolist(), self._of_each_input):  # noqa: B905
            if not (length < rate and low + reach < value < high - reach):
                return False
        return True

    def clip(self, u: Array, u_last: Array) -> Array:
        """Return the allowed input that is nearest to `u`. The rate limit wins."""
        in_range = np.minimum(np.maximum(u, self.u_min), self.u_max)
        return np.minimum(np.maximum(in_range, u_last - self.du_max), u_last + self.du_max)

    def room(self, moves: Array, u_last: Array) -> tuple[Array, Array]:
        """Return how far each row may fall and rise from the plan `moves`, ``(2*Nu*Mu,)`` each."""
        lower, upper = self.lower, self.upper
        if self.is_outside(u_last):
            lower, upper = self._walking_back(u_last)
        rows = self._rows.dot(np.concatenate((moves, u_last)))
        return lower - rows, upper - rows

    def _walking_back(self, u_last: Array) -> tuple[Array, Array]:
        """Return the bounds that take an input back to its range at the full rate."""
        n = len(self.sums)
        rate = self.upper[:n]
        distance = np.resize(np.clip(u_last, self.u_min, self.u_max) - u_last, n)
        steps = np.arange(n) // len(u_last) + 1
        out_of_reach = (distance != 0) & (np.abs(distance) >= steps * rate * (1 - 1e-9))
        # Until the range is in reach, the move is fixed and the input itself has no bound.
        forced = np.tile(out_of_reach, 2)
        move, no_bound = np.copysign(rate, distance), np.full(n, np.inf)
        lower = np.where(forced, np.append(move, -no_bound), self.lower)
        upper = np.where(forced, np.append(move, no_bound), self.upper)
        return lower, upper
