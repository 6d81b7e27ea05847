"""Whether one output's trial is adopted, and whether a model that was adopted may stay."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..._checks import Array
from .evidence import FALLBACK, FIRST, TRIAL, TRUSTED, Evidence
from .parts import CLEAR, DECISIVE, SLIGHT, Part, saved
from .probation import Probation


class Situation(NamedTuple):
    """What the whole loop is doing."""

    excited: bool = False  #: a set-point or a probe has moved it lately
    starting: bool = False  #: if so, only by the error with which the loop began
    gliding: bool = False  #: a set-point moves at every sample, as a sine or a ramp does
    at_limit: bool = False  #: an input is at its limit
    still: bool = False  #: no input has just moved
    amplified: bool = False  #: the moves make an output vary more than it would without them


def gain_ratio(trial: Array, trusted: Array) -> float:
    """Return the trial's gain as a multiple of the trusted one, or NaN if that is zero.

    Each is given by one output's input terms, ``(Lu, Mu)``, weighed by how far each input moves.
    """
    steady = _multiple(trial.sum(axis=0), trusted.sum(axis=0))
    # A rule may have learned a higher gain only at an oscillation's frequency, not in the sum.
    return max(steady, _multiple(trial.ravel(), trusted.ravel())) if steady > 0 else steady


def _multiple(vector: Array, of: Array) -> float:
    size = of.dot(of)
    return float(vector.dot(of) / size) if size else math.nan


@dataclass
class Judge(Part):
    """The judge of a rule that starts from a model, which may well be right."""

    evidence: Evidence = saved("evidence")
    probation: Probation = saved("probation")
    following: bool = saved("following", False)  #: the last trial was adopted under excitation
    follows_glide: bool = saved("gliding", False)  #: a trial has been adopted during this glide
    revocable: int = saved("revocable", 0)  #: samples left to undo an adoption under excitation

    def suspects_change(self, now: Situation) -> bool:
        """Tell whether the plant may have changed so that the loop is unstable."""
        return now.amplified and self.probation.admits(self.evidence.unexplained)

    def is_promising(self) -> bool:
        """Tell whether the trial may be adopted. Usually it is not, and its gain is not needed."""
        return self.follows_glide or self.evidence.advantage() > 1

    def needed(self, now: Situation, gain: float) -> float:
        """Return the advantage that a trial with this `gain_ratio` needs to be adopted."""
        if gain < 0 and now.at_limit:  # there will be no more samples to wait for
            return CLEAR
        if not now.excited:
            # A load can pass for any plant. But only a higher gain makes a stable loop oscillate.
            if not (gain > 1 and self.suspects_change(now)):
                return math.inf
            return SLIGHT if self.probation.served else CLEAR
        if gain < 0:  # a wrong sign is the worst mistake
            return DECISIVE
        if self.follows_glide and now.gliding:  # a nonlinear plant's PJM changes all along the way
            return 0.0
        if math.isnan(gain):  # a model of zeros asks for no move, so its probe is the last evidence
            return 1.0 if now.still else SLIGHT
        if gain < 1 and self.evidence.moves_backfire():
            return math.inf  # a trial on its way to the other sign would stop the input at gain 0
        if self.following:
            return SLIGHT
        if self.evidence.advantage(FIRST) > SLIGHT:  # the trusted model may have learned a load
            return SLIGHT
        # At the start no load has been seen yet, so it is not known whether one drowns the step.
        return DECISIVE if now.starting else CLEAR

    def note(self, now: Situation, adopted: bool, gain: float, error: float) -> None:
        """Take in this sample's decision, and its tracking `error`."""
        self.following = adopted and now.excited
        self.follows_glide = (adopted or self.follows_glide) and now.excited and now.gliding
        self.revocable = 0 if adopted else max(self.revocable - 1, 0)
        self.probation.count(adopted, gain < 0, self.evidence.unexplained, error)
        if self.following:  # it needs no probation, but a load may have come with the step
            self.probation.end(passed=True)
            self.revocable = self.probation.length

    def passes(self) -> bool:
        """Tell whether the trusted model has proved itself, and becomes the fallback."""
        cured = self.probation.is_over() and self.probation.has_cured(self.evidence.unexplained)
        return cured or self.revocable == 1

    def fails(self) -> bool:
        """Tell whether a model that has not passed must give way to the fallback."""
        probation, unexplained = self.probation, self.evidence.unexplained
        if probation.served:
            return probation.is_over() or probation.does_harm(unexplained) or self._is_refuted()
        return self.revocable > 0 and not self.follows_glide and self._is_refuted()

    def _is_refuted(self) -> bool:
        """Tell whether the fallback predicts better than all that was learned since."""
        return all(self.evidence.advantage(FALLBACK, over) > SLIGHT for over in (TRIAL, TRUSTED))

    def prefers_first(self) -> bool:
        """Tell whether the first model was right after all: a load can let a wrong one pass."""
        is_learning = self.following or self.follows_glide or self.probation.served > 0
        return not is_learning and self.evidence.advantage(FIRST) > DECISIVE

    def close(self, passed: bool) -> None:
        """End the watch over the trusted model."""
        self.probation.end(passed)
        self.revocable = 0
        self.following &= passed

    def rejects_trial(self) -> bool:
        """Tell whether the trial has learned noise or a load, and should start again."""
        return self.evidence.advantage(TRUSTED, over=TRIAL) > CLEAR


class EagerJudge(Judge):
    """The judge of a rule that starts from no model, and so must learn any change.

    It follows the trial whenever the loop is excited, and throughout a probation. What may have
    learned a load is safe only while it goes on learning, so only excitation ends a probation well.
    """

    def suspects_change(self, now: Situation) -> bool:
        """Tell whether the loop is in any trouble."""
        return now.at_limit or self.probation.served > 0 or super().suspects_change(now)

    def is_promising(self) -> bool:
        """Tell that any trial may be adopted."""
        return True

    def needed(self, now: Situation, gain: float) -> float:
        """Return the advantage that the trial needs, whatever its gain."""
        if now.excited or self.probation.served:
            return 0.0
        return CLEAR if self.suspects_change(now) else math.inf

    def passes(self) -> bool:
        """Tell whether the trusted model has proved itself."""
        return self.following

    def fails(self) -> bool:
        """Tell whether a model that has not passed must go."""
        return self.probation.is_over() and not self.probation.has_cured(self.evidence.unexplained)

    def rejects_trial(self) -> bool:
        """Never: such a rule's own filters choose what to keep."""
        return False
