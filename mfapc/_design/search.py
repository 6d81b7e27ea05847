"""Judge the tunings that `tune` tries: cheaply in batches, and then the best one exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Array
from ..analysis import closed_loop
from ..controller import MFAPC
from ..model import EDLM
from . import proposals, robustness
from .proposals import Candidate
from .tuning import Tuning

#: The summed error, the travel of the inputs, and the largest move of each.
Score = tuple[float, float, Array]


@dataclass(frozen=True, eq=False)
class Search:
    """The model, and what is asked of its loop."""

    model: EDLM
    gain_factor: float
    delay_error: float
    max_move: Array
    Q: Array
    poles: Array
    T: Array

    def scores(self, candidates: list[Candidate], steps: int) -> dict[Candidate, Score]:
        """Return the scores of the candidates that seem fit."""
        scores: dict[Candidate, Score | None] = {}
        batch = max(1, 500 // (self.model.n_inputs * self.model.n_outputs))  # bounds the memory
        for start in range(0, len(candidates), batch):
            some = candidates[start : start + batch]
            feedback = proposals.feedback(self.model, self.Q, self.poles, some)
            kept = np.arange(len(some))
            for n in (12, 100):  # most fall at the first hurdle, which is cheap
                omega = robustness.frequencies(n)
                kept = kept[self._is_robust(*self._loop(feedback.subset(kept), omega), omega)]
            if kept.size:
                y, du = proposals.step_responses(self.model, feedback.subset(kept), steps)
                scores |= {some[i]: self._score(y[n], du[n]) for n, i in enumerate(kept)}
        return {candidate: score for candidate, score in scores.items() if score is not None}

    def confirmed(self, candidate: Candidate, largest_move: Array) -> Tuning | None:
        """Return the tuning, if its true poles and a fine grid of frequencies bear it out."""
        (N, Nu, _), Q, poles = candidate, self.Q, self.poles
        lam = proposals.move_weight(self.model, Q, candidate)
        feedback = proposals.feedback(self.model, Q, poles, [candidate])
        omega = robustness.frequencies(2_000)
        if not self._is_robust(*self._loop(feedback, omega), omega):
            return None
        controller = MFAPC(
            self.model, N, Nu, move_weight=lam, output_weight=Q, observer_poles=poles
        )
        loop = closed_loop(controller)
        angles = np.angle(loop.poles)  # a peak too narrow for the grid stands at a pole
        omega = np.union1d(omega, angles[angles > omega[0]])
        R, S = self._loop(feedback, omega)
        if not (loop.stable and self._is_robust(R, S, omega)):
            return None
        margins = robustness.margins(R[0], S[0], omega)
        asked = self.gain_factor, self.delay_error
        return Tuning(self.model, N, Nu, lam, Q, poles, *asked, *margins, largest_move, loop)

    def failure(self, horizon: int | None) -> str:
        """Say that nothing qualifies, and what might help."""
        steady = self.model.phi_u.sum(axis=0) * np.sqrt(self.Q)[:, None]
        rank = np.linalg.matrix_rank(steady / self._effect, 1e-9)
        if rank < min(steady.shape) and not self.model.output_order:
            return (
                f"no tuning is stable, because the model's steady gain has rank {rank} of "
                f"{min(steady.shape)}: the inputs cannot hold every output at its set-point"
            )
        remedies = {
            "lower gain_factor": self.gain_factor > 1,
            "lower delay_error": self.delay_error > 0,
            "raise max_move": np.isfinite(self.max_move).any(),
            "leave the horizon open": horizon is not None,
            "try observer_poles": self.model.output_order and not self.poles.size,
            "check that the inputs can steer every output": True,
        }
        return (
            f"no tuning is robust enough for gain_factor={self.gain_factor:g} and "
            f"delay_error={self.delay_error:g}: "
            + ", or ".join(remedy for remedy, applies in remedies.items() if applies)
        )

    def _loop(self, feedback: robustness.Feedback, omega: Array) -> tuple[Array, Array]:
        """Return R and S, with each input in its natural unit."""
        R, S = robustness.loop_matrices(self.model, self.T, feedback, omega)
        rescale = self._effect[:, None] / self._effect
        return R * rescale, S * rescale

    @cached_property
    def _effect(self) -> Array:
        """The largest change of a weighted output in one sample, per unit of each input."""
        effect = np.abs(self.model.phi_u * np.sqrt(self.Q)[:, None]).max(axis=(0, 1))
        return np.where(effect > 0, effect, 1.0)

    def _is_robust(self, R: Array, S: Array, omega: Array) -> np.ndarray:
        disc = robustness.error_disc(self.gain_factor, self.delay_error, omega)
        return robustness.risk(R, S, *disc).max(axis=1) < 1

    def _score(self, y: Array, du: Array) -> Score | None:
        """Score one response in weighted units, unless it moves too much or does not die away."""
        (My, Mu), y_unit = self.model.phi_u.shape[1:], self.Q**-0.5
        travel = (np.abs(du) * self._effect[:, None] * y_unit).sum(axis=(1, 2))
        *_, before, last = (part.sum() for part in np.array_split(travel, 4))
        largest = np.abs(du).max(axis=(0, 2))
        if not (last < 0.9 * before + 1e-9 * travel[0] and (largest <= self.max_move).all()):
            return None
        target = np.eye(My) if My <= Mu else y[-1]  # a tall plant keeps a steady error
        # Every loop has the full error at the step itself.
        error = My + (np.abs(target - y) * y_unit / y_unit[:, None]).sum()
        # All loops whose inputs never turn back travel alike. Rounding error must not rank them.
        return float(f"{error:.6g}"), float(f"{travel.sum():.6g}"), largest
