"""Let a linear rule learn on trial, and adopt what it learns once that predicts clearly better."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Array
from ..model import EDLM
from ..protocols import Past
from ._prefilter import Prefilter, errors

if TYPE_CHECKING:
    from ._linear import LinearEstimator

_MEMORY = 0.97  # of the sums of squared errors, the losses, that the two PJMs are judged by
_ADOPT, _DISCARD = 0.4, 2.0  # the ratios of the trial's loss to the trusted one's that decide
_ADOPT_FIRST = 0.7  # a row of zeros has less to lose
_CAUTION = 10.0  # the first n samples must beat _ADOPT by a further factor exp(-_CAUTION / n)
_SCALE_MEMORY = 0.995  # of the peak that each signal is measured against
_RESOLUTION = 1e-3  # errors below this share of an output's peak decide nothing
_LEAST_VARIANCE = 1e-2  # moves far below a tenth of their peak teach RLS little


class Guard:
    """Keeps a trusted PJM and a trial one, and judges between them output by output."""

    def __init__(self, model: EDLM) -> None:
        Lu, My, Mu = model.phi_u.shape
        self._pjms = np.array([model.pjm, model.pjm])  # trusted, trial
        self._losses, self._samples = np.zeros((2, My)), 0.0
        self._variance = np.zeros(My)
        self._prefilter = Prefilter(model)
        self._sensors = [_Sensor() for _ in range(My)]
        self._scale = np.zeros(Mu + My)  # the recent peak of each Δu, then of each Δy
        inputs, outputs = np.arange(Mu), Mu + np.arange(My)
        self._channel = np.append(np.tile(inputs, Lu), np.tile(outputs, model.output_order))

    def skip(self, x: Array, dy: Array) -> None:
        """Keep the filter in step across a sample that teaches nothing."""
        self._prefilter.whitened(x, dy)

    def learn(self, rule: "LinearEstimator", past: Past, x: Array, y: Array) -> EDLM:
        """Pass one sample to `rule`, and return the model to trust: most often its present one."""
        model, (trusted, trial) = rule.model, self._pjms
        Mu, dy, dy_hat = model.n_inputs, y - past.y[0], trusted @ x
        rows = self._prefilter(x, dy, trusted)
        error = errors(rows, self._pjms)
        self._samples = _MEMORY * self._samples + 1

        # Learn. The rule sees each signal as a share of its recent peak, so units do not matter.
        size = np.concatenate((np.abs(x[:Mu]), np.maximum(np.abs(dy), np.abs(dy_hat))))
        size += 1e-6 * np.abs(np.concatenate((past.u[0], y))) + 1e-100  # rounding is no signal
        self._scale = np.maximum(size, _SCALE_MEMORY * self._scale)
        x_scale, y_scale = self._scale[self._channel], self._scale[Mu:]
        self._variance += max(0.1, 1 / self._samples) * (error[1] ** 2 - self._variance)
        gain = rule._gain(rows[:, :-1] / x_scale, self._variance / y_scale**2 + _LEAST_VARIANCE)
        trial[:] = rule._constrained(trial + gain / x_scale * error[1, :, None], x)

        # Judge, by the errors that each PJM made before it had seen the sample.
        loss = error**2 + (_RESOLUTION * y_scale) ** 2
        for i, sensor in enumerate(self._sensors):
            sensor.discount(loss[:, i], float(dy[i]), float(dy_hat[i]))
        self._losses = _MEMORY * self._losses + loss
        changed = False
        for i, ratio in enumerate((self._losses[1] / self._losses[0]).tolist()):
            if not ratio < _DISCARD:
                trial[i], self._losses[1, i] = trusted[i], self._losses[0, i]
                rule._restart(i)
            elif ratio < _ADOPT_FIRST and ratio < self._threshold(i):
                trusted[i], changed = trial[i], True
        if changed:
            model = model.with_pjm(trusted)
            self._prefilter.match(model)
        return model

    def _threshold(self, output: int) -> float:
        """Return the ratio of losses below which the trial of one output is adopted."""
        trusted, trial = self._pjms[:, output]
        if not trusted.any():
            return _ADOPT_FIRST
        x_scale = self._scale[self._channel]
        reverses = (trusted * x_scale) @ (trial * x_scale) < 0  # that takes twice the evidence
        return _ADOPT ** (2 if reverses else 1) * math.exp(-_CAUTION / self._samples)


class _Sensor:
    """Notices a reading that stands still while the model expects it to move."""

    def __init__(self) -> None:
        self._smallest, self._quantised, self._stuck = math.inf, False, 0

    def discount(self, loss: Array, dy: float, dy_hat: float) -> None:
        """Change the losses of one sample, trusted and trial, to what the reading can prove."""
        self._stuck = self._stuck + 1 if dy == 0 and dy_hat != 0 else 0
        if dy != 0:
            self._smallest = min(self._smallest, abs(dy))
        elif 0 < abs(dy_hat) < self._smallest / 2 < math.inf:
            self._quantised = True
        if self._quantised:  # an error of one step of the converter is no evidence
            loss += self._smallest**2 / 2
        if self._stuck > 2:  # nor is a frozen or saturated reading
            loss[1] = loss.max()
