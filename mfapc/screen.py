"""The screen: it tells a wild reading, such as a sensor's fault code, from a true jump."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ._checks import HUGE, Array

#: A reading is wild if it misses its prediction by this many times the signal's usual change.
#: White noise never does.
WILD = 20.0
#: The same factor at the start, when little is known of the usual change.
WILD_AT_FIRST = 1000.0
#: Each believed reading takes the factor down by this much, so `WILD` holds after a dozen.
NARROWING = 0.7
#: Each wild reading widens the factor by this much, so that a true jump is soon believed.
WIDENING = 10.0
#: The same for a wild reading that repeats exactly, on a signal that stood still before. That is
#: a fault code on a coarse sensor, or a true jump without noise, and only time can decide.
SLOW_WIDENING = 1.1
#: The usual change is remembered for about 1,000 samples, to outlast a rest.
MEMORY = 0.999
#: A signal that has not moved yet is taken to vary by this share of its level.
SHARE_OF_LEVEL = 0.01
#: A change below this share of a reading may be lost in rounding.
ROUNDING = 1e-12


@dataclass(slots=True)
class Record:
    """What the screen remembers of one signal. Each reading makes a new record."""

    size: float = 0.0  #: the largest recent change or tracking error
    factor: float = WILD_AT_FIRST  #: how many times the usual change is wild
    believed: float = math.nan  #: the last reading that was believed
    change: float = math.nan  #: how far that had moved; NaN while the signal has shown one value
    refused: float = math.nan  #: the last reading, if it was wild


def screen(
    records: list[Record], readings: Array, expected: Array, wanted: Array, floors: Array
) -> tuple[Array, list[Record], list[int]]:
    """Judge one reading of each signal.

    `expected` is its prediction and `wanted` its set-point. `floors` is a change that is known to
    be ordinary for it, or 0.

    Returns the readings with NaN for the wild ones, the new records, and the numbers of the signals
    whose *first* reading has turned out to be the wild one.
    """
    believed, new_records, restarted = readings.copy(), [], []
    signals = records, readings.tolist(), expected.tolist(), wanted.tolist(), floors.tolist()
    for i, (record, reading, prediction, set_point, floor) in enumerate(zip(*signals)):  # noqa: B905
        error = abs(set_point - reading)
        if not abs(reading) < HUGE:
            pass  # it is lost, and says nothing about the signal
        elif math.isnan(record.believed):
            record = Record(size=error, believed=reading)
        elif _first_was_wild(record, reading, prediction, error, floor):
            record = Record(size=error, believed=reading)
            restarted.append(i)
        elif _is_wild(record, reading, prediction, floor):
            record = _refuse(record, reading)
            believed[i] = np.nan
        else:
            record = _believe(record, reading, error)
        new_records.append(record)
    return believed, new_records, restarted


def _first_was_wild(
    record: Record, reading: float, prediction: float, error: float, floor: float
) -> bool:
    """Tell whether the only value seen so far is wild, as judged from this reading."""
    if not math.isnan(record.change):  # it has shown others
        return False
    explained = WILD * max(error, abs(prediction - record.believed))
    ordinary = WILD_AT_FIRST * max(floor, SHARE_OF_LEVEL * abs(reading))
    return _exceeds(reading - prediction, max(explained, ordinary))


def _is_wild(record: Record, reading: float, prediction: float, floor: float) -> bool:
    if reading == record.refused and record.change > ROUNDING * abs(reading):
        return True  # a signal that was moving does not jump and then stand exactly still
    predicted_change = abs(prediction - record.believed)
    usual = max(record.size, predicted_change, floor, SHARE_OF_LEVEL * abs(record.believed))
    return _exceeds(reading - prediction, record.factor * usual)


def _exceeds(miss: float, bound: float) -> bool:
    """Tell whether `miss` is beyond `bound`. A bound of 0 means that no scale is known yet."""
    return bound > 0 and abs(miss) > bound


def _refuse(record: Record, reading: float) -> Record:
    widening = SLOW_WIDENING if reading == record.refused else WIDENING
    return replace(record, factor=min(widening * record.factor, HUGE), refused=reading)


def _believe(record: Record, reading: float, error: float) -> Record:
    change = abs(reading - record.believed)
    size = max(MEMORY * record.size, error, change)
    factor = max(WILD, NARROWING * min(record.factor, WILD_AT_FIRST))
    still_the_first = change == 0 and math.isnan(record.change)
    return Record(size, factor, reading, math.nan if still_the_first else change)
