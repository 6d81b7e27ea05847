"""Stability when the PJM changes at every step, which the frozen poles of (15) do not decide."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice, product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._checks import Array, as_count, as_list, as_number, padded, read_only
from ..controller import MFAPC
from ..laws import PIForm
from ..model import EDLM, check_plant
from ..plants.linear import SwitchingPlant
from ..run import Run
from ..simulation import simulate
from . import switching
from .linear import LinearLoop, StateSpace, linear_loop

MAX_STATES, MAX_PAIRS = 40, 5_000

#: The most states for up to so many pairs of a controller and a plant. The solver's time grows
#: with about the fifth power of the states, and is a minute or two at these limits.
_STATES_FOR_PAIRS = {4: MAX_STATES, 16: 30, MAX_PAIRS: 24}

#: A sequence diverges if it grows faster than this. Rounding moves a double pole at 1 by 1e-8.
_DIVERGES = 1 + 1e-6


class _FromRest(NamedTuple):
    """The loop after a step of the set-points: ``ξ(k+1) = A ξ(k)`` and ``Δu(k) = F ξ(k)``."""

    corners: Array  #: A, (pairs, n, n)
    gains: Array  #: F, (pairs, Mu, n)
    starts: Array  #: ξ(0) after a step of each set-point, (n, My)
    step_sizes: Array  #: the sizes of those steps, (My,)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """What `certify` proved or found. The worst growth per step is between `lower` and `rate`.

    Attributes
    ----------
    rate : float
        A proven upper bound: after k steps a transient is at most a constant times ``rate**k``.
    lower : float
        The growth per step under `sequence`.
    sequence : tuple of (int, int)
        The worst sequence found, to be repeated: for each step, the index of the controller and
        that of the plant. `replay` runs it.
    lyapunov : ndarray, shape (n, n)
        The positive definite V for which ``rate**2 * V - A.T @ V @ A`` is positive definite at
        each of the `corners`.
    corners : ndarray, shape (pairs, n, n)
        The matrix A of the loop ``ξ(k+1) = A ξ(k)``, for each pair of controller and plant.
    coordinates : ndarray, shape (n, states)
        The matrix in ``ξ = coordinates @ x``. It leaves out the part of x that is gone after
        finitely many steps, and the steady states at which the loop may rest.
    states : dict of slice
        Where the past of each signal, such as ``"du"`` or ``"y"``, stands in x. It is in the user's
        units, with the outputs measured from their set-points.
    """

    rate: float
    lower: float
    sequence: tuple[tuple[int, int], ...]
    lyapunov: Array
    corners: Array
    coordinates: Array
    states: dict[str, slice]
    _steps: tuple[tuple[LinearLoop, EDLM], ...]  # the loop and the plant along `sequence`
    _from_rest: "_FromRest | None" = None

    @property
    def stable(self) -> bool | None:
        """True if that is proven, False if `sequence` diverges, and None if neither is known."""
        if self.rate < switching.STABLE:
            return True
        return False if self.lower > _DIVERGES else None

    @cached_property
    def excursion(self) -> Array | None:
        """How far a step of the set-points can move the inputs, ``(Mu, My)``. None if unproven.

        From rest, after a step r of the set-points, no input ever gets further than
        ``excursion @ abs(r)`` from where it began, whatever the PJM does in the hull. So if the
        hull holds all Jacobians of a nonlinear plant within that distance, the inputs never leave
        the range in which it holds, and the loop is proven stable for that step.

        It bounds the sum of the sizes of all moves, so it is generous for an input that swings
        back and forth. It holds also where an error remains. It does not cover noise, loads, a
        dither, a step that is seen coming, or a plan in which a limit is active. It is None
        unless `stable` is True and each input that has a target stands at it: otherwise the loop
        is not at rest. The solver may also fail on a loop that settles in thousands of steps.
        The bound is computed when it is first read, by about ten solves for each input.

        Examples
        --------
        >>> import mfapc
        >>> controller = mfapc.MFAPC(mfapc.EDLM([1.0, 0.3]), 3, 1, move_weight=0.5)
        >>> plants = [mfapc.EDLM([0.6, 0.2]), mfapc.EDLM([1.3, 0.5])]
        >>> mfapc.certify(controller, plants).excursion.round(1)  # the weaker plant needs 1.25
        array([[1.3]])
        """
        if not self.stable or self._from_rest is None:
            return None
        corners, gains, starts, step_sizes = self._from_rest
        rows = [switching.travel(corners, F, starts, self.rate) for F in gains.swapaxes(0, 1)]
        return read_only(np.array(rows) / step_sizes) if np.isfinite(rows).all() else None

    def replay(self, steps: int = 100) -> Run:
        """Run `sequence` in `simulate`, after a step of the set-points and with a little noise.

        The controllers run as they were certified: with their gains frozen, and with no limits.
        To try the sequence on a controller itself, pass `simulate` a `SwitchingPlant`.
        """
        loops, plants = zip(*self._steps, strict=True)
        size = loops[0].units["y"]
        reference = np.tile(size, (as_count("steps", steps), 1))
        # The noise and the plant's first drift excite the modes that a set-point does not.
        plant = SwitchingPlant(plants, dy0=1e-3 * size)
        return simulate(plant, _SwitchingGains(loops), reference, noise=1e-3 * size, rng=0)

    def __repr__(self) -> str:
        return f"Certificate(stable={self.stable}, lower={self.lower:.4g}, rate={self.rate:.4g})"


def certify(
    controller: MFAPC | Iterable[MFAPC],
    plants: EDLM | Iterable[EDLM],
    *,
    pairs: Iterable[tuple[int, int]] | None = None,
    tolerance: float = 1e-3,
) -> Certificate:
    """Prove a loop stable while its PJM changes, or find a sequence of plants that breaks it.

    It searches for a common quadratic Lyapunov function, and checks the solver's answer by
    eigenvalues. It needs the extra ``certify``: CVXPY and Clarabel.

    Parameters
    ----------
    controller : MFAPC, or a list of them
        With any linear law and observer. Its present model and λ count, its limits are ignored,
        and it is not changed. A list stands for one controller whose gains change, as they do
        under an estimator or a tuner: at each step it may be any of the list, and it keeps its
        past signals.
    plants : list of EDLM
        The true PJM may be anywhere in their convex hull, and jump at every step. Their forms
        and orders may differ. For a nonlinear plant, the hull must hold all its Jacobians.
    pairs : list of (int, int), optional
        Which controller can meet which plant, by their indices. By default any can meet any.
        ``[(0, 0), (1, 1)]`` says that the controller always knows which of two plants is active.
        Each controller is then certified for the hull of its own plants only.
    tolerance : float
        How close `rate` comes to the best that a quadratic function proves. With one controller
        and one plant, that is the spectral radius.

    Returns
    -------
    Certificate

    Notes
    -----
    Stable means that, at constant set-points, the moves die out and every signal settles. As for
    `closed_loop`, an error may remain on an output with no weight, or if there are more outputs
    than inputs. A pole on the unit circle gives ``stable=None``. Rounding error can add a few
    hundredths to the rate of a loop whose slowest pole is repeated five times or more.

    Examples
    --------
    >>> import mfapc
    >>> controller = mfapc.MFAPC(mfapc.EDLM([1.0, -0.2, 0.6]), 2, 1, move_weight=0.1)
    >>> plants = [mfapc.EDLM([0.8, -0.2, 0.6]), mfapc.EDLM([1.2, -0.1, 0.6])]
    >>> mfapc.certify(controller, plants).stable
    True

    The next two plants are each stable with this controller, but not in turn:

    >>> import mfapc
    >>> controller = mfapc.MFAPC(mfapc.EDLM([1.0, -0.2, 0.6]), 2, 1, move_weight=0.1)
    >>> plants = [mfapc.EDLM([0.2, -0.2, 0.7]), mfapc.EDLM([1.8, 0.2, 0.6])]
    >>> found = mfapc.certify(controller, plants)
    >>> found.stable, round(found.lower, 2)
    (False, 1.3)
    >>> plant = mfapc.plants.SwitchingPlant([plants[j] for _, j in found.sequence])
    >>> bool(abs(mfapc.simulate(plant, controller, [1.0] * 100).y).max() > 1e6)
    True
    """
    controllers, plants = as_list("controller", controller, MFAPC), as_list("plants", plants, EDLM)
    tolerance = as_number("tolerance", tolerance, 1e-9)
    meetings = _as_pairs(pairs, len(controllers), len(plants))
    _check_sizes(controllers, plants, len(meetings))
    switching.cvxpy()

    loops, systems = _on_one_state([linear_loop(controllers[i], plants[j]) for i, j in meetings])
    _check_memory(controllers, loops[0])
    free_levels = min(map(_free_levels, controllers))
    corners, _, reduction = _essential(systems, free_levels)

    lower, word = switching.fastest_product(corners, longest=8)
    proof = switching.best_proof(corners, lower, tolerance)
    if proof.rate - lower > tolerance or lower <= _DIVERGES < proof.rate:
        deeper = switching.fastest_product(switching.transformed(corners, proof.whitening()))
        lower, word = deeper if deeper[0] > lower * (1 + 1e-7) else (lower, word)
    return Certificate(
        rate=proof.rate,
        lower=lower,
        sequence=tuple(meetings[i] for i in word),
        lyapunov=proof.V,
        corners=proof.corners,
        coordinates=proof.coordinates @ reduction,
        states=systems[0].states,
        _steps=tuple((loops[i], plants[meetings[i][1]]) for i in word),
        _from_rest=_from_rest(systems, free_levels) if _on_target(controllers) else None,
    )


def _as_pairs(
    pairs: Iterable[tuple[int, int]] | None, controllers: int, plants: int
) -> list[tuple[int, int]]:
    if pairs is None:
        pairs = islice(product(range(controllers), range(plants)), MAX_PAIRS + 1)
    try:
        listed = [(i, j) for i, j in pairs]
    except (TypeError, ValueError):
        listed = []
    if not listed:
        raise ValueError(f"pairs must be a list of (controller, plant) indices, got {pairs!r:.80}")
    if len(listed) > MAX_PAIRS:
        raise ValueError(
            f"certify's limit is {MAX_PAIRS:,} pairs of a controller and a plant: give only the "
            "corners of the set of plants, and fewer controllers"
        )
    for i, j in listed:
        as_count("a controller's index in pairs", i, 0, controllers - 1)
        as_count("a plant's index in pairs", j, 0, plants - 1)
    return [(int(i), int(j)) for i, j in listed]


def _check_sizes(controllers: list[MFAPC], plants: list[EDLM], pairs: int) -> None:
    """Refuse what cannot be connected, and a long model before any work is spent on it."""
    models = [controller.model for controller in controllers]
    for i, model in enumerate(models):
        check_plant(model, models[0], f"the model of controller[{i}]")
    for j, plant in enumerate(plants):
        check_plant(plant, models[0], f"plants[{j}]")
    _check_states(max(m.pjm.shape[1] - m.n_inputs for m in models + plants), pairs)


def _check_states(n: int, pairs: int) -> None:
    most, limit = next(item for item in _STATES_FOR_PAIRS.items() if pairs <= item[0])
    if n > limit:
        raise ValueError(
            f"the loop has at least {n:,} states, and certify's limit is {limit} for up to "
            f"{most:,} pairs of a controller and a plant. Each block of a model adds a state for "
            "each channel, so shorten the model and the plants: use the full form (identify's "
            "output_order, or EDLM.from_system), a longer sample time, or model.truncated(order)"
        )


def _check_memory(controllers: list[MFAPC], loop: LinearLoop) -> None:
    """Refuse a list of controllers in which the law's memory does not mean the same in all."""
    if len(controllers) == 1 or "memory" not in loop.units:
        return
    first = controllers[0]
    if len({(type(c.law), c.horizon, c.control_horizon) for c in controllers}) > 1:
        raise ValueError("controllers whose law has a memory must share that law and the horizons")
    # `linear_loop` keeps what can be reached of a long memory. For `PIForm` that is the same error
    # in every controller, but for an unknown law it may depend on the model.
    shortened = len(loop.units["memory"]) < np.size(first.law.start(first))
    if shortened and type(first.law) is not PIForm:
        raise ValueError(f"the memory of {first.law!r} is too long for a list of controllers")


