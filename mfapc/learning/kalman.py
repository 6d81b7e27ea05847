"""A sigmoid network whose weights an extended Kalman filter learns: the one to use online."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed, as_array, as_number, as_positive
from ..model import EDLM
from .guard import Lesson
from .rls import kalman_gains
from .scaling import Range
from .sigmoids import SigmoidNetwork, Sigmoids
from .state import NetworkState
from .training import as_switch, regressor_size

#: The most weights of one output. The covariance has the square of this many entries.
MAX_WEIGHTS = 2000

_SIZE_OF_ZEROS = 2.0  # a gain that is unknown may well take half of u's range across all of y's
_LEAST_ERROR = 1e-3  # in half ranges: without noise the filter would fit each sample exactly
# In `train`, Σ returns this many times more slowly, for the plant of a log does not change. If it
# did not return at all, it would shrink to 0 before the hidden units have found their places.
_SLOWER_IN_TRAINING = 10


class KalmanNetwork(SigmoidNetwork, kind="KalmanNetwork", version=2):
    """The network of `BPNN`, with its linear path and guards, learned by an extended Kalman filter.

    ``κ = Σ g / (σ² + gᵀΣ g),   θ ← θ + κ e,   Σ ← Σ - κ gᵀΣ``, where g is ∂ŷ/∂θ of (24)–(25).

    The filter keeps a covariance of the weights, so it takes long steps in directions that the
    data have not yet shown and short ones in those they have. It learns from far fewer samples
    than (27)–(28), at a cost per sample that grows with the square of the number of weights.

    On a noisy log of a slow plant, prefer the partial form: in the full form the noise is in the
    regressor too, and biases the fit.

    Parameters
    ----------
    model : EDLM
        The model to start from, such as a fitted one. With zeros it gives only the sizes, and the
        controller then needs a `dither` to make its first moves.
    hidden : int or sequence of int
        The number of units in each hidden layer. One output may have at most 2000 weights: about
        ``(hidden + 1) * (Lu*Mu + Ly*My + 2)`` with one layer.
    u_range, y_range, noise
        As for `BPNN`. Give the ranges, unless `train` is to take them from a log.
    uncertainty : float
        How far off `model` may be, as a share of the size of its input blocks. Zeros count as a
        size of 2, with the signals scaled to ±1.
    drift : float
        The share of that first variance which returns with each sample that teaches, so that a
        changing plant is followed. Nothing returns at rest, and a tenth of it in `train`.
    linear_path, biases, guarded
        As for `BPNN`. They are there to show what each part is worth: leave them on.
    rng : int or numpy.random.Generator, optional
    clipped : bool
        Let the hidden units see each signal only within its range. Beyond it the network then goes
        on with the slope of its linear path. `identify_network` sets this.
    observer_poles : array_like, optional
        The noise filter for an `MFAPC` that is given none. `identify_network` sets it too.

    Examples
    --------
    >>> import numpy as np
    >>> from mfapc import EDLM, MFAPC, KalmanNetwork, random_steps, simulate
    >>> network = KalmanNetwork(EDLM([0.0]), u_range=(-1, 1), y_range=(-2, 2), rng=0)
    >>> controller = MFAPC(network, 1, move_weight=1.0, dither=random_steps(20, 1, 0.2, rng=0))
    >>> run = simulate(EDLM([-2.0]), controller, np.ones(50))
    >>> network.model.pjm.round(1), run.y[-1].round(3)
    (array([[-2.]]), array([1.]))
    """

    def __init__(
        self,
        model: EDLM,
        hidden: int | Sequence[int] = 6,
        *,
        u_range: Range | None = None,
        y_range: Range | None = None,
        noise: ArrayLike | None = None,
        uncertainty: float = 0.5,
        drift: float = 0.01,
        linear_path: bool = True,
        biases: bool = True,
        guarded: bool = True,
        rng: Seed = None,
        clipped: bool = False,
        observer_poles: ArrayLike = (),
    ) -> None:
        n = regressor_size(model)
        rng = np.random.default_rng(rng)
        units = Sigmoids(n, hidden, as_switch("clipped", clipped))
        size = units.size + units.width + n + 1
        if size > MAX_WEIGHTS:
            raise ValueError(
                f"hidden={hidden} and {model} must give at most {MAX_WEIGHTS} weights per output, "
                f"got {size}: use fewer units, or the full form, whose regressor is shorter"
            )
        self._uncertainty = as_positive("uncertainty", uncertainty)
        self._drift = as_number("drift", drift, 0.0, 1.0)
        self.observer_poles = poles = as_array("observer_poles", observer_poles)
        if poles.ndim > 1 or (np.abs(poles) >= 1).any():
            raise ValueError(f"observer_poles must be numbers between -1 and 1, got {poles}")
        options = {"hidden": units.counts, "noise": noise, "clipped": bool(clipped)}
        options |= {"uncertainty": self._uncertainty, "drift": self._drift, "observer_poles": poles}
        first = units.start(model.n_outputs, None, bool(biases), rng)
        switches = {"linear_path": linear_path, "biases": biases, "guarded": guarded}
        super().__init__(model, units, first, rng, (u_range, y_range), **options, **switches)

    def start_from(self, theta: Array, share: float) -> None:
        """Take the weights that `identify_network` fitted, and this `share` of the covariance.

        :meta private:
        """
        self._begin(self._state._replace(theta=theta, memory=share * self._state.memory))

    def _variance(self, state: NetworkState) -> Array:
        """Return the variance of each weight before any data, ``(My, weights)``."""
        n = self._initial.order * self._initial.n_inputs
        input_blocks = (self._initial.pjm / state.pjm_scale())[:, :n]
        size = np.linalg.norm(input_blocks, axis=1, keepdims=True)
        spread = (self._uncertainty * np.where(size > 0, size, _SIZE_OF_ZEROS)) ** 2
        variance = np.ones_like(state.theta)
        variance[:, self._units.output] = spread
        variance[:, self._units.path] = spread / n
        return variance * self._free

    def _first_memory(self, state: NetworkState) -> Array:
        return self._variance(state)[:, :, None] * np.eye(self._free.size)

    def _learn(self, state: NetworkState, error: Array, gradient: Array) -> NetworkState:
        lesson = Lesson(gradient, error, self._noise_error(state) ** 2)
        return self._filter(state, lesson, self._drift / _SLOWER_IN_TRAINING)

    def _learn_change(self, state: NetworkState, lesson: Lesson) -> NetworkState:
        variances = lesson.variances + _LEAST_ERROR**2
        return self._filter(state, lesson._replace(variances=variances), self._drift)

    def _filter(self, state: NetworkState, lesson: Lesson, drift: float) -> NetworkState:
        """Return the state after one step of the filter."""
        # Σ moves towards its first value. It never passes that, so it cannot wind up.
        covariance = (1 - drift) * state.memory
        diagonal = np.arange(self._free.size)
        covariance[:, diagonal, diagonal] += drift * self._variance(state)
        gains = kalman_gains(covariance, lesson.regressors, lesson.variances)
        theta = state.theta + gains * lesson.errors[:, None]  # θ ← θ + κ e
        return state._replace(theta=theta, memory=covariance)
