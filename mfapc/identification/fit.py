"""What `identify` returns: the model, and the evidence on which to trust or doubt it."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_signal, per_channel
from .._excitation import labels, moving
from ..model import EDLM
from .polynomials import radius
from .regression import convolve

#: The inputs before a second log are taken as steps at so many times, ever further back. That
#: spans the free response of as many poles as `identify` gives.
EARLIER_STEPS = 12
#: A log did not start at rest if a free start raises its score by so many points.
IN_MOTION = 30
#: A pole is at 1 within the first number, and unstable beyond the second, which allows for the
#: error of a double root.
ROUNDING, UNSTABLE = 1e-14, 1 + 1e-5
#: Two distances from a pole at 1. Between them an integrating path's gain grows tenfold.
NEAR, NEARER = 1e-6, 1e-7


class PathGroup(NamedTuple):
    """The paths of a `Fit` from the inputs, or those from the measured disturbances."""

    sources: list[str]  # such as "input valve"
    model: EDLM
    std: Array
    delays: Array


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model fitted to a log by `identify`. Printing it gives a summary.

    Attributes
    ----------
    model : EDLM
        The partial form (3) or the full form (52), fitted to the whole log.
    step_std : ndarray, shape (n, My, Mu)
        The standard deviation of ``model.step_response(n)``, infinite for an input that never
        moved or was only feedback. n is L in the partial form. In the full form it is the time to
        settle, or to show an integrator's ramp or an unstable plant's growth. It supposes a
        linear plant, so on a real one it is the least error to expect.
    delays : ndarray, shape (My, Mu)
        The dead times in samples, or NaN where the log shows no effect. 0 means that u(k) shows in
        y(k+1). A response that starts slowly seems a little late.
    noise : ndarray, shape (My,)
        The standard deviation of the sensor noise, as `tune` takes it.
    y, y_predicted : ndarray, shape (steps, My)
        The logged output, and that of a second fit, which never saw the last `held_out` outputs.
        Over those it runs on the inputs alone. Pieces stand end to end, and lost samples are NaN,
        as are those that were not measurements.
    held_out : int
        The number of those samples: a quarter of the log, if its last piece is long enough.
    input_names, output_names, measured_names : tuple of str
    notes : tuple of str
        What the log cannot identify, and any other reason for doubt, in plain sentences.
    feedforward : EDLM or None
        The model from the measured disturbances to the outputs, for `MFAPC`. It has its own form.
    feedforward_std, feedforward_delays : ndarray or None
        As `step_std` and `delays`, for that model.
    ahead : int or None
        A plant that does not settle cannot be predicted for long from its inputs alone. Then each
        held-out output is predicted from those logged this many samples before it.
    unscored : tuple of int
        The outputs on which the held-out samples cannot test the model. The notes say why.
    """

    model: EDLM
    step_std: Array
    delays: Array
    noise: Array
    y: Array
    y_predicted: Array
    held_out: int
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    notes: tuple[str, ...]
    feedforward: EDLM | None = None
    feedforward_std: Array | None = None
    feedforward_delays: Array | None = None
    measured_names: tuple[str, ...] = ()
    ahead: int | None = None
    unscored: tuple[int, ...] = ()

    @property
    def score(self) -> Array:
        """The fit ``100 (1 - ‖y - ŷ‖ / ‖y - ȳ‖)`` on the held-out samples, ``(My,)``.

        100 is perfect, and 0 is no better than their mean. Noise lowers it even for the true
        model, and it is NaN for an output that is `unscored`.
        """
        score = _score(self.y[-self.held_out :], self.y_predicted[-self.held_out :])
        score[list(self.unscored)] = np.nan
        return score

    @property
    def gains(self) -> Array:
        """The steady-state change of each output per unit of each input, ``(My, Mu)``.

        It is infinite for a path that integrates. For an unstable plant it is the change of the
        equilibrium, which only feedback can hold.
        """
        return _gains(self.model)

    def parts(self) -> list[PathGroup]:
        """Return the paths from the inputs, and then those from any measured disturbances.

        :meta private:
        """
        names = [f"input {name}" for name in labels("u", self.input_names)]
        parts = [PathGroup(names, self.model, self.step_std, self.delays)]
        if self.feedforward:
            assert self.feedforward_std is not None and self.feedforward_delays is not None
            names = [f"disturbance {name}" for name in labels("measured", self.measured_names)]
            parts += [
                PathGroup(names, self.feedforward, self.feedforward_std, self.feedforward_delays)
            ]
        return parts

    def predict(
        self, u: ArrayLike, y0: ArrayLike, u0: ArrayLike, measured: ArrayLike | None = None
    ) -> Array:
        """Run the model on inputs `u`, ``(steps, Mu)``, from rest at output `y0` and input `u0`.

        The `measured` disturbances, ``(steps, Md)``, rested at their first row. Without them they
        stay constant. Returns the outputs, ``(steps, My)``, of which the first is `y0`.
        """
        My, Mu = self.model.n_outputs, self.model.n_inputs
        moved = as_signal("u", u, Mu) - per_channel("u0", u0, Mu)
        y = per_channel("y0", y0, My) + _from_rest(self.model, moved)
        if measured is None:
            return y
        if self.feedforward is None:
            raise ValueError("measured needs a fit with measured disturbances, and this has none")
        d = as_signal("measured", measured, self.feedforward.n_inputs, len(y))
        return y + _from_rest(self.feedforward, d - d[0])

    def validate(
        self,
        u: ArrayLike,
        y: ArrayLike,
        u0: ArrayLike | None = None,
        measured: ArrayLike | None = None,
    ) -> Array:
        """Return the `score`, ``(My,)``, on another log with the same sample time.

        The model runs on `u` and `measured` alone. Samples of `y` that are NaN are left out.

        With `u0`, the plant rested at that input, and the run goes through the first sample of
        each output. A warning says if a start in motion fits far better.

        Without `u0` the log may start in motion: its level and its first transient are fitted, and
        the rows within the longest dead time are left out. That can hide a wrong slow response, so
        use a log in which the inputs move several times.
        """
        u = as_signal("u", u, self.model.n_inputs)
        predicted = self.predict(u, 0.0, u[0] if u0 is None else u0, measured)
        outputs = as_signal("y", y, self.model.n_outputs, len(predicted), finite=False)
        if np.isinf(outputs).any():
            raise ValueError("y must be finite, or NaN where a sample was lost, got inf")
        in_motion = self._score_in_motion(outputs, predicted)
        if u0 is None:
            return in_motion
        first = np.isnan(outputs).argmin(axis=0), np.arange(outputs.shape[1])
        score = _score(outputs, predicted + (outputs - predicted)[first])
        if (in_motion > np.maximum(score, 0) + IN_MOTION).any():
            advice = "a start in motion fits far better: unless the plant rested, leave u0 out"
            warnings.warn(advice, stacklevel=2)
        return score

    def _score_in_motion(self, y: Array, predicted: Array) -> Array:
        """Score after adding the response to the inputs before the log that fits `y` best."""
        y, predicted, steps = y.copy(), predicted.copy(), len(y)
        tails = [np.ones((steps, y.shape[1], 1))]
        for _, model, _, delays in self.parts():
            y[: int(np.nan_to_num(delays).max()) + 1] = np.nan
            memory = len(self.step_std) + model.order
            with np.errstate(over="ignore", invalid="ignore"):
                response = model.step_response(memory + steps)
            lags = np.geomspace(1, memory, EARLIER_STEPS).astype(int)
            tails += [response[lag : lag + steps] for lag in lags]
        for i, X in enumerate(np.concatenate(tails, axis=2).swapaxes(0, 1)):
            error, seen = y[:, i] - predicted[:, i], ~np.isnan(y[:, i])
            if np.isfinite(X).all() and np.isfinite(error[seen]).all():
                predicted[:, i] += X @ np.linalg.lstsq(X[seen], error[seen], rcond=NEAR)[0]
        return _score(y, predicted)

    def plot(self) -> Any:
        """Draw the log and its prediction beside the step responses, and return the figure."""
        from ..plots.fits import plot_fit

        return plot_fit(self)

    def __repr__(self) -> str:
        lines = [f"Fit of {self.model}"]
        if self.feedforward:
            lines.append(f"  with feed-forward {self.feedforward}")
        ahead = f" ({self.ahead} samples ahead)" if self.ahead else ""
        for i, output in enumerate(labels("y", self.output_names)):
            fit = "no held-out fit"
            if not np.isnan(self.score[i]):
                fit = f"held-out fit {self.score[i]:z.0f} %{ahead}"
            lines.append(f"  output {output}: {fit}, noise {self.noise[i]:.2g}")
            lines += [f"    {effect}" for part in self.parts() for effect in _effects(part, i)]
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])


