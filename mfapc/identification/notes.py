"""The sentences that say why a fit may be wrong, and what would help."""

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .._excitation import fewest_samples, moving
from .causality import Causality
from .fit import Fit
from .screening import false_samples

Names = Sequence[str]

#: A held-out fit below this is poor: the model explains less than three quarters of the variance.
POOR = 50
#: Above this, whatever the model misses is too small to matter.
GOOD = 95
#: An error up to this many times the sensor noise is that noise, but for chance.
MOSTLY_NOISE = 1.5
#: Fewer held-out samples than this give no score.
FEWEST_SCORED = 5
#: Held-out samples test nothing if they vary by less than so many times the noise, or by less than
#: this share of the whole log: as predicted while no input moves, and as logged.
AT_REST, HELD_STILL = (3, 0.1), (4, 0.25)
#: Shares of a step response that are worth a note: its standard deviation, the part that the model
#: cuts off, and its change over the `END` of the log. `tune` allows for half by default.
UNCERTAIN, CUT_OFF, UNSETTLED = 0.1, 0.05, 0.02
#: The share of the log, at its end, over which a response should have settled.
END = 0.1
#: Readings this many rows apart leave the dead time less certain than `tune` supposes.
SPARSE = 3
#: If less than this share is left, and not spread evenly, it is mostly pieces of transients.
LITTLE_LEFT = 0.25

#: Every note of `screened` has this word, and no other does.
MEASUREMENTS = "measurements"
_DISTRUST = "do not trust its gains, dead times or noise"
_RAW = "export the raw readings, with the historian's compression and interpolation turned off"
#: What the samples of each cause in `false_samples` are, and what would help.
_CAUSES = {
    "wild": ("wild readings, such as spikes", "check the sensor and the logger"),
    "held": ("held from an earlier row", _RAW),
    "interpolated": ("interpolated between other rows", _RAW),
    "clipped": ("clipped at a limit, or frozen there", "keep the test within the sensor's range"),
    "frozen": ("frozen at one value", "check the sensor and the logger"),
}


def screened(u: Array, y: Array, outputs: Names) -> tuple[Array, list[str]]:
    """Mark as lost the samples that are not measurements, and say which they were and why.

    The first row of `u` is the input before the log. An output of which too little would be left
    to fit stays as it is, and its note says so.
    """
    y, notes = y.copy(), []
    for signal, name in zip(y.T, outputs, strict=True):
        left, logged = signal.copy(), np.isfinite(signal).sum()
        for cause, rows in false_samples(u, np.append(np.nan, signal)).items():
            what, advice = _CAUSES[cause]
            left[rows - 1] = np.nan
            notes.append(
                f"output {name} has samples that are not measurements, and count as lost: "
                f"{len(rows)} of {len(y)} are {what}, the first in row {rows[0] - 1} "
                f"({signal[rows[0] - 1]:g}). If you can, {advice}"
            )
        rows = np.flatnonzero(~np.isnan(left))
        if len(rows) < fewest_samples(u.shape[1]):
            notes.append(
                f"output {name} has only {len(rows)} measurements left, so the fit had to use its "
                f"other samples too: {_DISTRUST}"
            )
            continue
        signal[:] = left
        if (gap := np.median(np.diff(rows))) >= SPARSE:
            notes.append(
                f"output {name} has measurements only every {gap:.0f} rows or so. Its dead times "
                f"may be off by that much, and a loop tuned to them unstable: {_RAW}, or give "
                f"tune delay_error={gap:.0f}"
            )
        elif len(rows) < LITTLE_LEFT * logged:
            notes.append(f"output {name} has only {len(rows)} measurements left: {_DISTRUST}")
    return y, notes


def on_errors(patterned: np.ndarray, score: Array, outputs: Names) -> list[str]:
    """Return a message for each output whose prediction errors are far from white."""
    return [
        f"the prediction errors of output {outputs[i]} are far from white, so the model misses "
        "some of the dynamics, and the gain may be off by more than is stated: the plant may be "
        "nonlinear, or have several resonances, which need an output_order of two each"
        for i in np.flatnonzero(patterned & ~(score > GOOD)).tolist()
    ]


