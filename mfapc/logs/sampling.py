"""Choose the rows of a log by their times, cut it at its outages, and sample it evenly."""

import datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .cells import Column
from .times import DAY, HOUR, Times, example_format, uneven

#: More usual steps than this between rows are an outage. A logger that lags drops fewer.
GAP = 5
MAX_SAMPLES = 10_000_000

Bound = float | datetime.datetime | datetime.time | None


class Clock(NamedTuple):
    """The chosen rows in the order of time, with their times and their cells."""

    rows: list[int]
    t: Array
    column: Column
    #: Whether they are dates with no zone, so that a leap of an hour may be a change of the clocks.
    local: bool = False

    def between(self, row: int) -> str:
        """Describe the step that ends in `row`."""
        return f"from {self.column.cells[row - 1]} to {self.column.cells[row]}"

    def hint(self, row: int) -> str:
        """Name the time zone as a cause, if the step that ends in `row` is an hour off."""
        usual = _median_step(self.t)
        off = abs(self.t[row] - self.t[row - 1] - usual)
        changed = self.local and bool(abs(off - HOUR) < min(usual, HOUR) / 2)
        return "; if the clocks changed there, give timezone, such as 'Europe/Berlin'" * changed


def choose(
    column: Column, readings: list[Times], start: Bound, stop: Bound, max_gap: float | None
) -> Clock:
    """Return the rows from `start` to `stop`, under the one reading in which time runs evenly."""
    clocks = {}
    for times in readings:
        rows = np.flatnonzero((_past(times, start) >= 0) & (_past(times, stop) <= 0))
        if times.day is not None and (np.diff(times.t[rows]) < 0).all():  # the newest row first
            rows = rows[::-1]
        if len(rows) > 1:
            local = times.day is not None and np.array_equal(times.t, times.wall)  # type: ignore[arg-type]
            t = times.t[rows] - times.t[rows[0]]
            clocks[times.way] = Clock(rows.tolist(), t, column.take(rows.tolist()), local)
    if not clocks:
        span = f"the times run from {column.cells[0]} to {column.cells[-1]}"
        raise ValueError(f"start and stop must leave at least two rows, but {span}")

    def faults(clock: Clock) -> tuple[int, bool, int]:
        yearly = _median_step(clock.t) >= 365 * DAY  # no plant is sampled so
        return int(_breaks(clock.t, max_gap).sum()), yearly, uneven(clock.t)

    ranked = sorted(clocks, key=lambda way: (faults(clocks[way]), np.abs(clocks[way].t).max()))
    best = clocks[ranked[0]]
    for way in ranked[1:]:
        other = clocks[way]
        same_rows = other.rows == best.rows
        differs = np.abs(other.t - best.t) > 1e-6 if same_rows else np.array([True])
        if faults(other) == faults(best) and differs.any() and not (same_rows and faults(best)[0]):
            row = int(differs.argmax())
            cell, ways = best.column.cells[row], sorted([ranked[0], way])
            forms = " or ".join(repr(example_format(cell, way)) for way in ways)
            cause = f"may have the {ways[0]} or the {ways[1]} first: give time_format={forms}"
            raise best.column.error(row, f"{cell!r} {cause}")
    return best


def _past(times: Times, bound: Bound) -> Array:
    """Return how far each row lies past `bound`: zero if there is none."""
    if bound is None:
        return np.zeros(len(times.t))
    if isinstance(bound, float):
        if times.wall is None:
            return times.t - bound
        return np.round(times.t - times.t.min() - bound, 6)
    if isinstance(bound, datetime.datetime) and times.day is not None:
        seconds = (np.datetime64(bound.replace(tzinfo=None)) - times.day) / np.timedelta64(1, "s")
        offset = bound.utcoffset()
        t: Any = times.wall if offset is None else times.t + offset.total_seconds()
        return np.round(t - seconds, 6)
    if isinstance(bound, datetime.time) and times.wall is not None and np.ptp(times.wall) < DAY:
        clock = HOUR * bound.hour + 60 * bound.minute + bound.second + bound.microsecond / 1e6
        days = round(((times.wall.min() + times.wall.max()) / 2 - clock) / DAY)  # the nearest
        return np.round(times.wall - clock - DAY * days, 6)
    kind = "numbers" if times.wall is None else "dates" if times.day is not None else "clock times"
    raise ValueError(f"start and stop must be {kind}, as the time column holds, got {bound}")


def _median_step(t: Array) -> float:
    steps = np.diff(t)
    steps = np.sort(steps[steps > 0])
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else 0.0


def _breaks(t: Array, max_gap: float | None) -> Any:
    """Tell for each step whether time stands, runs backwards or leaps."""
    steps = np.diff(t)
    return (steps <= 0) | (steps > (1 + 1e-9) * (max_gap or GAP * _median_step(t)))


