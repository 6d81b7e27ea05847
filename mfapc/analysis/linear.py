"""The loop (14) as a linear system. Poles, tuning, margins and exports all start from here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._checks import Array, places
from ..controller import MFAPC
from ..laws import Standard
from ..model import EDLM, check_plant
from ..observer import check_path, shares_poles
from ..protocols import Problem

#: The size limit of a state-space form. The time of its analysis grows with the cube of this.
MAX_STATES = 3_000

#: The right-hand side of one equation: for each signal, its blocks for the lags 0, 1, 2, ….
Terms = dict[str, Array]


class StateSpace(NamedTuple):
    """``x(k+1) = A x + B w`` and ``z = C x + D w``. The state is the signals of earlier steps."""

    A: Array
    B: Array
    C: Array
    D: Array
    states: dict[str, slice]  #: where s(k−1), s(k−2), … of each signal stand in x
    unit: Array  #: the natural size of each entry of x


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """Difference equations between the signals of a loop. `linear_loop` builds it.

    Attributes
    ----------
    equations : dict
        ``s(k) = Σ equations[s][r][i] @ r(k-i)``, over the signals r and the lags i, in the order
        in which a step computes them. A signal without an equation is an input.
    units : dict
        The natural size of each channel of each signal.
    """

    equations: dict[str, Terms]
    units: dict[str, Array]

    def scaled(self) -> "LinearLoop":
        """Return the loop in natural units, in which no rank hangs on the user's units."""
        unit = self.units
        equations = {
            s: {r: blocks * (unit[r] / unit[s][:, None]) for r, blocks in terms.items()}
            for s, terms in self.equations.items()
        }
        return LinearLoop(equations, {s: np.ones(len(size)) for s, size in unit.items()})

    def state_space(
        self, sources: tuple[str, ...] = ("reference",), targets: tuple[str, ...] = ("y",)
    ) -> StateSpace:
        """Return the system from the inputs `sources` to the signals `targets`."""
        idle = set(self.units) - set(self.equations) - set(sources)
        for s, terms in self.equations.items():
            if set(terms) <= idle | {s}:  # no input drives it, so it needs no state
                idle.add(s)
        equations = {
            s: {r: blocks for r, blocks in terms.items() if r not in idle}
            for s, terms in self.equations.items()
            if s not in idle
        }
        lags = {
            r: max((len(terms[r]) - 1 for terms in equations.values() if r in terms), default=0)
            for r in self.units
        }
        unit = np.concatenate([np.tile(size, lags[r]) for r, size in self.units.items()])
        if (n := len(unit)) > MAX_STATES:
            raise ValueError(f"the loop has {n:,} states; closed_loop's limit is {MAX_STATES:,}")
        states = places({r: lags[r] * len(size) for r, size in self.units.items() if lags[r]})
        inputs = places({r: len(self.units[r]) for r in sources}, start=n)

        # Each signal at step k, as a matrix on [x; w].
        everything = np.eye(n + sum(len(self.units[r]) for r in sources))
        now = {r: everything[place] for r, place in inputs.items()}
        for s, terms in equations.items():
            now[s] = row = np.zeros((len(self.units[s]), len(everything)))
            for r, blocks in terms.items():
                if r in now and r != s:
                    row += blocks[0] @ now[r]
                if len(blocks) > 1:
                    past = np.hstack(list(blocks[1:]))
                    row[:, states[r]][:, : past.shape[1]] += past
        shifted = [np.vstack((now[r], everything[at]))[: -len(now[r])] for r, at in states.items()]
        AB, CD = np.vstack(shifted), np.vstack([now[s] for s in targets])
        return StateSpace(AB[:, :n], AB[:, n:], CD[:, :n], CD[:, n:], states, unit)

    def opened(self, q: np.ndarray, sources: tuple[str, ...] = ()) -> dict[str, np.ndarray]:
        """Return each signal's frequency response at ``q = 1/z``, with the loop cut at Δu.

        The shapes are ``(len(q), channels, columns)``. The columns are the move as the controller
        remembers it, the move as the plant receives it, and the inputs `sources`.
        """
        sizes = {s: len(self.units[s]) for s in self.equations if s != "du"}
        n, Mu = sum(sizes.values()), len(self.units["du"])
        sizes |= {"du": Mu, "received": Mu} | {r: len(self.units[r]) for r in sources}
        place, m = places(sizes), sum(sizes.values()) - n
        solved = []
        for part in np.array_split(q, 1 + len(q) * n**2 // 2_000_000):  # to bound the memory
            matrix = np.zeros((len(part), n, n + m), dtype=complex)
            for s, terms in self.equations.items():
                for r, blocks in terms.items():
                    if s != "du" and r in place:
                        column = "received" if (s, r) == ("dy_plant", "du") else r
                        matrix[:, place[s], place[column]] = polynomial(blocks, part)
            solved.append(np.linalg.solve(np.eye(n) - matrix[..., :n], matrix[..., n:]))
        given = np.broadcast_to(np.eye(m), (len(q), m, m))
        signals = np.concatenate((np.concatenate(solved), given), axis=1)
        return {s: signals[:, rows] for s, rows in place.items()}


def linear_loop(
    controller: MFAPC, plant: EDLM | None = None, measured_path: EDLM | None = None
) -> LinearLoop:
    """Return the equations of a controller, with its model and λ frozen and no limits, and a plant.

    The inputs are the ``reference`` y*(k), its ``slope`` per sample as far as the controller sees
    it coming, a ``disturbance`` on the output, a ``load`` on the input, the inputs' ``target`` and
    a ``measured`` disturbance, which acts through `measured_path`. By default the plant is the
    model, and that path is the controller's feed-forward.

    Examples
    --------
    >>> import mfapc
    >>> from mfapc.analysis.linear import linear_loop
    >>> loop = linear_loop(mfapc.MFAPC(mfapc.EDLM([1.0, 0.5]), horizon=1, move_weight=1.0))
    >>> loop.equations["du"]["du"].ravel().round(2) + 0  # Δu(k) has −0.25 Δu(k−1) in it
    array([ 0.  , -0.25,  0.  ])
    """
    if not isinstance(controller, MFAPC):
        raise ValueError(f"controller must be an MFAPC, got {controller!r:.80}")
    model, predictor, N = controller.model, controller.predictor, controller.horizon
    plant = model if plant is None else plant
    check_plant(plant, model)
    My, Mu, one = model.n_outputs, model.n_inputs, np.eye(model.n_outputs)[None]

    told, path = predictor.path, predictor.path if measured_path is None else measured_path
    if measured_path is not None:
        check_path("measured_path", measured_path, plant)
        if told is not None and told.n_inputs != measured_path.n_inputs:
            raise ValueError(f"measured_path must have the inputs of {told}, got {measured_path}")

    Q, aimed = controller.output_weight, np.eye(Mu)[controller.input_weight > 0]

    def unit_of_inputs(system: EDLM) -> Array:
        effect = np.abs(system.phi_u * np.sqrt(Q)[:, None]).max(axis=(0, 1))
        return 1 / np.where(effect > 0, effect, 1.0)

    units = dict.fromkeys(("du", "load", "dload", "target"), unit_of_inputs(plant))
    reach = np.abs(plant.phi_u * units["du"]).max(axis=(0, 2))  # serves an output without weight
    y_unit = np.where(Q > 0, np.maximum(Q, 1e-300) ** -0.5, np.where(reach > 0, reach, 1.0))
    units |= dict.fromkeys(("y", "dy", "e", "w", "predicted", "dy_plant", "y_plant"), y_unit)
    units |= dict.fromkeys(("reference", "slope", "disturbance"), y_unit)

    def on_increments(matrix: Array) -> Terms:
        """Split a matrix with the columns of Ψ̄ by signal and lag."""
        terms = {
            s: matrix[:, columns].reshape(len(matrix), -1, len(units[s])).swapaxes(0, 1)
            for s, columns in predictor.columns.items()
        }
        if "w" in terms:  # w(k+1+j) = Σ T[i+j] e(k−i), of which the horizon holds the first N
            on_w = terms.pop("w")[:N]
            T = np.concatenate((predictor.T, np.zeros((len(on_w) - 1, My, My))))
            terms["e"] = np.einsum("jab,ibcj->iac", on_w, sliding_window_view(T, len(on_w), axis=0))
        return terms | {"du": _late(terms["du"])}

    E = np.tile(one[0], (N, 1))
    errors = np.hstack((E, E * np.repeat(np.arange(1, N + 1), My)[:, None]))
    on_errors, on_targets, on_free, on_memory = _law_matrices(controller, errors, aimed.T)

    def planned(rows: slice) -> Terms:
        level, slope = np.split(on_errors[None, rows], 2, axis=2)
        terms = {"reference": level, "slope": slope, "y": -level} | on_increments(on_free[rows])
        if aimed.size:
            terms |= {"target": on_targets[None, rows] @ aimed, "u": _late(-on_targets[None, rows])}
        return terms | ({"memory": _late(on_memory[None, rows])} if on_memory.size else {})

    equations = {"dload": {"load": _change(Mu)}}
    if path is not None:
        units |= dict.fromkeys(("measured", "dd"), unit_of_inputs(path))
        units |= dict.fromkeys(("dy_d", "dy_path"), y_unit)
        equations["dd"] = {"measured": _change(path.n_inputs)}
    if told is not None and "dy_d" in predictor.columns:
        equations["dy_d"] = {"dd": _late(told.phi_u), "dy_d": _late(told.phi_y)}
    equations["y"] = {"y_plant": _late(one), "disturbance": one}
    equations["dy"] = {"y": _change(My)}
    if len(predictor.T):
        equations["e"] = {"dy": one, "predicted": _late(-one)}
    equations["du"] = planned(slice(Mu))  # (9), (10)
    if aimed.size:  # the inputs that have a target
        units["u"] = aimed @ units["du"]
        equations["u"] = {"u": _late(np.eye(len(aimed))[None]), "du": aimed[None]}
    if on_memory.size:
        equations["memory"] = terms = planned(slice(Mu, None))
        written = [np.abs(terms[r] * units[r]).max(axis=(0, 2)) for r in terms if r != "memory"]
        size = np.max(written, axis=0)
        units["memory"] = np.where(size > 0, size, 1.0)
    # The rest are of step k + 1, which the move of step k decides.
    if len(predictor.T):
        equations["predicted"] = on_increments(predictor.Psi_bar[:My])  # (4)
        equations["predicted"]["du"][0] = model.phi_u[0]
    inner = {"du": plant.phi_u, "dload": plant.phi_u, "dy_plant": _late(plant.phi_y)}  # (13), (52)
    outer = {"y_plant": _late(one), "dy_plant": one}
    if path is not None and shares_poles(path, plant):
        inner["dd"] = path.phi_u
    elif path is not None:
        equations["dy_path"] = {"dd": path.phi_u, "dy_path": _late(path.phi_y)}
        outer["dy_path"] = one
    equations |= {"dy_plant": inner, "y_plant": outer}
    return LinearLoop(equations, units)


def polynomial(blocks: Array, q: np.ndarray) -> np.ndarray:
    """Return ``Σ blocks[i] qⁱ`` at each q, with the axis of the lags replaced by that of q."""
    powers = np.vander(q, len(blocks), increasing=True)
    return np.tensordot(powers.real, blocks, 1) + 1j * np.tensordot(powers.imag, blocks, 1)


def _law_matrices(controller: MFAPC, errors: Array, shortfalls: Array) -> list[Array]:
    """Return [first move; new memory] for the columns of `errors`, `shortfalls`, Ψ̄ and the memory.

    A shortfall is ``target - u(k-1)``. A law shows nothing but its plans, so it is run once for
    each column.
    """
    law, cost, frees = controller.law, controller.cost, controller.predictor.Psi_bar
    u = np.zeros(len(shortfalls))
    if type(law) is Standard:  # the same in one product, since `tune` asks for hundreds of loops
        to_target = shortfalls if cost.R is None else cost.to_target[: len(u)] @ shortfalls
        gain, no_memory = controller.gain, np.zeros((len(u), 0))
        return [gain @ errors, to_target, -gain @ frees, no_memory]
    refusal = ValueError(f"closed_loop needs a linear law, got {law!r}; simulate the loop instead")
    if not getattr(law, "linear", True):
        raise refusal
    none, rest = np.zeros(len(frees)), np.zeros(np.size(law.start(controller)))

    def respond(
        error: Array = none, shortfall: Array = u, free: Array = none, memory: Array = rest
    ) -> Array:
        problem = Problem(cost, None, error, free, u)
        problem.shortfall = None if cost.R is None else shortfall
        plan, memory = law.plan(problem, memory)
        return np.concatenate((plan.moves[: len(u)], memory))

    given = {"error": errors, "shortfall": shortfalls, "free": frees}
    K = np.column_stack([respond(**{name: v}) for name, matrix in given.items() for v in matrix.T])
    # Of a memory that is longer than the plan, such as `PIForm`'s, keep what can be reached.
    basis = np.eye(len(rest)) if len(rest) <= cost.lam.size else np.zeros((0, len(rest)))
    K = np.column_stack([K, *(respond(memory=memory) for memory in basis)])
    column = 0
    while column < K.shape[1] and len(basis) < min(len(rest), MAX_STATES):
        written = new = K[len(u) :, column]
        for _ in range(2):  # Gram–Schmidt is accurate only when done twice
            new = new - basis @ new @ basis
        if np.linalg.norm(new) > 1e-10 * np.linalg.norm(written):
            basis = np.vstack((basis, new / np.linalg.norm(new)))
            K = np.column_stack((K, respond(memory=basis[-1])))
        column += 1

    given["memory"] = basis.T
    ends = np.cumsum([matrix.shape[1] for matrix in given.values()])
    v = 7 * np.cos(np.arange(K.shape[1]) + 1.0)  # an arbitrary mixture, to test that it is linear
    mixed = respond(*map(np.dot, given.values(), np.split(v, ends[:-1])))
    if not (np.abs(mixed - K @ v) <= 1e-6 * np.abs(K) @ np.abs(v)).all():
        raise refusal
    return np.split(np.vstack((K[: len(u)], basis @ K[len(u) :])), ends[:-1], axis=1)


def _change(channels: int) -> Array:
    """Return the blocks of Δ = 1 − z⁻¹."""
    return np.array([np.eye(channels), -np.eye(channels)])


def _late(blocks: Array) -> Array:
    """Return the blocks one lag later."""
    return np.concatenate((np.zeros((1, *blocks.shape[1:])), blocks))
