"""The prediction model: Ψ and Ψ̄ of (5)–(7) and Appendix II."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ._checks import Array, as_count
from .model import EDLM, largest_pole

#: Size limits, which turn a slip of the keyboard into an error instead of a frozen machine.
MAX_HORIZON = 10_000
MAX_ENTRIES = 50_000_000


def prediction_matrices(
    model: EDLM | Sequence[EDLM], horizon: int, control_horizon: int | None = None
) -> tuple[Array, Array]:
    """Return Ψ_Nu and Ψ̄ of (5)–(7): ``Y = E y(k) + Ψ_Nu ΔU_Nu + Ψ̄ ΔU(k-1)``.

    Parameters
    ----------
    model : EDLM or sequence of EDLM
        One model, frozen over the horizon, or the N models of steps k … k+N−1 (Appendix II).
    horizon : int
        N, the number of predicted samples.
    control_horizon : int, optional
        Nu, the number of planned moves. N by default, which gives Ψ of (6).

    Returns
    -------
    Psi : ndarray, shape (N*My, Nu*Mu)
        The effect of the planned moves Δu(k) … Δu(k+Nu−1) on y(k+1) … y(k+N).
    Psi_bar : ndarray, shape (N*My, Lu*Mu + Ly*My)
        The effect of the past moves Δu(k−1) … Δu(k−Lu) and then, in the full form, of the
        past output changes Δy(k) … Δy(k−Ly+1).

    Examples
    --------
    >>> import mfapc
    >>> Psi, Psi_bar = mfapc.prediction_matrices(mfapc.EDLM([1.0, 0.5]), horizon=2)
    >>> Psi
    array([[1. , 0. ],
           [1.5, 1. ]])
    >>> Psi_bar
    array([[0.5, 0. ],
           [0.5, 0. ]])
    """
    if isinstance(model, EDLM):
        return frozen_matrices(model, *check_horizons(model, horizon, control_horizon))
    _check_models(model, as_count("horizon", horizon, high=MAX_HORIZON))
    return _by_recursion(model, check_horizons(model[0], horizon, control_horizon)[1])


def frozen_matrices(model: EDLM, N: int, Nu: int) -> tuple[Array, Array]:
    """Return Ψ_Nu and Ψ̄ of one model, for horizons that have been checked."""
    if model.output_order:
        return _by_substitution(model, N, Nu)

    # In the partial form the sums in (5) are the step response: s[n] = Φ₁ + … + Φₙ, and s[0] = 0.
    Lu, My, Mu = model.phi_u.shape
    s = np.zeros((My, N + Lu + 1, Mu))  # the lag is the middle axis, as in the PJM
    s[:, 1 : Lu + 1] = model.pjm.reshape(My, Lu, Mu)
    s = s.cumsum(axis=1)

    i = np.arange(1, N + 1)[:, None]  # the block row of y(k+i)
    planned = np.arange(Nu)  # the block column of Δu(k+j)
    past = np.arange(1, Lu + 1)  # the block column of Δu(k−j)
    Psi = _block_rows(s, np.maximum(i - planned, 0))  # s[i − j], and 0 before the move
    Psi_bar = _block_rows(s, i + past)  # s[i + j] − s[j]: the effect that is still to come
    Psi_bar -= s[:, 1 : Lu + 1].reshape(My, -1)
    return Psi.reshape(N * My, -1), Psi_bar.reshape(N * My, -1)


def _by_recursion(models: Sequence[EDLM], Nu: int) -> tuple[Array, Array]:
    """Return Ψ_Nu and Ψ̄ for the model of each step, in either form: Appendix II.

    Each Δy is written as a matrix on the planned moves, the past moves and the past Δy.
    """
    N, Ly = len(models), models[0].output_order
    Lu, My, Mu = models[0].phi_u.shape
    n_moves = (Nu + Lu) * Mu

    # (3): Δu(k+j) enters Δy(k+1+i) through the block of lag i − j of step i's model.
    pjms = np.array([model.pjm for model in models])
    blocks = np.zeros((N, My, Lu + 1, Mu))  # each step's blocks, and then one of zeros
    blocks[:, :, :Lu] = pjms[:, :, : Lu * Mu].reshape(N, My, Lu, Mu)
    i = np.arange(N)[:, None]
    j = np.concatenate((np.arange(Nu), -np.arange(1, Lu + 1)))
    lag = np.where((j <= i) & (i - j < Lu), i - j, Lu)
    dy = np.zeros((N, My, n_moves + Ly * My))
    dy[:, :, :n_moves] = blocks[i, :, lag].swapaxes(1, 2).reshape(N, My, -1)

    # (52): each Δy also depends on the Ly changes before it.
    if Ly:
        before = np.eye(Ly * My, dy.shape[2], n_moves)
        for step, output_terms in zip(dy, pjms[:, :, Lu * Mu :], strict=True):
            step += output_terms.dot(before)
            before = np.concatenate((step, before[:-My]))

    # (5): y(k+1+i) − y(k) is the sum of the changes so far.
    Y = dy.cumsum(axis=0).reshape(N * My, -1)
    return Y[:, : Nu * Mu].copy(), Y[:, Nu * Mu :].copy()


def _by_substitution(model: EDLM, N: int, Nu: int) -> tuple[Array, Array]:
    """Return what ``_by_recursion([model] * N, Nu)`` does, in half the time for a long horizon."""
    Lu, My, Mu = model.phi_u.shape
    Ly = model.output_order
    on_u = np.zeros((My, Nu + Lu + N, Mu))  # by lag, with zeros before the first and after the last
    on_u[:, Nu : Nu + Lu] = model.phi_u.swapaxes(0, 1)
    on_y = np.zeros((My, Ly + N, My))
    on_y[:, :Ly] = model.phi_y.swapaxes(0, 1)
    i = np.arange(N)[:, None]
    j = np.concatenate((np.arange(Nu), -np.arange(1, Lu + 1)))
    by_moves, by_outputs = _block_rows(on_u, Nu + i - j), _block_rows(on_y, i + np.arange(Ly))
    added = np.concatenate((by_moves, by_outputs), axis=2)
    Y = response_to(model, added.reshape(N * My, -1))
    return Y[:, : Nu * Mu].copy(), Y[:, Nu * Mu :].copy()


def response_to(model: EDLM, added: Array) -> Array:
    """Return Y − E y(k) for each column of `added`, which is added to Δy(k+1) … Δy(k+N).

    Over the horizon, (52) is one banded triangular system. For Ly = 1, with F = phi_y[0]::

        [ I        ] [Δy(k+1)]
        [-F  I     ] [Δy(k+2)] = added
        [   -F  I  ] [Δy(k+3)]
    """
    # All block columns are alike. LAPACK wants each column from its diagonal entry, c, down.
    My = model.n_outputs
    column = np.concatenate((np.eye(My), -model.phi_y.reshape(-1, My), np.zeros((My, My))))
    bands = np.array([column[c : c - My, c] for c in range(My)])
    channels = np.arange(len(added)) % My
    dy, _ = lapack.dtbtrs(bands[channels].T, added, uplo="L", diag="U")
    return dy.reshape(-1, My, added.shape[1]).cumsum(axis=0).reshape(added.shape)  # (5)


def _block_rows(blocks: Array, which: np.ndarray) -> Array:
    """Return the block rows of the matrix whose block (i, j) is ``blocks[:, which[i, j]]``."""
    chosen = blocks.take(which, axis=1)  # (My, i, j, Mu)
    return chosen.swapaxes(0, 1).reshape(len(which), len(blocks), -1)


def check_horizons(model: EDLM, horizon: int, control_horizon: int | None) -> tuple[int, int]:
    """Return N and Nu, if they are in order and their matrices fit the size limit."""
    N = as_count("horizon", horizon, high=MAX_HORIZON)
    Nu = N if control_horizon is None else as_count("control_horizon", control_horizon, high=N)
    Lu, My, Mu = model.phi_u.shape
    entries = max(N * My * ((Nu + Lu) * Mu + model.output_order * My), (Nu * Mu) ** 2)
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"horizon={N} and control_horizon={Nu} with {model} need a matrix of "
            f"{entries:,} entries; the limit is {MAX_ENTRIES:,}"
        )
    return N, Nu


def warn_if_unreachable(model: EDLM, N: int, Q: Array, *, fixed: bool) -> None:
    """Warn of each weighted output that no input moves within the horizon."""
    span = model.order + model.output_order * model.n_outputs  # no delay can be longer
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.abs(model.step_response(span))
    moved = (size > 1e-12 * np.abs(model.phi_u).max(axis=0)).any(axis=2)
    needed = moved.argmax(axis=0) + 1
    late = np.flatnonzero((Q > 0) & (needed > N))
    never = np.flatnonzero((Q > 0) & ~moved.any(axis=0) & fixed)
    within = f"within horizon={N}: the delay needs horizon >= {needed[late].max(initial=0)}"
    for outputs, when in ((late, within), (never, "at any horizon")):
        if len(outputs):
            names = ", ".join(f"y[{i}]" for i in outputs)
            warnings.warn(f"no input reaches output {names} {when}", stacklevel=3)


def check_growth(model: EDLM, N: int, *, limited: bool) -> None:
    """Refuse a horizon over which an unstable model grows too much for floating point.

    A growth of 1e11 leaves five digits of the plan. With limits, the quadratic program works on
    its square, and so stops being exact soon after 1e4.
    """
    pole = largest_pole(model)
    digits_per_step = np.log10(max(pole, 1.0))
    digits = N * digits_per_step
    if digits <= (4 if limited else 11):
        return
    trouble = (
        f"horizon={N} is too long for this plant: with a pole at {pole:.3g} the prediction "
        f"grows 1e{digits:.0f} times, and rounding spoils the plan"
    )
    advice = f"Use horizon <= {max(int(4 / digits_per_step), 1)}"
    if digits > 11:
        raise ValueError(f"{trouble}. {advice}")
    warnings.warn(f"{trouble} while a limit acts. {advice}", stacklevel=5)


def _check_models(model: Sequence[EDLM], N: int) -> None:
    """Refuse anything but one model for each of the N steps."""
    if not isinstance(model, Sequence) or not all(isinstance(m, EDLM) for m in model):
        raise ValueError(f"model must be an EDLM or a sequence of them, got {model!r:.80}")
    sizes = {(m.phi_u.shape, m.phi_y.shape) for m in model}
    if len(model) != N or len(sizes) != 1:
        raise ValueError(
            f"model must hold horizon={N} models of one size, got {len(model)} of {len(sizes)}"
        )
