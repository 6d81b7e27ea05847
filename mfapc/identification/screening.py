"""Find the samples of a logged output that are not measurements, so that a fit leaves them out.

A historian stores few readings, and fills the rows between them on export: it holds the last
reading, or draws a line to the next. A sensor may also clip, freeze or spike. All of these leave
abrupt changes in the output, with nothing in between. So does a plant without noise, but its abrupt
changes follow the moves of its inputs. And so does a coarse sensor, but only by its own step.
Where rounding hides the abrupt changes, other signs remain: corners that all lie on one grid, and
a run without noise in a log that has noise.
"""

import numpy as np

from .._checks import Array
from .._excitation import moving
from .polynomials import ONE, filtered, lagged, solve
from .selection import LONGEST_DELAY, SHORT_DELAY

#: Historians store single precision: seven digits, and no finer share of a value than this.
SINGLE_DIGITS, SINGLE_PRECISION = 7, 1.2e-7
#: So many different values are enough to show their last digit, or their range.
FEWEST_VALUES = 20
#: Steps are equal within this share, since printing rounds them.
EQUAL_STEPS = 0.05
#: The least gap between a sensor's levels is its step if more than this share of the gaps are that
#: one, and more than so many, which can be so by chance.
SINGLE_STEPS, CHANCE_STEPS = 1 / 3, 2
#: Rounding takes a sample at most so many steps off the line between two others.
ROUNDING = 1 + EQUAL_STEPS
#: A change is abrupt from this many steps of the resolution. Rounding alone makes up to one.
ABRUPT = 2.5
#: A whole log was filled in if at least so many of its abrupt changes, and this share of them,
#: border on a flat or straight run with no cause. Noise on a coarse sensor reaches a quarter.
FEWEST_CORNERS, CORNER_SHARE = 5, 1 / 3
#: The chance that a log of noise has a run which is taken for frozen or interpolated.
FALSE_ALARM = 1e-4
#: A sensor is stuck if it stands still for so many samples, while the inputs would move it by this
#: share of its range. A linear fit can be wrong by less.
STANDSTILL, MISSED_RESPONSE = 10, 0.1
#: A running median that reaches so many samples to each side ignores a spike of that length.
LONGEST_SPIKE = 3
#: A spike is this many times as far from that median as nine samples in ten: 10 σ of normal noise.
SPIKE, USUAL = 6.0, 0.9
#: It also spans this share of the output's range. A smaller one does no harm.
SMALLEST_SPIKE = 0.05
#: And the inputs leave this share of it unexplained. Two moves can explain half of anything.
UNEXPLAINED = 0.4
#: A logger's code for a lost sample widens the range of the other values this many times.
CODE_DISTANCE = 5
#: The lags around an input's strongest at which it may cause abrupt changes: a short response.
LAGS = range(-4, 9)
#: An input may act through a polynomial up to this degree, with one degree for so many moves.
DEGREE, MOVES_PER_DEGREE = 5, 5
#: The share of a change that the inputs may leave unexplained and still be its cause: where many
#: changes are judged together, and where one is judged alone and the plant may be nonlinear.
STRICT, LENIENT = 0.1, 0.75
#: Rounding blurs a corner between lines of n rows by this many steps, divided by n.
BLUR = 2.5
#: A sensor that flickers between two levels bends by one step. Noise bends by 1.5 or more.
FLICKER = 1.25
#: Noise lets a run go on about as often as it makes no zigzag in so many samples.
ZIGZAG_TRIALS = 3
#: An output is under way if, just before its last movement, it moved half to four times as far.
#: Anything else is a jump, or the end of one.
SLOWING = (1 / 2, 4)
#: A linear plant without noise is fitted by so many free lags and a tail with these poles, to
#: within this share of its range.
FREE_LAGS, TAIL_POLES, EXACT = 32, (0.5, 0.75, 0.87, 0.93, 0.96, 0.98, 0.99, 1.0), 1e-3

#: For each cause, which of the samples it concerns.
Causes = dict[str, np.ndarray]


