"""From the sensors to the history of the signals, with a bridge over lost and wild readings."""

from dataclasses import dataclass, replace

import numpy as np

from ._checks import HUGE, Array, is_usable, push
from .model import EDLM
from .screen import Record, screen


@dataclass(slots=True)
class History:
    """The signals up to step k, newest first. Each step makes a new one and changes no old one.

    Attributes
    ----------
    u : ndarray, shape (rows, Mu)
        u(k−1), u(k−2), …, and once the step has ended, u(k) first.
    du : ndarray, shape (Mu,)
        The newest move, ``u[0] - u[1]``.
    y : ndarray, shape (rows, My)
        y(k), y(k−1), …, with predictions in the gaps. NaN before the first step.
    innovation : ndarray, shape (My,)
        The part of Δy(k) that was not predicted.
    d, dd : ndarray, shape (Md,)
        The last good reading of each measured disturbance, NaN before the first, and Δd(k).
    gap : ndarray, shape (My,), or None
        For how many samples in a row each output has been lost, if any is.
    doubtful : int
        For how many steps, this one included, `y` holds a prediction.
    complete : bool
        Whether all the readings of this step were believed, and agreed with the first ones.
    records : list of Record
        The screen's memory of each output, and then of each measured disturbance.
    """

    u: Array
    du: Array
    y: Array
    innovation: Array
    d: Array
    dd: Array
    gap: Array | None
    doubtful: int
    complete: bool
    records: list[Record]

    @classmethod
    def at_rest(cls, u0: Array, model: EDLM, extra_rows: int, n_measured: int) -> "History":
        """Return the history of a plant that rests at `u0`, at an output not yet seen."""
        My = model.n_outputs
        return cls(
            u=np.tile(u0, (model.order + 1 + extra_rows, 1)),
            du=np.zeros(len(u0)),
            y=np.full((model.output_order + 2 + extra_rows, My), np.nan),
            innovation=np.zeros(My),
            d=np.full(n_measured, np.nan),
            dd=np.zeros(n_measured),
            gap=np.ones(My),
            doubtful=0,
            complete=True,
            records=[Record()] * (My + n_measured),
        )

    @property
    def is_empty(self) -> bool:
        """Whether no step has been taken yet."""
        return bool(np.isnan(self.y[0, 0]))

    def add_input(self, u: Array) -> None:
        """End the step: `u` and `du`, until now those of step k − 1, become those of step k."""
        self.du = u - self.u[0]
        self.u = push(u, self.u)

    def with_applied(self, applied: Array) -> "History":
        """Return the history with the input that really reached the plant as its newest."""
        u = self.u.copy()
        if self.is_empty:  # the plant rested at that input
            u[:] = applied
        u[0] = applied
        return replace(self, u=u, du=u[0] - u[1])


@dataclass(frozen=True)
class Reader:
    """Takes each step's readings into the `History`.

    Attributes
    ----------
    floors : ndarray, shape (My,), or None
        A change of each output that is known to be ordinary, or 0. None turns the screen off.
    effects : ndarray, shape (My, Md)
        The most that a unit step of each measured disturbance changes each output in one sample.
    keeps_last_error : bool
        Whether an output that comes back keeps one sample's share of the gap's error as its
        innovation. A load observer needs that if every other reading is lost.
    """

    floors: Array | None
    effects: Array
    keeps_last_error: bool

    def read(self, last: History, y: Array, y_hat: Array, set_point: Array, d: Array) -> History:
        """Return the history with the readings y(k) and d(k). `y_hat` is the prediction of y(k)."""
        records = last.records
        restarted: list[int] = []
        if self.floors is not None:
            y, records, restarted = screen(records[: len(y)], y, y_hat, set_point, self.floors)

        older, gap = last.y, None
        if last.gap is not None or restarted or not is_usable(y):
            y, y_hat, older, gap = self._bridged(last, y, y_hat, set_point, restarted)
        complete = gap is None and not restarted
        doubtful = max(last.doubtful - 1, 0) if complete else len(older)

        ys, innovation = push(y, older), y - y_hat
        now = History(
            last.u, last.du, ys, innovation, last.d, last.dd, gap, doubtful, complete, records
        )
        return self._with_disturbances(now, last, d) if len(d) else now

    def _bridged(
        self, last: History, y: Array, y_hat: Array, set_point: Array, restarted: list[int]
    ) -> tuple[Array, Array, Array, Array | None]:
        """Put predictions in the place of lost outputs. Return y, ŷ, the older y and the gap."""
        if last.is_empty:  # with nothing to predict from, this level asks for no move
            y_hat = set_point
        elif not is_usable(y_hat):  # an unstable model has run away
            y_hat = last.y[0]
        lost = ~(np.abs(y) < HUGE)
        y = np.where(lost, y_hat, y)
        gap_so_far = np.zeros(len(y)) if last.gap is None else last.gap
        gap = np.where(lost, gap_so_far + 1, 0.0) if lost.any() else None
        if last.is_empty:  # the plant rested at this output
            return y, y, np.tile(y, (len(last.y), 1)), gap

        # The error that builds up over a gap must not look like one huge change of the output. So
        # the past of an output that comes back is shifted to meet its reading.
        was_lost = gap_so_far > 0
        share = gap_so_far / (gap_so_far + 1) if self.keeps_last_error else was_lost
        shift = share * (y - y_hat)
        y_hat, older = y_hat + shift, last.y + shift
        older[:, restarted] = y[restarted]  # all their past was one wild value
        y_hat[restarted] = y[restarted]
        return y, y_hat, older, gap

    def _with_disturbances(self, now: History, last: History, d: Array) -> History:
        """Return `now` with d(k) and Δd(k). A reading of d that is lost or wild is held."""
        before, records = last.d.copy(), now.records
        restarted: list[int] = []
        if self.floors is not None:
            own = last.records[len(self.floors) :]
            d, own, restarted = screen(own, d, before, d, self._ordinary_steps(records))
            before[restarted] = np.nan
            records = records + own
        good = np.abs(d) < HUGE
        d = np.where(good, d, before)
        dd = np.where(np.isnan(before), 0.0, d - before)  # it rested at its first reading
        complete = now.complete and bool(good.all()) and not restarted
        return replace(now, d=d, dd=dd, complete=complete, records=records)

    def _ordinary_steps(self, records: list[Record]) -> Array:
        """Return the step of each disturbance that changes some output by its usual amount."""
        assert self.floors is not None
        usual = np.maximum(self.floors, [record.size for record in records])[:, None]
        known = (usual > 0) & (self.effects > 0)
        return np.where(known, usual / np.where(known, self.effects, 1.0), HUGE).min(axis=0)
