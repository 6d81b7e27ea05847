"""From a log of inputs and outputs to the partial form (3) or the full form (52).

Two methods serve. `polynomials` and `selection` minimise the prediction error of a low-order
model, which suits any plant and any log. `kernel` and `regression` fit an impulse response of any
shape, which is preferred for a short log of a stable plant in open loop. `estimates` runs both and
chooses, and `reduction` gives the full form. Before that, `screening` finds the samples that are
not measurements. After it, `causality` and `notes` say why the fit may be wrong.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_count, as_positive, per_channel
from .._excitation import as_log, echoes, labels, moving, warn_if_unexciting
from ..model import EDLM
from .estimates import Job, estimate
from .fit import Fit
from .notes import on_causality, on_errors, on_fit, screened, unscored

__all__ = ["Fit", "identify"]

#: Size limits on L and Ly.
MAX_ORDER, MAX_OUTPUT_ORDER = 1_000, 10
#: The share of the log, at its end, on which the fit is tested: enough to hold a few moves.
HELD_OUT = 0.25
#: The most of the last piece that is held out. The rest shows the piece's initial state.
OF_LAST_PIECE = 0.75
#: The rest at `u0` counts for this share of the log, so that the step from it weighs as a move.
REST = 0.1


def identify(
    u: ArrayLike,
    y: ArrayLike,
    order: int | None = None,
    u0: ArrayLike | None = None,
    *,
    output_order: int | None = None,
    measured: ArrayLike | None = None,
    dt: float | None = None,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    measured_names: Sequence[str] | None = None,
) -> Fit:
    """Fit a model to a log, and say how far to trust it.

    The plant may be stable, integrating or unstable, and the log may drift or be taken under
    feedback. By default the log decides the delays, the orders and the form: the partial form (3)
    if the plant settles within 250 samples, and else the full form (52). There is nothing to
    tune, and the result does not depend on the signals' units.

    Parameters
    ----------
    u, y : array_like, shape (steps, Mu) and (steps, My), or lists of them
        The log, evenly sampled, in which u(k) first shows in y(k+1). A lost output is NaN. For a
        log in several pieces, give lists with one array for each. The inputs should move
        independently. Under feedback, the set-points must move.
    order : int, optional
        L, or Lu in the full form. Without `output_order`, it asks for the partial form.
    u0 : float or array_like, shape (Mu,), optional
        The input at which the plant rested before the log, or its first piece. If it is None,
        the initial transient is estimated, which a short log may not tell from a slow response.
    output_order : int, optional
        Ly: 0 for the partial form, and else the number of poles that each output may have.
        By default a path has up to four, so give two for each resonance if there are several.
    measured : array_like, shape (steps, Md), or a list of them, optional
        Measured disturbances, for `Fit.feedforward`. Like u(k), d(k) first shows in y(k+1). With
        `u0`, they rested at their first row.
    dt : float, optional
        The sample time, which the model keeps.
    input_names, output_names, measured_names : sequence of str, optional
        For messages and plots. By default, a ``DataFrame``'s columns, or numbers from 0.

    Returns
    -------
    Fit
        Print it, and read its `Fit.notes`, before you use its `Fit.model`.

    Warns
    -----
    UserWarning
        If an input never moves, moves with others, is only feedback, or shows in the same row.

    Notes
    -----
    Samples of `y` that are not measurements count as lost, and a note says how many and why: they
    are interpolated or held, as a historian exports them, or clipped, frozen or wild. The inputs
    are taken as they are, since a ramp or a constant may be what was applied.

    Each output is fitted by minimising its prediction error, with a delay and a few poles for
    each input and a noise model of its own, so that feedback and drift do not bias it. The orders
    are chosen by the Bayesian information criterion. An integrator gets a pole at exactly 1. In
    the full form each output depends on its own past only, so `phi_y` is diagonal.

    For the partial form of an open-loop log in one piece, the impulse responses are also fitted
    directly, under a prior that favours a smooth response that fades (the TC kernel). That fit
    is returned if `order` is given, or if the log is small and it explains the log as well.

    The log needs ``10 * (Mu + Md + 1)`` samples at the very least, and no fewer than `order`. The
    limits are 500,000 samples (``1,000,000 / (Mu + Md)`` for more than two), 50 pieces, 20 inputs
    and an order of 1,000. Time and memory grow in proportion to the samples and the outputs. A
    model whose orders the log decided is within the size limits of `tune`, up to ten channels.

    Examples
    --------
    >>> import mfapc, numpy as np
    >>> u = np.random.default_rng(0).normal(size=100)
    >>> y = 20 + np.convolve(u, [0.0, 0.0, 1.0, 0.5])[:100]
    >>> fit = mfapc.identify(u, y, u0=0.0)
    >>> fit.model.phi_u.ravel().round(3), fit.delays
    (array([0. , 1. , 0.5]), array([[1.]]))

    A tank's level, which integrates:

    >>> import mfapc, numpy as np
    >>> u = np.random.default_rng(0).normal(size=100)
    >>> level = np.convolve(u, [0.0, 0.0, 0.5])[:100].cumsum()
    >>> model = mfapc.identify(u, level).model
    >>> model.phi_u.ravel().round(3), model.phi_y.ravel()
    (array([0. , 0.5]), array([1.]))
    """
    log = as_log(u, y, input_names, output_names, measured, measured_names)
    steps, Mu = len(log.u), len(log.input_names)
    if order is not None and (order := as_count("order", order, high=MAX_ORDER)) > steps:
        raise ValueError(f"order must not exceed the log's {steps} samples, got {order}")
    if output_order is not None:
        output_order = as_count("output_order", output_order, 0, MAX_OUTPUT_ORDER)
    rest = None if u0 is None else np.append(per_channel("u0", u0, Mu), log.u[0, Mu:])
    dt = None if dt is None else as_positive("dt", dt)
    sources = labels("u", log.input_names) + labels("measured", log.measured_names)
    outputs = labels("y", log.output_names)

    driven = log.u if rest is None else np.vstack((np.tile(rest, (int(REST * steps), 1)), log.u))
    hint = ": if it stepped at the first row, give identify the input before that as u0"
    notes = warn_if_unexciting(driven, sources, hint if rest is None else "")
    y, damage = screened(np.vstack((driven[0], log.u)), log.y, outputs)
    u_mean, u_unit, y_mean, y_unit = *_scales(driven), *_scales(y)
    most_held_out = max(int(OF_LAST_PIECE * (steps - log.starts[-1])), 1)
    held_out = min(steps - round((1 - HELD_OUT) * steps), most_held_out)
    job = Job(
        u=(log.u - u_mean) / u_unit,
        y=(y - y_mean) / y_unit,
        logged=~np.isnan(log.y),
        starts=log.starts,
        rest=None if rest is None else (rest - u_mean) / u_unit,
        inputs=Mu,
        order=order,
        output_order=0 if output_order is None and order else output_order,
        held_out=held_out,
    )
    with np.errstate(all="ignore"):  # a candidate that overflows just scores badly
        found = estimate(job)
    for message in (dependent := on_causality(found.causality, sources)):
        warnings.warn(message, stacklevel=2)

    y_unit[np.isinf(y_unit)] = 0.0
    unit = y_unit[:, None] / u_unit
    spread = unit * found.spread
    spread[:, :, np.isinf(u_unit) | found.causality.only_feedback] = np.inf
    model = _in_units(found.model, unit[:, :Mu], dt)
    feedforward = found.feedforward and _in_units(found.feedforward, unit[:, Mu:], dt)
    predicted = y_mean + y_unit * found.predicted
    no_score = unscored(driven, y, predicted, y_unit * found.noise, held_out, sources, outputs)
    fit = Fit(
        model=model,
        step_std=_shown(spread[:, :, :Mu], model),
        delays=found.delays[:, :Mu],
        noise=y_unit * found.noise,
        y=y,
        y_predicted=predicted,
        held_out=held_out,
        input_names=log.input_names,
        output_names=log.output_names,
        notes=(),
        feedforward=feedforward,
        feedforward_std=_shown(spread[:, :, Mu:], feedforward) if feedforward else None,
        feedforward_delays=found.delays[:, Mu:] if feedforward else None,
        measured_names=log.measured_names,
        ahead=found.ahead,
        unscored=tuple(no_score),
    )
    notes += [*damage, *dependent, *echoes(log.u, sources, len(fit.step_std))]
    notes += on_errors(found.patterned, fit.score, outputs)
    notes += on_fit(fit, unit * found.response, sources, outputs)
    return replace(fit, notes=(*notes, *dict.fromkeys(no_score.values())))


def _scales(signal: Array) -> tuple[Array, Array]:
    """Return each channel's mean and standard deviation, which is infinite if it never moves."""
    return np.nanmean(signal, axis=0), np.where(moving(signal), np.nanstd(signal, axis=0), np.inf)


def _in_units(model: EDLM, unit: Array, dt: float | None) -> EDLM:
    """Scale each path. The `phi_y` of a fit is diagonal, and so has no unit."""
    return EDLM(unit * model.phi_u, model.phi_y, dt)


def _shown(spread: Array, model: EDLM) -> Array:
    return spread if model.output_order else spread[: model.order]
