"""Why the inputs move: because of a set-point or a probe, or only in answer to noise and loads."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._checks import Array
from ...protocols import Step
from .parts import CLEAR, SHORT, STANDS_OUT, SUMMING, Part, saved


@dataclass
class Excitation(Part):
    """Follows the controller's steps. A cause excites the loop unless noise or loads drown it.

    Row 0 of `last`, `sums` and `powers` holds the causes: the nearest set-points, the furthest
    ones, since the inputs move as soon as a change comes into sight, and the probes. Row 1 holds
    what each cause moves: the outputs, the outputs again, and the inputs. An error at the first
    step counts as a step of the set-point, for `window` samples.
    """

    window: int
    last: Array = saved("last")
    sums: Array = saved("sums")  #: of the latest changes
    powers: Array = saved("powers")  #: of those sums
    error: list[float] = saved("error")  #: the latest tracking error
    first_error: list[float] = saved("first_error")
    in_loop: bool = saved("in_loop", False)  #: a log that no controller made has no feedback in it
    started: bool = saved("started", False)
    # For how many more samples the first error counts, and the last move of a set-point or a probe.
    start_left: int = saved("opened", 0)
    excitation_left: int = saved("moved", 0)
    # For how many samples in a row a set-point has moved, and an input has been at a limit.
    glide_samples: int = saved("gliding", 0)
    saturated: int = saved("saturated", 0)

    @classmethod
    def at_rest(cls, My: int, Mu: int, window: int) -> Self:
        """Return the state before any step."""
        last, sums, powers = np.zeros((3, 2, 2 * My + Mu))
        return cls(window, last, sums, powers, error=[0.0] * My, first_error=[0.0] * My)

    def interrupt(self) -> None:
        """Take the next step for a first one."""
        self.started = False
        self.start_left = self.excitation_left = self.glide_samples = self.saturated = 0

    def note(self, step: Step, lasting: int) -> bool:
        """Take in one step, and tell whether it begins a new stretch of excitation.

        If the step excites the loop, the excitation lasts for `lasting` samples.
        """
        My = len(step.y)
        signals = step.reference, step.ahead, step.probe, step.y, step.y, step.u
        now = np.concatenate(signals).reshape(2, -1)
        self.error = (step.reference - step.y).tolist()
        if not self.started:
            self.in_loop = self.started = True
            self.last = now
            self.first_error = self.error
            self.start_left = self.window
        changes = now - self.last
        changes[0, 2 * My :] = step.probe  # which is a move already
        self.last = now
        self.sums = SUMMING * self.sums + changes
        self.powers = SHORT * self.powers + self.sums * self.sums

        was_quiet = not (self.excitation_left or self.start_left)
        moves = changes[0].tolist()
        causes = zip(moves, *self.powers.tolist(), strict=True)
        excites = any(move and CLEAR * cause > effect for move, cause, effect in causes)
        self.glide_samples = self.glide_samples + 1 if any(moves[:My]) else 0
        self.saturated = self.saturated + 1 if any(step.at_limit) else 0
        self.start_left = max(self.start_left - 1, 0)
        self.excitation_left = max(self.excitation_left - 1, 0)
        if excites:
            self.excitation_left = lasting
        return was_quiet and self.excitation_left > 0

    def is_gliding(self) -> bool:
        """Tell whether a set-point moves at every sample, as a sine or a ramp does."""
        return self.glide_samples > 1

    def has_cause(self) -> bool:
        """Tell whether the inputs move because of a set-point or a probe, or in an open loop."""
        return not self.in_loop or self.excitation_left > 0

    def is_possible(self) -> bool:
        """Tell whether the loop may be excited: at first, the noise is not known yet."""
        return self.has_cause() or self.start_left > 0

    def is_certain(self, noise: list[float]) -> bool:
        """Tell whether the loop is excited, given the variance of each output's `noise`."""
        if self.has_cause():
            return True
        outputs = zip(self.first_error, noise, strict=True)
        stepped = any(error * error > STANDS_OUT**2 * variance for error, variance in outputs)
        return self.start_left > 0 and stepped
