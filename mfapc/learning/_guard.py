"""Let a linear rule learn on trial, and adopt what it learns once that predicts clearly better."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Array
from ..model import EDLM
from ..protocols import Past
from ._prefilter import Prefilter, unexplained

if TYPE_CHECKING:
    from ._linear import LinearEstimator

_MEMORY = 0.97  # of the sums of squared errors, the losses, that the two rows are judged by
_ADOPT, _DISCARD = 0.4, 2.0  # the ratios of the trial's loss to the trusted one's that decide
_CAUTION = 10.0  # the first n samples must beat _ADOPT by a further factor exp(-_CAUTION / n)
_SCALE_MEMORY = 0.995  # of the peak that each signal is measured against
_RESOLUTION = 1e-3  # errors below this share of an output's peak decide nothing
_LEAST_VARIANCE = 1e-2  # moves far below a tenth of their peak teach RLS little


class Guard:
    """Scales the signals, so that units do not matter, and holds a trial for each output."""

    def __init__(self, model: EDLM) -> None:
        Lu, My, Mu = model.phi_u.shape
        self._trials = [_Trial(model, output) for output in range(My)]
        self._scale = np.zeros(Mu + My)  # the recent peak of each Δu, then of each Δy
        inputs, outputs = np.arange(Mu), Mu + np.arange(My)
        self._channel = np.append(np.tile(inputs, Lu), np.tile(outputs, model.output_order))

    def skip(self, x: Array, dy: Array) -> None:
        """Keep the filters in step across a sample that teaches nothing."""
        for trial, change in zip(self._trials, dy.tolist(), strict=True):
            trial.prefilter.whitened(x, change)

    def learn(self, rule: "LinearEstimator", past: Past, x: Array, y: Array, dy_hat: Array) -> EDLM:
        """Pass one sample to `rule`, and return the model to trust: most often its present one."""
        Mu, dy = past.u.shape[1], y - past.y[0]
        size = np.concatenate((abs(x[:Mu]), np.maximum(abs(dy), abs(dy_hat))))
        size += 1e-6 * abs(np.concatenate((past.u[0], y))) + 1e-100  # rounding is no signal
        self._scale = np.maximum(size, _SCALE_MEMORY * self._scale)
        x_scale = self._scale[self._channel]
        each = zip(dy.tolist(), dy_hat.tolist(), self._scale[Mu:].tolist(), strict=True)
        adopted = False
        for trial, sample in zip(self._trials, each, strict=True):
            trial.learn(rule, x, x_scale, *sample)
            adopted |= trial.judge(rule, x, x_scale)
        return rule.model.with_pjm([t.trusted for t in self._trials]) if adopted else rule.model


class _Trial:
    """One output's row of the PJM, twice: the one that is trusted, and the one that learns."""

    def __init__(self, model: EDLM, output: int) -> None:
        self._output, self._moves = output, model.order * model.n_inputs
        self._own = slice(self._moves + output, None, model.n_outputs)
        self.trusted = self._trial = model.pjm[output]
        self.prefilter = Prefilter(len(self.trusted), self.trusted[self._own])
        self._sensor = _Sensor()
        self._trusted_loss = self._trial_loss = self._samples = self._variance = 0.0

    def learn(
        self,
        rule: "LinearEstimator",
        x: Array,
        x_scale: Array,
        dy: float,
        dy_hat: float,
        y_scale: float,
    ) -> None:
        """Score both rows on a sample that neither has seen, and then let the trial learn it."""
        row, trusted_error = self.prefilter(x, dy, self.trusted)
        error = unexplained(row, self._trial)
        self._sensor.read(dy, dy_hat)
        floor = (_RESOLUTION * y_scale) ** 2 + self._sensor.quantum**2 / 2
        trusted, trial = trusted_error * trusted_error, error * error
        charged = max(trusted, trial) if self._sensor.frozen else trial
        self._trusted_loss = _MEMORY * self._trusted_loss + trusted + floor
        self._trial_loss = _MEMORY * self._trial_loss + charged + floor
        self._samples = _MEMORY * self._samples + 1

        self._variance += max(0.1, 1 / self._samples) * (min(1e250, trial) - self._variance)
        variance = self._variance / y_scale**2 + _LEAST_VARIANCE
        gain = rule._gain(self._output, row[:-1] / x_scale, variance) / x_scale
        self._trial = rule._constrained(self._output, self._trial + gain * error, x)

    def judge(self, rule: "LinearEstimator", x: Array, x_scale: Array) -> bool:
        """Adopt the trial, discard it or let it go on. Tell whether it was adopted."""
        ratio = self._trial_loss / self._trusted_loss
        if not ratio < _DISCARD:
            self._trial, self._trial_loss = self.trusted, self._trusted_loss
            rule._restart(self._output)
        elif ratio < 1 and ratio < self._threshold(x, x_scale) and np.isfinite(self._trial).all():
            self.trusted = self._trial
            self.prefilter.match(self.trusted[self._own])
            return True
        return False

    def _threshold(self, x: Array, x_scale: Array) -> float:
        """Return the ratio of losses below which the trial is adopted."""
        agreement = (self.trusted * x_scale).dot(self._trial * x_scale)
        if agreement == 0 and not (self.trusted.any() or x[: self._moves].any()):
            return 1.0  # the dither is over and a zero model asks for no move: no more will come
        ratio = _ADOPT**2 if agreement < 0 else _ADOPT  # a change of sign takes twice the evidence
        return ratio * math.exp(-_CAUTION / self._samples)


class _Sensor:
    """Notices a reading that stands still while the model expects it to move.

    Attributes
    ----------
    quantum : float
        The step of a coarse converter, or 0. An error of that size is no evidence.
    frozen : bool
        Whether the reading seems stuck or saturated. The trial cannot win on such a sample.
    """

    def __init__(self) -> None:
        self.quantum, self.frozen = 0.0, False
        self._smallest, self._still = math.inf, 0

    def read(self, dy: float, dy_hat: float) -> None:
        """Take in the measured and the predicted change of one sample."""
        self._still = self._still + 1 if dy == 0 and dy_hat != 0 else 0
        self.frozen = self._still > 2
        if dy != 0:
            self._smallest = min(self._smallest, abs(dy))
        if self.quantum or (self._still and abs(dy_hat) < self._smallest / 2 < math.inf):
            self.quantum = self._smallest
