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
        An output was NaN, infinite or beyond 1e100, and its prediction took its place. A wild
        reading is treated alike, if there is an `observer` or a guarded estimator. Or a measured
        disturbance was lost or wild, and its last reading was held.
    BAD_ESTIMATE
        The estimator or the λ tuner gave something unusable. The last good value stays in use.
    SINGULAR
        Many plans minimise (8). The smallest one was taken.
    INDEFINITE
        A negative λ left (8) without a minimum. Without limits the plan is the stationary
        point (9); with limits the input is held.
    SOLVER_FAILED
        The quadratic program failed, or the error is so large that rounding blurs the limits. The
        move was clipped to them, and may not be the best.
    HELD
        There was no usable plan, so the input did not move, unless a limit or the dither made it.
    OUTPUT_OUTSIDE
        An output is predicted to pass its limit, and no plan prevents that. The plan keeps the
        violation as small as it can.
    POOR_PREDICTION
        The estimator's predictions keep failing: its model no longer fits the plant.
    OUT_OF_RANGE
        A signal has left the range on which the estimator's network was fitted.
    PROBING
        The `dither` was added to this move: the controller is still probing the plant.
    NO_RESPONSE
        An error lasts, and the model sees no way to act on it: by the model, the inputs hardly move
        that output within the horizon. Or an input is stuck at its limit, and the output has moved
        away from its set-point, as it does if the model's sign is wrong or a load is too large. Or
        the probe of `self_tuning` moved nothing that it could see.
    CYCLING
        An error keeps swinging with a steady period, while its set-point stands still. The loop is
        in a limit cycle or unstable, or a periodic disturbance gets through.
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
    OUTPUT_OUTSIDE = enum.auto()
    POOR_PREDICTION = enum.auto()
    OUT_OF_RANGE = enum.auto()
    PROBING = enum.auto()
    NO_RESPONSE = enum.auto()
    CYCLING = enum.auto()


class DivergenceWarning(RuntimeWarning):
    """A simulation or a training run diverged, and ended early with what it had."""
