"""What RLS and projection share: one update, with or without the guard."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from .._checks import Array, as_sample, is_usable
from .._storage import Fields, Saved, read
from ..model import EDLM
from ..protocols import Past, Step
from .guard import FIRST, Guard, Lesson, Sample
from .guard.prefilter import stabilised
from .training import as_past, as_switch, regressor_size

#: The variance, in squared peaks, of what no linear model explains. It stands in for the errors of
#: a glide, which are mostly the plant's curvature, and keeps RLS from trusting a transient's tail.
UNMODELLED = 0.1
#: Filtered errors are not independent, so a rule counts their variance this many times.
_CORRELATED = 2.0


def slack(model: EDLM, output: int) -> float:
    """Return the product of ``1 − p`` over an output's poles p, except the slowest; at most 1.

    With several slow poles, the steady gain is a small difference of large terms, and this says how
    small. A change of a single term must be as small, and a sample says that much less about it.
    """
    poles = np.roots([1.0, *-stabilised(tuple(model.phi_y[:, output, output]))])
    return min(float(np.sort(np.abs(1 - poles))[1:].prod()), 1.0)


class LinearEstimator(Saved, ABC):
    """An estimator that corrects each row of the PJM by a gain times that output's error."""

    def __init__(self, model: EDLM, guarded: bool, **settings: float | None) -> None:
        regressor_size(model)
        self._initial, self._guarded = model, as_switch("guarded", guarded)
        Lu, My, Mu = model.phi_u.shape
        # For each column of the PJM, its signal among the inputs and then the outputs.
        self._signals = np.array([*range(Mu)] * Lu + [*range(Mu, Mu + My)] * model.output_order)
        self._options = settings | {"guarded": self._guarded}
        self._slack = np.array([slack(model, t) if self._guarded else 1.0 for t in range(My)])

    @abstractmethod
    def _gains(self, X: Array, variances: Array, textbook: bool) -> Array:
        """Return each output's gain, ``(My, n)``, for its regressor and its error's variance.

        Behind the guard, a rule expects a plant's gains to change more than its dynamics. But a
        nonlinear plant's PJM changes in any way along a glide, so there it is as in the `textbook`.
        """

    def _restart(self, output: int) -> None:
        """Forget what the rule remembers of one output, if it remembers anything."""

    def _constrain(self, pjm: Array, x: Array) -> None:
        """Reset, in place, the entries of the corrected `pjm` that the rule does not allow."""

    @property
    def model(self) -> EDLM:
        """The current estimate."""
        return self._estimate

    @property
    def guarded(self) -> bool:
        """Whether learning is made safe for a closed loop, or follows the rule as it stands."""
        return self._guarded

    def note_step(self, step: Step) -> None:
        """Tell the guard why the inputs move. The controller calls this after every step."""
        if self._guarded:
            self._guard.note_step(step)

    def interrupt(self) -> None:
        """Forget the filtered signals, and keep what was learned. `MFAPC.reset` calls this."""
        self._guard.interrupt()

    def reset(self) -> None:
        """Go back to the initial model, and forget all that was learned."""
        self._estimate = self._initial
        self._guard = Guard(self._initial, self._initial.pjm)
        for output in range(self._initial.n_outputs):
            self._restart(output)

    def update(self, past: Past, y: Array) -> Array:
        """Learn from y(k) if ``past.valid``, and return the ŷ(k) predicted before that, ``(My,)``.

        Raises
        ------
        FloatingPointError
            If the estimate overflows, as it can with ``guarded=False``. `model` is then the last
            finite one, and `reset` starts afresh.
        """
        model = self._estimate
        y = as_sample("y", y, model.n_outputs, finite=False)
        past = as_past(past, model, spare=1)
        x = past.increments(model)
        y_hat = past.y[0] + model.pjm.dot(x)  # (3), (52)
        if is_usable(y) and is_usable(y_hat):
            if self._guarded:
                self._learn_on_trial(past, y, x)
            elif past.valid:
                self._learn(x, y - y_hat)
        return y_hat

    @np.errstate(all="ignore")
    def _learn(self, x: Array, error: Array) -> None:
        """Take one step of the rule as it stands."""
        gains = self._gains(np.tile(x, (len(error), 1)), np.zeros(len(error)), textbook=True)
        pjm = self._estimate.pjm + gains * error[:, None]
        self._constrain(pjm, x)
        if not np.isfinite(pjm).all():
            raise FloatingPointError(f"the estimate of {self} has overflowed")
        self._estimate = self._estimate.with_pjm(pjm)

    @np.errstate(all="ignore")
    def _learn_on_trial(self, past: Past, y: Array, x: Array) -> None:
        """Let the rule correct the guard's trial, and use the estimate that the guard trusts."""
        guard, model = self._guard, self._estimate
        sample = Sample(past, y, x, guard.candidates.dot(x), x, model)
        if not past.valid:
            guard.skip(sample)
            return
        lesson = guard.observe(sample)
        if lesson is not None:
            guard.trial[:] += self._correction(lesson)
            self._constrain(guard.trial, x)
        for output in guard.decide(lambda: guard.candidates):
            self._restart(output)
        if np.count_nonzero(guard.trusted != model.pjm):
            self._estimate = model.with_pjm(guard.trusted)

    def _correction(self, lesson: Lesson) -> Array:
        """Return κ ε. The rule sees each signal as a share of its peak, so it needs no units."""
        peaks = self._guard.peaks
        x_peaks, y_peaks = peaks[self._signals], peaks[self._initial.n_inputs :]
        variances = lesson.variances / y_peaks**2
        if lesson.smooth:
            variances[:] = UNMODELLED
        gains = self._gains(lesson.regressors / x_peaks, _CORRELATED * variances, lesson.smooth)
        return gains / x_peaks * lesson.errors[:, None]

    def to_fields(self) -> Fields:
        """Return the fields of the file.

        :meta private:
        """
        return {
            "options": dict(self._options),
            "model": self._initial.to_fields(),
            "estimate": self._estimate.to_fields(),
            "guard": self._guard.to_fields(),
        }

    @classmethod
    def from_fields(cls, fields: Fields, version: int) -> Self:
        """Undo `to_fields`.

        :meta private:
        """
        self = cls(EDLM.from_fields(fields["model"]), **fields["options"])
        self._estimate = self._initial.with_pjm(EDLM.from_fields(fields["estimate"]).pjm)
        if version == 1:  # it had another guard, of which the trial carries over
            self._guard.candidates[:FIRST] = self._estimate.pjm
            self._guard.trial[:] = read(fields["trials"], "trial", self._guard.trial.shape)
        else:
            self._guard.restore(fields["guard"])
        return self

    def __repr__(self) -> str:
        numbers = {k: v for k, v in self._options.items() if isinstance(v, float)}
        settings = "".join(f", {k}={v:g}" for k, v in numbers.items())
        guard = "" if self._guarded else ", guarded=False"
        return f"{type(self).__name__}({self._estimate}{settings}{guard})"