def check(clock: Clock, max_gap: float | None, split: bool, restarts: list[int]) -> None:
    """Refuse time that stands still and, unless the log may be `split`, any other break."""
    steps, breaks = np.diff(clock.t), _breaks(clock.t, max_gap)
    longest = max_gap or GAP * _median_step(clock.t)
    choose = "give split=True to read the log in pieces, choose one with"
    for bad, cause, advice in (
        ((steps < 0) & (not split), "time runs backwards", f"{choose} lines=(first, last)"),
        (steps == 0, "time stands still", "if the rows are evenly spaced, give time=None and dt"),
        (
            breaks & (not split),
            f"there is a gap of more than {longest:g}",
            f"{choose} start and stop, or raise max_gap to interpolate across it",
        ),
    ):
        for row in np.flatnonzero(bad)[:1] + 1:
            where = clock.between(row)
            if clock.column.lines[row] in restarts:
                where += ", where a repeated header begins a new segment"
            raise clock.column.error(row, f"{cause}, {where}: {advice}{clock.hint(row)}")


def pieces(t: Array, alive: Any, max_gap: float | None) -> list[slice]:
    """Return the runs of rows between breaks in time, and between long runs of none `alive`."""
    longest = max_gap or GAP * _median_step(t)
    edges = [0, *np.flatnonzero(_breaks(t, max_gap)) + 1, len(t)]
    found = []
    for first, end in pairwise(edges):
        rows = first + np.flatnonzero(alive[first:end])
        runs = np.split(rows, np.flatnonzero(_breaks(t[rows], longest)) + 1)
        found += [slice(run[0], run[-1] + 1) for run in runs if len(run)]
    return found


def usual_step(times: list[Array]) -> float:
    """Return the roundest sample time that keeps in step with the rows to the end of the log."""
    steps = np.concatenate([np.diff(t) for t in times])
    span = sum(t[-1] - t[0] for t in times)
    count = np.round(steps / np.median(steps)).sum()  # a missing row counts too
    rounded = (float(f"{span / count:.{digits}g}") for digits in range(1, 18))
    exact = np.ptp(steps) < 1e-4 * steps[0]
    return next(dt for dt in rounded if abs(count - span / dt) < (1e-4 if exact else 0.3))


def report_gaps(clock: Clock, parts: list[slice], step: float) -> list[str]:
    """Describe the places where rows are missing, and `resample` fills them in."""
    rows = np.concatenate([np.arange(part.start + 1, part.stop) for part in parts])
    missing = np.round((clock.t[rows] - clock.t[rows - 1]) / step) - 1
    rows, missing = rows[missing > 0], missing[missing > 0]
    if not len(rows):
        return []
    longest = rows[np.argsort(-missing, kind="stable")]
    places = [f"before line {clock.column.lines[n]} ({clock.between(n)})" for n in longest[:3]]
    hint = next(filter(None, map(clock.hint, longest[:3])), "")
    return [
        f"{missing.sum():.0f} missing row(s) in {len(rows)} gap(s) were filled in, with inputs "
        f"held and outputs interpolated: {', '.join(places)}{', …' * (len(rows) > 3)}{hint}"
    ]


def resample(t: Array, y: Array, dt: float, step: float) -> tuple[Any, Array]:
    """Return the row whose inputs hold at every `dt` from the first row, and `y` interpolated."""
    t = t - t[0]
    # A row that is written a little late still belongs to its sample, not to the next one.
    slack = min(step, dt) / 2
    grid = dt * np.arange(count_samples(t, dt, step))
    if len(grid) == len(t) and np.abs(grid - t).max() < 1e-4 * dt:
        return np.arange(len(t)), y
    rows = np.searchsorted(t, grid + slack * (1 - 1e-6)) - 1
    nearest = np.searchsorted((t[1:] + t[:-1]) / 2, grid)
    sampled = np.full((len(grid), y.shape[1]), np.nan)
    for n, known in enumerate(~np.isnan(y.T)):
        if known.any():  # a sample is lost if its nearest row is, and no other lies within dt/2
            first, end = (np.searchsorted(t[known], grid + side * 0.499 * dt) for side in (-1, 1))
            kept = known[nearest] | (end > first)
            sampled[kept, n] = np.interp(grid[kept], t[known], y[known, n])
    return rows, sampled


def count_samples(t: Array, dt: float, step: float) -> int:
    """Return how many samples the rows span. The last row may be a third of a step early."""
    return int(min((t[-1] - t[0] + 0.35 * min(step, dt)) / dt, MAX_SAMPLES)) + 1
