"""From the history to the free response: how the outputs will move if the inputs do not.

The paper's free response is Ψ̄ ΔU(k−1) in (7). All that we add to it is here: a filter against
noise, the estimate of loads, and measured disturbances.
"""

import copy

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_array, places
from .load_observer import DRIFT, LoadObserver
from .model import EDLM, check_plant, largest_pole
from .prediction import MAX_ENTRIES, frozen_matrices, response_to
from .readings import History

__all__ = ["DRIFT", "LoadObserver", "Predictor", "check_path", "shares_poles"]


class Predictor:
    """The prediction (7) of one model: ``Y = E y(k) + Psi @ moves + Psi_bar @ increments``.

    In the paper the increments are the past moves ΔU(k−1), and in the full form (52) also the past
    changes of the outputs. We add two terms to (52):

    ``Δy(k+1) = Σ phi_u[i] Δu(k-i) + Σ phi_y[i] Δy(k-i) + Σ T[i] e(k-i) + Δy_d(k+1)``

    The innovation e(k) is the part of Δy(k) that was not predicted. The filter T says how it will
    go on: noise is taken back, and a load keeps pushing. Future innovations are zero on average, so
    the past ones leave a known term w(k+j) in each of the next equations. y_d is the response of
    `path` to a measured disturbance d, which is taken to stay as it is.

    Attributes
    ----------
    model, first_model : EDLM
        The model in use, and the one for which the observer was made.
    observer : LoadObserver or None
    T : ndarray, shape (n, My, My)
        From the observer, or with the roots `poles`. Without either, n is 0.
    path : EDLM or None
    Psi, Psi_bar : ndarray
        As `prediction_matrices` gives them, with more columns in Ψ̄.
    columns : dict of slice
        Where each of these parts stands in the increments, if it is there at all:
        ``"du"``, Δu(k−1), Δu(k−2), …; ``"dy"``, Δy(k), Δy(k−1), …; ``"w"``, w(k+1), w(k+2), …;
        ``"dd"``, Δd(k), Δd(k−1), …; and ``"dy_d"``, Δy_d(k), Δy_d(k−1), ….
    """

    def __init__(
        self,
        model: EDLM,
        horizons: tuple[int, int],
        poles: ArrayLike,
        observer: LoadObserver | None,
        path: EDLM | None,
    ) -> None:
        self.first_model = model
        self.observer = observer
        self.path = path
        self.T = _filter(model, poles, observer)
        self._N, self._Nu = horizons

        Lu, My, Mu = model.phi_u.shape
        sizes = {"du": Lu * Mu, "dy": model.output_order * My, "w": len(self.T) * My}
        if path is not None:
            check_path("feedforward", path, model)
            sizes["dd"] = path.order * path.n_inputs
            # If the path has the model's poles, Δd enters the model's own equation. A separate y_d
            # would grow without bound on an unstable plant.
            self._shares_poles = shares_poles(path, model)
            if not self._shares_poles:
                sizes["dy_d"] = max(path.output_order, model.output_order) * My
        self.columns = places({part: size for part, size in sizes.items() if size})

        entries = self._N * My * sum(sizes.values())
        if entries > MAX_ENTRIES:
            raise ValueError(
                f"horizon={self._N} with {model}, its observer and its feed-forward needs a "
                f"matrix of {entries:,} entries; the limit is {MAX_ENTRIES:,}"
            )
        self._build(model)

    def with_model(self, model: EDLM) -> "Predictor":
        """Return the predictor of another model of the same sizes, with the same filter."""
        other = copy.copy(self)
        other._build(model)
        return other

    def advance(self, increments: Array, history: History) -> Array:
        """Return the increments of step k, from those of step k − 1 and the newest readings."""
        new = increments.copy()
        columns = self.columns
        _shift_in(new[columns["du"]], history.du)  # ΔU(k−1) of (3)
        if "dy" in columns:
            _shift_in(new[columns["dy"]], history.y[0] - history.y[1])
        if "w" in columns:
            w, My = new[columns["w"]], len(history.innovation)
            w[:-My] = w[My:]  # w(k) is now in the past
            w[-My:] = 0.0
            w += self._filter_for(history.gap).reshape(-1, My).dot(history.innovation)
        if "dd" in columns:
            _shift_in(new[columns["dd"]], history.dd)
        if "dy_d" in columns and self.path is not None:
            pjm = self.path.pjm
            own_past = increments[columns["dd"].start :][: pjm.shape[1]]
            _shift_in(new[columns["dy_d"]], pjm.dot(own_past))  # (52), for the path
        return new

    def predict(self, history: History, free_dy: Array) -> Array:
        """Return the next output by (4), from the history of a step that has ended.

        (4) adds φᵀΔU to y. That is Φ₁ times the step's own move, plus the part of the older moves.
        The second part is `free_dy`, the start of the free response, which the step has kept.
        """
        return history.y[0] + free_dy + self._Phi_1.dot(history.du)

    def expected_errors(self, increments: Array) -> Array:
        """Return how much the model's error will have changed by k+1 … k+N, ``(N, My)``."""
        w = np.zeros((max(self._N, len(self.T)), self.model.n_outputs))
        if "w" in self.columns:
            w[: len(self.T)] = increments[self.columns["w"]].reshape(len(self.T), -1)
        return w[: self._N].cumsum(axis=0)

    def explained(self, increments: Array) -> Array:
        """Return the part of the next Δy that is due to the measured disturbances, ``(My,)``."""
        if self.path is None:
            return np.zeros(self.model.n_outputs)
        start = self.columns["dd"].start
        return self.Psi_bar[: self.model.n_outputs, start:].dot(increments[start:])

    def _filter_for(self, gap: Array | None) -> Array:
        """Return T. While some sensors are lost, an observer has another gain for the others."""
        if self.observer is None or gap is None or gap.all():
            return self.T
        return self.observer.filter(self.first_model, lost=gap > 0)

    @np.errstate(over="ignore", invalid="ignore")  # `Cost` reports an overflow
    def _build(self, model: EDLM) -> None:
        """Take up `model`, and build Ψ and Ψ̄ of (7)."""
        self.model = model
        self._Phi_1 = model.phi_u[0].copy()
        self.Psi, self.Psi_bar = frozen_matrices(model, self._N, self._Nu)
        blocks = [self.Psi_bar]
        if len(self.T):  # w(k+j) is simply added to Δy(k+j)
            My = model.n_outputs
            blocks.append(response_to(model, np.eye(self._N * My, len(self.T) * My)))
        if self.path is not None:
            blocks += self._on_disturbances(self.path)
        if len(blocks) > 1:
            self.Psi_bar = np.concatenate(blocks, axis=1)

    def _on_disturbances(self, path: EDLM) -> list[Array]:
        """Return Ψ̄'s columns for Δd and, if the path has poles of its own, for Δy_d."""
        driven = EDLM(path.phi_u, self.model.phi_y) if self._shares_poles else path
        on_newest, on_older = frozen_matrices(driven, self._N, 1)
        width = path.order * path.n_inputs
        on_dd = np.hstack((on_newest, on_older))[:, :width]
        if "dy_d" not in self.columns:
            return [on_dd]
        # The model takes all of Δy for its own. But Δy_d goes on by the path's output terms.
        size = self.columns["dy_d"].stop - self.columns["dy_d"].start
        by_path = _widened(on_older[:, width:], size)
        by_model = _widened(self.Psi_bar[:, self.columns["du"].stop :], size)
        return [on_dd, by_path - by_model]


