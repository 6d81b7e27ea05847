"""The flags that take many samples to see: failing predictions, no way to act, and cycling.

The monitor only reports. Its one effect on anything else is the `noise` that it measures, below
which a violation of an output limit is not flagged.
"""

import math

import numpy as np

from ._checks import Array
from .cost import Cost
from .limits import Constraints
from .readings import History
from .status import Status

#: The flags are renewed after this many samples, which is the least that gives a useful RMS.
BLOCK = 20
#: A signal is beyond the noise at this many times its deviation, with room for a low estimate.
_BEYOND_NOISE = 5.0
#: A miss or a swing is dying away, as after a load, if it falls below this share of what it was.
_LASTING = 0.7
#: A prediction fails if it misses this share of the output's change: the gain is off twofold.
_MISSED = 0.5
#: An error is periodic if it correlates this well with itself one period earlier, and half as
#: well, with the other sign, at some lag in between. Coloured noise seldom does.
_PERIODIC = 0.85
#: The law has no way to act if its whole plan would remove less than this share of an error.
_POWERLESS = 1e-4
#: No sensor is taken to resolve less than this share of its signal's range: 12 bits.
_FINEST = 2.5e-4
#: Changes below this share of a signal's level may be rounding.
_ROUNDING = 1e-9


class Monitor:
    """Keeps the latest outputs, set-points and innovations, and judges them block by block.

    Attributes
    ----------
    rows : ndarray, shape (samples, 3, My)
        Those three signals, oldest first, as far as they have been judged.
    pending : list
        The samples since then.
    noise : ndarray, shape (My,)
        The deviation of the innovations, outliers aside. At first, that of the sensors if known.
    status : Status
        The last verdict.
    """

    def __init__(self, horizon: int, noise: Array) -> None:
        # A healthy loop answers an upset within about one horizon. The upper bound saves time.
        self._part = min(max(horizon, BLOCK), 10 * BLOCK)
        self.rows = np.zeros((0, 3, len(noise)))
        self.pending: list[tuple[Array, Array, Array]] = []
        self.noise = noise
        self.status = Status.OK

    def note(
        self, history: History, set_point: Array, cost: Cost, constraints: Constraints | None
    ) -> Status:
        """Take in one step, and return the flags that hold."""
        self.pending.append((history.y[0], set_point, history.innovation))
        if len(self.pending) >= BLOCK:
            # A slow cycle takes about four horizons, and it takes three to be sure of it.
            self.rows = np.concatenate((self.rows, self.pending))[-12 * self._part :]
            self.pending = []
            at_limit = constraints is not None and any(constraints.at_limit(history.u[0]))
            self.status = self._judge(cost, at_limit)
        return self.status

    @np.errstate(all="ignore")  # a signal that stands still gives 0 / 0, which passes no test
    def _judge(self, cost: Cost, at_limit: bool) -> Status:
        outputs, set_points, misses = self.rows.transpose(1, 2, 0).copy()
        errors = set_points - outputs
        # A cycle is sought in a short window and in all the rows, unless the set-points explain it.
        windows = {3 * BLOCK, len(self.rows)} if len(self.rows) >= 3 * BLOCK else set()
        windows = {n for n in windows if _stands_still(set_points[:, -n:], errors[:, -n:])}

        status, noises = Status.OK, []
        for i, (y, error, miss) in enumerate(zip(outputs, errors, misses, strict=True)):
            highest, lowest = y.max(), y.min()
            rounding = _ROUNDING * max(highest, -lowest)
            noise = max(_deviation(miss[-3 * self._part :]), _FINEST * (highest - lowest))
            noises.append(noise)
            is_clear = _rms(error[-BLOCK:]) > max(_BEYOND_NOISE * _rms(miss[-BLOCK:]), rounding)
            is_stuck = at_limit and self._is_stuck(y, error, max(noise, rounding))
            if is_clear and cost.Q[i] > 0 and (is_stuck or _is_powerless(cost, i, len(outputs))):
                status |= Status.NO_RESPONSE
            if len(y) > 3 * self._part and _predicts_poorly(y, miss, self._part, noise, rounding):
                status |= Status.POOR_PREDICTION
            if any(_cycles(error[-n:], rounding) for n in windows):
                status |= Status.CYCLING
        self.noise = np.array(noises)
        return status

    def _is_stuck(self, y: Array, error: Array, noise: float) -> bool:
        """Tell whether an output has been driven away from its set-point, and stays there.

        With an input at its limit, that means a wrong sign, or a load that is too large. An output
        that has come as near as it can to a set-point out of reach is not stuck.
        """
        blocks = 2 * self._part // BLOCK + 1
        if len(error) < blocks * BLOCK:
            return False
        sizes = np.abs(error[-blocks * BLOCK :]).reshape(blocks, BLOCK).mean(axis=1)
        stays = _LASTING * sizes[-1] < sizes.min() and sizes.max() <= sizes[-1] + noise
        set_point = y[-1] + error[-1]
        was_nearer = np.abs(set_point - y).min() < _LASTING * sizes[-1]
        return bool(stays and (was_nearer or Status.NO_RESPONSE in self.status))


