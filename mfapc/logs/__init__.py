"""Read a log of inputs and outputs from a table, as people, spreadsheets and instruments save one.

`files` and `rows` turn a file into rows of cells, and `columns` finds the header and the data.
`cells` reads numbers, `times` reads the time column, and `sampling` makes the samples even.
`reader` takes a table through those last three, and notes what is lost on the way.
"""

import contextlib
import datetime
import math
import numbers
import os
import re
import warnings
import zoneinfo
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_array, as_count, as_number, as_positive
from .._storage import PathLike
from . import files, sampling
from .columns import Key, Table, choose_sheet
from .log import Log, Pieces
from .reader import TableReader

__all__ = ["Log", "Pieces", "read_log"]

Keys = str | int | Sequence[str | int]
Moment = float | str | datetime.date | datetime.time | None
MAX_BYTES = 20_000_000  # reading takes about fifty times a file's size in memory


@overload
def read_log(*arguments: Any, split: Literal[False] = False, **options: Any) -> Log: ...
@overload
def read_log(*arguments: Any, split: Literal[True], **options: Any) -> Pieces: ...
def read_log(  # type: ignore[misc]
    path: PathLike,
    inputs: Keys,
    outputs: Keys,
    time: Keys | None = "auto",
    dt: float | None = None,
    *,
    measured: Keys | None = None,
    lines: tuple[int | None, int | None] | None = None,
    start: Moment = None,
    stop: Moment = None,
    split: bool = False,
    max_gap: float | None = None,
    time_format: str | None = None,
    timezone: str | datetime.tzinfo | None = None,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: ArrayLike = (),
) -> Log | Pieces:
    r"""Read columns of a text table or a workbook, and resample them to one sample time.

    The separator, the decimal mark, the encoding and the header are found from the file. Titles,
    comments, units, blank rows and other columns are passed over. What can be read in two ways is
    refused, and what is lost or filled in is reported. "Reading logs" in the book has the rules.

    Parameters
    ----------
    path : str or path
        A file of at most 20 MB, which for a workbook is its size when unpacked.
    inputs, outputs : str, int, or a sequence of them
        Columns, by name or by position from 0. A name may differ from the header's in letter
        case, and leave out a unit in brackets.
    time : str, int, a pair of them, or None
        The column of numbers, clock times or dates, or a date's and a clock time's columns.
        By default it is the column named ``Time``, if there is one. If there is none, or with
        None, each row is one sample.
    dt : float, optional
        The sample time: by default, the usual step between rows. Inputs are held and outputs
        interpolated. Without a time column, it only says how far apart the rows are, and by
        default it is what an instrument's preamble states.
    measured : str, int, or a sequence of them, optional
        The columns of measured disturbances.
    lines : pair of int or None, optional
        The first and last line to read, counted from 1 as in an editor, a spreadsheet and the
        messages. None leaves an end open. The header may lie above them.
    start, stop : float, str or datetime, optional
        The first and last time to read. Dates and clock times are given in ISO 8601, such as
        ``"2026-03-14 10:30"`` or ``"10:30"``, or as seconds since the log began.
    split : bool
        Whether to return the pieces between outages and restarts, instead of refusing those.
    max_gap : float, optional
        The longest time between two rows to interpolate across: five usual steps by default.
    time_format : str, optional
        As for `datetime.datetime.strptime`, or ``"days"`` for serial dates, or ``"number"``.
        Needed only if times such as ``10:30`` leave it open.
    timezone : str or tzinfo, optional
        The zone of local dates, such as ``"Europe/Berlin"``. Needed across a change of the clocks.
    sheet : str or int, optional
        A workbook's sheet. Needed only if several have the columns.
    separator : str, optional
        The character between cells, with ``" "`` for any white space.
    decimal : {".", ","}, optional
        Needed only if numbers such as ``1,234`` leave it open.
    encoding : str, optional
        Needed only for names in another encoding than UTF-8, UTF-16 or cp1252.
    missing : float or sequence of float
        Numbers that the logger writes for a lost sample, such as -9999.

    Returns
    -------
    Log
        Or with `split`, a tuple of them, whose method ``identify`` fits one model to them all.

    Raises
    ------
    ValueError
        With the line or column and the cause: for a missing column, a mistyped number, a column
        of text, time that stands or runs backwards, an outage, or an ambiguous form.

    Warns
    -----
    UserWarning
        Of lost cells, repeated rows, gaps that were filled in, a workbook's percentages, and a
        `dt` so long that moves are lost.

    Examples
    --------
    >>> import pathlib, tempfile, mfapc
    >>> path = pathlib.Path(tempfile.mkdtemp(), "rig.csv")
    >>> _ = path.write_text("Time;Valve (%);Level\n0;10;1,5\n2;20;1,5\n4;20;1,8\n")
    >>> mfapc.read_log(path, "valve", "level")
    Log(steps=3, dt=2, inputs=['Valve (%)'], outputs=['Level'])
    >>> mfapc.read_log(path, "valve", "level", start=2).y.ravel()
    array([1.5, 1.8])
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a string or a path, got {path!r:.80}")
    u_keys, y_keys = _as_keys("inputs", inputs), _as_keys("outputs", outputs)
    d_keys = [] if measured is None else _as_keys("measured", measured, may_be_empty=True)
    auto = isinstance(time, str) and time == "auto"
    t_keys = [] if time is None or auto else _as_keys("time", time)
    dt = None if dt is None else as_positive("dt", dt)
    max_gap = None if max_gap is None else as_positive("max_gap", max_gap)
    first, last = _as_lines(lines)
    bounds = _as_bound("start", start), _as_bound("stop", stop)
    zone, codes = _as_zone(timezone), as_array("missing", missing).ravel().tolist()
    one_character = isinstance(separator, str) and len(separator) == 1 and separator not in '"\r\n'
    for_time = {"time_format": time_format, "timezone": timezone, "start": start, "stop": stop}
    for name, value, is_good, expected in (
        ("time", time, len(t_keys) <= 2, "one column, or a date's and a clock time's"),
        ("split", split, isinstance(split, bool | np.bool_), "True or False"),
        ("sheet", sheet, isinstance(sheet, str | numbers.Integral), "a name or a position"),
        ("separator", separator, one_character, "one character"),
        ("decimal", decimal, decimal in (".", ","), "'.' or ','"),
        ("encoding", encoding, _is_encoding(encoding), "the name of a text encoding"),
        ("time_format", time_format, isinstance(time_format, str) and time_format, "a string"),
        *((name, v, time is not None, "left out with time=None") for name, v in for_time.items()),
    ):
        if value is not None and not is_good:
            raise ValueError(f"{name} must be {expected}, got {value!r}")

    keys = u_keys + y_keys + d_keys
    try:
        sheets = files.load(Path(path), MAX_BYTES, sheet, separator, encoding)
        table = Table(choose_sheet(sheets, keys + t_keys), keys, t_keys, first, last)
        reader = TableReader(table, [u_keys, y_keys, d_keys], decimal, codes)
        if auto:
            t_keys = reader.default_time(time_format, any(v is not None for v in for_time.values()))
        if time is not None:
            reader.check_channels(t_keys)
        table.check()
        if t_keys:
            readings = reader.read_time(t_keys, time_format, zone)
            logs = reader.by_time(sampling.choose(*readings, *bounds, max_gap), dt, max_gap, split)
        else:
            logs = reader.row_by_row(reader.stated_step(dt) if auto else dt, split)
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    for note in reader.notes:
        warnings.warn(f"{Path(path).name}: {note}", stacklevel=2)
    return logs if split else logs[0]


def _as_keys(name: str, value: Keys, may_be_empty: bool = False) -> list[Key]:
    """Return a list of column names and positions."""
    single = isinstance(value, str) or not np.iterable(value)
    keys = [value] if single else list(value)  # type: ignore[arg-type]
    usable = all(isinstance(key, str | numbers.Integral) and key != "" for key in keys)
    if not (keys or may_be_empty) or not usable or isinstance(value, set | frozenset):
        raise ValueError(f"{name} must be a list of column names or positions, got {value!r:.80}")
    return [str(key) if isinstance(key, str) else as_count(name, key, 0) for key in keys]  # type: ignore[arg-type]


def _as_lines(lines: Any) -> tuple[int, float]:
    if lines is None:
        lines = None, None
    if not isinstance(lines, tuple | list) or len(lines) != 2:
        raise ValueError(f"lines must be a pair (first, last), got {lines!r:.80}")
    first = 1 if lines[0] is None else as_count("lines", lines[0])
    return first, math.inf if lines[1] is None else as_count("lines", lines[1], first)


def _as_bound(name: str, value: Any) -> sampling.Bound:
    """Return a number, a date with its time, or a clock time."""
    if value is None or isinstance(value, datetime.time):
        return value
    if isinstance(value, numbers.Real):
        return as_number(name, float(value))
    if isinstance(value, str | datetime.date | np.datetime64):
        is_clock = re.match(r"\d\d?:", text := str(value))
        with contextlib.suppress(ValueError):
            if is_clock:
                return datetime.time.fromisoformat("0" * (text[1] == ":") + text)
            return datetime.datetime.fromisoformat(text)
    expected = "a number, or a time like '2026-03-14 10:30' or '10:30'"
    raise ValueError(f"{name} must be {expected}, got {value!r:.80}")


def _as_zone(zone: Any) -> datetime.tzinfo | None:
    if zone is None or isinstance(zone, datetime.tzinfo):
        return zone
    try:
        return zoneinfo.ZoneInfo(zone)
    except (KeyError, OSError, TypeError, ValueError):
        expected = "the name of a zone, such as 'Europe/Berlin'"
        raise ValueError(f"timezone must be {expected}, got {zone!r:.80}") from None


def _is_encoding(name: Any) -> bool:
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        return False
    return True
