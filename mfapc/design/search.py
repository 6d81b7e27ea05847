"""Judge the tunings that `tune` tries: cheaply in batches, and then the best one exactly."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from ..analysis.linear import LinearLoop, linear_loop
from ..analysis.poles import closed_loop
from ..controller import MFAPC
from ..model import EDLM, largest_pole
from ..observer import LoadObserver
from . import robustness
from .tuning import Tuning

#: The grid: how far N reaches past the delay, in steps of about 1.6; Nu, beyond 8 of which little
#: is gained; and λ relative to a move's effect on the cost, from all but deadbeat to very slow.
REACHES = (1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 130, 200)
CONTROL_HORIZONS = (1, 2, 4, 8)
WEIGHTS = np.geomspace(1e-5, 1e3, 17)

#: The grid for an observer: what a load's random walk does to an output in one sample, over the
#: noise. The observer's bandwidth is about the root of that: from 0.03 to 2 radians a sample.
SPEEDS = np.geomspace(1e-3, 3, 4)

#: The cost of a tuning with an observer is a product, which has no units. These are the powers of
#: the error and the input travel after a load under noise, and of the cost of a set-point step. The
#: travel that a PI controller would spend on the noise is added to that travel, since little is
#: gained by saving far below it. On simulated lags and integrators these powers keep the error
#: below that of a SIMC PI controller, and the travel within twice its travel.
POWERS = np.array([1.0, 0.7, 0.5])
#: A set-point step costs its error plus a penalty on each move: this many times the most that the
#: move changes an output in a sample. Were this a product too, a deadbeat loop would often win.
MOVE_PENALTY = 5.0
#: A load is taken to come once in this many settling times of the plant, and the noise counts for
#: that long. Counted for longer, it would make the observer of a fast plant needlessly slow.
LOAD_EVERY = 3

#: What to minimise, what decides between near equals, and the largest move of each input.
Score = tuple[float, float, Array]


class Candidate(NamedTuple):
    """The observer's speed (0 for none), N, Nu and the relative λ."""

    speed: float
    N: int
    Nu: int
    weight: float


def time_scales(model: EDLM, Q: Array) -> tuple[int, int]:
    """Return the longest delay of any output, and how long the response takes to show itself.

    That is the time to settle within 5 %, or for an unstable model to grow ten thousandfold.
    """
    blocks = np.abs(model.phi_u) * np.sqrt(Q)[:, None]
    size = blocks.max(axis=(0, 1))
    size[size == 0] = 1.0
    reach = (blocks / size).max(axis=2)
    delay = int((reach > 0.02 * reach.max(axis=0)).argmax(axis=0).max())  # less is a fit's noise
    with np.errstate(over="ignore", invalid="ignore"):
        s = model.step_response(model.order + 4 * REACHES[-1]) * np.sqrt(Q)[:, None] / size
    if model.output_order and (grown := ~(np.abs(s).max(axis=(1, 2)) < 1e4)).any():
        return delay, int(grown.argmax())
    moving = (np.abs(s - s[-1]) > 0.05 * np.abs(s).max(axis=(0, 1))).any(axis=(1, 2))
    return delay, int(np.flatnonzero(moving).max(initial=0)) + 2


def grid(delay: int, horizons: list[int], weights: Array, speeds: ArrayLike) -> list[Candidate]:
    """Return the candidates with these values, and every Nu that the delay leaves room for."""
    return [
        Candidate(speed, N, Nu, weight)
        for speed in np.ravel(speeds)
        for N in horizons
        for Nu in CONTROL_HORIZONS
        if Nu <= max(N - delay, 1)
        for weight in weights
    ]


