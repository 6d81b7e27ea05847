"""What the linear estimators share. They differ in their gain, and in nothing else."""

from abc import ABC, abstractmethod

import numpy as np

from .._checks import Array, as_sample, is_usable
from ..model import EDLM
from ..protocols import Past
from ._guard import Guard


class LinearEstimator(ABC):
    """An estimator that corrects each row of the PJM by a gain times that output's error."""

    def __init__(self, model: EDLM, guarded: bool, **settings: float | None) -> None:
        if not isinstance(model, EDLM):
            raise ValueError(f"model must be an EDLM, got {model!r:.80}")
        if not isinstance(guarded, bool | np.bool_):
            raise ValueError(f"guarded must be True or False, got {guarded!r:.80}")
        self._initial, self._guarded, self._settings = model, bool(guarded), settings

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
            If the estimate overflows, as it can with ``guarded=False``. `model` is then the last
            finite one, and `reset` starts afresh.
        """
        model = self._model
        y = as_sample("y", y, model.n_outputs, finite=False)
        x = self._increments(past)
        dy_hat = self._pjm.dot(x)  # (3), (52)
        y_hat = past.y[0] + dy_hat
        if not (is_usable(y) and is_usable(y_hat)):
            return y_hat
        with np.errstate(all="ignore"):
            if past.valid and self._guard is not None:
                model = self._guard.learn(self, past, x, y, dy_hat)
            elif past.valid:
                model = self._corrected(x, y - y_hat)
            elif self._guard is not None:
                self._guard.skip(x, y - past.y[0])
        if model is not self._model:
            self._model, self._pjm = model, model.pjm
        return y_hat

    def _corrected(self, x: Array, error: Array) -> EDLM:
        """Return the model after one step of the rule as it stands."""
        rows = [
            self._constrained(i, phi + self._gain(i, x, 1.0) * error[i], x)
            for i, phi in enumerate(self._pjm)
        ]
        if not np.isfinite(rows).all():
            raise FloatingPointError(f"the estimate of {self} has overflowed")
        return self._model.with_pjm(rows)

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
    def _gain(self, output: int, x: Array, variance: float) -> Array:
        """Return one output's gain, ``(n,)``, for a regressor and the variance of the error."""

    def _restart(self, output: int) -> None:  # noqa: B027
        """Forget what the rule remembers of one output, if it remembers anything."""

    def _constrained(self, output: int, phi: Array, x: Array) -> Array:
        """Return the row of the PJM to keep, given the corrected one and the regressor."""
        return phi

    def __repr__(self) -> str:
        settings = "".join(f", {k}={v:g}" for k, v in self._settings.items() if v is not None)
        guard = "" if self._guarded else ", guarded=False"
        return f"{type(self).__name__}({self._model}{settings}{guard})"
