"""From a table to a log, with a note of all that is lost or filled in on the way."""

import contextlib
import datetime
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate

import numpy as np

from .._checks import Array
from .._excitation import held
from . import cells, sampling, times
from .cells import Column
from .columns import RECALCULATE, SAMPLE_TIME, Key, Table
from .log import Log, Pieces
from .sampling import Clock


class TableReader:
    """Reads one table. `keys` lists its inputs, its outputs and its measured disturbances."""

    def __init__(
        self, table: Table, keys: list[list[Key]], decimal: str | None, missing: Sequence[float]
    ) -> None:
        self.table, self.decimal, self.missing = table, decimal, missing
        self.positions: list[int] = []
        self.signals = self._claim([key for group in keys for key in group])
        self.roles = np.repeat(list("uyd"), [len(group) for group in keys])
        #: What the caller must be warned of.
        self.notes: list[str] = []

    def _claim(self, keys: list[Key]) -> list[Column]:
        found = []
        for key in keys:
            found.append(self.table.column(position := self.table.position(key), key))
            if position in self.positions:
                raise ValueError(f"column {found[-1].name!r} is asked for twice")
            self.positions.append(position)
        return found

    def _numbers(self, columns: list[Column], missing: Sequence[float] = ()) -> Array:
        table = self.table
        return cells.to_numbers(columns, self.decimal, table.separator, table.cells(), missing)

    def default_time(self, time_format: str | None, needed: bool) -> list[Key]:
        """Return the column named Time, with one named Date if it needs that, or LabVIEW's."""
        table = self.table

        def free(name: str) -> list[int]:
            return [n for n in table.find(name) if n not in self.positions]

        def first_cell(name: str) -> str:
            return table.data[0].cell(free(name)[0]) if len(free(name)) == 1 else ""

        if (own := self._x_columns()) and table.data[0].cell(own[0]):
            return [own[0]]
        is_clock = re.fullmatch(r"(?i)[\d:.,]+:[\d.,]+( ?[ap]m)?", first_cell("Time"))
        has_date = times.is_date(first_cell("Date"))
        if is_clock and has_date and (time_format is None or "%d" in time_format):
            return ["Date", "Time"]
        return ["Time"] if needed or free("Time") else []

    def _x_columns(self) -> list[int]:
        """Return the column of times that LabVIEW has written before each signal."""
        found = [n for n in self.table.find("X_Value") if n not in self.positions]
        before = ([n for n in found if n < position] for position in self.positions)
        return [columns[-1] for columns in before if columns]

    def check_channels(self, keys: list[Key]) -> None:
        """Refuse signals that an instrument sampled at other times than those of the rows."""
        table, own = self.table, self._x_columns()
        advice = "read the channels apart, with time=None and dt, and bring them to one time"
        # LabVIEW's column of times belongs to the channel that follows it.
        owners = [n + 1 for n in map(table.position, keys) if n in table.find("X_Value")]
        for stated in table.settings(f"{SAMPLE_TIME}|X0", self.positions + owners):
            if len(set(stated.cells)) > 1:
                cause = f"the channels have different sample times, {sorted(set(stated.cells))}"
                raise stated.error(0, f"{cause}: {advice}")
        if len({tuple(table.column(n).cells) for n in set(own)}) > 1:
            raise ValueError(f"the channels have different sample times in X_Value: {advice}")

    def read_time(
        self, keys: list[Key], time_format: str | None, zone: datetime.tzinfo | None
    ) -> tuple[Column, list[times.Times]]:
        """Return the time column, or a date's and a clock time's as one, and its readings."""
        column, *clock = self._claim(keys)
        if clock:  # a merged date stands in its first row only, and a workbook's is at midnight
            dates: Iterable[str] = accumulate(column.cells, lambda above, date: date or above)
            pairs = zip(dates, clock[0].cells, strict=True)
            joined = [f"{date.removesuffix(' 00:00:00')} {time}" for date, time in pairs]
            column = Column(f"{column.name} and {clock[0].name}", joined, column.lines)
        rows = list(zip(column.cells, *(signal.cells for signal in self.signals), strict=True))
        is_repeat = np.array([n > 0 and row == rows[n - 1] for n, row in enumerate(rows)])
        if is_repeat.any():
            first = column.lines[is_repeat.argmax()]
            self.notes.append(f"{is_repeat.sum()} repeated row(s) were dropped, as line {first}")
            kept = np.flatnonzero(~is_repeat).tolist()
            column, *self.signals = (each.take(kept) for each in (column, *self.signals))
        return column, self._readings(column, time_format, zone)

    def _readings(
        self, column: Column, time_format: str | None, zone: datetime.tzinfo | None
    ) -> list[times.Times]:
        some = column.cells[:: len(column.cells) // 100 + 1]
        numeric = 2 * sum(cells.is_number(cell) or cells.is_quantity(cell) for cell in some)
        if time_format in ("days", "number") or (time_format is None and numeric >= len(some)):
            readings = times.from_numbers(column, self._numbers([column])[:, 0], time_format, zone)
        else:
            readings = times.from_text(column, time_format, zone)
        if zone is not None and readings[0].day is None:
            raise ValueError(f"timezone needs dates, and column {column.name!r} holds none")
        return readings

    def stated_step(self, dt: float | None) -> float | None:
        """Return `dt`, or else the preamble's sample time. Note signs that the rows are uneven."""
        for position in [n for n in self.table.time_like() if n not in self.positions][:1]:
            with contextlib.suppress(ValueError):
                column = self.table.column(position)
                readings = self._readings(column, None, None)
                clock = sampling.choose(column, readings, None, None, None)
                steps = np.diff(clock.t)
                if clock.rows[0] or (steps.min() != 0 and times.uneven(clock.t)):
                    self.notes.append(
                        f"each row is taken as one sample, but column {column.name!r} does not "
                        f"rise evenly: give time={column.name!r} if it is the time, or time=None"
                    )
        found = {}
        for stated in self.table.settings(SAMPLE_TIME, self.positions):
            try:
                found[float(self._numbers([stated])[0, 0])] = stated
            except ValueError:
                if dt is None:
                    raise
        for step, stated in found.items():
            said = f"line {stated.lines[0]} states {stated.name} {stated.cells[0]}"
            if dt is None and step > 0:
                if len(found) > 1:
                    raise ValueError(f"{said}, and another line does not: give lines and dt")
                return step
            if dt and step > 0 and abs(dt / step - 1) > 0.01:
                advice = "give time=None if dt is right"
                self.notes.append(f"the rows are taken to be dt={dt:g} apart, but {said}: {advice}")
        return dt

    def row_by_row(self, dt: float | None, split: bool) -> Pieces:
        """Return the log, or its pieces, with each row as one sample."""
        restarts, lines = self.table.restarts, self.signals[0].lines
        restarts = [line for line in restarts if lines[0] < line <= lines[-1]]
        if restarts and not split:
            raise ValueError(
                f"the header is repeated above line {restarts[0]}, and no time says how the runs "
                "join: give split=True to read the pieces, or choose one with lines=(first, last)"
            )
        # Count the rows, with a leap at each restart.
        t = np.arange(len(lines)) + 2.0 * sampling.GAP * np.cumsum(np.isin(lines, restarts))
        values, parts = self._values(self.signals, t, sampling.GAP, split)
        return Pieces(self._log(values[part], dt) for part in parts)

    def by_time(self, clock: Clock, dt: float | None, max_gap: float | None, split: bool) -> Pieces:
        """Return the log, or its pieces, with a sample at every `dt`."""
        sampling.check(clock, max_gap, split, self.table.restarts)
        signals = [column.take(clock.rows) for column in self.signals]
        values, parts = self._values(signals, clock.t, max_gap, split)
        step = sampling.usual_step([clock.t[part] for part in parts])
        dt = dt or step
        counts = [sampling.count_samples(clock.t[part], dt, step) for part in parts]
        if max(counts) < 2 or sum(counts) > sampling.MAX_SAMPLES:
            limit, span = sampling.MAX_SAMPLES, np.ptp(clock.t)
            raise ValueError(f"dt must give 2 to {limit:,} samples in {span:g}, got {dt}")
        self.notes += sampling.report_gaps(clock, parts, step)

        logs, is_output, loses_moves = [], self.roles == "y", False
        for part in parts:
            rows, y = sampling.resample(clock.t[part], values[part][:, is_output], dt, step)
            u = values[part][:, self.roles == "u"]
            moves = np.cumsum(np.diff(u, axis=0, prepend=u[:1]) != 0, axis=0)[rows]
            loses_moves |= dt > 1.5 * step and bool((np.diff(moves, axis=0) > 1).any())
            sampled = values[part][rows]
            sampled[:, is_output] = y
            logs.append(self._log(sampled, dt))
        if loses_moves:
            self.notes.append(
                f"an input moves more than once within dt={dt:g}, and those moves are lost"
            )
        return Pieces(logs)

    def _values(
        self, signals: list[Column], t: Array, max_gap: float | None, split: bool
    ) -> tuple[Array, list[slice]]:
        """Return the signals' numbers, with lost inputs held, and the rows of each piece."""
        values = self._numbers(signals, self.missing)
        lost = np.isnan(values)
        self._note_lost(signals, lost)
        self._note_codes(signals, values)
        parts = [slice(0, len(t))]
        if split:
            parts = sampling.pieces(t, ~lost.all(axis=1), max_gap)
            if lone := [signals[0].lines[p.start] for p in parts if p.stop - p.start < 2]:
                self.notes.append(
                    f"{len(lone)} lone row(s) between outages were left out, as line {lone[0]}"
                )
            if not (parts := [part for part in parts if part.stop - part.start > 1]):
                raise ValueError("no piece has two rows: raise max_gap")
        values[:, self.roles != "y"] = held(values[:, self.roles != "y"])
        return values, parts

    def _note_lost(self, signals: list[Column], lost: np.ndarray) -> None:
        reports = []
        for column, role, is_lost in zip(signals, self.roles, lost.T, strict=True):
            if is_lost.all():
                raise ValueError(f"column {column.name!r} holds no numbers")
            if rows := np.flatnonzero(is_lost).tolist():
                texts = Counter(column.cells[row] for row in rows).most_common(4)
                quoted = ", ".join(f"{text!r:.40}" if text else "empty" for text, _ in texts)
                first = column.lines[rows[0]]
                where = f"from line {first} on" if rows[1:] else f"on line {first}"
                action = "NaN" if role == "y" else "held"
                if role != "y" and is_lost[0]:
                    action += ", at the start from its first number"
                reports.append(f"{len(rows)} in {column.name!r} {where} ({quoted}), now {action}")
        if reports:
            self.notes.append(f"{lost.sum()} lost cell(s): {'; '.join(reports)}")

    def _note_codes(self, signals: list[Column], values: Array) -> None:
        """Note numbers that may not mean what they say: percentages, zeros, and -9999."""
        for column, numbers in zip(signals, values.T, strict=True):
            if any(isinstance(cell, cells.Percentage) for cell in column.cells):
                self.notes.append(f"{column.name!r} is read as 0.4 for 40%, where CSV gives 40")
            elif column.all_formulas_zero():  # LibreOffice saves another program's zeros as results
                self.notes.append(f"formulas in {column.name!r} are all 0: if wrong, {RECALCULATE}")
            lowest = np.nanmin(numbers)
            others = numbers[numbers > lowest]
            is_code = re.fullmatch(r"-(9{3,6}(\.(9+|25))?|3276[78])", code := f"{lowest:.15g}")
            if is_code and len(others) and others.min() - lowest > np.ptp(others):
                self.notes.append(
                    f"{code} in {column.name!r} on line {column.lines[np.nanargmin(numbers)]} "
                    f"is taken as a number: if it marks a lost sample, give missing={code}"
                )

    def _log(self, values: Array, dt: float | None) -> Log:
        u, y, d = (np.ascontiguousarray(values[:, self.roles == role]) for role in "uyd")
        names = np.array([signal.name for signal in self.signals], dtype=object)
        inputs, outputs, measured = (tuple(names[self.roles == role]) for role in "uyd")
        return Log(u, y, dt, inputs, outputs, d if measured else None, measured)