def on_causality(found: Causality, inputs: Names) -> list[str]:
    """Return a message for each input that is only feedback, or that shows in the same row."""
    return [
        f"input {inputs[j]} is only feedback: it moves in reaction to the outputs and for no other "
        "reason, so the log shows the controller, not the plant. Step the set-point several times, "
        "or add random steps to the input, and log again"
        for j in np.flatnonzero(found.only_feedback).tolist()
    ] + [
        f"input {inputs[j]} shows in the outputs in the same row, but u(k) must first show in "
        "y(k+1), so the gain is off: if the logger wrote y after it applied u, shift y down by a "
        "row, as in identify(u[1:], y[:-1])"
        for j in np.flatnonzero(found.same_row).tolist()
    ]


def unscored(
    u: Array, y: Array, predicted: Array, noise: Array, held_out: int, inputs: Names, outputs: Names
) -> dict[int, str]:
    """Return the reason for each output on which the last `held_out` samples test nothing."""
    if (late := moving(u) & ~moving(u[: -held_out - 1])).any():
        reason = (
            f"there is no held-out fit, because input {inputs[late.argmax()]} moves only in the "
            "held-out samples at the log's end: move it earlier too, or use validate on another log"
        )
        return dict.fromkeys(range(len(outputs)), reason)
    reasons, still = {}, not moving(u[-held_out - 1 :]).any()
    for i, name in enumerate(outputs):
        last, expected = y[-held_out:, i], predicted[-held_out:, i]
        seen, sizes = ~np.isnan(last), np.array([noise[i], np.nanstd(y[:, i])])
        if seen.sum() < FEWEST_SCORED or np.isnan(expected[seen]).any():
            cause = "too many of the held-out samples at the log's end are lost"
        elif not moving(last):
            cause = "it does not move in the held-out samples at the log's end"
        elif (still and expected[seen].std() < max(AT_REST * sizes)) or (
            last[seen].std() < min(HELD_STILL * sizes)
        ):
            cause = "the plant is nearly at rest in the held-out samples at the log's end"
        else:
            continue
        reasons[i] = (
            f"output {name} has no held-out fit, because {cause}: log one more step, or use "
            "validate on another log"
        )
    return reasons


def on_fit(fit: Fit, response: Array, inputs: Names, outputs: Names) -> list[str]:
    """Return the reasons to doubt `fit`, whose step responses went on as in `response`.

    That and the names of the `inputs` cover the measured disturbances too.
    """
    _, models, stds, dead_times = zip(*fit.parts(), strict=True)
    given = np.concatenate([model.step_response(len(response)) for model in models], axis=2)
    partial = np.concatenate([[not model.output_order] * model.n_inputs for model in models])
    std, delays = np.hstack([std[-1] for std in stds]), np.hstack(dead_times)
    size, seen = np.abs(response).max(axis=0), ~np.isnan(delays) & np.isfinite(std)
    within = response[: len(fit.y)]
    late = np.abs(within[-1] - within[-1 - int(END * len(within))]) > UNSETTLED * size
    left_out = np.abs(response - given).max(axis=0)
    cut = left_out > np.maximum(CUT_OFF * size, std)
    findings = {
        "no effect stands out from the noise for {}": np.isnan(delays) & np.isfinite(std),
        "the gain of {} is uncertain by more than a tenth: give u0 if you have not, or log for "
        "longer, with larger or longer steps": seen & (std > UNCERTAIN * size),
        "the step response of {} goes on after the model's last block, so the gain is off: raise "
        "the order, or leave it to the log": seen & cut,
        "the step response of {} does not settle within the log: log for longer, or if the plant "
        "integrates or is unstable ask for the full form": seen & late & partial & ~cut,
        "the step response of {} does not settle within the log, so its gain is extrapolated: log "
        "for longer": seen & late & ~partial & (fit.ahead is None),
    }
    notes = []
    for text, paths in findings.items():
        if names := [f"{inputs[j]} → {outputs[i]}" for i, j in np.argwhere(paths)]:
            notes.append(text.format(", ".join(names)))
    misses, score = (fit.y - fit.y_predicted)[-fit.held_out :], fit.score
    for i in np.flatnonzero(score < POOR).tolist():
        if np.sqrt(np.nanmean(misses[:, i] ** 2)) > MOSTLY_NOISE * fit.noise[i]:
            cause = (
                "is predicted badly on the held-out samples: the plant may be disturbed or "
                "nonlinear, or the log or the order too short. Log the disturbances as measured, "
                "or repeat the test with steps that stand out from them"
            )
        else:
            cause = (
                "is mostly noise on the held-out samples, where even the true model would fit "
                "poorly: use larger or longer steps"
            )
        notes.append(f"output {outputs[i]} {cause}")
    return notes
