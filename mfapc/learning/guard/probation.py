"""Whether the loop got better with a model that was adopted without excitation.

A loop that has turned unstable and a loop under a periodic load give the same data. They differ
once the controller changes: a load goes on as before, and an instability dies away.
"""

from dataclasses import dataclass

from .parts import CLEAR, DECISIVE, LONG, Part, saved


@dataclass
class Probation(Part):
    """Judges one output's new model by the next `length` samples.

    All along, `unexplained` is the power of the errors of the model to fall back on.
    """

    length: int
    served: int = saved("served", 0)  #: samples so far, or 0 if no model is on probation
    reversed: bool = saved("reversed", False)  #: whether that model has turned the sign
    tracking: float = saved("tracking", 0.0)  #: the power of the tracking error
    tracking_before: float = saved("tracking_before", 0.0)  #: when the probation began
    unexplained_before: float = saved("unexplained_before", 0.0)
    peak: float = saved("peak", 0.0)  #: the most that was unexplained since then
    usual: float = saved("load", 0.0)  #: what is usually unexplained: a load, or noise

    def admits(self, unexplained: float) -> bool:
        """Tell whether errors of this power are more than a known load."""
        return self.served > 0 or unexplained > CLEAR * self.usual

    def get_used_to(self, unexplained: float) -> None:
        """Take errors that last without growing for a load's, over twice a probation's length."""
        if not self.served:
            self.usual += (unexplained - self.usual) / (2 * self.length)

    def count(self, adopted: bool, reverses: bool, unexplained: float, error: float) -> None:
        """Take in one sample with its tracking `error`. An `adopted` model begins to serve."""
        self.tracking = LONG * self.tracking + error * error
        if not self.served:
            self.tracking_before = self.tracking
            self.unexplained_before = self.peak = unexplained
            self.reversed = False
        self.peak = max(self.peak, unexplained)
        self.reversed |= adopted and reverses
        if self.served or adopted:
            self.served += 1

    def is_over(self) -> bool:
        """Tell whether a model has served its time."""
        return self.served > self.length

    def has_cured(self, unexplained: float) -> bool:
        """Tell whether the trouble has died away."""
        return DECISIVE * unexplained < self.peak

    def does_harm(self, unexplained: float) -> bool:
        """Tell whether the RMS tracking error has grown much more than the trouble itself."""
        if self.reversed:  # a runaway goes on for a while after the inputs have turned
            return False
        growth = unexplained / self.unexplained_before if self.unexplained_before > 0 else 1.0
        return self.tracking > DECISIVE**2 * max(growth, 1.0) * self.tracking_before

    def end(self, passed: bool) -> None:
        """End the probation. If the model has failed, the trouble was a load."""
        if self.served and not passed:
            self.usual = self.peak
        self.served = 0