def false_samples(u: Array, y: Array) -> Causes:
    """Return the rows of one output that are not measurements, for each cause that has any.

    `u` is ``(steps, inputs)``, and `y` is ``(steps,)`` with NaN where it is lost already. The
    causes are "wild", "held", "clipped", "frozen" and "interpolated".
    """
    found: Causes = {}
    rows = np.flatnonzero(~np.isnan(y))
    for find in (_codes, _spikes, _on_grid, _straight, _flat):
        if len(rows) <= 2 * LONGEST_SPIKE or not moving(y[rows]):
            break
        causes = find(rows, y[rows], u)
        lost = np.any([np.zeros(len(rows), bool), *causes.values()], axis=0)
        if lost.any() and "wild" not in causes and _made_by_plant(lost, rows, y[rows], u):
            break
        for cause, false in causes.items():
            found[cause] = np.append(found.get(cause, rows[:0]), rows[false])
        rows = rows[~lost]
    return {cause: np.sort(false) for cause, false in found.items() if len(false)}


def _codes(rows: np.ndarray, y: Array, u: Array) -> Causes:
    """Find a value such as −9999, which repeats exactly and lies far from all the others."""
    values, counts = np.unique(y, return_counts=True)
    for end, others in ((0, values[1:]), (-1, values[:-1])):
        repeats = len(others) >= FEWEST_VALUES and LONGEST_SPIKE < counts[end] < len(y) / 2
        if repeats and np.ptp(values) > CODE_DISTANCE * np.ptp(others):
            return {"wild": y == values[end]}
    return {}


def _spikes(rows: np.ndarray, y: Array, u: Array) -> Causes:
    """Find the samples that leave a running median by far more than the noise and the motion."""
    median, change = np.median(_windows(y), axis=1), np.diff(y, prepend=y[0])
    off, motion = np.abs(y - median), np.ptp(_windows(median), axis=1)
    motion[:LONGEST_SPIKE] = motion[-LONGEST_SPIKE:] = np.ptp(median)  # it is not known there
    noise = SPIKE * np.quantile(off, USUAL) + ABRUPT * np.median(np.abs(change[change != 0]))
    least = noise + SMALLEST_SPIKE * np.ptp(median)
    spikes = off > least + motion
    # The median also cuts off a true peak, but the samples that lead up to one remain.
    spikes &= off > least + np.ptp(_windows(np.where(spikes, median, y)), axis=1)
    if not spikes.any():
        return {}
    rest = y - _caused(change, rows, u).cumsum()
    return {"wild": spikes & (np.abs(rest - np.median(_windows(rest), axis=1)) > UNEXPLAINED * off)}


def _on_grid(rows: np.ndarray, y: Array, u: Array) -> Causes:
    """Find lines between evenly spaced readings: every corner is then on one grid of rows."""
    rounding, bend = ROUNDING * _resolution(y), _bends(rows, y)
    bent = np.abs(bend) > rounding / 2  # the steps of a rounded line differ by one at most
    period = int(np.gcd.reduce(np.diff(rows[bent])))
    if period < 2:
        return {}
    between = (rows - rows[bent][0]) % period > 0
    straight = (_astray(rows, y, between)[period:-period] <= rounding).all()
    uncaused = int((bent & _uncaused(bend, rows, u)).sum())
    chance = float(period) ** -max(uncaused, _excess(bent, u))
    return {"interpolated": between} if straight and chance < FALSE_ALARM else {}


