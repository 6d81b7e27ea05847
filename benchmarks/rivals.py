"""The controllers that `speed.py` times beside mfapc's. Each solves the same problem (8)."""

import warnings

import numpy as np
import osqp
from numpy.typing import NDArray
from scipy import sparse

import mfapc

Array = NDArray[np.float64]


class Bare:
    """Law (9) as one NumPy expression and a shift of ΔU, with no checks and no limits."""

    def __init__(self, twin: mfapc.MFAPC) -> None:
        model, N = twin.model, twin.horizon
        self.gain, self.Mu = twin.gain, model.n_inputs
        self.Psi, Psi_bar = mfapc.prediction_matrices(model, N, twin.control_horizon)
        self.Psi_bar = np.ascontiguousarray(Psi_bar)
        self.E = np.tile(np.eye(model.n_outputs), (N, 1))
        self.u, self.dU = np.zeros(self.Mu), np.zeros(model.order * self.Mu)

    def step(self, y: Array, reference: Array) -> Array:
        """Return u(k)."""
        return self.apply(self.gain @ (self.E @ reference - self.E @ y - self.Psi_bar @ self.dU))

    def apply(self, du: Array) -> Array:
        """Make the move `du` and remember it."""
        self.dU = np.concatenate((du, self.dU[: -self.Mu]))
        self.u = self.u + du
        return self.u


class Expression(Bare):
    """The expression (9) alone. It remembers nothing, so it can be timed but controls nothing."""

    def apply(self, du: Array) -> Array:
        """Return the move."""
        return du


class WarmOSQP(Bare):
    """The condensed quadratic program in OSQP: fixed matrices, warm start, no checks."""

    def __init__(self, twin: mfapc.MFAPC, u_max: float, du_max: float) -> None:
        super().__init__(twin)
        self.Nu, self.u_max = twin.control_horizon, u_max
        self.rate = np.full(self.Nu * self.Mu, du_max)
        hessian = self.Psi.T @ self.Psi + np.diag(twin.move_weight.ravel())
        rows = np.vstack((np.eye(len(hessian)), np.kron(np.tri(self.Nu), np.eye(self.Mu))))
        self.solver = osqp.OSQP()
        self.solver.setup(
            sparse.csc_matrix(np.triu(hessian)),
            np.zeros(len(hessian)),
            sparse.csc_matrix(rows),
            *self._bounds(),
            eps_abs=1e-5,  # the default, 1e-3, is too loose for the loops to agree
            eps_rel=1e-5,
            verbose=False,
        )

    def step(self, y: Array, reference: Array) -> Array:
        """Return u(k)."""
        r = self.E @ (reference - y) - self.Psi_bar @ self.dU
        lower, upper = self._bounds()
        self.solver.update(q=-(r @ self.Psi), l=lower, u=upper)
        return self.apply(self.solver.solve(raise_error=False).x[: self.Mu])

    def _bounds(self) -> tuple[Array, Array]:
        u = np.tile(self.u, self.Nu)
        return np.append(-self.rate, -self.u_max - u), np.append(self.rate, self.u_max - u)


class DoMPC:
    """The same problem in do-mpc, on the column's exact model, which needs far fewer states."""

    def __init__(self, twin: mfapc.MFAPC, plant: mfapc.EDLM, u_max: float, du_max: float) -> None:
        # do-mpc warns of optional features that are not installed, and CasADi of do-mpc's calls.
        warnings.filterwarnings("ignore", module="do_mpc|casadi")
        import casadi
        import do_mpc

        (Lu, My, Mu), Ly = plant.phi_u.shape, plant.output_order
        self.U, self.Y = np.zeros((Lu - 1) * Mu), np.zeros(Ly * My)  # newest first, from rest
        self.pjm = plant.pjm

        model = do_mpc.model.Model("discrete")
        U = model.set_variable("_x", "U", len(self.U))
        Y = model.set_variable("_x", "Y", len(self.Y))
        du = model.set_variable("_u", "du", Mu)
        reference = model.set_variable("_p", "reference", My)
        u = U[:Mu] + du
        model.set_rhs("U", casadi.vertcat(u, U[:-Mu]))
        y_next = casadi.sparsify(casadi.DM(plant.pjm)) @ casadi.vertcat(u, U, Y)
        model.set_rhs("Y", casadi.vertcat(y_next, Y[:-My]))
        model.setup()

        self.mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = twin.horizon, 1.0
        mpc.settings.use_terminal_bounds = True
        mpc.settings.supress_ipopt_output()
        error = casadi.sumsqr(reference - Y[:My])
        mpc.set_objective(mterm=error, lterm=error + twin.move_weight[0, 0] * casadi.sumsqr(du))
        mpc.set_rterm(du=0.0)
        range_of_U = np.where(np.arange(len(self.U)) < Mu, u_max, np.inf)
        for side, sign in (("lower", -1), ("upper", 1)):
            mpc.bounds[side, "_u", "du"], mpc.bounds[side, "_x", "U"] = (
                sign * du_max,
                sign * range_of_U,
            )
        self.parameters = mpc.get_p_template(1)
        mpc.set_p_fun(lambda _: self.parameters)
        mpc.setup()
        mpc.set_initial_guess()

    def step(self, y: Array, reference: Array) -> Array:
        """Return u(k)."""
        # As in (4), what the model misses of the measurement is taken for a lasting offset.
        self.parameters["_p", 0, "reference"] = reference - (y - self.Y[: len(y)])
        du = self.mpc.make_step(np.append(self.U, self.Y)).ravel()
        u = self.U[: len(du)] + du
        y_next = self.pjm @ np.concatenate((u, self.U, self.Y))
        self.U, self.Y = np.append(u, self.U[: -len(u)]), np.append(y_next, self.Y[: -len(y)])
        return u