def _on_one_state(loops: list[LinearLoop]) -> tuple[list[LinearLoop], list[StateSpace]]:
    """Return the loops, lengthened with zeros to remember the same signals, and their matrices."""

    def own_states(loop: LinearLoop) -> list[object]:
        aimed = loop.equations["u"]["du"].tolist() if "u" in loop.equations else None
        return ["e" in loop.equations, aimed, len(loop.units.get("memory", ()))]

    if any(own_states(loop) != own_states(loops[0]) for loop in loops):
        raise ValueError(
            "the controllers must keep the same signals: all or none have an observer or a law "
            "with a memory, and the same inputs have a target"
        )
    lags = {
        s: max(len(terms[s]) for loop in loops for terms in loop.equations.values() if s in terms)
        for s in ("du", "dy", "e", "dy_plant")
        if any(s in terms for loop in loops for terms in loop.equations.values())
    }
    lengthened = []
    for loop in loops:
        law, Mu = dict(loop.equations["du"]), len(loop.units["du"])
        for s, length in lags.items():
            law[s] = padded(law.get(s, np.zeros((0, Mu, len(loop.units[s])))), length)
        lengthened.append(LinearLoop(loop.equations | {"du": law}, loop.units))
    _check_states(len(lengthened[0].state_space().A), len(loops))
    return lengthened, [loop.state_space(targets=("du",)) for loop in lengthened]


