"""Whether one output's trial is adopted, and whether a model that was adopted may stay."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..._checks import Array
from .evidence import FALLBACK, TRIAL, TRUSTED, Evidence
from .parts import Part, saved
from .probation import Probation

#: An advantage is clear if the squared errors nearly halve, which noise alone seldom does.
CLEAR = 0.6
#: Just after a step of a set-point it takes a little more, because no probation follows.
_AFTER_STEP = 0.75
#: A slight advantage. It is enough to go on following a trial, or to return to the fallback.
_SLIGHT = 0.2


class Situation(NamedTuple):
    """What the whole loop is doing."""

    excited: bool  #: a set-point or a probe has moved it lately
    gliding: bool  #: a set-point moves at every sample, as a sine or a ramp does
    at_limit: bool  #: an input is at its limit
    amplified: bool  #: the moves make an output vary more than it would without them


class Gains(NamedTuple):
    """How the trial's gain compares with the trusted one."""

    reversed: bool
    higher: bool
    from_zero: bool

    @classmethod
    def of(cls, trial: Array, trusted: Array) -> "Gains":
        """Compare one output's input terms, ``(Lu, Mu)``, weighed by how far each input moves."""
        gains = trusted.sum(axis=0)
        overlap, size = trial.sum(axis=0).dot(gains), gains.dot(gains)
        # A rule may have learned a higher gain only at an oscillation's frequency, not in the sum.
        by_lag = ((trial - trusted) * trusted).sum() > 0 and overlap > size / 2
        return cls(bool(overlap < 0), bool(overlap > size or by_lag), bool(size == 0))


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

    def adopts(self, now: Situation, compare: Callable[[], Gains]) -> Gains | None:
        """Return the trial's gains, as `compare` finds them, if the trial should be adopted."""
        advantage = self.evidence.advantage()
        if advantage <= _SLIGHT and not self.follows_glide:
            return None  # the usual case, in which the gains need not be compared
        gains = compare()
        return gains if advantage > self._needed(now, gains) else None

    def _needed(self, now: Situation, gains: Gains) -> float:
        """Return the advantage that the trial needs."""
        if gains.reversed and now.at_limit:  # there will be no more samples to wait for
            return CLEAR
        if not now.excited:
            # A load can pass for any plant. But only a higher gain makes a stable loop oscillate.
            if not (gains.higher and self.suspects_change(now)):
                return math.inf
            return _SLIGHT if self.probation.served else CLEAR
        if gains.reversed:  # a wrong sign is the worst mistake
            return 2 * CLEAR
        if self.follows_glide and now.gliding:  # a nonlinear plant's PJM changes all along the way
            return -math.inf
        if self.following or gains.from_zero:
            return _SLIGHT
        return CLEAR if now.gliding else _AFTER_STEP

    def note(self, now: Situation, adopted: Gains | None, error: float) -> None:
        """Take in this sample's decision, and its tracking `error`."""
        is_new = adopted is not None
        self.following = is_new and now.excited
        self.follows_glide = (is_new or self.follows_glide) and now.excited and now.gliding
        self.revocable = 0 if is_new else max(self.revocable - 1, 0)
        reverses = adopted is not None and adopted.reversed
        self.probation.count(is_new, reverses, self.evidence.unexplained, error)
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
        return all(self.evidence.advantage(FALLBACK, over) > _SLIGHT for over in (TRIAL, TRUSTED))

    def close(self, passed: bool) -> None:
        """End the watch over the trusted model."""
        self.probation.end(passed)
        self.revocable = 0
        self.following &= passed

    def rejects_trial(self) -> bool:
        """Tell whether the trial has learned noise or a load, and should start again."""
        return self.evidence.advantage() < -CLEAR


class EagerJudge(Judge):
    """The judge of a rule that starts from no model, and so must learn any change.

    It follows the trial whenever the loop is excited, and throughout a probation. What may have
    learned a load is safe only while it goes on learning, so only excitation ends a probation well.
    """

    def suspects_change(self, now: Situation) -> bool:
        """Tell whether the loop is in any trouble."""
        return now.at_limit or self.probation.served > 0 or super().suspects_change(now)

    def adopts(self, now: Situation, compare: Callable[[], Gains]) -> Gains | None:
        """Return placeholder gains if the trial should be adopted: its own do not matter."""
        convinces = self.evidence.advantage() > CLEAR and self.suspects_change(now)
        adopted = now.excited or self.probation.served or convinces
        return Gains(reversed=False, higher=False, from_zero=False) if adopted else None

    def passes(self) -> bool:
        """Tell whether the trusted model has proved itself."""
        return self.following

    def fails(self) -> bool:
        """Tell whether a model that has not passed must go."""
        return self.probation.is_over() and not self.probation.has_cured(self.evidence.unexplained)

    def rejects_trial(self) -> bool:
        """Never: such a rule's own filters choose what to keep."""
        return False
