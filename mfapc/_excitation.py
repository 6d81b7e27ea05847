"""Find the inputs whose effect no fit can learn from a given signal."""

import itertools
import warnings
from collections.abc import Sequence

import numpy as np

from ._checks import Array

#: Inputs move together if some combination of them moves this little, each scaled to size 1.
#: For a pair that is a correlation of 0.9991.
TOGETHER = 0.03


def warn_if_unexciting(u: Array, names: Sequence[str] | None = None) -> list[str]:
    """Warn of inputs that never move or that move together, and return the messages.

    `u` is a finite signal, ``(steps, Mu)``. Without `names` the inputs are numbered from 0. The
    warnings point at the caller of the function that calls this one.

    Examples
    --------
    >>> warn_if_unexciting(np.array([[0.0, 1.0], [1.0, 1.0], [1.0, 0.0]]))
    []
    """
    labels = [str(j) for j in range(u.shape[1])] if names is None else list(names)
    moves = moving(u)
    messages = [
        f"input {labels[j]} never moves, so its effect cannot be identified"
        for j in np.flatnonzero(~moves)
    ]
    for group in _groups(u[:, moves]):
        *others, last = (labels[j] for j in np.flatnonzero(moves)[group])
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
    """Tell for each channel whether it changes by more than rounding error."""
    return np.ptp(signal, axis=0) > 1e-13 * np.abs(signal).max(axis=0)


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
