"""What every fit checks of a log: its shape, its lost samples, and what it cannot identify."""

import itertools
import warnings
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._checks import HUGE, Array, as_signal

#: Inputs move together if some combination of them moves this little, each scaled to size 1.
#: For a pair that is a correlation of 0.9991.
TOGETHER = 0.03
#: Size limits, which bound the time and the memory of a fit.
MAX_INPUTS, MAX_PIECES, MAX_CELLS = 20, 50, 1_000_000


class Signals(NamedTuple):
    """A checked log, with its pieces end to end."""

    u: Array  # (steps, Mu + Md): the inputs, and then the measured disturbances
    y: Array  # (steps, My), NaN where a sample was lost
    starts: tuple[int, ...]  # the first row of each piece
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    measured_names: tuple[str, ...]


def as_log(
    u: Any,
    y: Any,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    measured: Any = None,
    measured_names: Sequence[str] | None = None,
) -> Signals:
    """Check a log that is to be fitted: arrays with time first, or lists of them for pieces.

    Outputs may be NaN. Each needs ten samples that are not, and ten more for each input.
    Channels without a name are numbered from 0: see `labels`.
    """
    several = _in_pieces(u)
    lengths: dict[int, int] = {}  # of each piece of u, which those of the others must match

    def joined(name: str, value: Any, label: str, names: Any) -> tuple[Array, tuple[str, ...]]:
        """Return one signal with its pieces end to end, and the names of its channels."""
        if several and not (isinstance(value, list | tuple) and len(value) == len(u)):
            raise ValueError(f"{name} must be a list of {len(u)} pieces, as u is")
        parts, pieces = value if several else [value], list[Array]()
        for i, part in enumerate(parts):
            where = f"piece {i} of {name}" if several else name
            channels = pieces[0].shape[1] if pieces else None
            pieces.append(as_signal(where, part, channels, lengths.get(i), finite=False))
            lengths[i] = len(pieces[i])
        signal = np.vstack(pieces)
        if name != "y" and signal.shape[1] > MAX_INPUTS:
            most = f"at most {MAX_INPUTS} inputs"
            raise ValueError(f"{name} must have {most}, time first, got {signal.shape}")
        names = _names(parts[0], label, names, signal.shape[1])
        _check_finite(name, signal, labels(name, names))
        return signal, names

    inputs, u_names = joined("u", u, "input_names", input_names)
    outputs, y_names = joined("y", y, "output_names", output_names)
    d_names: tuple[str, ...] = ()
    if measured is not None:
        disturbances, d_names = joined("measured", measured, "measured_names", measured_names)
        inputs = np.hstack((inputs, disturbances))
    _check_length(inputs, outputs, labels("y", y_names))
    starts = tuple(itertools.accumulate(lengths.values(), initial=0))[:-1]
    return Signals(inputs, outputs, starts, u_names, y_names, d_names)


def labels(signal: str, names: Sequence[str]) -> list[str]:
    """Return what messages call each channel: its name, or ``u[0]`` if it has only its number."""
    return [f"{signal}[{i}]" if name == str(i) else name for i, name in enumerate(names)]


def _in_pieces(u: Any) -> bool:
    """Tell a list of pieces from a list of rows, which are 1-D and short."""
    if not isinstance(u, list | tuple) or not u or not all(map(np.iterable, u)):
        return False
    if not (tables := np.ndim(u[0]) == 2) and max(map(len, u)) <= MAX_INPUTS:
        return False
    if not tables and len(u) > 1 and len(set(map(len, u))) == 1 and len(u) <= MAX_PIECES:
        raise ValueError(
            f"u may be {len(u)} inputs or {len(u)} pieces of one: for inputs give "
            "np.column_stack(u), time first, and for pieces give each the shape (steps, 1)"
        )
    if tables and len(u) > MAX_PIECES:
        raise ValueError(f"u must have at most {MAX_PIECES} pieces, got {len(u)}")
    return len(u) <= MAX_PIECES


def _names(value: Any, label: str, names: Any, channels: int) -> tuple[str, ...]:
    """Return the given `names`, or else a table's columns, or else the channels' indices."""
    found = getattr(value, "columns", range(channels)) if names is None else names
    if isinstance(found, str) or not isinstance(found, Collection) or len(found) != channels:
        raise ValueError(f"{label} must be a list of {channels} names, got {names!r}")
    return tuple(map(str, found))


