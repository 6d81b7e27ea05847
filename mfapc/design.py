"""Choose N, Nu and λ from the closed loop: the analysis that the paper proposes after (15)."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _candidates, _robustness, _settings
from ._candidates import Candidate
from ._checks import Array, as_count, as_number, per_channel
from ._tuning import Tuning
from .analysis import closed_loop
from .controller import MFAPC
from .model import EDLM

__all__ = ["Tuning", "tune"]

#: Size limits: on the columns of the PJM, on the inputs and the outputs, and on a given N.
MAX_COLUMNS, MAX_CHANNELS, MAX_HORIZON = 1_000, 10, 1_000
#: Tunings whose summed error is within this factor of the least count as equally fast.
AS_FAST = 1.05


def tune(
    model: EDLM,
    *,
    gain_factor: float = 1.5,
    delay_error: float = 1.0,
    max_move: ArrayLike = np.inf,
    output_weight: ArrayLike = 1.0,
    observer_poles: ArrayLike = (),
    horizon: int | None = None,
) -> Tuning:
    """Propose N, Nu and λ for law (9): the fastest loop that bears a stated model error.

    A tuning qualifies if its poles are inside the unit circle, and the small-gain theorem shows
    that they stay there when each input's gain and delay are wrong, all at once and each in its
    own way. Of those whose summed error after set-point steps is within 5 % of the least, the one
    that moves its inputs least is proposed. Limits are left aside.

    Parameters
    ----------
    model : EDLM
        In partial or full form, square, wide or tall. It may be unstable.
    gain_factor : float
        Each input's true effect may be up to this many times larger or smaller than the model's.
    delay_error : float
        Each input may act up to this many samples later or earlier than in the model.
    max_move : float or array_like, shape (Mu,)
        The largest Δu allowed after a unit step of any set-point. A jump of a measurement causes
        the same move in the partial form, so this also bounds the reaction to sensor noise.
    output_weight, observer_poles
        As for `MFAPC`. The weights must be positive: for outputs in unlike units, use one over
        the square of the error that each may have.
    horizon : int, optional
        N, if it is not to be chosen.

    Returns
    -------
    Tuning

    Raises
    ------
    ValueError
        If no tuning qualifies. The test is on the safe side, and the search is a grid, so one
        that barely bears the error may exist all the same.

    Notes
    -----
    The search covers Nu up to 8, and N up to 200 past the delay. The limits are 10 inputs, 10
    outputs and a PJM of 1,000 columns (L Mu in the partial form).

    Examples
    --------
    >>> tuning = tune(EDLM([0.0, 0.5, 0.3, 0.2]), gain_factor=2)
    >>> tuning.loop.stable and tuning.gain_margin[1] > 2
    True
    """
    if not isinstance(model, EDLM):
        raise ValueError(f"model must be an EDLM, such as fit.model, got {model!r:.80}")
    My, Mu = model.n_outputs, model.n_inputs
    if model.pjm.shape[1] > MAX_COLUMNS or max(My, Mu) > MAX_CHANNELS:
        raise ValueError(
            f"model must have at most {MAX_CHANNELS} inputs and outputs and a PJM of at most "
            f"{MAX_COLUMNS:,} columns, got {model}: a longer sample time shortens it"
        )
    search = _Search(
        model,
        as_number("gain_factor", gain_factor, 1, _robustness.MAX_GAIN),
        as_number("delay_error", delay_error, 0, _robustness.MAX_DELAY),
        per_channel("max_move", max_move, Mu, finite=False),
        per_channel("output_weight", output_weight, My),
        *_settings.observer(observer_poles),
    )
    for name, values in (("max_move", search.max_move), ("output_weight", search.Q)):
        if not (values > 0).all():
            raise ValueError(f"{name} must be positive, got {values}")
    if not (moved := model.step_response(model.pjm.shape[1]).any(axis=(0, 2))).all():
        raise ValueError(f"model must move every output, but no input reaches {moved.argmin()}")
    delay, duration = _candidates.time_scales(model, search.Q)
    if horizon is not None:
        horizon = as_count("horizon", horizon, delay + 1, MAX_HORIZON)
    steps = min(4 * duration + 30 * int(delay_error * gain_factor) + 150, 2_000)

    with warnings.catch_warnings(), np.errstate(all="ignore"):  # bad candidates just score badly
        warnings.simplefilter("ignore")
        scores = search.scores(_candidates.grid(delay, duration, horizon), steps)
        # Look between the grid's weights, at the best λ of each N and Nu that comes near.
        by_speed = sorted(scores, key=lambda candidate: -scores[candidate][0])
        leaders = list({candidate[:2]: candidate for candidate in by_speed}.values())
        leaders.sort(key=lambda candidate: scores[candidate][0])
        between = 10 ** (np.array([-5, -4, -3, -2, -1, 1, 2]) / 12)
        finer = [Candidate(N, Nu, weight * k) for N, Nu, weight in leaders[:12] for k in between]
        scores |= search.scores(finer, steps)
        for _ in range(min(len(scores), 30)):
            fastest = min(error for error, *_ in scores.values())
            fast = (c for c in scores if scores[c][0] <= AS_FAST * fastest)
            choice = min(fast, key=lambda candidate: scores[candidate][1])
            if tuning := search.confirmed(choice, largest_move=scores.pop(choice)[2]):
                return tuning
    raise ValueError(search.failure(horizon))


@dataclass(frozen=True, eq=False)
class _Search:
    """The model, and what is asked of its loop."""

    model: EDLM
    gain_factor: float
    delay_error: float
    max_move: Array
    Q: Array
    poles: Array
    T: Array

    def scores(
        self, candidates: list[Candidate], steps: int
    ) -> dict[Candidate, tuple[float, float, Array]]:
        """Return the summed error, travel and largest moves of the candidates that seem fit."""
        scores = {}
        batch = max(1, 500 // (self.model.n_inputs * self.model.n_outputs))  # bounds the memory
        for start in range(0, len(candidates), batch):
            some = candidates[start : start + batch]
            feedback = _candidates.feedback(self.model, self.Q, self.poles, some)
            kept = np.arange(len(some))
            for n in (12, 100):  # most fall at the first hurdle, which is cheap
                omega = _robustness.frequencies(n)
                kept = kept[self._is_robust(*self._loop(feedback.subset(kept), omega), omega)]
            if kept.size:
                y, du = _candidates.step_responses(self.model, feedback.subset(kept), steps)
                scores |= {some[i]: self._score(y[n], du[n]) for n, i in enumerate(kept)}
        return {candidate: score for candidate, score in scores.items() if score is not None}

    def confirmed(self, candidate: Candidate, largest_move: Array) -> Tuning | None:
        """Return the tuning, if its true poles and a fine grid of frequencies bear it out."""
        (N, Nu, _), Q, poles = candidate, self.Q, self.poles
        lam = _candidates.move_weight(self.model, Q, candidate)
        feedback = _candidates.feedback(self.model, Q, poles, [candidate])
        omega = _robustness.frequencies(2_000)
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
        margins = _robustness.margins(R[0], S[0], omega)
        asked = self.gain_factor, self.delay_error
        return Tuning(self.model, N, Nu, lam, Q, poles, *asked, *margins, largest_move, loop)

    def failure(self, horizon: int | None) -> str:
        """Say that nothing qualifies, and what might help."""
        steady = self.model.phi_u.sum(axis=0) * np.sqrt(self.Q)[:, None]
        size = np.linalg.norm(self.model.phi_u * np.sqrt(self.Q)[:, None], axis=(0, 1))
        rank = np.linalg.matrix_rank(steady / np.where(size > 0, size, 1.0), 1e-9)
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

    def _loop(self, feedback: _robustness.Feedback, omega: Array) -> tuple[Array, Array]:
        return _robustness.loop_matrices(self.model, self.T, feedback, omega)

    def _is_robust(self, R: Array, S: Array, omega: Array) -> np.ndarray:
        disc = _robustness.error_disc(self.gain_factor, self.delay_error, omega)
        return (_robustness.risk(R, S, *disc) < 1).all(axis=1)

    def _score(self, y: Array, du: Array) -> tuple[float, float, Array] | None:
        """Score one response in weighted units, unless it moves too much or does not die away."""
        (My, Mu), y_unit = self.model.phi_u.shape[1:], self.Q**-0.5
        effect = np.abs(self.model.phi_u / y_unit[:, None]).max(axis=(0, 1))
        travel = (np.abs(du) * effect[:, None] * y_unit).sum(axis=(1, 2))
        *_, before, last = (part.sum() for part in np.array_split(travel, 4))
        largest = np.abs(du).max(axis=(0, 2))
        if not (last < 0.9 * before + 1e-9 * travel[0] and (largest <= self.max_move).all()):
            return None
        target = np.eye(My) if My <= Mu else y[-1]  # a tall plant keeps a steady error
        # Every loop has the full error at the step itself.
        return My + (np.abs(target - y) * y_unit / y_unit[:, None]).sum(), travel.sum(), largest