@dataclass(frozen=True, eq=False)
class Search:
    """The model, and what is asked of its loop."""

    model: EDLM
    gain_factor: float
    delay_error: float
    max_move: Array
    Q: Array
    poles: Array
    observer: LoadObserver | None  # the one of speed 1
    steps: int  # of the responses that are scored
    noisy_steps: int  # those of them in which the noise counts
    bar: Any  # counts the candidates

    def for_set_points(self, delay: int, horizons: list[int]) -> dict[Candidate, Score]:
        """Score the grid, and then the λ between its own at each N and Nu that comes near."""
        scores = self.scores(grid(delay, horizons, WEIGHTS, 0))
        by_speed = sorted(scores, key=lambda candidate: -scores[candidate][0])
        leaders = list({candidate[:3]: candidate for candidate in by_speed}.values())
        leaders.sort(key=lambda candidate: scores[candidate][0])
        # In twelfths of a decade, of which the grid has every sixth. Speed lies towards a lower λ.
        between = 10 ** (np.array([-5, -4, -3, -2, -1, 1, 2]) / 12)
        finer = [c._replace(weight=c.weight * k) for c in leaders[:12] for k in between]
        return scores | self.scores(finer)

    def for_loads(self, delay: int, horizons: list[int]) -> dict[Candidate, Score]:
        """Score a coarse grid with observers, and then walk downhill in ever smaller steps."""
        few = sorted({*horizons[2::3], horizons[-1]})
        coarse = grid(delay, few, WEIGHTS[::2], SPEEDS)
        scores = self.scores([candidate for candidate in coarse if candidate.Nu in (1, 4)])
        if not scores and largest_pole(self.model) > 1:  # few tunings hold it: look closer
            scores = self.scores(grid(delay, horizons[::2], WEIGHTS, np.geomspace(0.01, 3, 6)))
        for stride in (0.5, 0.5, 0.25, 0.25, 0.125) if scores else ():  # in decades
            best = min(scores, key=lambda candidate: scores[candidate][0])
            i, j, factors = horizons.index(best.N), best.Nu, 10 ** (stride * np.arange(-2.0, 3))
            speeds = best.speed * factors[1:-1]
            near = grid(delay, horizons[max(i - 1, 0) : i + 2], best.weight * factors, speeds)
            scores |= self.scores([c for c in near if j / 2 <= c.Nu <= 2 * j and c not in scores])
        return scores

    def controllers(self, candidates: list[Candidate]) -> Iterator[MFAPC]:
        """Yield a controller for each candidate. Those that differ in λ alone share one."""
        model, Q = self.model, self.Q
        for (speed, N, Nu), group in groupby(candidates, lambda candidate: candidate[:3]):
            effect = Q @ (model.step_response(N) ** 2).sum(axis=0)
            effect[effect == 0] = 1.0
            weights: list[Any] = [candidate.weight * effect for candidate in group]
            if not speed:  # three digits are easier to copy, but make the choice hang on the units
                weights = [[float(f"{v:.3g}") for v in lam] for lam in weights]
            settings: Any = {"observer_poles": self.poles, "observer": self._observer(speed)}
            controller = MFAPC(model, N, Nu, move_weight=weights[0], output_weight=Q, **settings)
            for lam in weights:
                controller.move_weight = lam
                yield controller

    def scores(self, candidates: list[Candidate]) -> dict[Candidate, Score]:
        """Return the scores of the candidates that seem fit."""
        scores: dict[Candidate, Score | None] = {}
        size = max(1, 200 // (self.model.n_inputs * self.model.n_outputs))  # bounds the memory
        alike = [list(group) for _, group in groupby(candidates, lambda c: c.speed)]
        for some in (group[i : i + size] for group in alike for i in range(0, len(group), size)):
            unscaled = [linear_loop(controller) for controller in self.controllers(some)]
            loops = {c: loop.scaled() for c, loop in zip(some, unscaled, strict=True)}
            for n in (12, 100):  # most fail on a coarse grid of frequencies, which is cheap
                if loops:
                    robust = self._is_robust(list(loops.values()), robustness.frequencies(n))
                    loops = dict(compress(loops.items(), robust))
            if loops:
                sources = ("reference", "load", "disturbance")[: 3 if self.observer else 1]
                responses = robustness.step_responses(list(loops.values()), self.steps, sources)
                for candidate, y, du in zip(loops, *responses, strict=True):
                    scores[candidate] = self._score(y, du, unscaled[0].units)
            self.bar.update(len(some))
        return {candidate: score for candidate, score in scores.items() if score is not None}

    def confirmed(self, candidate: Candidate, largest_move: Array) -> Tuning | None:
        """Return the tuning, if its true poles and a fine grid of frequencies confirm it."""
        (controller,) = self.controllers([candidate])
        loops, omega = [linear_loop(controller).scaled()], robustness.frequencies(2_000)
        if not self._is_robust(loops, omega):
            return None
        loop = closed_loop(controller)
        angles = np.angle(loop.poles)  # a peak too narrow for the grid stands at a pole
        omega = np.union1d(omega, angles[angles > omega[0]])
        if not (loop.stable and self._is_robust(loops, omega)):
            return None
        R, S, *_ = robustness.opened(loops, np.exp(-1j * omega))
        margins = robustness.margins(R[0], S[0], omega)
        (_, N, Nu, _), lam = candidate, controller.move_weight[0]
        asked = self.Q, self.poles, self.gain_factor, self.delay_error
        return Tuning(
            self.model, N, Nu, lam, *asked, *margins, largest_move, loop, controller.observer
        )

    def failure(self, horizon: int | None) -> str:
        """Say that nothing qualifies, and what might help."""
        blocks = (self.model.phi_u * np.sqrt(self.Q)[:, None])[:, self.Q > 0]
        steady = blocks.sum(axis=0) / np.maximum(np.abs(blocks).max(axis=(0, 1)), 1e-300)
        rank = np.linalg.matrix_rank(steady, 1e-9)
        if rank < min(steady.shape) and not self.model.output_order:
            return (
                f"no tuning is stable, because the model's steady gain has rank {rank} of "
                f"{min(steady.shape)}: the inputs cannot hold every output at its set-point"
            )
        filtered = self.poles.size or self.observer
        remedies = {
            "lower gain_factor": self.gain_factor > 1,
            "lower delay_error": self.delay_error > 0,
            "raise max_move": np.isfinite(self.max_move).any(),
            "leave the horizon open": horizon is not None,
            "try observer_poles, or noise and load": self.model.output_order and not filtered,
            "check that the inputs can steer every output": True,
        }
        asked = f"gain_factor={self.gain_factor:g} and delay_error={self.delay_error:g}"
        advice = ", or ".join(compress(remedies, remedies.values()))
        return f"no tuning is robust enough for {asked}: {advice}"

    def _is_robust(self, loops: list[LinearLoop], omega: Array) -> np.ndarray:
        R, S, *_ = robustness.opened(loops, np.exp(-1j * omega))
        disc = robustness.error_disc(self.gain_factor, self.delay_error, omega)
        return robustness.risk(R, S, *disc).max(axis=1) < 1

    def _observer(self, speed: float) -> LoadObserver | None:
        """Return the observer of this `speed`: the same loads and noise, at another interval."""
        if self.observer is None:
            return None
        interval = self.observer.interval / speed**2
        return LoadObserver(self.observer.load, self.observer.noise, interval)

    @cached_property
    def _usual_move(self) -> Array:
        """Return about how far the noise moves each input in a sample under a PI controller.

        The rules of Ziegler and Nichols and of SIMC give it a gain of the order 1/(slope θ), where
        the steepest tangent of the step response has that slope and leaves zero at the time θ.
        """
        assert self.observer is not None
        s = np.abs(_in_noise(self.model, self.observer.noise)).max(axis=1)
        change = np.diff(s, axis=0, prepend=0.0)
        slope = change.max(axis=0)
        k = (change >= 0.9 * slope).argmax(axis=0)  # on a ramp, the first of many such samples
        rise = slope * (k + 1.5 + self.delay_error) - s[k, range(len(k))]  # slope · θ
        return 1 / np.where(slope > 0, rise, np.inf)

    @cached_property
    def _penalties(self) -> Array:
        """Return what a unit move of each input costs, in weighted error."""
        return MOVE_PENALTY * fastest(self.model, self.Q**-0.5)

    def _score(self, y: Array, du: Array, units: dict[str, Array]) -> Score | None:
        """Score the responses in natural units, unless they move too much or do not die away."""
        (My, Mu), tracked = self.model.phi_u.shape[1:], np.flatnonzero(self.Q)
        y, y_more, du_more = y[:, tracked][..., tracked], y[:, tracked, My:], du[..., My:]
        du = du[..., tracked]
        travel = np.abs(du).sum(axis=(1, 2))
        *_, before, last = (part.sum() for part in np.array_split(travel, 4))
        largest = (np.abs(du).max(axis=0) / units["y"][tracked]).max(axis=1) * units["du"]
        if not (last < 0.9 * before + 1e-7 * travel[0] and (largest <= self.max_move).all()):
            return None
        # A tall plant keeps a steady-state error. Every loop has the full error at the step itself.
        target = np.eye(len(tracked)) if len(tracked) <= Mu else y[-1]
        first, second = len(tracked) + np.abs(target - y).sum(), travel.sum()
        if self.observer is not None:
            loads, noise = self.observer.load / units["du"], self.observer.noise / units["y"]
            error, second = (
                _mean_sum(s[..., :Mu] * loads, s[..., Mu:] * noise, self.noisy_steps)
                for s in (y_more, du_more)
            )
            usual = self.noisy_steps * Mu * (self._usual_move / units["du"]).sum()
            step = first + np.abs(du).sum(axis=(0, 2)) @ (self._penalties * units["du"])
            first = np.prod(np.array([error, second + usual, step]) ** POWERS)
        # All loops whose inputs never turn back travel alike. Rounding error must not rank them.
        return float(f"{first:.6g}"), float(f"{second:.6g}"), largest


def fastest(model: EDLM, noise: Array) -> Array:
    """Return the most that a unit step of each input changes an output in a sample, in `noise`."""
    return np.abs(np.diff(_in_noise(model, noise), axis=0, prepend=0.0)).max(axis=(0, 1))


def _in_noise(model: EDLM, noise: Array) -> Array:
    """Return the step response over `noise`, until past its steepest part.

    An unstable model's never stops getting steeper, so it is taken to where its input terms end.
    """
    span = model.order + (0 if largest_pole(model) > 1 + 1e-6 else REACHES[-1])
    return model.step_response(span) / noise[:, None]


def _mean_sum(after_loads: Array, after_noise: Array, noisy_steps: int) -> float:
    """Return about the mean of Σ|s| after each load in turn, from the step responses of s."""
    variance = (np.diff(after_noise, axis=0, prepend=0.0) ** 2).sum(axis=(0, 2))
    squares = after_loads**2
    squares[:noisy_steps] += 2 / np.pi * variance[:, None]
    return float(np.sqrt(squares).sum())
