"""Let a rule learn on trial, and adopt what it learns once that predicts clearly better."""

from typing import Protocol

import numpy as np

from .._checks import Array
from ..model import EDLM
from ..protocols import Past
from ._prefilter import Prefilter, errors

_MEMORY = 0.97  # of the sums of squared errors that the two models are judged by
_ADOPT, _DISCARD = 0.4, 2.0  # the ratios of those sums, trial to trusted, that decide
_CAUTION = 10.0  # n samples of evidence must beat _ADOPT by a further exp(-_CAUTION / n)
_SCALE_MEMORY = 0.995
_RESOLUTION = 1e-3  # errors below this share of an output's scale decide nothing
_FLOOR = 1e-2
_RMEM = 0.1


class Rule(Protocol):
    """What the guard needs of a learning rule."""

    def _gain(self, x: Array, variance: Array) -> Array: ...
    def _restart(self, output: int) -> None: ...
    def _constrained(self, pjm: Array, x: Array) -> Array: ...


class Guard:
    """Keeps a trusted PJM and a trial one, and judges between them output by output."""

    def __init__(self, model: EDLM) -> None:
        Lu, My, Mu = model.phi_u.shape
        self._pjms = np.array([model.pjm, model.pjm])  # trusted, trial
        self._losses, self._samples = np.zeros((2, My)), 0.0
        self._variance = np.zeros(My)
        self._prefilter = Prefilter(model)
        self._scale = np.zeros(Mu + My)  # the recent peak of each Δu, then of each Δy
        inputs, outputs = np.arange(Mu), Mu + np.arange(My)
        self._channel = np.append(np.tile(inputs, Lu), np.tile(outputs, model.output_order))

    def skip(self, x: Array, dy: Array) -> None:
        """Keep the filter in step across a sample that teaches nothing."""
        self._prefilter.whitened(x, dy)

    def learn(self, rule: Rule, model: EDLM, past: Past, x: Array, y: Array) -> EDLM:
        """Pass one sample to `rule`, and return the model to trust: most often `model` itself."""
        Mu, dy = model.n_inputs, y - past.y[0]
        trusted, trial = self._pjms
        rows = self._prefilter(x, dy, trusted)
        error = errors(rows, self._pjms)

        # The rule sees each signal as a share of its recent peak, so units do not matter.
        size = np.concatenate((np.abs(x[:Mu]), np.maximum(np.abs(dy), np.abs(trusted @ x))))
        size += 1e-6 * np.abs(np.concatenate((past.u[0], y))) + 1e-100  # rounding is no signal
        self._scale = scale = np.maximum(size, _SCALE_MEMORY * self._scale)
        x_scale, y_scale = scale[self._channel], scale[Mu:]
        self._samples = _MEMORY * self._samples + 1
        self._variance += max(_RMEM, 1 / self._samples) * (error[1] ** 2 - self._variance)
        gain = rule._gain(rows[:, :-1] / x_scale, self._variance / y_scale**2 + _FLOOR)
        trial[:] = rule._constrained(trial + gain / x_scale * error[1, :, None], x)

        # A reading that has not changed at all may be stuck or quantised, so the trial cannot
        # win on it.
        loss = error**2 + (_RESOLUTION * y_scale) ** 2
        loss[1] = np.maximum(loss[1], loss[0] * (dy == 0))
        self._losses = _MEMORY * self._losses + loss
        changed = False
        for i, ratio in enumerate((self._losses[1] / self._losses[0]).tolist()):
            if not ratio < _DISCARD:
                trial[i], self._losses[1, i] = trusted[i], self._losses[0, i]
                rule._restart(i)
            elif ratio < _ADOPT * np.exp(-_CAUTION / self._samples):
                trusted[i], changed = trial[i], True
        if changed:
            model = model.with_pjm(trusted)
            self._prefilter.match(model)
        return model