def _is_powerless(cost: Cost, output: int, My: int) -> bool:
    """Tell whether the law cannot reduce this output's error."""
    moves = cost.P[:, output::My].sum(axis=1)  # (9), for a unit error of this output alone
    removed = cost.Psi[output::My] @ moves
    return bool(np.abs(removed).max() < _POWERLESS)


def _predicts_poorly(y: Array, miss: Array, part: int, noise: float, rounding: float) -> bool:
    """Tell whether an output's predictions have failed in each of its last three parts."""
    latest = miss[-3 * part :]
    changes = y[-3 * part :] - y[-3 * part - 1 : -1]
    missed = [_rms(errors) for errors in latest.reshape(3, part)]
    changed = [_rms(steps) for steps in changes.reshape(3, part)]
    if not all(m > _MISSED * c for m, c in zip(missed, changed, strict=True)):
        return False
    if missed[-1] < _LASTING * max(missed):
        return False

    # Noise also makes predictions miss. It is no larger than the typical miss, nor than the misses
    # of the quietest block, nor than the part of the misses that has no pattern.
    blocks = miss[len(miss) % BLOCK :].reshape(-1, BLOCK)
    noise = min(noise, *map(_rms, blocks), _patternless(latest))
    return min(missed) > max(_BEYOND_NOISE * noise, rounding) and min(missed) > _coarse(changes)


def _stands_still(set_points: Array, errors: Array) -> bool:
    """Tell whether each set-point moves much less than its error does."""
    return bool((np.ptp(set_points, axis=1) <= np.ptp(errors, axis=1) / 2).all())


def _cycles(error: Array, rounding: float) -> bool:
    """Tell whether an error has swung three times or more with one period, and goes on doing so."""
    n, third = len(error), len(error) // 3
    swing = error - error.sum() / n
    if _rms(swing[-third:]) <= max(_LASTING * _rms(swing[:third]), rounding):
        return False

    # The correlation of the last two thirds with the same stretch 0, 1, 2, … samples earlier.
    later = swing[third:]
    products = np.correlate(swing, later)[::-1]
    energies = np.correlate(swing * swing, np.ones(len(later)))[::-1]
    correlation = products / np.sqrt(energies) / math.sqrt(energies[0])
    has_turned = np.minimum.accumulate(correlation) < -_PERIODIC / 2
    return bool(np.count_nonzero(has_turned & (correlation > _PERIODIC)))


def _deviation(signal: Array) -> float:
    """Return the standard deviation of Gaussian noise from its median size, so outliers aside."""
    return 1.5 * float(np.sort(np.abs(signal))[len(signal) // 2])


def _patternless(signal: Array) -> float:
    """Return the RMS of what the last two samples cannot tell: 0 for a sine or an exponential."""
    before = np.array((signal[1:-1], signal[:-2])).T
    weights = np.linalg.lstsq(before, signal[2:], rcond=None)[0]
    return _rms(signal[2:] - before @ weights)


def _coarse(changes: Array) -> float:
    """Return two steps of a sensor that is so coarse that it sometimes stands still, or 0."""
    steps = np.abs(changes[changes != 0])
    return 2 * float(steps.min()) if 0 < len(steps) < len(changes) else 0.0


def _rms(signal: Array) -> float:
    return math.sqrt(signal.dot(signal) / len(signal))
