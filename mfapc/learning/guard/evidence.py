"""What one output's samples say: which model predicts them better, and what the moves do to it."""

import math
from dataclasses import dataclass

from .parts import LONG, SHORT, SLIGHT, STANDS_OUT, SUMMING, Part, saved

#: The candidates: what the rule learns, what the controller uses, what it used before, and what it
#: started with.
TRIAL, TRUSTED, FALLBACK, FIRST = CANDIDATES = range(4)

#: A signal's peak is remembered for about 200 samples, so that it outlasts a rest.
_PEAK = 0.995
#: Errors below this share of an output's peak change are too small to be evidence.
_RESOLUTION = 1e-3
#: Changes below this share of a signal's level may be rounding.
_ROUNDING = 1e-6
#: If an output stirs this far below its peak, the peak was a wild reading or an upset that is over.
_STALE = 100.0


def next_peak(peak: float, change: float, level: float, hold: bool) -> float:
    """Return a signal's largest recent change. It is never 0, because it is divided by.

    A rule's memory is in units of the peaks. So they `hold` while the loop is excited.
    """
    remembered = peak if hold else _PEAK * peak
    return max(abs(change) + _ROUNDING * abs(level) + 1e-100, remembered)


@dataclass
class Evidence(Part):
    """Fading sums of squares for one output."""

    losses: list[float] = saved("losses")  #: of each candidate's filtered errors
    weight: float = saved("weight", 0.0)  #: of the samples in the losses: it rises from 0 to 1
    variance: float = saved("variance", 0.0)  #: of the errors from which the rule learns
    peak: float = saved("peak", 0.0)  #: the largest Δy, lately
    recent: float = saved("recent", 0.0)  #: and of the last few samples
    # The powers of four summed signals: Δy, what the moves should have added to it, and what the
    # trusted model and the fallback have missed.
    change: float = saved("change", 0.0)
    driven: float = saved("driven", 0.0)
    missed: float = saved("missed", 0.0)
    unexplained: float = saved("unexplained", 0.0)

    def start_afresh(self) -> None:
        """Forget which candidate has predicted better."""
        self.losses = [0.0] * len(self.losses)
        self.weight = 0.0

    def is_stale(self, dy: float) -> bool:
        """Tell whether all that has been seen is on too large a scale to judge this Δy by."""
        return STANDS_OUT * self.recent < abs(dy) < self.peak / _STALE

    def rescale(self, dy: float, predicted: float, y: float, hold: bool) -> float:
        """Take in the size of a sample, and return the least squared error that counts."""
        size = max(abs(dy), abs(predicted))
        self.peak = next_peak(self.peak, size, y, hold)
        self.recent = max(size + _ROUNDING * abs(y), SUMMING * self.recent)
        return _RESOLUTION * self.peak * _RESOLUTION * self.peak

    def score(self, errors: list[float], floor: float, stuck: bool) -> None:
        """Take in each candidate's filtered error."""
        squares = [error * error + floor for error in errors]
        if stuck:  # a frozen or a coarse sensor is no evidence of a lost gain
            squares[TRIAL] = max(squares[TRIAL], squares[TRUSTED])
        pairs = zip(self.losses, squares, strict=True)
        self.losses = [LONG * loss + (1 - LONG) * square for loss, square in pairs]
        self.weight = LONG * self.weight + (1 - LONG)

    def follow(self, errors: list[float], driven: float) -> None:
        """Take in each candidate's summed errors, and the summed effect of the moves."""
        change = errors[TRUSTED] + driven
        self.change = LONG * self.change + change * change
        self.driven = LONG * self.driven + driven * driven
        self.missed = LONG * self.missed + errors[TRUSTED] * errors[TRUSTED]
        self.unexplained = LONG * self.unexplained + errors[FALLBACK] * errors[FALLBACK]

    def note_error(self, error: float) -> None:
        """Take in the error from which the rule would learn."""
        self.variance = SHORT * self.variance + (1 - SHORT) * error * error

    def advantage(self, of: int = TRIAL, over: int = TRUSTED) -> float:
        """Return how many times smaller one loss is than another: nearer 1 from few samples."""
        if not 0 < self.losses[of] < math.inf:
            return math.nan
        return math.pow(self.losses[over] / self.losses[of], self.weight)

    def noise(self) -> float:
        """Return the variance of what the trial cannot predict."""
        return self.losses[TRIAL] / self.weight

    def moves_amplify(self) -> bool:
        """Tell whether the output varies more than it would have without the moves."""
        return self.change > SLIGHT * self.missed

    def moves_backfire(self) -> bool:
        """Tell whether the output goes against the effect that the moves should have."""
        return self.missed > SLIGHT * (self.change + self.driven)
