"""From a log of a nonlinear plant to a network that predicts it many steps ahead."""

import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed, as_array, as_count, as_signal
from .._excitation import as_log, labels, moving
from ..learning.kalman import KalmanNetwork
from ..learning.scaling import Scale
from ..learning.sigmoids import Sigmoids
from ..model import EDLM, largest_pole
from ..protocols import Past
from . import identify
from .fit import Fit
from .free_runs import FreeRuns, filled
from .notes import MEASUREMENTS, POOR

#: The most weights of all the outputs together. The time of a fit grows with their square.
MAX_WEIGHTS = 1000

# The length of the runs and the most iterations of each stage, for every start and then for the
# finalists. Short runs have few local minima, and long ones see the slow dynamics and the gain.
_SHORT, _LONG = 8, 32
_SEARCH, _POLISH = ((1, 12), (_SHORT, 20), (_LONG, 30)), ((_LONG, 50), (128, 30))
_SHORT_POLISH = ((_SHORT, 25),) * len(_POLISH)  # for a plant on which long runs diverge
_FINALISTS = 3  # the order of the starts after the search is not quite that after the polish
_PILOT_RIDGE = 3.0  # the factor on the ridge before the log has shown its own: a mild disturbance
_MOST_RIDGE = 15.0  # on simulated plants, a stronger ridge blunts their curves
_JUDGED = 256  # the length of the runs by which the starts are compared
_WORTH_IT = 0.8  # a network must cut the linear model's held-out error to this share
# Output terms amplify sensor noise. Two filter poles here, or at the plant's if that is faster,
# gave the least error on six simulated plants. A plainly unstable plant cannot afford their lag.
_FILTER, _UNSTABLE = 0.6, 1.05
_DRIFT = 1e-4  # online, a fitted network should follow only a change that lasts
_LEAST_NOISE = 1e-3  # of half the range: online, no sensor is as exact as a simulated log
_SLACK = 0.01  # of half the range: a run this far off still holds, though the output never moves
_SETTLING, _AT_REST = 2000, 0.01  # within so many steps a run must rest, to this share of the range
_RESTING = 4  # it must do so throughout the last of this many parts, or it may be slowly swinging
_ROWS_PER_LAG = 4  # a shorter piece would be mostly the start of its runs
_ROWS_PER_WEIGHT = 5  # with fewer, a network can learn the noise
_PAST_THE_DELAY = 2  # lags after a dead time: one that is no whole number of samples needs two
_MISSED = 10  # points of the score. If fewer are missed, the order is long enough


