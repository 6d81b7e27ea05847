"""The record of a closed-loop run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import _storage
from ._checks import Array, as_count
from .model import EDLM
from .status import Status


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What `simulate` recorded. Row k of every signal belongs to step k.

    The attributes from `y_predicted` to `status` are None if the controller does not have them.

    Attributes
    ----------
    y, y_measured, reference : ndarray, shape (steps, My)
        The output without sensor noise, the output as the controller read it, and y*(k).
    u : ndarray, shape (steps, Mu)
    y_predicted : ndarray, shape (steps, My)
        The estimator's output ŷ(k), predicted before y(k) was read.
    models : tuple of EDLM
        The model that each step planned with. `pjm` stacks them.
    move_weight : ndarray, shape (steps, Nu, Mu)
        The λ that each step planned with.
    status : tuple of Status
    y_next : ndarray, shape (My,)
        The plant's output after the last input: the `y0` with which to continue the run.
    stopped : str or None
        The step and the cause, if the run ended early.
    """

    y: Array
    u: Array
    reference: Array
    y_measured: Array
    y_predicted: Array | None
    models: tuple[EDLM, ...] | None
    move_weight: Array | None
    status: tuple[Status, ...] | None
    y_next: Array
    stopped: str | None

    @cached_property
    def pjm(self) -> Array | None:
        """The PJM of (3) at each step, ``(steps, My, Lu*Mu + Ly*My)``."""
        if not self.models:
            return None
        first = self.models[0]
        if all(model is first for model in self.models):
            return np.broadcast_to(first.pjm, (len(self.models), *first.pjm.shape))
        return np.array([model.pjm for model in self.models])

    @property
    def error(self) -> Array:
        """The tracking error y*(k) − y(k), ``(steps, My)``."""
        return self.reference - self.y

    def rms(self, start: int = 0) -> Array:
        """Return each output's RMS error from step `start`, ``(My,)``: infinite if `stopped`."""
        return np.sqrt(np.mean(self._scored(self.error, start) ** 2, axis=0))

    def iae(self, start: int = 0) -> float:
        """Return the absolute error summed over outputs and steps: infinite if `stopped`."""
        return float(np.abs(self._scored(self.error, start)).sum())

    def travel(self, start: int = 0) -> float:
        """Return the input travel ``Σ|Δu|`` after step `start`: infinite if `stopped`."""
        inputs = self._scored(self.u, start)
        return np.inf if self.stopped else float(np.abs(np.diff(inputs, axis=0)).sum())

    def to_frame(self, pjm: bool = False) -> Any:
        """Return a pandas ``DataFrame`` with a row for each step k.

        Channels count from 1, as in the paper: ``y1``, ``u2``, ``move_weight3``. With `pjm`, the
        entry in row i and column j of the PJM is added as ``pjm{i}_{j}``.
        """
        import pandas as pd

        columns: dict[str, Any] = {}
        for name in ("reference", "y", "y_measured", "y_predicted", "u", "move_weight"):
            if (signal := getattr(self, name)) is not None and len(signal):
                for i, channel in enumerate(signal.reshape(len(signal), -1).T, start=1):
                    columns[f"{name}{i}"] = channel
        if pjm and self.pjm is not None:
            for i, j in np.ndindex(self.pjm.shape[1:]):
                columns[f"pjm{i + 1}_{j + 1}"] = self.pjm[:, i, j]
        if self.status is not None:
            columns["status"] = [status.name for status in self.status]
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self.y), name="k"))

    def to_csv(self, path: _storage.PathLike, pjm: bool = False) -> None:
        """Write `to_frame` as a CSV file."""
        _storage.write_text(path, self.to_frame(pjm).to_csv())

    def plot(self) -> Any:
        """Draw the outputs with their references above the inputs, and return the figure."""
        from .plots.runs import plot_run

        return plot_run(self)

    def _scored(self, signal: Array, start: int) -> Array:
        """Return the part of `signal` to score. A run that broke off must not look good."""
        if self.stopped:
            return np.full((1, signal.shape[1]), np.inf)
        return signal[as_count("start", start, 0, len(signal) - 1) :]

    def __repr__(self) -> str:
        stopped = f", stopped={self.stopped!r}" if self.stopped else ""
        sizes = f"steps={len(self.y)}, outputs={self.y.shape[1]}, inputs={self.u.shape[1]}"
        return f"Run({sizes}{stopped})"
