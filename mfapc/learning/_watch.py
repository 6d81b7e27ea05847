"""When a network raises a flag: for signals outside its range, and predictions that fail."""

import numpy as np

from .._checks import Array, is_usable
from ..model import EDLM
from ..protocols import Past
from ..status import Status
from .replay import rms
from .state import NetworkState

_MARGIN = 0.1  # of a range's width: a network can be trusted about this far beyond its data
_ROUNDING = 1e-6  # of a signal's size: the margin of a range that has no width
_LASTING = 3  # samples outside the range that raise the flag: one or two may be a spike
_BEYOND_NOISE = 3.0  # in deviations: noise alone seldom makes so large an error
_MISSED = 1 / 3  # a prediction fails if it misses this share of the change, and is beyond the noise
_LARGEST_LOAD = 1 / 4  # of the inputs' range: a larger constant error is the model's own
_MOSTLY = 0.5  # the share of failed predictions that raises the flag
_PATIENCE = 0.9  # the memory of that share: 7 in a row pass one half, and a load makes 3


class Watch:
    """The record behind `Network.watch`, in the plant's units."""

    def __init__(self, model: EDLM) -> None:
        # `low` and `high` bound the inputs and then the outputs, where `known` is 1.
        self.low, self.high, self.known = np.zeros((3, model.n_inputs + model.n_outputs))
        self.logged = False  # whether the network has learned a log
        self.miss = np.zeros(model.n_outputs)  # each output's RMS error of Δy on that log
        self.interrupt()

    def interrupt(self) -> None:
        """Forget the recent samples."""
        self.outside = 0  # how many samples in a row were outside the range
        self.failing = np.zeros_like(self.miss)  # the share of recent predictions that failed
        self.error = np.zeros_like(self.miss)  # the last error

    def trust_scales(self, state: NetworkState, u_given: bool, y_given: bool) -> None:
        """Trust the network within the ranges of u and of y that it was given."""
        u, y = state.u_scale, state.y_scale
        self.known = np.repeat([u_given, y_given], [len(u.half), len(y.half)]).astype(float)
        self.low = self.known * np.append(u.centre - u.half, y.centre - y.half)
        self.high = self.known * np.append(u.centre + u.half, y.centre + y.half)

    def trust_log(self, u: Array, y: Array, y_hat: Array) -> None:
        """Trust the network within the logs that it has learned, and no further."""
        log = np.hstack((u, y))
        low, high = np.nanmin(log, axis=0), np.nanmax(log, axis=0)
        if self.logged:
            low, high = np.minimum(low, self.low), np.maximum(high, self.high)
        else:
            self.interrupt()
        self.low, self.high, self.known = low, high, np.ones_like(low)
        self.logged = True
        self.miss = rms(np.diff(y - y_hat, axis=0))

    def check_range(self, past: Past, y: Array) -> Status:
        """Count one sample, and flag signals that stay outside the range."""
        now = np.concatenate((past.u[0], y))
        width = self.high - self.low
        margin = _MARGIN * width + _ROUNDING * (np.abs(self.high) + (width == 0))
        outside = ((now < self.low - margin) | (now > self.high + margin)) & (self.known > 0)
        self.outside = self.outside + 1 if outside.any() else 0
        return Status.OUT_OF_RANGE if self.outside >= _LASTING else Status.OK

    def check_prediction(
        self,
        past: Past,
        y: Array,
        error: Array,
        state: NetworkState,
        start: NetworkState,
        noise: Array,
    ) -> Status:
        """Count one `error`, and flag predictions that keep failing.

        `start` is the state after training, and `noise` bounds the sensor's deviation, ``(My,)``.
        """
        if past.valid and is_usable(error):
            # The controller uses changes, so a constant error is a load, unless it is huge.
            size = np.minimum(np.abs(error), np.abs(error - self.error))
            if self.logged:  # without a log, the network's level may be anything
                size = np.maximum(size, _beyond_any_load(error, state, start))
            # A change holds the noise of two readings, and the output terms amplify it.
            own = np.diagonal(state.model.phi_y, axis1=1, axis2=2)
            expected = np.maximum(noise * np.sqrt(2 + 2 * (own**2).sum(axis=0)), self.miss)
            fails = size > np.maximum(_BEYOND_NOISE * expected, _MISSED * np.abs(y - past.y[0]))
            self.failing = _PATIENCE * self.failing + (1 - _PATIENCE) * fails
            self.error = error
        return Status.POOR_PREDICTION if self.failing.max() > _MOSTLY else Status.OK


def _beyond_any_load(error: Array, state: NetworkState, start: NetworkState) -> Array:
    """Return the size of each output's constant error if it is too large for a load, or else 0."""
    absorbed = (state.theta - start.theta)[:, -1] * state.y_scale.half  # learned as an offset
    size = np.abs(error + absorbed)
    reach = np.abs(start.model.phi_u.sum(axis=0)).dot(2 * state.u_scale.half)
    return np.where(size > _LARGEST_LOAD * reach, size, 0.0)