def _straight(rows: np.ndarray, y: Array, u: Array) -> Causes:
    """Find the samples that lie on a line between two readings, but for rounding."""
    step, bend = _resolution(y), _bends(rows, y)
    unbent = np.pad(np.abs(bend[1:-1]) <= ROUNDING * step, 1)
    straight = unbent.copy()
    # Rounding hides gentle corners, so split each line where the output is farthest from it.
    while (astray := _astray(rows, y, straight)).max() > ROUNDING * step:
        farthest = np.maximum.reduceat(astray, np.flatnonzero(~straight))[(~straight).cumsum() - 1]
        straight &= (astray < farthest) | (astray <= ROUNDING * step)
    before, after = _runs(straight)
    # A coarse sensor draws lines in its own steps.
    rise, sensor = y[after] - y[before], _sensor_step(y)
    climb = rise / (rows[after] - rows[before])
    in_steps = np.abs(climb - sensor * np.round(climb / sensor)) < EQUAL_STEPS * sensor + step
    lines = (np.abs(rise) > ABRUPT * step) & ~(in_steps & (sensor > ABRUPT * step))
    if not lines.any():
        return {}
    too_long = _against_noise(rows, y, u, max(step, sensor), before, after)[lines] > 1
    before, after = before[lines], after[lines]
    # The longer the lines at a corner, the more finely it is known.
    knots, reach, corner = np.flatnonzero(~straight), np.ones(len(y)), np.zeros(len(y))
    gaps = np.diff(rows[knots])
    reach[knots[1:-1]] = 2 / (1 / gaps[1:] + 1 / gaps[:-1])
    corner[knots] = _bends(rows[knots], y[knots]) / reach[knots]
    blur = step * np.minimum(BLUR / reach, 1)
    throughout, alone = _filled_in(corner, _caused(corner, rows, u), blur, before, after)
    if not throughout:
        # Resampling a rounded log leaves short lines.
        alone = (alone | too_long) & (after - before > LONGEST_SPIKE + 1)
        return {"interpolated": _within(before[alone], after[alone], len(y))}
    false = unbent & (np.abs(corner) <= ABRUPT * blur)
    # A reading between two rows bends both. Only the nearer row, which bends more, is kept.
    for side in (-1, 1):
        false |= (np.roll(bend, side) * bend > bend**2) & np.roll(unbent, -side)
    return {"interpolated": false}


def _flat(rows: np.ndarray, y: Array, u: Array) -> Causes:
    """Find the samples that repeat the one before because they were held, clipped or frozen."""
    repeats = np.diff(y, prepend=np.nan) == 0
    if not repeats.any():
        return {}
    step, change = max(_sensor_step(y), _last_digit(y)), np.diff(y, prepend=y[0])
    caused = _caused(change, rows, u)
    before, after = _runs(repeats)
    held, stuck = _filled_in(change, caused, step, before, after)
    # If most runs lie at the ends of the range, the output was clipped.
    if held and np.isin(y[before], (y.min(), y.max())).mean() < 1 / 2:
        return {"held": repeats}
    # A freeze may begin gently. But it lacks the log's noise, or misses a response.
    lengths, evidence = after - before - 1, _against_noise(rows, y, u, step, before, after)
    stuck |= evidence > 1
    for i in np.flatnonzero(lengths >= STANDSTILL):
        missed = np.append(0, caused[before[i] + LAGS[-1] : after[i] + LAGS[0]].cumsum())
        stuck[i] |= np.ptp(missed) > MISSED_RESPONSE * np.ptp(y) + ABRUPT * step
    # A plant comes to rest gently, unless it has no noise and the inputs explain every change.
    inexact = np.std((change - caused)[~repeats]) > step / 2
    clipped = np.zeros_like(repeats)
    for limit in (y.min(), y.max()):
        runs = np.flatnonzero(y[before] == limit)
        cut = sum(lengths[i] for i in runs if _under_way(y[before[i] :: -1], lengths[i], step))
        often = cut > max(lengths[runs].sum(), STANDSTILL) / 2
        if stuck[runs].any() or evidence[runs].sum() > 1 or (often and inexact):
            clipped |= y == limit
    frozen = _within(before[stuck] - 1, after[stuck], len(y))  # its first value may be false too
    return {"clipped": clipped, "frozen": frozen & ~clipped}


def _under_way(past: Array, length: int, step: float) -> bool:
    """Tell whether an output that stood at ``past[0]`` for `length` samples was due to go on."""
    distance, least = np.abs(past[1 : length + 2] - past[1:2]), 2 * ABRUPT * step
    span = int(np.argmax(distance > least)) if len(distance) else 0
    if not (0 < 2 * span < len(distance) and distance[2 * span] > distance[2 * span - 1]):
        return False
    last, earlier = distance[span], distance[2 * span] - distance[span]
    # Had it kept slowing like this, it would have gone on by last² / (earlier − last).
    beyond = last**2 > (abs(past[0] - past[1]) + least) * (earlier - last)
    return bool(beyond and SLOWING[0] < earlier / last < SLOWING[1])


