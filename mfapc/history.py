"""What the controller remembers of its signals, and how it bridges a gap in them."""

import contextlib
from dataclasses import dataclass

import numpy as np

from ._checks import Array, is_usable
from .model import EDLM
from .protocols import Estimator, Past


@dataclass(slots=True)
class History:
    """The signals before step k, newest first. A step makes a new history and changes no old one.

    Attributes
    ----------
    u : ndarray, shape (Lu + 1 + extra, Mu)
        u(k−1), u(k−2), ….
    y : ndarray, shape (Ly + 1 + extra, My)
        y(k−1), y(k−2), …, with predictions in the gaps. NaN before the first step.
    innovations : ndarray, shape (number of observer poles, My)
        The one-step prediction errors e(k−1), e(k−2), ….
    missing : ndarray of bool, shape (My,), or None
        The channels of y(k−1) that were not measured, if any.
    doubtful : int
        For how many more steps `y` holds a prediction.
    """

    u: Array
    y: Array
    innovations: Array
    missing: np.ndarray | None = None
    doubtful: int = 0

    @classmethod
    def at_rest(cls, model: EDLM, u0: Array, extra: int, observer_order: int) -> "History":
        """Return the history of a plant that rests at `u0`, at an output not yet seen."""
        My = model.n_outputs
        return cls(
            u=np.tile(u0, (model.order + 1 + extra, 1)),
            y=np.full((model.output_order + 1 + extra, My), np.nan),
            innovations=np.zeros((observer_order, My)),
            missing=np.ones(My, dtype=bool),
        )

    def with_applied(self, applied: Array) -> "History":
        """Return the history with the input that really reached the plant as u(k−1)."""
        u = self.u.copy()
        u[: len(u) if np.isnan(self.y[0, 0]) else 1] = applied  # before the first step, it rested
        return History(u, self.y, self.innovations, self.missing, self.doubtful)

    def predict(self, model: EDLM, T: Array) -> Array:
        """Return ŷ(k) by (4). `T` weighs the past innovations, if there is an observer."""
        increments = Past(self.u, self.y).increments(model)
        return self.y[0] + model.pjm @ increments + T @ self.innovations

    def guess(self, model: EDLM, T: Array, estimator: Estimator | None, set_point: Array) -> Array:
        """Return a usable ŷ(k) for a gap: from the estimator's nonlinear model, if it has one."""
        if np.isnan(self.y[0, 0]):  # with nothing to predict from, this level asks for no move
            return set_point
        if (linearize := getattr(estimator, "linearize", None)) is not None:
            with contextlib.suppress(ArithmeticError):
                now, before = (linearize(Past(self.u[i:], self.y[i:]))[0] for i in (0, 1))
                if is_usable(y_hat := self.y[0] + now - before):
                    return y_hat
        y_hat = self.predict(model, T)
        return y_hat if is_usable(y_hat) else self.y[0]  # an unstable model can run away

    def bridged(self, y: Array, missing: np.ndarray, y_hat: Array) -> tuple["History", Array]:
        """Return the history and y(k) for a step that is in a gap, or the first one after it.

        A channel that is `missing` takes its prediction. One that comes back has its past
        shifted to meet the measurement, so that the error built up over the gap does not look
        like one huge change of the output.
        """
        past, y = self.y, np.where(missing, y_hat, y)
        if self.missing is not None:
            past = np.where(np.isnan(past), y, past + self.missing * (y - y_hat))
        if missing.any():
            return History(self.u, past, self.innovations, missing, len(past) + 1), y
        return History(self.u, past, self.innovations, None, self.doubtful), y


def push(newest: Array, older: Array) -> Array:
    """Return `older` with `newest` as its first row, and without its last."""
    pushed = older.copy()
    if len(older) > 1:
        pushed[1:] = older[:-1]
    if len(older):
        pushed[0] = newest
    return pushed