def _free_levels(controller: MFAPC) -> int:
    """Return how many combinations of the outputs and of the targeted inputs may rest anywhere."""
    (_, My, Mu), aimed = controller.model.phi_u.shape, np.count_nonzero(controller.input_weight)
    return int(My + aimed - min(Mu, np.count_nonzero(controller.output_weight) + aimed))


def _on_target(controllers: list[MFAPC]) -> bool:
    """Tell whether every input that has a target stands at it, so that only a step moves it."""
    u = controllers[0].u
    return all((c.input_target == u)[c.input_weight > 0].all() for c in controllers)


def _from_rest(systems: list[StateSpace], free_levels: int) -> _FromRest:
    """Return the loop on the part of the state that decides the moves, and its first states."""
    corners, gains, reduction = _essential(systems, free_levels, keep_moves=True)
    # The outputs are measured from their set-points, so a step changes nothing but their levels.
    y, y_plant = systems[0].states["y"], systems[0].states["y_plant"]
    step_sizes = systems[0].unit[y]
    starts = -(reduction[:, y] + reduction[:, y_plant]) * step_sizes
    return _FromRest(corners, gains, starts, step_sizes)


def _essential(
    systems: list[StateSpace], free_levels: int, keep_moves: bool = False
) -> tuple[Array, Array, Array]:
    """Return A and F on the part ξ of the state that matters, and the matrix from x to ξ.

    All corners get the same change of coordinates, so the state still means the same for all.
    Only with `keep_moves` does ξ hold all that a move depends on, so that ``Δu(k) = F ξ(k)``.
    """
    unit = systems[0].unit
    corners = np.array([system.A for system in systems]) * unit / unit[:, None]
    n = len(unit)
    # Balance the scales too, since an output with no weight has no natural unit.
    coupling = np.abs(corners).max(axis=0) + np.eye(n)
    scale = linalg.matrix_balance(coupling, permute=False, separate=True)[1][0]
    corners, reduction = corners * scale / scale[:, None], np.diag(1 / (unit * scale))
    rounding = 1e-13 * max(float(np.linalg.norm(corners)), 1.0)
    moves = np.eye(n)[systems[0].states["du"]]
    newest = moves[: len(systems[0].C)]  # Δu(k) is in x(k+1)
    gains, move_unit = newest @ corners, newest @ (unit * scale)

    def leave_out_null_space(blocks: list[Array], at_most: int) -> bool:
        nonlocal corners, gains, reduction
        _, sizes, directions = np.linalg.svd(np.vstack(blocks), full_matrices=False)
        null = min(int(np.count_nonzero(sizes <= rounding)), at_most)
        if null:
            kept = directions[:-null]
            corners = kept @ corners @ kept.T
            gains = gains @ kept.T
            reduction = kept @ reduction
        return null > 0

    # First the levels at which every corner rests with no move. (A changing PJM conserves no
    # combination of the outputs, so the way of `closed_loop` with a tall plant is not open.)
    leave_out_null_space([*(corners - np.eye(n)), moves], free_levels)
    # Then, again and again, what every corner sends to zero: a delay's poles at the origin
    # would make a Lyapunov function too ill-conditioned to check.
    while leave_out_null_space([*corners, *(gains if keep_moves else ())], len(reduction) - 1):
        pass
    return corners, gains * move_unit[:, None], reduction


class _SwitchingGains:
    """The controllers' own equations of some loops, as one controller that takes them in turn."""

    def __init__(self, loops: Sequence[LinearLoop]) -> None:
        systems = []
        for loop in loops:  # with the plant cut out, the "disturbance" is the whole of y
            own = {s: t for s, t in loop.equations.items() if s not in ("dy_plant", "y_plant")}
            alone = LinearLoop(own, loop.units)
            systems.append(alone.state_space(("reference", "disturbance"), ("du",)))
        self._systems, self._x = cycle(systems), np.zeros(len(systems[0].A))
        self.u = np.zeros(len(systems[0].C))

    def step(self, y: Array, reference: Array) -> Array:
        """Read y(k) and return u(k)."""
        (A, B, C, D, *_), w = next(self._systems), np.concatenate((reference, y))
        self.u, self._x = self.u + C @ self._x + D @ w, A @ self._x + B @ w
        return self.u