def _shift_in(part: Array, newest: Array) -> None:
    """Make each sample in `part` one step older, as the paper's matrix A does, and add `newest`."""
    width = len(newest)
    part[width:] = part[:-width]
    part[:width] = newest


def _widened(matrix: Array, width: int) -> Array:
    """Return `matrix` with columns of zeros added, up to this `width`."""
    return np.hstack((matrix, np.zeros((len(matrix), width - matrix.shape[1]))))


def _filter(model: EDLM, poles: ArrayLike, observer: LoadObserver | None) -> Array:
    """Return the blocks of ``T = I + T₁z⁻¹ + T₂z⁻² + …``, from its roots or from an observer."""
    roots = np.atleast_1d(as_array("observer_poles", poles))
    if roots.ndim > 1 or (np.abs(roots) >= 1).any():
        raise ValueError(f"observer_poles must be a list of numbers between -1 and 1, got {roots}")
    if observer is None:
        return np.atleast_1d(np.poly(roots))[1:, None, None] * np.eye(model.n_outputs)
    if not isinstance(observer, LoadObserver) or len(roots):
        raise ValueError(
            "observer must be a LoadObserver, which takes the place of observer_poles, "
            f"got {observer!r:.80} and {poles!r}"
        )
    return observer.filter(model)


def shares_poles(path: EDLM, model: EDLM) -> bool:
    """Tell whether a disturbance's `path` has the output terms of `model`, as one plant has."""
    return bool(path.output_order) and np.array_equal(path.phi_y, model.phi_y)


def check_path(name: str, path: EDLM, model: EDLM) -> None:
    """Refuse a path from measured disturbances that does not fit `model`."""
    check_plant(path, model, name, any_inputs=True)
    if not shares_poles(path, model) and largest_pole(path) > 1 + 1e-6:  # an integrator may pass
        raise ValueError(
            f"{name} is unstable, so it must have the same phi_y as the plant's model: run apart "
            "from it, its response would grow without bound"
        )
