"""The guard: it filters each sample, lets it teach or not, and carries out the judges' verdicts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks import HUGE, Array
from ..._storage import Fields, read
from ...model import EDLM
from ...protocols import Past, Step
from ...status import Status
from .evidence import CANDIDATES, FALLBACK, FIRST, TRIAL, TRUSTED, Evidence, next_peak
from .excitation import Excitation
from .judge import EagerJudge, Judge, Situation, gain_ratio
from .parts import CLEAR
from .prefilter import Prefilter
from .probation import Probation

#: A plant answers a move within about this many samples, or half its model's length if more.
WINDOW = 50
#: The first model has this many samples to take a stuck input off its limit.
_LAST_RESORT = 5

# A row of the prefilter is one output's sample: the candidates' errors, what the moves should have
# added to Δy, the Δy that the rule should fit, and the regressor.
_ERRORS, _DRIVEN, _TARGET, _REGRESSOR = slice(4), 4, 5, slice(6, None)


class Sample(NamedTuple):
    """One sample of (3) or (52), in the plant's units."""

    past: Past
    y: Array  #: y(k)
    x: Array  #: the increments of (3) or (52)
    predicted: Array  #: each candidate's prediction of Δy(k), ``(4, My)``
    regressors: Array  #: the derivative of the trial's prediction by its weights, for each output
    model: EDLM  #: the trusted PJM


class Lesson(NamedTuple):
    """What a rule learns from: one filtered equation for each output, in the plant's units."""

    regressors: Array  #: ``(My, n)``
    errors: Array  #: the trial's, ``(My,)``
    variances: Array  #: of those errors lately, this one included, ``(My,)``
    smooth: bool = False  #: whether a set-point glides: the equation is then not filtered