def _check_finite(name: str, signal: Array, names: Sequence[str]) -> None:
    lost = np.isnan(signal) & (name == "y")
    if (bad := np.argwhere(~(np.abs(signal) < HUGE) & ~lost)).size:
        row, channel = bad[0]
        advice = "hold the value before it, or split the log there into a list of pieces"
        raise ValueError(
            f"{name} must be finite, got {signal[row, channel]} in row {row} of {names[channel]} "
            f"({len(bad)} in all): {'mark a lost sample with NaN' if name == 'y' else advice}"
        )


def fewest_samples(inputs: int) -> int:
    """Return how many samples a fit needs: ten for the noise, and ten for each input's path."""
    return 10 * (inputs + 1)


def _check_length(u: Array, y: Array, names: Sequence[str]) -> None:
    fewest, most = fewest_samples(u.shape[1]), MAX_CELLS // max(u.shape[1], 2)
    if not fewest <= len(u) <= most:
        advice = "log for longer" if len(u) < fewest else "fit a part, or use a longer sample time"
        raise ValueError(
            f"u must have {fewest} to {most:,} samples, time first, got {u.shape}: {advice}"
        )
    for name, count in zip(names, np.isfinite(y).sum(axis=0), strict=True):
        if count < fewest:
            raise ValueError(f"output {name} must have {fewest} samples besides NaN, got {count}")


def warn_if_unexciting(u: Array, names: Sequence[str] | None = None, hint: str = "") -> list[str]:
    """Warn of inputs that never move or that move together, and return the messages.

    `u` is a finite signal, ``(steps, Mu)``. Without `names` they are ``u[0]`` and so on. A `hint`
    ends the message on one that never moves. The warnings point at the caller's caller.

    Examples
    --------
    >>> import numpy as np
    >>> warn_if_unexciting(np.array([[0.0, 1.0], [1.0, 1.0], [1.0, 0.0]]))
    []
    """
    called = labels("u", names or [str(j) for j in range(u.shape[1])])
    moves = moving(u)
    messages = [
        f"input {called[j]} never moves, so its effect cannot be identified{hint}"
        for j in np.flatnonzero(~moves)
    ]
    for group in _groups(u[:, moves]):
        *others, last = (called[j] for j in np.flatnonzero(moves)[group])
        messages.append(
            f"inputs {', '.join(others)} and {last} move together, so only their combined effect "
            "can be identified, not that of each: move them independently"
        )
    for message in messages:
        warnings.warn(message, stacklevel=3)
    return messages


def echoes(u: Array, names: Sequence[str], order: int) -> list[str]:
    """Return a message for each input that repeats another one less than `order` samples later."""
    steps, messages = len(u), []
    reach = min(order, steps // 2)
    spectra = np.fft.rfft(np.diff(u, axis=0), 2 * steps, axis=0)
    for i, j in itertools.permutations(range(u.shape[1]), 2):
        likeness = np.fft.irfft(spectra[:, i].conj() * spectra[:, j])[:reach]
        lag = int(np.abs(likeness).argmax())
        pair = np.column_stack((u[: steps - lag, i], u[lag:, j]))
        if lag and moving(pair).all() and _groups(pair):
            messages.append(
                f"input {names[j]} repeats input {names[i]} {lag} samples later, so their effects "
                "cannot be told apart: move them independently"
            )
    return messages


def moving(signal: Array) -> np.ndarray:
    """Tell for each channel whether it changes by more than rounding error, NaN aside."""
    high, low = np.fmax.reduce(signal, axis=0), np.fmin.reduce(signal, axis=0)
    return high - low > 1e-13 * np.maximum(high, -low)


def held(signal: Array) -> Array:
    """Replace each NaN by the last number before it, or at the start by the first one."""
    known = ~np.isnan(signal)
    rows = np.where(known, np.arange(len(signal))[:, None], known.argmax(axis=0))
    return np.take_along_axis(signal, np.maximum.accumulate(rows, axis=0), axis=0)


def _groups(u: Array) -> list[list[int]]:
    """Return the sets of columns of `u` that depend on each other, but for a constant."""
    centred = u - u.mean(axis=0)
    centred /= np.abs(centred).max(axis=0)
    centred /= np.linalg.norm(centred, axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred)
    idle = vectors[:, values < TOGETHER**2]
    linked = np.abs(idle @ idle.T) > TOGETHER
    for _ in linked:  # a link to a member is a link to its whole group
        linked = linked @ linked
    groups = {tuple(np.flatnonzero(row).tolist()) for row in linked}
    return [list(group) for group in sorted(groups) if len(group) > 1]
