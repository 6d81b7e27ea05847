"""Fit every output of a scaled log, and choose the method and the form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..model import EDLM
from . import kernel
from .causality import Causality, causality
from .polynomials import OutputLog, Path, PEModel, angles_of, filtered, lagged, radius, solve
from .reduction import LONGEST_TAIL, MOST_POLES, SETTLED, full_form, span
from .regression import convolve
from .selection import PATH_POLES, SHORT_DELAY, Bounds, select, slowest

#: The most columns of a PJM that `tune` takes.
COLUMNS = 1_000
#: The longest partial form that is given unasked. `tune` takes a few seconds at this length.
LONGEST_PARTIAL = 250
#: The kernel's time grows as rows × inputs² × outputs. At this size it takes about ten seconds.
KERNEL_SIZE = 100_000
#: A log with more rows determines a low-order model well, so the kernel is not tried unasked.
KERNEL_ROWS = 2_500
#: An output that is lost for longer starts afresh: its drift in the gap would pass for an error.
LONGEST_GAP = 20
#: But a gap must be this many times the usual one, and among so many longest, since each new
#: stretch adds unknowns.
UNUSUAL_GAP, MOST_GAPS = 5, 10
#: Fewer samples than this would only tell their own initial state.
SHORTEST_STRETCH = 8
#: `_error_ratio` below the first number is white noise, and above the second more than a drift.
WHITE, DRIFTING = 1.1, 2
#: The kernel's noise may exceed the prediction error by this factor and by so many samples' share
#: of the log. That is how far chance parts two equally good fits.
AS_GOOD, CHANCE = 1.03, 10
#: The kernel spreads a response over the rows that were lost, so it needs this share of them seen.
KERNEL_SEEN = 0.5
#: So many outputs may each add `MOST_POLES` columns, and `tune` still takes the PJM.
TUNED_OUTPUTS = 10
#: A plant that does not settle is scored this many samples ahead, as over a usual horizon.
AHEAD = 20
#: A path that the log does not show is supposed to have this pole, if no other path tells more.
LIKELY_POLE = 0.9
#: A rival structure with a lower Akaike weight adds nothing to the variance that matters.
LEAST_WEIGHT = 0.01
#: Errors are far from white if so many lags foretell this share of their variance beyond chance.
#: They must also exceed this share of the output, since rounding has a pattern too.
PATTERN_LAGS, PATTERN, SMALLEST_ERROR = 20, 0.2, 0.003
#: The sensor noise is read off the upper half of the frequencies, where loads add least.
HIGH_FREQUENCIES = np.linspace(np.pi / 2, np.pi, 9)
#: The kernel fits this many times the order, or the tail that is left out would bias the rest.
PAST_THE_ORDER = 2


class Job(NamedTuple):
    """A log with all signals scaled to size 1, and what is asked of the model."""

    u: Array  # the inputs, and then the measured disturbances
    y: Array
    logged: np.ndarray  # where y had a value, true or false. Only a gap in these starts a stretch
    starts: tuple[int, ...]
    rest: Array | None
    inputs: int
    order: int | None
    output_order: int | None
    held_out: int


class Estimates(NamedTuple):
    """The fit of all outputs to all columns of `Job.u`, in its units."""

    model: EDLM
    feedforward: EDLM | None
    response: Array  # the step responses before they were cut to the model's order, (n, My, Mu)
    spread: Array  # their standard deviations
    delays: Array
    noise: Array
    predicted: Array  # by a fit that left out the held-out outputs, (steps, My)
    ahead: int | None
    causality: Causality
    patterned: np.ndarray  # for each output, whether its prediction errors are far from white


def estimate(job: Job) -> Estimates:
    """Minimise the prediction error, and prefer the kernel's fit where its suppositions hold."""
    u, y, Mu, order, output_order = job.u, job.y, job.inputs, job.order, job.output_order
    (steps, sources), My = u.shape, y.shape[1]
    columns = COLUMNS - MOST_POLES * min(My, TUNED_OUTPUTS)
    lags = max(columns // sources - LONGEST_TAIL - 2, SHORT_DELAY)
    bounds = [Bounds(lags, PATH_POLES)] * sources
    if output_order:
        bounds[:Mu] = [Bounds(order or lags, output_order, asked=True)] * Mu
    models, rivals = zip(*(select(_log(job, i), bounds) for i in range(My)), strict=True)

    n = max(span(models), order or 0)
    response = np.array([[model.step_response(j, n) for j in range(sources)] for model in models])
    response = response.transpose(2, 0, 1)
    dependence = causality(u, models, response)
    by_errors = _by_errors(job, models, rivals, response, dependence)
    large = steps * sources**2 * My > KERNEL_SIZE
    sparse = np.isfinite(y).mean(axis=0).min() <= KERNEL_SEEN
    if output_order or large or sparse or len(job.starts) > 1 or dependence.feedback.any():
        return by_errors
    if order:
        return _by_kernel(job, dependence)
    # The kernel is not tried if a low-order model shows a slow plant and leaves white noise, or
    # leaves none, or if the output drifts faster than the kernel allows for.
    slow = by_errors.model.output_order and all(_error_ratio(model) < WHITE for model in models)
    exact = all(model.exact for model in models)
    drifts = any(model.a or _error_ratio(model) > DRIFTING for model in models)
    if slow or exact or drifts or steps > KERNEL_ROWS:
        return by_errors
    by_kernel = _by_kernel(job, dependence)
    errors = np.sqrt([model.variance for model in models])
    as_good = (by_kernel.noise < (AS_GOOD + CHANCE / steps) * errors).all()
    longest = max(model.order for model in (by_kernel.model, by_kernel.feedforward) if model)
    return by_kernel if as_good and longest <= _longest(sources, output_order) else by_errors


def _longest(inputs: int, output_order: int | None) -> int:
    """Return the longest partial form that is given when the log decides the order."""
    return min(COLUMNS // inputs, COLUMNS if output_order == 0 else LONGEST_PARTIAL)


def _by_errors(
    job: Job,
    models: Sequence[PEModel],
    rivals: Sequence[list[list[PEModel]]],
    response: Array,
    dependence: Causality,
) -> Estimates:
    (n, _, sources), Mu = response.shape, job.inputs

    def form(inputs: range, order: int | None, output_order: int | None) -> EDLM:
        own = response[:, :, inputs]
        L, longest = _settling_order(own), _longest(len(inputs), output_order)
        settles_soon = longest >= L and _settles(models, inputs)
        if output_order == 0 or (output_order is None and settles_soon):
            return EDLM.from_step_response(own[: order or min(L, longest)])
        return full_form(models, inputs, order, output_order)

    ahead = None if _settles(models, range(sources)) else _ahead(models)
    model = form(range(Mu), job.order, job.output_order)
    feedforward = form(range(Mu, sources), None, None) if sources > Mu else None
    if feedforward and model.output_order and any(each.a for each in models):
        # `MFAPC` can run an unstable path only if it has the model's own output terms.
        order = job.order and max(job.order, feedforward.order)
        both = full_form(models, range(sources), order, job.output_order)
        model, feedforward = (EDLM(part, both.phi_y) for part in np.split(both.phi_u, [Mu], axis=2))
    return Estimates(
        model=model,
        feedforward=feedforward,
        response=response,
        spread=np.stack([_spread(*pair, n) for pair in zip(models, rivals, strict=True)], axis=1),
        delays=np.array([[float(p.delay) if p.terms else np.nan for p in m.paths] for m in models]),
        noise=np.array([_sensor_noise(model) for model in models]),
        predicted=np.column_stack([_predicted(job, each, model, ahead) for each in models]),
        ahead=ahead,
        causality=dependence,
        patterned=np.array([_patterned(model) for model in models]),
    )


def _log(job: Job, i: int) -> OutputLog:
    """Return output i, in stretches: one for each piece, and more after long gaps."""
    u, y, rest = job.u, job.y[:, i], job.rest
    du = np.diff(u, axis=0, prepend=[u[0] if rest is None else rest]).T
    du[:, job.starts[1:]] = 0.0
    stretches, fitted = [], np.full(len(y), np.nan)
    for start, end in zip(job.starts, (*job.starts[1:], len(y)), strict=True):
        seen = start + np.flatnonzero(job.logged[start:end, i])
        gaps = np.diff(seen, prepend=seen[:1])
        usual = UNUSUAL_GAP * np.median(gaps) if len(seen) else 0
        longest = max(LONGEST_GAP, usual, *np.sort(gaps)[-MOST_GAPS - 1 : -MOST_GAPS])
        for rows in np.split(seen, np.flatnonzero(gaps > longest)):
            rows = rows[~np.isnan(y[rows])]
            if len(rows) >= SHORTEST_STRETCH:
                stretches.append((int(rows[0]), int(rows[-1]) + 1))
                fitted[rows] = y[rows]
    if not stretches:
        raise ValueError(
            f"y[{i}] must have {SHORTEST_STRETCH} samples in a piece, with no long gap"
        )
    rested = rest is not None and stretches[0][0] < (*job.starts, len(y))[1]
    return OutputLog(fitted, np.ascontiguousarray(du), tuple(stretches), rested)


def _settles(models: Sequence[PEModel], inputs: range) -> bool:
    return not any(m.a or any(m.paths[j].integrators for j in inputs) for m in models)


def _ahead(models: Sequence[PEModel]) -> int:
    """Return a horizon of `AHEAD` samples past the delays, or less if an error doubles sooner."""
    delay = max(path.delay for model in models for path in model.paths)
    growth = max(2 ** (1 / AHEAD), *(radius(model.A) for model in models))
    return delay + max(round(np.log(2) / np.log(growth)), 1)


def _settling_order(response: Array, matter: np.ndarray | bool = True) -> int:
    """Return the number of samples after which the step responses that `matter` have settled."""
    far = np.abs(response - response[-1]) > SETTLED * np.abs(response).max(axis=0)
    return int(np.flatnonzero((far & matter).any(axis=(1, 2))).max(initial=-1)) + 2


def _spread(model: PEModel, rivals: list[list[PEModel]], n: int) -> Array:
    """Return the standard deviations of the step responses, with that due to the structure.

    Each rival structure counts by its Akaike weight. A path that was left out may have any size
    that the log allows, if it is as slow as the output's other paths.
    """
    variance = model.step_std(n) ** 2
    if absent := [j for j, path in enumerate(model.paths) if not path.terms]:
        likely = [Path(angles=angles_of(LIKELY_POLE))]
        like = max(likely if len(absent) == len(model.paths) else model.paths, key=slowest)
        like = like._replace(terms=1)
        full = replace(model, paths=tuple(path if path.terms else like for path in model.paths))
        for j, std in zip(absent, full.step_std(n).T[absent], strict=True):
            variance[:, j] = std**2 + full.step_response(j, n) ** 2
    for j, others in enumerate(rivals):
        sizes = [other.paths[0].terms + len(other.paths[0].angles) for other in others]
        cost = np.array([other.misfit for other in others]) + sizes
        weights = np.exp(cost.min() - cost)
        for other, weight in zip(others, weights / weights.sum(), strict=True):
            if weight > LEAST_WEIGHT:
                apart = other.step_response(0, n) - model.step_response(j, n)
                variance[:, j] += weight * apart**2
    return np.sqrt(variance)


def _sensor_noise(model: PEModel) -> float:
    """Return the level of the noise's spectrum at `HIGH_FREQUENCIES`."""
    delay = np.exp(-1j * HIGH_FREQUENCIES)
    C, D = (np.polyval(polynomial[::-1], delay) for polynomial in model.noise_filter)
    return float(np.sqrt(model.variance) * np.median(np.abs(C / D)))


def _error_ratio(model: PEModel) -> float:
    """Return the prediction error over the sensor noise: 1 if white, 1.85 for a random walk."""
    return float(np.sqrt(model.variance)) / _sensor_noise(model)


def _patterned(model: PEModel) -> bool:
    """Tell whether the prediction errors are far from white: the past foretells them.

    The past moves count too, since the noise model may have taken up what a path lacks.
    """
    errors, signals = model.errors[model.seen], [model.errors, *model.log.du]
    lags = min(PATTERN_LAGS, len(errors) // (SHORTEST_STRETCH * len(signals))) + 1
    delays = [0, *(path.delay for path in model.paths)]
    rows = [lagged(s, range(d + 1, d + 1 + lags)) for s, d in zip(signals, delays, strict=True)]
    past = np.vstack(rows)[:, model.seen]
    foretold = past @ errors @ solve(past @ past.T, past @ errors) / (errors @ errors)
    return bool(foretold > PATTERN + len(past) / len(errors) and errors.std() > SMALLEST_ERROR)


def _predicted(job: Job, model: PEModel, given: EDLM, ahead: int | None) -> Array:
    """Refit without the last outputs, and predict those from the inputs, or so many steps `ahead`.

    The error of a prediction is the response of the noise model to the errors e since it was made.
    """
    log, held_out, split = model.log, job.held_out, len(job.y) - job.held_out
    stretches = tuple((start, min(end, split)) for start, end in log.stretches if start < split)
    y = np.where(np.arange(len(log.y)) < split, log.y, np.nan)
    if not stretches or np.count_nonzero(~np.isnan(y)) < SHORTEST_STRETCH:
        return np.full(len(y), np.nan)
    early = replace(model, log=log._replace(y=y, stretches=stretches)).improved()
    later = early.continued(log.y, log.stretches[len(stretches) - 1][1])
    errors = later.errors[split:]
    if ahead:
        miss = np.convolve(errors, filtered(*later.noise_filter, np.eye(1, ahead)[0]))[:held_out]
    else:
        miss = filtered(*later.noise_filter, errors)
    predicted = later.completed - np.append(later.errors[:split], miss)
    if job.order and not ahead:
        n = max(span([early]), job.order)
        response = np.column_stack([early.step_response(j, n) for j in range(job.inputs)])
        predicted -= _cut_off(job, given, response, job.u[0])
    within = np.zeros(len(y), dtype=bool)
    for start, end in later.log.stretches:
        within[start:end] = True
    return np.where(within, predicted, np.nan)


def _cut_off(job: Job, given: EDLM, response: Array, rest: Array) -> Array:
    """Return what one output's step responses add to its prediction after a partial form's end."""
    Mu = job.inputs
    blocks = np.diff(response[:, :Mu], axis=0, prepend=0.0)
    blocks[: None if given.output_order else given.order] = 0.0
    tail = convolve(blocks, (job.u - rest)[:, :Mu]).sum(axis=1)
    return tail - tail[-job.held_out - 1]


def _by_kernel(job: Job, dependence: Causality) -> Estimates:
    u, y, rest, Mu, order = job.u, job.y, job.rest, job.inputs, job.order
    n = min(len(u), PAST_THE_ORDER * order + SHORT_DELAY if order else COLUMNS)
    n = n if u.shape[1] == Mu else max(n, min(len(u), COLUMNS))
    fits = [kernel.estimate(u, output, n, rest) for output in y.T]
    y = np.where(np.arange(len(y))[:, None] < len(y) - job.held_out, y, np.nan)
    too_few = np.count_nonzero(~np.isnan(y), axis=0) < SHORTEST_STRETCH
    y[:, too_few] = 0.0  # nothing to fit, and so no score
    early = [kernel.estimate(u, output, n, rest) for output in y.T]
    response = np.stack([fit.response for fit in fits], axis=1)
    seen = np.stack([fit.seen for fit in fits], axis=1)
    noise = np.array([fit.noise for fit in fits])
    # Inputs that move together may have a large effect, though none stands out by itself.
    matter = seen.any(axis=0) | (np.abs(response).max(axis=0) > noise[:, None])

    def form(inputs: range, order: int | None) -> EDLM:
        own = response[:, :, inputs]
        return EDLM.from_step_response(own[: order or _settling_order(own, matter[:, inputs])])

    model = form(range(Mu), order)
    predicted = [fit.output - _cut_off(job, model, fit.response, fit.rest) for fit in early]
    return Estimates(
        model=model,
        feedforward=form(range(Mu, u.shape[1]), None) if u.shape[1] > Mu else None,
        response=response,
        spread=np.stack([fit.spread for fit in fits], axis=1),
        delays=np.where(seen.any(axis=0), seen.argmax(axis=0), np.nan),
        noise=noise,
        predicted=np.column_stack(predicted),
        ahead=None,
        causality=dependence,
        patterned=np.zeros(len(fits), dtype=bool),  # its responses may have any shape
    )
