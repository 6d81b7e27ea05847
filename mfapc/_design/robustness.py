"""Law (9) in the frequency domain, for many tunings at once: robustness and margins.

With q = z⁻¹, a loop whose plant is the model times Δ(q), a diagonal error on its inputs, obeys
``[R(q) + S(q) Δ(q)] Δu = 0``. R holds the controller's memory of its own moves, and S their way
back through the plant. So a pole crosses the unit circle only where det(R + S Δ) is zero on it.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..model import EDLM

#: The margins are followed up to this factor on the gain, and this delay in samples.
MAX_GAIN, MAX_DELAY = 100.0, 1_000


class Feedback(NamedTuple):
    """The first move (10) of each of several tunings: ``Δu = error (y* - y) - memory past``."""

    error: Array  # gᵀP E, (tunings, Mu, My)
    memory: Array  # gᵀP Ψ̄, (tunings, Mu, the columns of Ψ̄)

    def subset(self, which: np.ndarray) -> "Feedback":
        """Return the feedback of some of the tunings."""
        return Feedback(self.error[which], self.memory[which])


def frequencies(n: int) -> Array:
    """Return about 2n angles up to π, of which half are spaced evenly and half by ratio."""
    return np.union1d(np.geomspace(1e-5, 1, n), np.linspace(0, np.pi, n + 1)[1:])


def loop_matrices(model: EDLM, T: Array, feedback: Feedback, omega: Array) -> tuple[Array, Array]:
    """Return R and S, each ``(tunings, angles, Mu, Mu)``. `T` is the observer's polynomial."""
    (Lu, My, Mu), Ly = model.phi_u.shape, model.output_order
    q = np.exp(-1j * omega)[:, None, None]

    def at(row: Array, width: int) -> Array:
        """Evaluate ``[C₀ C₁ …]``, whose blocks have `width` columns, as C₀ + C₁q + …."""
        blocks = row.reshape(*row.shape[:-1], row.shape[-1] // width, width)
        powers = q[:, 0] ** np.arange(blocks.shape[-2])
        return np.moveaxis(np.tensordot(blocks, powers, (-2, 1)), -1, -3)

    B = q * at(model.pjm[:, : Lu * Mu], Mu)  # (52) is A Δy = B Δu
    A = np.eye(My) - q * at(model.pjm[:, Lu * Mu :], My)
    G = np.linalg.solve(A, B)
    moves, changes, innovations = np.split(feedback.memory, [Lu * Mu, Lu * Mu + Ly * My], axis=-1)
    R = np.eye(Mu) + q * at(moves, Mu)
    S = (feedback.error[:, None] / (1 - q) + at(changes, My)) @ G
    if T.size:  # the innovation is (A Δy - B Δu) / T
        filtered = at(innovations, My) @ B / (1 + q * at(T[None], 1))
        R, S = R - filtered, S + filtered
    return R, S


def error_disc(gain_factor: float, delay_error: float, omega: Array) -> tuple[Array, Array]:
    """Return the centre and radius of the least disc that holds every ``g exp(-jωd)`` allowed."""
    high, low = gain_factor, 1 / gain_factor
    turn = np.exp(1j * np.minimum(omega * delay_error, np.pi))
    cosine = np.maximum(turn.real, 1e-9)
    centre = np.minimum((high + low) / 2 / cosine, high * cosine)
    return centre, np.maximum(np.abs(high * turn - centre), np.abs(low * turn - centre))


def risk(R: Array, S: Array, centre: Array, radius: Array) -> Array:
    """Return the small-gain bound, ``(tunings, angles)``, for each input's Δ in the disc.

    Where it is below 1, det(R + S Δ) cannot be zero. The inputs' errors are independent, so each
    may be rescaled to tighten the bound, which Osborne's balancing does.
    """
    M = np.linalg.solve(R + centre[:, None, None] * S, S)
    Mu = M.shape[-1]
    size = np.abs(M) ** 2
    size = (size + 1e-30 * size.max(axis=(-2, -1), keepdims=True) + 1e-300) * (1 - np.eye(Mu))
    d = np.ones(M.shape[:-1])
    for j in list(range(Mu)) * min(Mu - 1, 3):
        d[..., j] = np.sqrt((size[..., j] * d).sum(axis=-1) / (size[..., j, :] / d).sum(axis=-1))
    M *= np.sqrt(d[..., None] / d[..., None, :])
    return radius * np.sqrt(np.linalg.eigvalsh(M.conj().swapaxes(-2, -1) @ M)[..., -1])


def margins(R: Array, S: Array, omega: Array) -> tuple[tuple[float, float], int]:
    """Return the range of gain factors and the extra delay that one stable loop bears.

    Each applies to all inputs together, and alone. By Nyquist's criterion the loop stays stable
    while det(R + S Δ) / det(R + S) does not wind around zero.
    """
    modes = np.linalg.eigvals(np.linalg.solve(R + S, S))

    def stable(error: float | np.ndarray) -> bool:
        turned = np.unwrap(np.angle((1 + modes.T * (error - 1)).prod(axis=0)))
        return bool(max(abs(turned[0]), abs(turned[-1])) < np.pi / 2)

    def edge(far: float, beyond: float) -> float:
        factors = np.geomspace(1, far, 100)
        first = next((i for i, factor in enumerate(factors) if not stable(factor)), None)
        if first is None:
            return beyond
        good, bad = factors[first - 1 : first + 1]
        for _ in range(8):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if stable(middle) else (good, middle)
        return float(good)

    lost = (d for d in range(1, MAX_DELAY + 1) if not stable(np.exp(-1j * omega * d)))
    return (edge(1 / MAX_GAIN, 0.0), edge(MAX_GAIN, np.inf)), next(lost, MAX_DELAY + 1) - 1