def _against_noise(
    rows: np.ndarray, y: Array, u: Array, step: float, before: np.ndarray, after: np.ndarray
) -> Array:
    """Return each run's length as a share of the longest that the log's noise would allow.

    Noise shows as zigzags that neither rounding nor the inputs explain, outside the long runs.
    """
    bend, lengths = _bends(rows, y), after - before - 1
    rough = bend * (_uncaused(bend, rows, u) & (np.abs(bend) > FLICKER * step))
    zigzags = np.count_nonzero(rough[1:] * rough[:-1] < 0) - FEWEST_CORNERS
    if zigzags <= 0:
        return np.zeros(len(before))
    share = zigzags / (len(y) - lengths[lengths >= STANDSTILL].sum())
    longest = np.log(FALSE_ALARM / len(y)) / (ZIGZAG_TRIALS * np.log1p(-share))
    # Ringing zigzags too, but it fades before the output rests.
    lead_in = _windows(np.abs(bend))[np.maximum(before - LONGEST_SPIKE, 0)].max(axis=1)
    return (lead_in > np.median(np.abs(rough[rough != 0])) / 2) * lengths / longest


def _made_by_plant(runs: np.ndarray, rows: np.ndarray, y: Array, u: Array) -> bool:
    """Tell whether a linear plant without noise gives the whole log, with the samples in `runs`."""
    step = _resolution(y)
    corners = ~runs & np.roll(runs, 1) & np.roll(runs, -1) & (np.abs(_bends(rows, y)) > step)
    # Free lags can copy any answer to one move, and a staircase if the moves keep time with it.
    if np.count_nonzero(np.diff(u, axis=0)) < 2 or _excess(corners, u) > 0:
        return False
    columns = []
    for signal in (np.ones(len(u)), *(u - u[0]).T[moving(u)]):  # the first is the initial state
        lags = lagged(signal / np.abs(signal).max(), range(FREE_LAGS))
        columns += [lags, *(filtered(ONE, np.array([1, -pole]), lags[-1]) for pole in TAIL_POLES)]
    X = np.vstack(columns).T[rows]
    weights, _, rank, _ = np.linalg.lstsq(X, y - y[0])
    error = np.abs(y - y[0] - X @ weights).max()
    return bool(len(y) > 2 * rank and error < step + EXACT * np.ptp(y))


def _excess(corners: np.ndarray, u: Array) -> int:
    """Return by how many the `corners` outnumber the inputs', which have two for each step."""
    of_inputs = np.abs(np.diff(u, 2, axis=0)) > EXACT * np.ptp(u, axis=0)
    return int(corners.sum() - of_inputs.sum() - 2)  # there may be a step before the log


def _filled_in(
    change: Array, caused: Array, step: float | Array, before: np.ndarray, after: np.ndarray
) -> tuple[bool, np.ndarray]:
    """Tell whether a log was filled in throughout, and which runs were so in any case.

    In each run `change` is zero, to within the resolution `step`. `before` and `after` index the
    samples around the runs, and `caused` is the part of `change` that the inputs explain.
    """
    size, unexplained = np.abs(change), np.abs(change - caused) - ABRUPT * step
    abrupt, lengths = size > ABRUPT * step, after - before - 1
    ends = np.column_stack((before, np.where(after < len(change) - 1, after, before)))
    corners = np.unique(ends[abrupt[ends].all(axis=1)])
    uncaused = np.count_nonzero((unexplained > STRICT * size)[corners])
    throughout = uncaused >= max(FEWEST_CORNERS, CORNER_SHARE * abrupt.sum())
    # Noise as large as the changes around a run leaves each of its samples in it by this chance.
    chance = (step / np.maximum(size, step))[ends].max(axis=1)
    # Runs may also be usual in this log. They gather where it is quiet, and hence the root.
    usual = np.sqrt((lengths.sum() - lengths) / (len(change) - lengths))
    unlikely = np.maximum(chance, usual) ** lengths < FALSE_ALARM / len(change)
    return bool(throughout), unlikely & (unexplained > LENIENT * size)[ends].all(axis=1)


