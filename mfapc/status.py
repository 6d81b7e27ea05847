"""How a running loop reports trouble."""

import enum


class Status(enum.Flag):
    """What happened in the last step. Flags combine: test with ``Status.LIMITED in status``.

    Attributes
    ----------
    OK
        Nothing to report. This is the empty flag, so ``if controller.status:`` finds the rest.
    LIMITED
        A limit shaped the plan, at this move or a later one.
    OUTSIDE_LIMITS
        An input is outside its limits, and walks back as fast as the rate limit allows.
    BAD_MEASUREMENT
        An output was NaN, infinite or beyond 1e100. Its prediction took its place.
    BAD_ESTIMATE
        The estimator or the λ tuner gave something unusable. The last good value stays in use.
    SINGULAR
        Many plans minimise (8). The smallest one was taken.
    INDEFINITE
        A negative λ left (8) without a minimum. Without limits the plan is the stationary
        point (9); with limits the input is held.
    SOLVER_FAILED
        The quadratic program failed. The unconstrained move was clipped to the limits.
    HELD
        There was no usable plan, so the input did not move, unless a limit made it.
    """

    OK = 0
    LIMITED = enum.auto()
    OUTSIDE_LIMITS = enum.auto()
    BAD_MEASUREMENT = enum.auto()
    BAD_ESTIMATE = enum.auto()
    SINGULAR = enum.auto()
    INDEFINITE = enum.auto()
    SOLVER_FAILED = enum.auto()
    HELD = enum.auto()


class DivergenceWarning(RuntimeWarning):
    """A simulation or a training run diverged, and ended early with what it had."""