@dataclass(frozen=True, eq=False, repr=False)
class NetworkFit:
    """A network fitted to a log by `identify_network`. Printing it gives a summary.

    Attributes
    ----------
    network : KalmanNetwork
        The estimator, fitted to the whole log, with `observer_poles` against sensor noise. A
        controller teaches it in place, unless its `learning` is False. The methods of the fit go
        on using the network as it was fitted.
    linear : Fit
        What `identify` makes of the same log. It also holds the log's `y`, the channels' names,
        and the number of samples that were `held_out`.
    y_predicted : ndarray, shape (steps, My)
        The free run of the network before it saw the held-out samples. If ``linear.ahead`` is
        set, it starts again from the log so as to predict that many samples ahead.
    u_range : ndarray, shape (2, Mu)
        The lowest and the highest input of the log.
    notes : tuple of str
        Any reason to distrust the network, or to prefer the linear model, in plain sentences.
    """

    network: KalmanNetwork
    linear: Fit
    y_predicted: Array
    u_range: Array
    notes: tuple[str, ...]
    _fitted: KalmanNetwork = field(kw_only=True)

    @property
    def score(self) -> Array:
        """The fit in per cent on the held-out samples, ``(My,)``, as ``linear.score`` is.

        Those samples also help to choose among the starts, so it is a little optimistic.
        """
        return replace(self.linear, y_predicted=self.y_predicted).score

    def predict(self, u: ArrayLike, y_start: ArrayLike) -> Array:
        """Run the network on the inputs `u`, ``(steps, Mu)``, and return ŷ, ``(steps, My)``.

        The first max(Lu, Ly) rows are those of `y_start`, and any later ones of it are not used.
        If it has fewer, the plant rested before them.
        """
        model = self._fitted.model
        u, first = as_signal("u", u, model.n_inputs), max(model.order, model.output_order)
        start = np.atleast_1d(as_array("y_start", y_start, finite=False))
        start = start[None] if start.shape == (model.n_outputs,) else start
        start = as_signal("y_start", start[:first], model.n_outputs)
        rest = ((first - len(start), 0), (0, 0))
        u, start = np.pad(u, rest, "edge"), np.pad(start, rest, "edge")
        return self._fitted.free_runs(u[:, None], start[:, None])[rest[0][0] : len(u), 0]

    def local_gains(self, u: ArrayLike) -> Array:
        """Return the steady-state gains, ``(points, My, Mu)``, at constant inputs ``(points, Mu)``.

        They are those of the network's Jacobian where it comes to rest, or NaN if it does not.
        """
        network, y = self._fitted, self.linear.y
        u, My = as_signal("u", u, network.model.n_inputs), y.shape[1]
        first = max(network.model.order, network.model.output_order)
        start = np.tile(np.nanmean(y, axis=0), (first, len(u), 1))
        run = network.free_runs(np.tile(u, (first + min(len(y), _SETTLING), 1, 1)), start)
        near = _AT_REST * (np.nanmax(y, axis=0) - np.nanmin(y, axis=0))
        settled = (np.ptp(run[-len(run) // _RESTING :], axis=0) <= near).all(axis=1)
        gains = np.full((len(u), My, u.shape[1]), np.nan)
        for i in np.flatnonzero(settled):
            model = network.linearize(Past(np.tile(u[i], (first, 1)), run[::-1, i]))[1]
            if largest_pole(model) < 1:
                gains[i] = np.linalg.solve(np.eye(My) - model.phi_y.sum(0), model.phi_u.sum(0))
        return gains

    def plot(self) -> Any:
        """Draw both held-out free runs beside the local gains, and return the figure."""
        from ..plots.networks import plot_network_fit

        return plot_network_fit(self)

    def __repr__(self) -> str:
        lines = [f"NetworkFit of {self._fitted}"]
        names, ahead = labels("y", self.linear.output_names), self.linear.ahead
        kind = f"{ahead} samples ahead" if ahead else "free run"
        for name, ours, linear in zip(names, self.score, self.linear.score, strict=True):
            fit = f"held-out fit ({kind}) {ours:z.0f} %, against {linear:z.0f} % for a linear model"
            lines.append(f"  output {name}: {'no held-out fit' if np.isnan(ours) else fit}")
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])


def identify_network(
    u: ArrayLike,
    y: ArrayLike,
    order: int = 2,
    output_order: int = 2,
    hidden: int | Sequence[int] = 6,
    rng: Seed = 0,
    *,
    starts: int = 5,
    dt: float | None = None,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    progress: bool = True,
) -> NetworkFit:
    """Fit a network to a log of a nonlinear plant, and say whether it beats a linear model.

    The network is that of `BPNN`, with its linear path, on the regressor (36). Its weights minimise
    the errors of free runs, in which it is fed its own outputs, as it is over a controller's
    horizon. Beyond the range of the log it goes on as a linear model. The result does not depend
    on the signals' units.

    Parameters
    ----------
    u, y : array_like, shape (steps, Mu) and (steps, My), or lists of them
        The log, as for `identify`: a lost output is NaN, samples that are not measurements count
        as lost, and pieces come as lists. The inputs should visit many levels, since a network
        knows only the range that it has seen.
    order, output_order : int
        Lu and Ly. `order` must exceed the dead time, in samples.
    hidden : int or sequence of int
        The number of units in each hidden layer, for each output.
    rng : int or numpy.random.Generator
        Draws the first weights.
    starts : int
        How many first weights to try. Each is fitted to three quarters of the log, the best three
        are then fitted to all of it, and the one with the best long free runs is kept.
    dt, input_names, output_names
        As for `identify`.
    progress : bool
        Show a progress bar once the fit has taken a second.

    Returns
    -------
    NetworkFit
        Print it, and read its `NetworkFit.notes`, before you use its `NetworkFit.network`.

    Warns
    -----
    UserWarning
        As `identify` does, and if the network's free runs fail, as on an unstable plant.

    Notes
    -----
    The limits on the log are those of `identify`. The network may have 1,000 weights in all: about
    ``My * (hidden + 1) * (Lu*Mu + Ly*My + 2)``. The time grows in proportion to the samples, and
    up to the square of the weights. One input and output and 1,500 samples take a few seconds.

    Examples
    --------
    >>> import mfapc, numpy as np
    >>> u = np.random.default_rng(0).uniform(-2, 2, 200)
    >>> y = np.append(0.0, np.tanh(u[:-1]))
    >>> fit = mfapc.identify_network(u, y, order=1, output_order=0, hidden=2, progress=False)
    >>> fit.local_gains([0.0, 1.0]).ravel().round(2)
    array([1.  , 0.42])
    >>> controller = mfapc.MFAPC(fit.network, 3, move_weight=0.1, law=mfapc.Iterative())
    """
    log, rng = as_log(u, y, input_names, output_names), np.random.default_rng(rng)
    (steps, Mu), My, starts = log.u.shape, log.y.shape[1], as_count("starts", starts)
    Lu, Ly = as_count("order", order), as_count("output_order", output_order, low=0)
    units = Sigmoids(Lu * Mu + Ly * My, hidden, clipped=True)
    if (size := My * (units.size + units.width + Lu * Mu + Ly * My + 1)) > MAX_WEIGHTS:
        raise ValueError(
            f"order={Lu}, output_order={Ly} and hidden={hidden} must give at most "
            f"{MAX_WEIGHTS:,} weights, got {size:,} for {Mu} inputs and {My} outputs: lower them"
        )
    sizes = EDLM(np.zeros((Lu, My, Mu)), np.zeros((Ly, My, My)), dt)
    if (longest := np.diff([*log.starts, steps]).max()) < _ROWS_PER_LAG * max(Lu, Ly):
        raise ValueError(
            f"order and output_order must not exceed a quarter of the log's {longest} samples in "
            f"one piece, got {Lu} and {Ly}"
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        linear = identify(u, y, dt=dt, input_names=input_names, output_names=output_names)
    notes = [str(warning.message) for warning in caught]

    u, y = log.u, linear.y  # without the samples that are not measurements
    split = steps - linear.held_out
    u_scale, y_scale = Scale.spanning(u), Scale.spanning(y)
    runs = cache(partial(FreeRuns, units, sizes, u_scale(u), y_scale(y), log.starts))
    firsts = [_first_weights(units, sizes, u, y, rng) for _ in range(starts)]
    early, theta, rms = _search(runs, firsts, split, steps, np.nanstd(y_scale(y), 0), progress)

    def build(weights: Array) -> KalmanNetwork:
        u_range, y_range = ((s.centre - s.half, s.centre + s.half) for s in (u_scale, y_scale))
        X = Past(np.tile(u_scale(u).mean(0), (Lu, 1)), np.tile(np.nanmean(y_scale(y), 0), (Ly, 1)))
        pjm = units.evaluate(weights, X.levels(sizes))[2] * y_scale.half[:, None]
        model = sizes.with_pjm(pjm / np.concatenate([u_scale.half] * Lu + [y_scale.half] * Ly))
        pole = largest_pole(model)
        network = KalmanNetwork(
            model,
            hidden,
            u_range=u_range,
            y_range=y_range,
            noise=y_scale.half * np.maximum(rms, _LEAST_NOISE),
            drift=_DRIFT,
            rng=0,
            clipped=True,
            observer_poles=[round(min(pole, _FILTER), 2)] * 2 if 0 < pole < _UNSTABLE else (),
        )
        network.start_from(weights, _DRIFT)
        return network

    network = build(theta)
    network.watch_log(u, y)
    notes += network.horizon_warnings(u, y, log.starts)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    predicted = _held_out_run(build(early), u, y, log.starts, linear.ahead)
    u_range = np.array([u.min(axis=0), u.max(axis=0)])
    fit = NetworkFit(network, linear, predicted, u_range, (), _fitted=copy.deepcopy(network))
    damage = [note for note in linear.notes if MEASUREMENTS in note]
    return replace(fit, notes=(*notes, *damage, *_comparison(fit, size)))


def _first_weights(units: Sigmoids, sizes: EDLM, u: Array, y: Array, rng: Any) -> Array:
    """Return random hidden units with no effect yet, on the newest signals that ever move."""
    My, n = sizes.pjm.shape
    theta = np.hstack((units.start(My, None, True, rng)[0], np.zeros((My, units.width + n + 1))))
    lags = ((moving(u), sizes.order), (moving(y), sizes.output_order))
    newest = [moves * (lag == 0) for moves, order in lags for lag in range(order)]
    units.layers(theta)[0][:, :, :-1] *= np.concatenate(newest)
    return theta


def _search(
    runs: Callable[[int, int], FreeRuns],
    firsts: list[Array],
    split: int,
    steps: int,
    spread: Array,
    progress: bool,
) -> tuple[Array, Array, Array]:
    """Return the best weights for the first `split` rows, those for all, and their RMS errors."""
    from tqdm import tqdm

    def improve(theta: Array, stages: Sequence[tuple[int, int]], end: int) -> tuple[Array, Array]:
        rms = runs(1, end).rms(theta)
        for length, iterations in stages:
            if can_teach(theta, length, end):
                theta, rms = runs(length, end).fit(theta, iterations, ridge_factor)
            bar.update()
        return theta, rms

    def can_teach(theta: Array, length: int, end: int) -> bool:
        if length == 1:
            return not runs(1, end).sparse
        # Long runs that diverge, as an unstable plant's must, have no gradient to learn from.
        return length <= _SHORT or holds(theta, length, end)

    def holds(theta: Array, length: int, end: int) -> bool:
        return bool((runs(length, end).rms(theta) < spread + _SLACK).all())

    def missed(theta: Array) -> float:
        return float(np.log(runs(length, steps).rms(theta)).sum())

    total = (len(firsts) + 1) * len(_SEARCH) + min(len(firsts), _FINALISTS) * len(_POLISH)
    with tqdm(total=total, unit="stage", delay=1.0, disable=not progress) as bar:
        # A pilot fit shows what the plant's dynamics are on average, and so gives the linear path.
        single, ridge_factor = runs(1, split), _PILOT_RIDGE
        pilot = improve(single.with_path(firsts[-1], single.first_path()), _SEARCH, split)[0]
        path = single.mean_jacobian(pilot)
        # Errors that add up along a run are a disturbance, which a network would learn by heart.
        growth = runs(_LONG, split).rms(pilot) / single.rms(pilot)
        ridge_factor = float(np.clip(np.mean(growth**2), 1, _MOST_RIDGE))
        found = [improve(single.with_path(theta, path), _SEARCH, split)[0] for theta in firsts]
        lengths = (n for n in (_JUDGED, _LONG) if any(holds(theta, n, steps) for theta in found))
        length = next(lengths, _SHORT)
        # A fit to short runs can spoil the long ones, so the finalists are judged once more.
        polish = _POLISH if length > _SHORT else _SHORT_POLISH
        best = sorted(found, key=missed)[:_FINALISTS]
        finals = [(early, *improve(early, polish, steps)) for early in best]
        return min(finals, key=lambda final: missed(final[0]) + missed(final[1]))


def _held_out_run(
    network: KalmanNetwork, u: Array, y: Array, starts: tuple[int, ...], ahead: int | None
) -> Array:
    """Run through each piece from its first outputs, or predict each sample from `ahead` before."""
    predicted = np.full(y.shape, np.nan)
    first = max(network.model.order, network.model.output_order)
    pieces = (np.split(signal, starts[1:]) for signal in (u, filled(y), predicted))
    for U, Y, out in zip(*pieces, strict=True):
        if len(U) > first:
            length = min(first + (ahead or len(U)), len(U))
            rows = np.arange(len(U) - length + 1) + np.c_[:length]
            run = network.free_runs(U[rows], Y[rows[:first]])
            out[:length], out[length - 1 :] = run[:, 0], run[-1]
    return np.where(np.isnan(predicted), filled(y), predicted)


def _comparison(fit: NetworkFit, weights: int) -> list[str]:
    """Return the notes that follow from the held-out scores, and from the linear model's delays."""
    linear, Lu, notes = fit.linear, fit.network.model.order, []
    missed, linear_missed = 100 - fit.score, 100 - linear.score
    names = np.array(labels("y", linear.output_names))
    for which, text in (
        (np.isnan(missed), "the held-out samples cannot test output {}: see linear.notes"),
        (
            missed >= _WORTH_IT * linear_missed,
            "the linear model is about as good or better for output {}: prefer it, since its loop "
            "can be analysed and tuned",
        ),
        (
            fit.score < POOR,
            "output {} is predicted badly on the held-out samples: the log may be too short, noisy "
            "or disturbed, or the orders too low",
        ),
    ):
        if which.any():
            notes.append(text.format(", ".join(names[which])))
    if (delay := np.nan_to_num(linear.delays).max()) >= Lu and (missed > _MISSED).any():
        order = delay + _PAST_THE_DELAY
        notes.append(f"the log suggests a dead time of {delay:.0f} samples: try order={order:.0f}")
    if (samples := np.isfinite(linear.y).sum()) < _ROWS_PER_WEIGHT * weights:
        advice = "log for longer, or lower hidden"
        notes.append(f"{samples} samples are few for {weights} weights: {advice}")
    return notes