def _effects(part: PathGroup, i: int) -> Iterator[str]:
    """Describe each path to output i: by its gain, or else by its slope or its growth."""
    n, gains = len(part.std), _gains(part.model)[i]
    responses = part.model.step_response(n)[:, i]
    pole = radius(np.append(1.0, -part.model.phi_y[:, i, i]))
    for j, source in enumerate(part.sources):
        s, spread, delay = responses[:, j], part.std[:, i, j], part.delays[i, j]
        if np.isinf(gains[j]):
            std_of_slope = abs(spread[-1] - spread[-2]) if np.isfinite(spread[-1]) else np.inf
            effect = f"integrates, slope {s[-1] - s[-2]:.3g} ± {std_of_slope:.2g} a sample"
        elif pole > UNSTABLE and s.any():
            effect = f"unstable pole {pole:.4g}, {s[-1]:.3g} ± {spread[-1]:.2g} after {n} samples"
        else:
            effect = f"gain {gains[j]:.3g} ± {spread[-1]:.2g}"
        timing = "no effect seen" if np.isnan(delay) else f"delay {delay:.0f}"
        yield f"from {source}: {effect}, {timing}"


def _gains(model: EDLM) -> Array:
    def at(delay: float) -> Array:  # the transfer matrix at z⁻¹ = delay
        A = np.eye(model.n_outputs) - delay * np.polynomial.polynomial.polyval(delay, model.phi_y)
        return np.linalg.solve(A, np.polynomial.polynomial.polyval(delay, model.phi_u))

    if not model.output_order:
        return model.phi_u.sum(axis=0)
    rounding = ROUNDING * np.abs(model.phi_y).sum()
    if np.linalg.svd(np.eye(model.n_outputs) - model.phi_y.sum(axis=0))[1][-1] > rounding:
        return at(1.0)
    # With a pole at 1, approach it: a path that integrates grows tenfold, and the others converge.
    near, nearer = at(1 - NEAR), at(1 - NEARER)
    integrates = np.abs(nearer) > NEAR / NEARER / 2 * np.abs(near)
    return np.where(integrates, np.copysign(np.inf, nearer), nearer)


def _from_rest(model: EDLM, u: Array) -> Array:
    """Return the response to `u`: from rest at zero, (52) holds for levels as for changes."""
    y = convolve(model.phi_u, u[:, None]).sum(axis=2)
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(1, len(y) if model.output_order else 0):
            y[k] += np.einsum("lij,lj->i", model.phi_y[:k], y[k - 1 :: -1][: model.output_order])
    return y


def _score(y: Array, predicted: Array) -> Array:
    seen = ~np.isnan(y)
    centred = np.where(seen, y - np.nansum(y, axis=0) / np.maximum(seen.sum(axis=0), 1), 0.0)
    variation = np.where(moving(y), np.linalg.norm(centred, axis=0), np.nan)
    with np.errstate(over="ignore"):
        return 100 * (1 - np.linalg.norm(np.where(seen, y - predicted, 0.0), axis=0) / variation)