class Guard:
    """Stands between a learning rule and the controller, with four sets of weights.

    The rule changes the `trial`, and the controller uses the `trusted` set. The other two are to
    fall back on: the last that proved itself, and the first. Each output is judged by itself. For
    each sample, call `observe`. If it returns a lesson, let the rule change `trial` in place. Then
    call `decide`.

    Parameters
    ----------
    model : EDLM
        The first PJM.
    weights : ndarray, shape (My, n)
        The weights that give it. For a linear model they are the PJM itself.
    window : int, optional
        For how many samples a move of a set-point excites the loop.
    eager : bool
        For a rule that starts from no model: see `EagerJudge`.
    """

    def __init__(
        self, model: EDLM, weights: Array, window: int | None = None, eager: bool = False
    ) -> None:
        self.candidates = np.array([weights] * len(CANDIDATES))
        self._model = model
        self._has_first = bool(model.phi_u.any())  # a model of zeros would never move
        self._window = max(WINDOW, model.order // 2) if window is None else window
        self._probation_length = 2 * self._window  # to answer a new model, and to show the result
        self._eager = eager
        self._excitation = Excitation.at_rest(model.n_outputs, model.n_inputs, self._window)
        self._patience = self._window  # with an input at its limit, in samples
        self._trying = 0  # how many more samples the first model has
        self._idle = 0  # how many samples in a row have taught nothing
        self._restart_trials = False  # at the next decision
        self._moved = [False] * model.n_outputs  # which readings changed in the last sample
        self._now = Situation()
        self._forget_evidence()

    def _forget_evidence(self) -> None:
        model, columns = self._model, _REGRESSOR.start + self.trial.shape[1]
        self._u_peaks = [0.0] * model.n_inputs
        self._excitation.powers[:] = 0.0
        self._filters: list[Prefilter] = []
        self._judges: list[Judge] = []
        judge = EagerJudge if self._eager else Judge
        for _ in range(model.n_outputs):
            older = np.zeros((model.output_order, columns))
            self._filters.append(Prefilter(older, total=np.zeros(columns)))
            evidence = Evidence(losses=[0.0] * len(self.candidates))
            self._judges.append(judge(evidence, Probation(self._probation_length)))

    @property
    def trial(self) -> Array:
        """The weights that the rule learns, ``(My, n)``."""
        return self.candidates[TRIAL]

    @property
    def trusted(self) -> Array:
        """The weights for the controller, ``(My, n)``."""
        return self.candidates[TRUSTED]

    @property
    def peaks(self) -> Array:
        """The largest recent change of each input and then of each output: a scale for a rule."""
        return np.array(self._u_peaks + [judge.evidence.peak for judge in self._judges])

    def note_step(self, step: Step) -> None:
        """Take in what the controller did. A guard that is never told learns from an open loop."""
        judges = self._judges
        # A limit can hold an unstable loop at one amplitude, so errors then do not count as a load.
        limited = Status.LIMITED in step.status
        for judge in judges:
            judge.probation.get_used_to(0.0 if limited else judge.evidence.unexplained)
        # An oscillation can drown a glide that is being followed, and takes a probation to cure.
        following = any(judge.follows_glide for judge in judges)
        lasting = self._probation_length if following else self._window
        begins = self._excitation.note(step, lasting)
        if self._excitation.glide_samples == 1:  # the new set-point may free an input by itself
            self._call_off_try()
        if begins and self._eager and judges[0].evidence.weight:
            # Until now the trial could gain by learning a load. An eager guard would follow it at
            # once, so it starts again, unless it is in use or is still clearly the better.
            kept = (
                judge.probation.served or judge.evidence.advantage() > CLEAR for judge in judges
            )
            self._restart_trials |= not any(kept)
            for judge in judges:
                judge.evidence.start_afresh()

    def interrupt(self) -> None:
        """Forget the signals: the next sample does not follow the last one."""
        self._call_off_try()
        self._excitation.interrupt()
        for prefilter in self._filters:
            prefilter.interrupt()

    def skip(self, sample: Sample) -> None:
        """Keep the filters in step across a gap. Without this sample, noise would not cancel."""
        for t, row in enumerate(self._rows(sample)):
            self._filters[t].add(row, sample.model.phi_y[:, t, t])

    def observe(self, sample: Sample) -> Lesson | None:
        """Score the candidates on a valid sample, and return what it may teach, if anything."""
        changes = (sample.y - sample.past.y[0]).tolist()
        self._moved = [dy != 0 for dy in changes]
        if any(self._judges[t].evidence.is_stale(dy) for t, dy in enumerate(changes)):
            self._restart_trials = True
            self._call_off_try()
            self.candidates[FALLBACK] = self.trusted  # no verdict on it will come
            self._forget_evidence()
        moves = sample.x[: len(self._u_peaks)].tolist()
        hold = self._excitation.excitation_left > 0
        inputs = zip(self._u_peaks, moves, sample.past.u[0].tolist(), strict=True)
        self._u_peaks = [next_peak(peak, move, level, hold) for peak, move, level in inputs]

        smooth = self._excitation.is_gliding()
        runaway = self._moves_backfire()
        regressors, errors = [], []
        for t, row in enumerate(self._rows(sample)):
            prefilter, evidence = self._filters[t], self._judges[t].evidence
            expected = sample.predicted.item(TRUSTED, t)
            floor = evidence.rescale(changes[t], expected, sample.y.item(t), hold)
            filtered = prefilter.take(row, sample.model.phi_y[:, t, t], TRUSTED, floor, runaway)
            evidence.score(filtered[_ERRORS].tolist(), floor, stuck=not self._moved[t])
            evidence.follow(prefilter.total[_ERRORS].tolist(), prefilter.total.item(_DRIVEN))

            equation = row if smooth else filtered  # the filter takes a smooth motion for a load
            regressors.append(equation[_REGRESSOR])
            errors.append(float(equation[_TARGET] - regressors[t].dot(self.trial[t])))
            evidence.note_error(errors[t])

        self._now = self._situation(still=not any(moves))
        if not self._may_teach():
            # What the trial has learned so far has convinced nobody, and may be noise or a load.
            self._idle += 1
            self._restart_trials |= self._idle == self._window and not self._eager
            return None
        self._idle = 0
        variances = [judge.evidence.variance for judge in self._judges]
        return Lesson(np.array(regressors), np.array(errors), np.array(variances), smooth)

    def _rows(self, sample: Sample) -> Array:
        """Return each output's row for its prefilter."""
        model = sample.model
        moves = model.order * model.n_inputs
        rows = np.empty((model.n_outputs, _REGRESSOR.start + self.trial.shape[1]))
        rows[:, _ERRORS] = (sample.y - sample.past.y[0] - sample.predicted).T
        rows[:, _DRIVEN] = model.pjm[:, :moves].dot(sample.x[:moves])
        rows[:, _REGRESSOR] = sample.regressors
        # This is Δy for a linear model. With it, the filter's memory holds for any later weights.
        rows[:, _TARGET] = rows[:, TRIAL] + (rows[:, _REGRESSOR] * self.trial).sum(axis=1)
        return rows

    def _situation(self, still: bool) -> Situation:
        excitation, judges = self._excitation, self._judges
        return Situation(
            excited=excitation.is_certain([judge.evidence.noise() for judge in judges]),
            starting=not excitation.has_cause(),
            gliding=excitation.is_gliding(),
            at_limit=excitation.saturated > 0,
            still=still,
            amplified=any(judge.evidence.moves_amplify() for judge in judges),
        )

    def _may_teach(self) -> bool:
        if self._excitation.is_possible() or self._moves_backfire():
            return True
        return any(judge.suspects_change(self._now) for judge in self._judges)

    def _moves_backfire(self) -> bool:
        return any(judge.evidence.moves_backfire() for judge in self._judges)

    def decide(self, pjms: Callable[[], Array]) -> list[int]:
        """Choose the trusted weights. `pjms` returns each candidate's PJM, if they are needed.

        Returns the outputs whose trial has gone back to the trusted weights, and starts again.
        """
        self._restart_trials |= not np.abs(self.trial).max() < HUGE
        outputs = range(len(self._judges))
        restarted = [t for t in outputs if not self._keeps_trial(t, pjms)]
        if self._switches_model_at_limit():
            restarted = list(outputs)
        for t in restarted:
            self._copy(t, TRUSTED, TRIAL)
        self._restart_trials = False
        return restarted

    def _keeps_trial(self, t: int, pjms: Callable[[], Array]) -> bool:
        """Carry out the verdicts on output `t`, and tell whether its trial goes on."""
        judge = self._judges[t]
        advantage = judge.evidence.advantage()
        void = self._restart_trials or not math.isfinite(advantage)
        adopted, gain = False, math.nan
        if self._moved[t] and not void and judge.is_promising():
            gain = self._gain_ratio(pjms()[:, t])
            adopted = advantage > judge.needed(self._now, gain)
        if adopted:
            if judge.revocable and not self._now.excited:  # only the newer change goes on probation
                self._copy(t, TRUSTED, FALLBACK)
            # The loss is not copied, so that the advantage fades by itself.
            self.candidates[TRUSTED, t] = self.candidates[TRIAL, t]
        judge.note(self._now, adopted, gain, self._excitation.error[t])

        if judge.passes():
            judge.close(passed=True)
            self._copy(t, TRUSTED, FALLBACK)
        elif judge.fails():
            judge.close(passed=False)
            self._copy(t, FALLBACK, TRUSTED)
            return False
        elif self._has_first and not self._trying and judge.prefers_first():
            judge.close(passed=False)
            self._copy(t, FIRST, TRUSTED)
            self._copy(t, FIRST, FALLBACK)
            return False
        return not (void or judge.rejects_trial())

    def _copy(self, t: int, source: int, target: int) -> None:
        """Give one candidate for output `t` the weights and the loss of another."""
        losses = self._judges[t].evidence.losses
        self.candidates[target, t] = self.candidates[source, t]
        losses[target] = losses[source]

    def _gain_ratio(self, pjms: Array) -> float:
        """Compare the candidates' rows of the PJM for one output."""
        Lu, _, Mu = self._model.phi_u.shape
        terms = pjms[:, : Lu * Mu].reshape(-1, Lu, Mu) * self._u_peaks
        return gain_ratio(terms[TRIAL], terms[TRUSTED])

    def _switches_model_at_limit(self) -> bool:
        """Try the first model on an input that stays at a limit. Tell whether the model changed."""
        candidates, saturated = self.candidates, self._excitation.saturated
        if self._trying:
            self._trying = self._trying - 1 if saturated else 0
            if self._trying:
                return False
            if saturated:  # both models push the same way, so the limit is real
                candidates[TRUSTED] = candidates[FALLBACK]
            candidates[FALLBACK] = candidates[TRUSTED]
            return True
        is_stuck = saturated >= self._patience
        if not (is_stuck and self._has_first and (self.trusted != candidates[FIRST]).any()):
            return False
        candidates[FALLBACK] = candidates[TRUSTED]
        candidates[TRUSTED] = candidates[FIRST]
        self._patience *= 2  # the first model may be the wrong one
        self._trying = _LAST_RESORT
        for judge in self._judges:  # their verdicts would overwrite the model that waits
            judge.close(passed=True)
        return True

    def _call_off_try(self) -> None:
        """Go back to the learned model, if the first one is being tried."""
        if self._trying:
            self.candidates[[TRIAL, TRUSTED]] = self.candidates[FALLBACK]
            self._trying = 0

    def to_fields(self) -> Fields:
        """Return the whole state."""
        return {
            "candidates": self.candidates.copy(),
            "u_peaks": list(self._u_peaks),
            "patience": self._patience,
            "trying": self._trying,
            "idle": self._idle,
            "void": self._restart_trials,
            "excitation": self._excitation.to_fields(),
            "filters": [prefilter.to_fields() for prefilter in self._filters],
            "judges": [judge.to_fields() for judge in self._judges],
        }

    def restore(self, fields: Fields) -> None:
        """Undo `to_fields`."""
        self.candidates = read(fields, "candidates", self.candidates.shape)
        self._u_peaks = read(fields, "u_peaks", (len(self._u_peaks),)).tolist()
        self._patience = int(read(fields, "patience"))
        self._trying = int(read(fields, "trying"))
        self._idle = int(read(fields, "idle"))
        self._restart_trials = bool(read(fields, "void"))
        self._excitation.restore(fields["excitation"])
        for t in range(self._model.n_outputs):
            self._filters[t].restore(fields["filters"][t])
            self._judges[t].restore(fields["judges"][t])
        signals = self.candidates[TRUSTED:], self._excitation.last, self._excitation.sums
        if max(np.abs(signal).max() for signal in signals) > 1e6 * HUGE:
            raise ValueError("the guard's weights or signals are too large")