def _caused(change: Array, rows: np.ndarray, u: Array) -> Array:
    """Return the least-squares fit of `change`, in `rows`, to a few lags of each input's moves."""
    from scipy.signal import correlate

    in_all_rows, columns = np.bincount(rows, change, len(u)), [np.zeros((1, len(u)))]
    sizes = np.sort(np.abs(change[change != 0]))
    for signal in u.T[moving(u)] if len(sizes) else ():
        powers = ((signal - signal.mean()) / np.ptp(signal)) ** np.c_[1 : DEGREE + 1]
        moves, *curves = np.diff(powers, prepend=powers[:, :1])
        count = int(np.count_nonzero(moves))
        # The largest changes are cut down, or one false jump would choose the lag.
        limit = sizes[-min(count, FEWEST_CORNERS, len(sizes))]
        likeness = correlate(in_all_rows.clip(-limit, limit), moves)[len(u) - 1 :]
        # A single move could explain any one later event, so its effect must show soon.
        reach = int(LONGEST_DELAY * len(u)) if count > 1 else SHORT_DELAY
        lag = int(np.abs(likeness[:reach]).argmax())
        columns.append(lagged(moves, [lag + more for more in LAGS if lag + more >= 0]))
        columns += [lagged(curve, [lag]) for curve in curves[: count // MOVES_PER_DEGREE]]
    X = np.vstack(columns)[:, rows]
    return solve(X @ X.T, X @ change) @ X


def _uncaused(change: Array, rows: np.ndarray, u: Array) -> np.ndarray:
    return np.abs(change - _caused(change, rows, u)) > LENIENT * np.abs(change)


def _bends(rows: np.ndarray, y: Array) -> Array:
    """Return how far each sample lies from the line through its neighbours."""
    gaps = np.diff(rows)
    return np.pad(np.diff(np.diff(y) / gaps) / (1 / gaps[1:] + 1 / gaps[:-1]), 1)


def _astray(rows: np.ndarray, y: Array, between: np.ndarray) -> Array:
    """Return how far the samples `between` lie from the lines through the others."""
    return np.abs(y - np.interp(rows, rows[~between], y[~between]))


def _runs(inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices just before and just after each run of True. The first must be False."""
    edges = np.diff(inside.astype(int), append=0)
    return np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) + 1


def _within(before: np.ndarray, after: np.ndarray, length: int) -> np.ndarray:
    """Undo `_runs`."""
    index = np.arange(length)
    return np.searchsorted(before, index) > np.searchsorted(after, index, side="right")


def _windows(signal: Array) -> Array:
    """Return a row for each sample, with it and its nearest neighbours."""
    whole = np.lib.stride_tricks.sliding_window_view(signal, 2 * LONGEST_SPIKE + 1)
    return np.pad(whole, ((LONGEST_SPIKE,), (0,)), mode="edge")


def _resolution(y: Array) -> float:
    return max(_least_gap(y), _last_digit(y))


def _least_gap(y: Array) -> float:
    return float(np.diff(np.unique(y)).min())


def _last_digit(y: Array) -> float:
    """Return the unit of the last digit with which the largest values were written."""
    decade = 10 ** np.floor(np.log10(np.abs(y).max()))
    largest = np.unique(y[np.abs(y) >= decade]) / decade
    for digits in range(SINGLE_DIGITS if len(largest) >= FEWEST_VALUES else 0):
        if np.abs(largest - largest.round(digits)).max() < SINGLE_PRECISION**2:
            return float(decade / 10**digits)
    return float(SINGLE_PRECISION * np.abs(y).max())


def _sensor_step(y: Array) -> float:
    """Return a sensor's step. Resampling blurs its levels, except where the output rests on one."""
    gaps = np.diff(np.unique(y[1:][np.diff(y) == 0]))
    least = gaps.min(initial=np.inf)
    single = np.count_nonzero(np.round(gaps / least) == 1)
    return float(least) if single > max(SINGLE_STEPS * len(gaps), CHANCE_STEPS) else _least_gap(y)
