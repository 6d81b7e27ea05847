"""What the linear estimators share. They differ in their gain, and in nothing else."""

from abc import ABC, abstractmethod

import numpy as np

from .._checks import Array, as_sample, is_usable
from ..model import EDLM
from ..protocols import Past
from ._guard import Guard


class LinearEstimator(ABC):
    """An estimator that corrects each row of the PJM by a gain times that output's error."""

    def __init__(self, model: EDLM, guard: bool, **settings: float | None) -> None:
        if not isinstance(model, EDLM):
            raise ValueError(f"model must be an EDLM, got {model!r:.80}")
        if not isinstance(guard, bool | np.bool_):
            raise ValueError(f"guard must be True or False, got {guard!r:.80}")
        self._initial, self._guarded, self._settings = model, bool(guard), settings

    @property
    def model(self) -> EDLM:
        """The current estimate."""
        return self._model

    def reset(self) -> None:
        """Go back to the initial model, and forget all that was learned."""
        self._model, self._pjm = self._initial, self._initial.pjm
        self._guard = Guard(self._initial) if self._guarded else None
        for output in range(self._initial.n_outputs):
            self._restart(output)

    def update(self, past: Past, y: Array) -> Array:
        """Learn from y(k) if ``past.valid``, and return the ŷ(k) predicted before that, ``(My,)``.

        Raises
        ------
        FloatingPointError
            If the estimate overflows, as it can with ``guard=False``. `model` is then the last
            finite one, and `reset` starts afresh.
        """
        model = self._model
        y = as_sample("y", y, model.n_outputs, finite=False)
        x = self._increments(past)
        y_hat = past.y[0] + self._pjm @ x  # (4)
        if not (is_usable(y) and is_usable(y_hat)):
            return y_hat
        if not past.valid:
            if self._guard is not None:
                self._guard.skip(x, y - past.y[0])
            return y_hat
        with np.errstate(all="ignore"):
            if self._guard is not None:
                model = self._guard.learn(self, past, x, y)
            else:
                gain = self._gain(np.tile(x, (len(y), 1)), np.ones(len(y)))
                pjm = self._constrained(self._pjm + gain * (y - y_hat)[:, None], x)
                if not np.isfinite(pjm).all():
                    raise FloatingPointError(f"the estimate of {self} has overflowed")
                model = model.with_pjm(pjm)
        if model is not self._model:
            self._model, self._pjm = model, model.pjm
        return y_hat

    def _increments(self, past: Past) -> Array:
        """Return the regressor of (3) or (52), if `past` has the model's sizes."""
        (Lu, My, Mu), Ly = self._model.phi_u.shape, self._model.output_order
        u, y = past.u, past.y
        if u.shape[1:] != (Mu,) or y.shape[1:] != (My,) or len(u) <= Lu or len(y) <= Ly:
            raise ValueError(
                f"past must hold u of shape {(Lu + 1, Mu)} and y of shape {(Ly + 1, My)}, "
                f"got {u.shape} and {y.shape}"
            )
        return past.increments(self._model)

    @abstractmethod
    def _gain(self, x: Array, variance: Array) -> Array:
        """Return each output's gain, ``(My, n)``, for its regressor and its error's variance."""

    def _restart(self, output: int) -> None:  # noqa: B027
        """Forget what the rule remembers of one output, if it remembers anything."""

    def _constrained(self, pjm: Array, x: Array) -> Array:
        """Return the estimate to keep, given the corrected one and the regressor."""
        return pjm

    def __repr__(self) -> str:
        settings = "".join(f", {k}={v:g}" for k, v in self._settings.items() if v is not None)
        guard = "" if self._guarded else ", guard=False"
        return f"{type(self).__name__}({self._model}{settings}{guard})"
