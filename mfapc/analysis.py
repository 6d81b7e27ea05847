"""Closed-loop poles and steady error, (14)–(16), from a state-space form of the whole loop.

The determinant of the paper's T in (15) misses the poles that cancel between controller and
plant, such as those of an input that diverges unseen. The eigenvalues used here miss none.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_count, per_channel
from ._settings import check_plant
from .controller import MFAPC
from .model import EDLM
from .protocols import Problem

#: The size limit of the analysis, whose time grows at least with the cube of this number.
MAX_STATES = 3_000


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop:
    """The linear loop of a controller and a plant, limits aside. `closed_loop` builds it.

    Attributes
    ----------
    poles : ndarray of complex
        All internal poles, largest first. Those at the origin, which delays bring, are exact
        zeros; their number depends on how the state is laid out.
    dt : float or None
        The model's sample time.
    """

    poles: np.ndarray
    dt: float | None
    # x(k+1) = A x + B w and z = C x + D w, with w = [Y*(k+1); d(k)] and z = [y(k); Δu(k)].
    _system: tuple[Array, Array, Array, Array]
    _My: int

    @property
    def spectral_radius(self) -> float:
        """The size of the largest pole: the factor by which a transient shrinks per sample."""
        return float(np.abs(self.poles).max(initial=0.0))

    @property
    def stable(self) -> bool:
        """Whether all poles are inside the unit circle, by more than rounding error."""
        return self.spectral_radius < 1 - 1e-9

    def step_response(self, n: int) -> Array:
        """Return y in the `n` samples after a unit step of each set-point, ``(n, My, My)``.

        The controller has no preview. Row 0 is one sample after the step.
        """
        A, B, C, _ = self._channel("reference", "y")
        response, state = np.empty((as_count("n", n), self._My, self._My)), B
        for k in range(n):
            response[k], state = C @ state, A @ state + B
        return response

    def steady_error(
        self,
        *,
        step: ArrayLike = 0.0,
        ramp: ArrayLike = 0.0,
        disturbance_step: ArrayLike = 0.0,
        disturbance_ramp: ArrayLike = 0.0,
        preview: bool = False,
    ) -> Array:
        """Return the limit of y*(k) − y(k), as (16) does, for a loop that starts at rest.

        Parameters
        ----------
        step, ramp : float or array_like, shape (My,)
            The reference is ``step + ramp * k``.
        disturbance_step, disturbance_ramp : float or array_like, shape (My,)
            The disturbance on the output, in the same way.
        preview : bool
            Whether the controller sees the next N references, as in `simulate`. The paper's does.

        Returns
        -------
        ndarray, shape (My,)
            Infinite, with its sign, where the error grows without bound.
        """
        if not self.stable:
            raise ValueError(
                f"an unstable loop has no steady error; its radius is {self.spectral_radius:.4g}"
            )
        (A, B, C, D), My = self._system, self._My
        if len(self.poles) < len(A):
            raise ValueError("the steady error needs an output_weight above zero on every output")
        r0, r1 = per_channel("step", step, My), per_channel("ramp", ramp, My)
        d0 = per_channel("disturbance_step", disturbance_step, My)
        d1 = per_channel("disturbance_ramp", disturbance_ramp, My)
        ahead = np.arange(1, B.shape[1] // My)[:, None] * bool(preview)
        w0, w1 = np.append(r0 + ahead * r1, d0), np.append(np.tile(r1, len(ahead)), d1)
        # The input w0 + w1·k drives the state to x0 + x1·k.
        x1 = np.linalg.solve(np.eye(len(A)) - A, B @ w1)
        x0 = np.linalg.solve(np.eye(len(A)) - A, B @ w0 - x1)
        offset, slope = r0 - (C @ x0 + D @ w0)[:My], r1 - (C @ x1 + D @ w1)[:My]
        grows = np.abs(slope) > 1e-7 * (np.abs(C[:My]).sum(axis=1) * np.abs(x1).max() + np.abs(r1))
        return np.where(grows, np.copysign(np.inf, slope), offset)

    def to_scipy(self, source: str = "reference", target: str = "y") -> Any:
        """Return the loop as a discrete ``scipy.signal.StateSpace``.

        Parameters
        ----------
        source : {"reference", "disturbance"}
            The input: the set-point y*(k) without preview, or a disturbance on the output.
        target : {"y", "du"}
            The output: y(k), or the move Δu(k).
        """
        from scipy import signal

        return signal.StateSpace(*self._channel(source, target), dt=self.dt or 1.0)

    def to_control(self, source: str = "reference", target: str = "y") -> Any:
        """Return the loop as a python-control ``StateSpace``. The arguments are as `to_scipy`'s."""
        import control

        return control.ss(*self._channel(source, target), self.dt or True)

    def plot(self, ax: Any = None) -> Any:
        """Draw the poles and the unit circle, on `ax` if given, and return the figure."""
        from .plots.poles import plot_poles

        return plot_poles(self, ax)

    def _channel(self, source: str, target: str) -> tuple[Array, Array, Array, Array]:
        (A, B, C, D), My = self._system, self._My
        if source not in ("reference", "disturbance"):
            raise ValueError(f"source must be 'reference' or 'disturbance', got {source!r}")
        if target not in ("y", "du"):
            raise ValueError(f"target must be 'y' or 'du', got {target!r}")
        is_reference = np.arange(B.shape[1] // My) < B.shape[1] // My - 1
        feed = np.kron((is_reference == (source == "reference"))[:, None], np.eye(My))
        rows = slice(My) if target == "y" else slice(My, None)
        return A.copy(), B @ feed, C[rows].copy(), D[rows] @ feed

    def __repr__(self) -> str:
        return f"ClosedLoop(stable={self.stable}, spectral_radius={self.spectral_radius:.4g})"


def closed_loop(controller: MFAPC, plant: EDLM | None = None) -> ClosedLoop:
    """Return the loop (14) of a controller, with its present model and λ frozen, and a plant.

    Parameters
    ----------
    controller : MFAPC
        With any linear law. Its limits are ignored, and it is not changed.
    plant : EDLM, optional
        The true plant, if it differs from the controller's model. Its orders may differ too.

    Returns
    -------
    ClosedLoop

    Notes
    -----
    A plant with more outputs than inputs has My − Mu poles at 1 that no input reaches. They only
    hold a constant error, and are left out, as is that of an output with no weight. Any other
    pole at 1 stays, and the loop counts as not stable: so it is when the steady gain loses rank,
    or when N does not exceed the delay.

    Examples
    --------
    >>> controller = MFAPC(EDLM([1.0, 2.0]), horizon=1, move_weight=0.0)
    >>> closed_loop(controller)
    ClosedLoop(stable=False, spectral_radius=2)
    """
    if not isinstance(controller, MFAPC):
        raise ValueError(f"controller must be an MFAPC, got {controller!r:.80}")
    model = controller.model
    plant = model if plant is None else plant
    My, Mu = model.n_outputs, model.n_inputs
    check_plant(plant, model)

    A, B, C, D = _state_space(controller, plant)
    if My > Mu:  # keep the states that the conserved combinations of outputs leave free
        free = np.linalg.svd(np.hstack((A - np.eye(len(A)), _unit_columns(B))))[0][:, : Mu - My]
        A, B, C = free.T @ A @ free, free.T @ B, C @ free
    seen = A
    if (idle := min(My, Mu) - np.count_nonzero(controller.output_weight)) > 0:
        kept = np.linalg.svd(A - np.eye(len(A)))[2][:-idle]  # all but the levels that nothing reads
        seen = kept @ A @ kept.T
    return ClosedLoop(_eigenvalues(seen), model.dt or plant.dt, (A, B, C, D), My)


def _state_space(controller: MFAPC, plant: EDLM) -> tuple[Array, Array, Array, Array]:
    """Run one step of the loop on every unit vector of state and input at once."""
    model, Psi_bar, cost = controller._matrices
    (Lu, My, Mu), Ly, T = model.phi_u.shape, model.output_order, controller._T

    # Each state is measured in its natural unit, so that rank decisions ignore the user's units.
    Q = controller.output_weight
    y_unit = 1 / np.sqrt(np.where(Q > 0, Q, Q.max()))
    effect = np.abs(plant.phi_u / y_unit[:, None]).max(axis=(0, 1))
    u_unit = 1 / np.where(effect > 0, effect, 1.0)
    units = [
        np.tile(u_unit, max(Lu, plant.order)),  # Δu(k−1), Δu(k−2), …
        y_unit,  # the plant's own y(k)
        np.tile(y_unit, plant.output_order),  # the plant's own Δy(k), Δy(k−1), …
        y_unit,  # the measured y(k−1)
        np.tile(y_unit, Ly),  # the measured Δy(k−1), Δy(k−2), …
        np.tile(y_unit, len(T)),  # the innovations e(k−1), e(k−2), …
        np.ones(controller._memory.size),  # the law's memory
    ]
    n = sum(map(len, units))
    if n > MAX_STATES:
        raise ValueError(f"the loop has {n:,} states; closed_loop's limit is {MAX_STATES:,}")
    units += [np.ones(len(cost.Q)), np.ones(My)]  # the inputs: Y*(k+1) and the disturbance
    unit = np.concatenate(units)
    blocks = np.split(np.diag(unit), np.cumsum([len(part) for part in units[:-1]]))
    dU, y_plant, dY_plant, y_last, dY, innovations, memory, Y_star, d = blocks

    def push(newest: Array, older: Array) -> Array:
        return np.vstack((newest, older))[: len(older)]

    y = y_plant + d
    predicted = model.pjm @ np.vstack((dU[: Lu * Mu], dY)) + np.kron(T, np.eye(My)) @ innovations
    dY, innovations = push(y - y_last, dY), push(y - y_last - predicted, innovations)
    error = Y_star - np.tile(y, (controller.horizon, 1))
    free = Psi_bar @ np.vstack((dU[: Lu * Mu], dY, innovations))
    du, memory = np.split(_probe(controller) @ np.vstack((error, free, memory)), [Mu])  # (9), (10)
    dU = push(du, dU)
    dy = plant.pjm @ np.vstack((dU[: plant.order * Mu], dY_plant))  # (13)

    state = np.vstack((dU, y_plant + dy, push(dy, dY_plant), y, dY, innovations, memory))
    state, out = state / unit[:n, None], np.vstack((y, du))
    # The memory's natural unit is the size of what the other states write into it.
    first = n - len(memory)
    size = np.abs(state[first:, :first]).max(axis=1)
    size[size == 0] = 1.0
    state[first:] /= size[:, None]
    state[:, first:n] *= size
    out[:, first:n] *= size
    return state[:, :n], state[:, n:], out[:, :n], out[:, n:]


def _probe(controller: MFAPC) -> Array:
    """Return the matrix from [error; free; memory] to [first move; new memory] of a linear law."""
    law, cost, Mu = controller.law, controller._matrices.cost, controller.model.n_inputs
    n = len(cost.Q)

    def respond(v: Array) -> Array:
        plan, memory = law.plan(Problem(cost, None, v[:n], v[n : 2 * n], np.zeros(Mu)), v[2 * n :])
        return np.concatenate((plan.moves[:Mu], memory))

    if getattr(law, "linear", True):
        K = np.column_stack([respond(v) for v in np.eye(2 * n + controller._memory.size)])
        v = 7 * np.cos(np.arange(K.shape[1]) + 1.0)
        if (np.abs(respond(v) - K @ v) <= 1e-6 * np.abs(K) @ np.abs(v)).all():
            return K
    raise ValueError(f"closed_loop needs a linear law, got {law!r}; simulate the loop instead")


def _unit_columns(B: Array) -> Array:
    size = np.abs(B).max(axis=0)
    return B / np.where(size > 0, size, 1.0)


def _eigenvalues(A: Array) -> np.ndarray:
    """Return the eigenvalues of A, largest first, with those at the origin exact.

    Rounding error ε spreads a pole of multiplicity m at the origin onto a ring of radius
    ε^(1/m), which is 0.7 for a delay of 100 samples. So the null space is removed first, and
    again from what is left, until none remains.
    """
    n, tolerance = len(A), 1e-13 * max(float(np.linalg.norm(A)), 1.0)
    while len(A):
        _, sizes, directions = np.linalg.svd(A)
        kept = directions[sizes > tolerance]
        if len(kept) == len(A):
            break
        A = kept @ A @ kept.T
    values = np.append(np.linalg.eigvals(A), np.zeros(n - len(A))).astype(complex)
    return values[np.lexsort((-values.imag, -np.abs(values)))]
