"""Find the inputs that depend on the outputs: through feedback, or by the timing of the logger."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .polynomials import TINY, PEModel, lagged, solve

#: How many past samples may explain an input: enough for a PID controller with a filter.
LAGS = 6
#: The chance of finding a dependence that is not there, in one test.
FALSE_ALARM = 1e-5
#: The log must have so many rows for each lag of each signal, and the second number of them usable.
ROWS_PER_LAG, USABLE_PER_LAG = 5, 3
#: An input follows the outputs if they leave less than this share of what its own past leaves.
FOLLOWS = 0.5
#: `_roughness` is √2 for white noise, and nearly that is taken for it.
WHITE = 1.3
#: One signal is rougher than another from this factor on, and two fits are alike within the second.
ROUGHER, ALIKE = 1.2, 1.02
#: Signals of size 1 that differ by less than this differ by rounding, as a sine does from its past.
ROUNDING = 1e-4


class Causality(NamedTuple):
    """What was found, as a truth value for each input."""

    feedback: np.ndarray  # it reacts to the outputs
    only_feedback: np.ndarray  # it does nothing else
    same_row: np.ndarray  # an output answers it in the same row


def causality(u: Array, models: Sequence[PEModel], responses: Array) -> Causality:
    """Test each column of `u` against the prediction errors of `models`, one for each output.

    An input that is set without regard to the outputs is independent of those errors. If it is
    not, either a controller opposed the error, or the error is the input's own effect, logged a
    row early. The sign of the step `responses`, ``(n, My, Mu)``, tells which.
    """
    Mu, My = u.shape[1], len(models)
    found = Causality(*np.zeros((3, Mu), dtype=bool))
    lags = min(LAGS, len(u) // (ROWS_PER_LAG * (Mu + My)))
    usable = np.any([model.seen for model in models], axis=0)
    usable &= lagged(usable * 1.0, range(lags + 1)).all(axis=0)
    if not lags or usable.sum() < USABLE_PER_LAG * (lags + 1) * (Mu + My):
        return found

    def columns(signals: Sequence[Array], first: int, last: int = lags) -> Array:
        return np.vstack([lagged(signal, range(first, last + 1))[:, usable] for signal in signals])

    now, past = u[usable].T, np.vstack((np.ones(usable.sum()), columns(list(u.T), 1)))
    errors = [model.errors * (not model.exact) for model in models]
    outputs = columns([model.completed for model in models], 0)
    new = _left(now, past)  # what an input's own past does not tell of it
    free = _left(new, _left(outputs, past))
    explained = np.abs(free).max(axis=1) < new.std(axis=1)
    found.feedback[:] = _depends(new, _left(columns(errors, 0), past), explained)
    # An input that the outputs explain without its own past has no integral action. It is then
    # taken for their cause if it is rougher than they are, moves in steps, or is white noise.
    by_outputs = _left(now, np.vstack((past[:1], outputs))).std(axis=1)
    follows, moves = by_outputs < FOLLOWS * new.std(axis=1), np.abs(np.diff(now))
    steps = (np.median(moves, axis=1) == 0) & (moves.max(axis=1) > now.std(axis=1))
    white = (_roughness(now) > WHITE) & (by_outputs < ALIKE * free.std(axis=1) + ROUNDING)
    newest_errors = _left(columns(errors, 0, 0), past)
    for i, (model, error) in enumerate(zip(models, newest_errors, strict=True)):
        rougher = _roughness(now) > ROUGHER * _roughness(model.completed[usable])
        effect = responses[np.abs(responses[:, i]).argmax(axis=0), i, range(Mu)]
        prompt = np.array([path.delay == 0 for path in model.paths]) & (effect * (new @ error) > 0)
        timing = prompt | (follows & (rougher | steps)) | white
        found.same_row[:] |= _depends(new, error[None], explained) & timing
    found.feedback[:] &= ~found.same_row
    found.only_feedback[:] = found.feedback & explained
    return found


def _left(rows: Array, regressors: Array) -> Array:
    """Return what least squares on `regressors` leaves of each row."""
    return rows - solve(regressors @ regressors.T, regressors @ rows.T).T @ regressors


def _depends(rows: Array, regressors: Array, explained: np.ndarray) -> np.ndarray:
    """Tell for each row whether it is correlated with `regressors` beyond chance (a score test).

    The errors of a real plant are largest where an input moves, so the test is White's, which
    allows for that, and which no few samples can decide. A row that the outputs have `explained`
    in full needs no such care.
    """
    from scipy.special import chdtri

    found = []
    for row, plain in zip(rows, explained, strict=True):
        scaled = regressors * (row.std() if plain else row)
        sums = regressors @ row
        beyond_chance = sums @ solve(scaled @ scaled.T, sums) > chdtri(len(sums), FALSE_ALARM)
        found.append(beyond_chance and row.std() > ROUNDING)
    return np.array(found)


def _roughness(signal: Array) -> Array:
    return np.diff(signal).std(axis=-1) / (signal.std(axis=-1) + TINY)
