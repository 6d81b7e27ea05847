"""All that a controller carries from one step to the next."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ._checks import Array, as_usable
from .monitor import Monitor
from .readings import History
from .settings import Matrices, Settings
from .status import Status
from .tube import Shadow

#: What a model, a tuner or a law raises when its numbers have run away.
DIVERGED = (ArithmeticError, np.linalg.LinAlgError)


class Load(NamedTuple):
    """The load on the inputs of a nonlinear model, which `nonlinear.follow_load` estimates."""

    size: Array  #: ``(Mu,)``
    absorbed: Array  #: how far learning has moved the model's output, ``(My,)``
    set_point: Array  #: the last one, ``(My,)``; NaN at first
    wait: int  #: for how many more steps learning is the answer to a change of the set-point


@dataclass(slots=True)
class State:
    """The state at step k. A step fills in a new one, so that a failure leaves the old one whole.

    Attributes
    ----------
    matrices : Matrices
    history : History
    increments : ndarray
        What Ψ̄ multiplies: ΔU(k−1) of (3), and what `Predictor` adds to it.
    next_free_dy : ndarray, shape (My,)
        The start of the free response Ψ̄ ΔU(k−1): the Δy(k+1) to expect without a move.
    y_predicted : ndarray, shape (My,)
        ŷ(k).
    memory : ndarray
        The law's.
    dither : ndarray, shape (steps, Mu)
        The rows that are left.
    load : Load or None
        If there are both a nonlinear model and an observer.
    shadow : Shadow or None
        While an output limit acts.
    monitor : Monitor
        The one part that all steps share. Like an estimator, it takes in a sample in place.
    status : Status
    """

    matrices: Matrices
    history: History
    increments: Array
    next_free_dy: Array
    y_predicted: Array
    memory: Array
    dither: Array
    load: Load | None
    shadow: Shadow | None
    monitor: Monitor
    status: Status

    @classmethod
    def at_rest(cls, settings: Settings, matrices: Matrices, u0: Array, dither: Array) -> "State":
        """Return the state before the first step, of a plant that rests at the input `u0`."""
        predictor, abilities, My = matrices.predictor, settings.abilities, settings.My
        n_measured = 0 if predictor.path is None else predictor.path.n_inputs
        load, noise = None, np.zeros(My)
        if predictor.observer is not None:
            noise += predictor.observer.noise
            if abilities.linearize is not None:
                load = Load(np.zeros(settings.Mu), np.zeros(My), np.full(My, np.nan), 0)
        return cls(
            matrices=matrices,
            history=History.at_rest(u0, predictor.model, abilities.extra_history, n_measured),
            increments=np.zeros(predictor.Psi_bar.shape[1]),
            next_free_dy=np.zeros(My),
            y_predicted=np.full(My, np.nan),
            memory=np.zeros(0),
            dither=dither,
            load=load,
            shadow=None,
            monitor=Monitor(settings.N, noise),
            status=Status.OK,
        )

    def followed_by(self, history: History, increments: Array, y_predicted: Array) -> "State":
        """Return the next step's state, as far as it is known once the sensors have been read."""
        shadow = None  # the plan keeps it on, if a limit still acts
        return State(
            self.matrices,
            history,
            increments,
            self.next_free_dy,
            y_predicted,
            self.memory,
            self.dither,
            self.load,
            shadow,
            self.monitor,
            Status.OK,
        )

    def with_applied(self, applied: Array) -> "State":
        """Return the state with the input that really reached the plant."""
        return replace(self, history=self.history.with_applied(as_usable("applied", applied)))

    def flag(self, status: Status) -> None:
        """Add `status` to this step's flags."""
        if status is not self.status:  # usually both are OK, and `|` is slow
            self.status |= status

    @contextmanager
    def flagging_divergence(self) -> Iterator[None]:
        """Leave the block, and flag `Status.BAD_ESTIMATE`, if its numbers run away."""
        try:
            yield
        except DIVERGED:
            self.flag(Status.BAD_ESTIMATE)

    @property
    def y(self) -> Array:
        """y(k)."""
        return self.history.y[0]

    def plant_inputs(self) -> Array:
        """Return a copy of the past inputs as the plant felt them: with any known load."""
        return self.history.u.copy() if self.load is None else self.history.u + self.load.size
