"""A controller that needs no model and no log: a probe, an estimator, and a λ without a unit."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from .._checks import Array, Seed, as_array, as_count, as_number, per_channel
from .._storage import Fields, Piece, read, spelled
from ..controller import MFAPC
from ..learning.bank import MEMORY, Bank
from ..learning.guard import Guard, Sample
from ..limits import Constraints, Limits
from ..model import EDLM
from ..protocols import Past, Step
from ..signals import random_steps
from ..status import Status

#: The model and the horizon are as long as `settling`, and the time of a step grows with them.
MAX_SETTLING = 200

# The constants were chosen on other plants than those on which the chapter reports. Inputs are
# measured in half their range, and outputs in `y_span`.
_MOVES = 4  # Nu
_OUTPUT_ORDER = 3  # Ly: two lags or a resonance, and one term to spare for the noise
_FILTER_TIME = 1 / 24  # of `settling`: the time constant of the noise filter's two poles
_RELATIVE_WEIGHT = 0.03  # λ per mean squared step response
_LEAST_WEIGHT = 0.1  # keeps a model that is still too small from asking for huge moves
_OPEN = 1e9  # a factor on λ that leaves the inputs to the probe
_BAND = 0.6  # an output that strays this far during the probe closes the loop at once
_PROBE = (0.035, 0.1)  # its first and last amplitude: it starts gently, in case the gain is high
_HOLD = 0.075  # of `settling`: how long each of its steps is held
_SHORTEST_PROBE = 20  # samples: about twice the weights of the smallest model
_LESSON = 3  # settling times, but at least `MEMORY` samples: how long a set-point step teaches
_BEYOND_NOISE = 4.0  # an output that varies by this many noise deviations has been moved
_FEEBLE = 0.1  # a smaller response to all inputs together is of no use for control


def self_tuning(
    limits: Limits, u0: ArrayLike, y_span: ArrayLike, settling: float, rng: Seed = 0
) -> MFAPC:
    """Return a controller that learns its plant as it runs, from no model and no log.

    It is told neither the size nor the sign of any gain, nor the dead time, nor the noise. For the
    first ``settling * sqrt(Mu)`` samples, and at least 20, it moves the inputs at random by up to
    5 % of their range, and its status has `Status.PROBING`. Meanwhile it ignores the set-points,
    unless an output strays by more than 0.6 of its span. Then it controls, and goes on learning.

    Parameters
    ----------
    limits : Limits
        With finite `u_min` and `u_max`. They set the size of the probe, so give the range that
        the plant may really be driven over.
    u0 : float or array_like, shape (Mu,)
        The input at which the plant rests.
    y_span : float or array_like, shape (My,)
        The width of the range over which each set-point will move. For a set-point that stays
        where it is, give the largest error that would still be tolerable.
    settling : float
        About how many samples the plant takes to respond fully, dead time included: from 1 to 200.
        If in doubt, guess high. For a plant that integrates or is unstable, give the dead time
        plus the time in which it should reach a new set-point.
    rng : int or numpy.random.Generator
        The source of the probe.

    Returns
    -------
    MFAPC
        Its status has `Status.NO_RESPONSE` if, after the probe, an output has shown no response
        to the inputs. It then still acts on the model that it has.

    Examples
    --------
    >>> import mfapc
    >>> plant = mfapc.EDLM([0, 0, -0.4], [0.8])  # the controller is told nothing of it
    >>> controller = mfapc.self_tuning(mfapc.Limits(-2, 2), u0=0, y_span=1, settling=20)
    >>> run = mfapc.simulate(plant, controller, [1] * 100, noise=0.005, rng=0)
    >>> print(run.y[-1].round(1), run.u[-1].round(1))
    [1.] [-0.5]
    """
    if not isinstance(limits, Limits):
        raise ValueError(f"limits must be a Limits with u_min and u_max, got {limits!r:.80}")
    Mu = max(as_array("u0", u0).size, limits.u_min.size, limits.u_max.size, limits.du_max.size)
    rest = per_channel("u0", u0, Mu)
    span = per_channel("y_span", y_span, max(as_array("y_span", y_span).size, 1))
    if not (span > 0).all():
        raise ValueError(f"y_span must be positive, got {span}")
    constraints = Constraints(limits, 1, Mu, len(span))
    half_range = (constraints.u_max - constraints.u_min) / 2
    if not (np.isfinite(half_range) & (half_range > 0)).all():
        raise ValueError(
            "limits must give each input a finite u_min below a finite u_max, since they set the "
            f"size of the probe, got {limits}"
        )
    if constraints.is_outside(rest):
        raise ValueError(f"u0 must lie within {limits}, got {rest}")
    samples = math.ceil(as_number("settling", settling, low=1))
    if samples > MAX_SETTLING:
        raise ValueError(
            f"settling must be at most {MAX_SETTLING} samples, got {settling}: sample more slowly. "
            f"With {samples // 40} times the sample time, the plant settles in about 40"
        )

    probe = _probe(constraints, rest, samples, rng)
    tuner = SelfTuner(half_range, span, samples, len(probe))
    return MFAPC(
        tuner,
        horizon=tuner.model.order,
        control_horizon=_MOVES,
        move_weight=tuner,  # type: ignore[arg-type]
        output_weight=1 / span**2,
        limits=limits,
        u0=rest,
        dither=probe,
    )


def _probe(constraints: Constraints, u0: Array, settling: int, rng: Seed) -> Array:
    """Return the moves of growing random steps around `u0`, within the limits."""
    steps = max(_SHORTEST_PROBE, int(settling * math.sqrt(len(u0))))
    signs = random_steps(steps, len(u0), hold=max(1, round(_HOLD * settling)), rng=rng)
    sizes = np.outer(np.geomspace(*_PROBE, steps), (constraints.u_max - constraints.u_min) / 2)
    centres = np.clip(u0, constraints.u_min + sizes, constraints.u_max - sizes)
    inputs = [u0]
    for wanted in centres + sizes * signs:
        inputs.append(constraints.clip(wanted, inputs[-1]))
    return np.diff(inputs, axis=0)


class SelfTuner(Piece, kind="SelfTuner"):
    """The estimator of `self_tuning`, which is also the tuner of its λ.

    Parameters
    ----------
    u_scale, y_scale : ndarray, shape (Mu,) and (My,)
        Half the range of each input, and the span of each output.
    settling, probing : int
        The plant's settling time, and the length of the probe.
    """

    guarded = True

    def __init__(self, u_scale: Array, y_scale: Array, settling: int, probing: int) -> None:
        self._u_scale = u_scale
        self._y_scale = y_scale
        self._settling = settling
        self._probing = probing  # the samples that are left of it
        self._is_open = True
        self._y_first = np.full(len(y_scale), np.nan)
        self._sums = np.zeros((4, len(y_scale)))  # of 1, y − y_first, its square, and Δy²
        self._has_moved = np.zeros(len(y_scale), bool)
        self.observer_poles = np.full(2, math.exp(-1 / (_FILTER_TIME * settling)))
        My, Mu = len(y_scale), len(u_scale)
        blank = EDLM(np.zeros((max(settling, _MOVES), My, Mu)), np.zeros((_OUTPUT_ORDER, My, My)))
        self._bank = Bank(blank, u_scale, y_scale, self.observer_poles)
        window = max(_LESSON * settling, MEMORY)
        self._guard = Guard(blank, self._bank.weights, window, eager=True)
        self._adopt(blank)

    def _adopt(self, model: EDLM) -> None:
        """Take up a model, and compute its step response in half ranges and spans."""
        self.model = model
        self._response = _step_response(model) * self._u_scale / self._y_scale[:, None]

    @property
    def move_weight(self) -> Array:
        """λ, ``(Mu,)``. It grows with each input's effect, so that units do not matter."""
        effect = (self._response**2).sum(axis=1).mean(axis=0)
        weight = (_RELATIVE_WEIGHT * effect + _LEAST_WEIGHT) / self._u_scale**2
        # The loop closes at the probe's last step, so that freezing the estimator leaves it closed.
        return _OPEN * weight if self._is_open and self._probing > 1 else weight

    def update(self, past: Past, y: Array) -> Array:
        """Learn from y(k) if ``past.valid``, and return the ŷ(k) predicted before that."""
        x = past.increments(self.model)
        y_hat = past.y[0] + self.model.pjm @ x  # (52)
        regressors = self._bank.regressors(x)
        predicted = (self._guard.candidates * regressors).sum(axis=2)
        sample = Sample(past, y, x, predicted, regressors, self.model)
        dy = y - past.y[0]
        if not past.valid:
            self._guard.skip(sample)
            self._bank.take(x, dy, teach=False)
            return y_hat
        self._learn_on_trial(sample, dy)
        if not self._has_moved.all():
            self._follow_probe(y / self._y_scale, dy / self._y_scale)
        return y_hat

    @np.errstate(all="ignore")  # the guard refuses a trial that has overflowed
    def _learn_on_trial(self, sample: Sample, dy: Array) -> None:
        """Let the bank learn if the guard allows it, and use the weights that the guard trusts."""
        guard, bank = self._guard, self._bank
        before = bank.weights
        bank.take(sample.x, dy, teach=guard.observe(sample) is not None)
        guard.trial[:] = bank.weights
        refused = guard.decide(lambda: bank.pjm(guard.candidates))
        # Going back makes the filters alike, so a bank that has learned nothing since is let be.
        bank.go_back([t for t in refused if (before[t] != guard.trusted[t]).any()], guard.trusted)
        pjm = bank.pjm(guard.trusted)
        if (pjm != self.model.pjm).any():
            self._adopt(self.model.with_pjm(pjm))

    def _follow_probe(self, y: Array, dy: Array) -> None:
        """Note whether an output has strayed, and which ones have moved. Both are in spans."""
        self._y_first = np.where(np.isnan(self._y_first), y, self._y_first)
        away = y - self._y_first
        self._is_open &= bool(np.abs(away).max() <= _BAND)
        self._sums += [np.ones(len(y)), away, away**2, dy**2]
        if not self._probing:
            # White noise has half the variance of its changes. A slow response has far more.
            _, mean, square, changes = self._sums / self._sums[0]
            noise_alone = np.minimum(changes, _BEYOND_NOISE**2 * self._bank.noise)
            self._has_moved |= square - mean**2 > noise_alone

    def watch(self, past: Past, y: Array, y_hat: Array) -> Status:
        """Report an output that has shown no response, once the probe is over."""
        reach = np.abs(self._response).max(axis=0).sum(axis=1)
        if self._probing or (self._has_moved.all() and reach.min() > _FEEBLE):
            return Status.OK
        return Status.NO_RESPONSE

    def note_step(self, step: Step) -> None:
        """Tell the guard why the inputs move, and count the probe down."""
        self._guard.note_step(step)
        self._probing = max(self._probing - 1, 0)

    def interrupt(self) -> None:
        """Forget the signals, and keep what was learned. `MFAPC.reset` calls this."""
        self._bank.interrupt()
        self._guard.interrupt()
        self._y_first = np.full(len(self._y_scale), np.nan)

    def to_fields(self) -> Fields:
        """Return the settings and the whole state."""
        return {
            "u_scale": self._u_scale,
            "y_scale": self._y_scale,
            "settling": self._settling,
            "probing": self._probing,
            "is_open": self._is_open,
            "y_first": spelled(self._y_first),
            "sums": self._sums,
            "has_moved": self._has_moved,
            "bank": self._bank.to_fields(),
            "guard": self._guard.to_fields(),
        }

    @classmethod
    def from_fields(cls, fields: Fields, version: int) -> Self:
        """Undo `to_fields`."""
        u_scale = read(fields, "u_scale", (len(fields["u_scale"]),))
        y_scale = read(fields, "y_scale", (len(fields["y_scale"]),))
        if min(*u_scale, *y_scale) <= 0:
            raise ValueError("u_scale and y_scale must be positive")
        settling = as_count("settling", fields["settling"], high=MAX_SETTLING)
        self = cls(u_scale, y_scale, settling, as_count("probing", fields["probing"], low=0))
        self._is_open = bool(fields["is_open"])
        self._y_first = read(fields, "y_first", y_scale.shape, finite=False)
        self._sums = read(fields, "sums", self._sums.shape)
        self._has_moved = read(fields, "has_moved", y_scale.shape) > 0
        self._bank.restore(fields["bank"])
        self._guard.restore(fields["guard"])
        self._adopt(self.model.with_pjm(self._bank.pjm(self._guard.trusted)))
        return self

    def __repr__(self) -> str:
        return f"SelfTuner({self.model})"


def _step_response(model: EDLM) -> Array:
    """Return ``model.step_response(model.order)`` quickly. `phi_y` must be diagonal."""
    changes = np.empty(model.phi_u.shape)
    for i in range(model.n_outputs):
        # (52) over the horizon is a banded triangular system, A Δy = B.
        bands = np.outer(np.append(1.0, -model.phi_y[:, i, i]), np.ones(model.order))
        changes[:, i] = lapack.dtbtrs(bands, model.phi_u[:, i], uplo="L")[0]
    return changes.cumsum(axis=0)
