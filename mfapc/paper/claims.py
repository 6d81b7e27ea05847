"""Each claim and figure of the paper, with the measurement that decides it.

Every function states its own test. To track well is to have an RMS error under `WELL`, on
references of amplitude 1, and a difference under `EXACT` counts as none.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..learning.bpnn import BPNN
from ..model import EDLM
from ..protocols import Past
from . import (
    delay,
    errata,
    example1,
    example2,
    example3,
    iterative,
    negative_lambda,
    theory,
    unstable_plants,
    variants,
    wide_plants,
)
from ._recipes import PLAIN
from .stability import is_stable

WELL, EXACT = example2.BOUND, 1e-6


class Finding(NamedTuple):
    """What a measurement says of a claim."""

    text: str
    holds: bool | None  #: in our main case; None if the paper gives nothing to compare with
    always: bool = True  #: False if we also have a case in which it fails
    condition: str = ""  #: what sets the main case apart from that one


class Claim(NamedTuple):
    """One statement of the paper, in our words."""

    name: str
    place: str
    statement: str
    chapter: str
    measure: Callable[[], Finding]


CLAIMS: list[Claim] = []
Measure = Callable[[], Finding]


def _claim(place: str, chapter: str, statement: str) -> Callable[[Measure], Measure]:
    """Enter a measurement in `CLAIMS`."""

    def enter(measure: Measure) -> Measure:
        CLAIMS.append(Claim(measure.__name__.strip("_"), place, statement, chapter, cache(measure)))
        return measure

    return enter


def _gap(value: float) -> str:
    """Describe a difference, without digits that belong to one machine's rounding."""
    return "rounding error" if value < EXACT else f"{value:.2g}"


@_claim(
    "Theorem 1",
    "linearisation",
    "A PJM makes the linear model (3) exact for a smooth nonlinear plant.",
)
def _pjm_exists() -> Finding:
    gap = theory.theorem_1_residual()
    return Finding(f"On plant (42), with large moves, (3) is off by {_gap(gap)}.", gap < EXACT)


@_claim("Theorem 1", "linearisation", r"Any pseudo order $L \ge 1$ will do.")
def _any_order() -> Finding:
    short, enough = theory.least_pjm_bound(1), theory.least_pjm_bound(2)
    return Finding(
        f"A PJM exists. But after a tiny move the smallest has size {short:.0f} with $L$ too "
        f"short, and {enough:.1f} with $L$ long enough.",
        enough < 2,
        short < 10 * enough,
        "$L$ covers the plant's memory",
    )


@_claim(
    "(5)–(7), Appendix II",
    "prediction",
    r"The matrices $\Psi$ and $\bar\Psi$ give the model's $N$-step prediction.",
)
def _prediction() -> Finding:
    wrong = theory.closed_form_mismatches()
    return Finding(
        f"With misprints mended, {wrong or 'no'} entries differ from SymPy's.", wrong == 0
    )


@_claim("(9)", "law", "The control law is the stationary point of the cost (8).")
def _law() -> Finding:
    gap = theory.law_gap()
    return Finding(f"Its gain differs from SymPy's by {_gap(gap)}.", gap < EXACT)


@_claim("(15)", "poles", r"The zeros of $\det T$ decide whether the loop is stable.")
def _stability_test() -> Finding:
    usual, hidden = theory.usual_radii(), theory.hidden_pole_radii()
    return Finding(
        f"On plant (48) it gives the radius {usual.by_15:.3f}, and the truth is {usual.true:.3f}. "
        f"Elsewhere it gives {hidden.by_15:.0f} for a true {hidden.true:.0f}.",
        abs(usual.by_15 - usual.true) < EXACT,
        abs(hidden.by_15 - hidden.true) < EXACT,
        "no unstable pole cancels",
    )


@_claim("Section I", "poles", r"A large $\lambda$ is not enough for stability.")
def _large_weight() -> Finding:
    radius = theory.least_radius_at_any_weight()
    text = f"For one stable plant at $N=1$, the least radius over all $\\lambda$ is {radius:.4f}."
    return Finding(text, not is_stable(radius))


@_claim("(16)", "steady-error", "The final-value theorem gives the steady error.")
def _steady_error() -> Finding:
    gap = theory.final_value_gap()
    return Finding(f"With misprints mended, it is off a simulation by {_gap(gap)}.", gap < EXACT)


@_claim("After (16)", "steady-error", r"With $\lambda = 0$ a step leaves no error.")
def _step_error() -> Finding:
    zero, one = theory.step_error(0.0), theory.step_error(1.0)
    text = f"What is left is {_gap(zero)}. At $\\lambda = 1$ it is {_gap(one)}, too."
    return Finding(text, zero < EXACT)


@_claim(
    "Section I", "delay", "A delay can defeat MFAC, even with the true model, where MFAPC succeeds."
)
def _mfac_and_delay() -> Finding:
    found = delay.delay_claim()
    return Finding(
        f"The least radius is {found.mfac_radius:.2f} for MFAC, and {found.long_radius:.2f} with "
        "a long horizon.",
        not is_stable(found.mfac_radius) and bool(is_stable(found.long_radius)),
    )


@_claim("Section I", "delay", "An $N$ above the longest delay generally solves the problem.")
def _horizon_rule() -> Finding:
    shares = delay.survey(1.0)
    return Finding(
        f"At $\\lambda = 1$, {100 * shares[1]:.0f} % of our delayed plants are stable with $N$ "
        f"one above the delay, and {100 * shares[8]:.0f} % with eight above.",
        shares[8] > 0.5,
        shares[1] == 1,
        "$N$ is well above it, and the poles are checked",
    )


@_claim("Section I", "wide-plants", "The leading matrix need not be diagonally dominant.")
def _dominance() -> Finding:
    found = wide_plants.dominance()
    return Finding(
        f"The radius is {found.radius:.3f} with dominance and {found.swapped_radius:.3f} without.",
        not found.swapped_dominant and bool(is_stable(found.swapped_radius)),
    )


@_claim("Section I", "wide-plants", "More inputs than outputs are allowed, and help.")
def _spare_inputs() -> Finding:
    found = wide_plants.spare_input()
    better, worse = found.rescued + found.improved, found.spoiled + found.worsened
    return Finding(
        f"Of {found.plants} random plants, a third input helps {better} and harms {worse}.",
        better > worse,
        worse == 0,
        "the poles confirm it for the plant",
    )


@_claim(
    "Fig. 1, (29)–(32)", "networks", "The chain rule through the layers gives the BPNN's Jacobian."
)
def _bpnn_jacobian() -> Finding:
    network = BPNN(EDLM(np.zeros(3)), [5, 4], rng=0, **PLAIN)

    def at(u: np.ndarray) -> tuple[np.ndarray, EDLM]:
        return network.linearize(Past(u[:, None], np.zeros((1, 1))))

    u = np.array([0.3, -0.5, 0.8])
    slopes = [(at(u + step)[0] - at(u - step)[0])[0] / 2e-5 for step in 1e-5 * np.eye(3)]
    gap = np.abs(at(u)[1].pjm - slopes).max() / np.abs(slopes).max()
    return Finding(
        f"With two hidden layers it is off finite differences by {_gap(gap)}.", gap < EXACT
    )


@_claim("(35)", "errata", "This is the RBFNN's Jacobian.")
def _rbfnn_jacobian() -> Finding:
    printed, _, check = errata.gaussian_slope()
    assert printed is not None
    text = f"It gives {printed:+.3f} where the slope is {check:+.3f}."
    return Finding(text, abs(printed - check) < EXACT)


@_claim("Example 1", "example1", "Training meets its bound after 7453 epochs.")
def _epochs() -> Finding:
    epochs = example1.measurements().epochs
    return Finding(f"It takes {epochs}.", abs(epochs / example1.PAPER_EPOCHS - 1) < 0.05)


@_claim("Fig. 2", "example1", "The output tracks well, and the network reproduces it.")
def _fig2() -> Finding:
    found = example1.measurements()
    return Finding(
        f"The RMS errors are {found.tracking_error:.4f} and {found.network_error:.3f}.",
        max(found.tracking_error, found.network_error) < WELL,
    )


@_claim("Fig. 3", "example1", "The control inputs. The text says nothing of their shape.")
def _fig3() -> Finding:
    return Finding(f"Ours stay within ±{np.abs(example1.run().u).max():.2f}.", None)


@_claim("Fig. 4", "example1", "The estimated PJM does not converge.")
def _fig4() -> Finding:
    error = example1.measurements().jacobian_error
    return Finding(f"It keeps moving, and is {100 * error:.0f} % off the truth.", error > WELL)


@_claim("Fig. 5", "example2", "With an RBFNN that learns online, the output tracks.")
def _fig5() -> Finding:
    found = example2.measurements()
    return Finding(
        f"Of {example2.SEEDS} seeds, {found.seeds_tracking_at_example1_weight} track at "
        f"Example 1's $\\lambda$, and {found.seeds_tracking} at the best that we tried.",
        found.tracking_error < WELL,
        found.seeds_tracking_at_example1_weight == example2.SEEDS,
        "$\\lambda$ and the seed are picked",
    )


@_claim(
    "Example 2", "example2", "The online RBFNN models the plant less well than the trained BPNN."
)
def _online_is_worse() -> Finding:
    online, offline = example2.measurements().network_error, example1.measurements().network_error
    return Finding(
        f"The RMS errors of the two networks' outputs are {online:.3f} and {offline:.3f}.",
        online > offline,
    )


@_claim("Figs. 6 and 7", "example3", r"Both outputs track while a network tunes $\lambda$.")
def _figs6_7() -> Finding:
    found, other = example3.measurements(), example3.control(example3.tuner("old"))
    first, second = found.tracking_error
    return Finding(
        f"The RMS errors are {first:.3f} and {second:.3f}. Without tuning they are "
        f"{_gap(max(found.untuned_error))}.",
        max(first, second) < WELL,
        example3.tracking_error(other).max() < WELL,
        "(40) uses the updated weights",
    )


@_claim("Fig. 8", "example3", "The control inputs. The text says nothing of their shape.")
def _fig8() -> Finding:
    return Finding(f"Ours stay within ±{np.abs(example3.run().u).max():.1f}.", None)


@_claim("Fig. 9", "example3", r"Two entries of the tuned $\lambda$ are negative.")
def _fig9() -> Finding:
    found = example3.measurements()
    text = f"We get {found.negative_entries}. Their signs follow from the first weights (50)."
    return Finding(text, found.negative_entries == 2)


@_claim("After Fig. 9", "negative-lambda", r"A loop can work with negative entries in $\lambda$.")
def _negative_weights() -> Finding:
    edge = negative_lambda.negative_weights().stable_above
    return Finding(f"Plant (48) is stable with all four down to {edge:.3f}.", edge < 0)


@_claim("After Fig. 9", "variants", r"$\lambda(1-z^{-1})$ reduces the error on a ramp.")
def _integrating_ramp() -> Finding:
    (plain, changed), (short_plain, short) = (
        [np.abs(variants.ramp_errors(on, Nu=Nu).reference).max() for on in (False, True)]
        for Nu in (2, 1)
    )
    before, after = variants.ringing_radii()
    return Finding(
        f"From {plain:.2f} to {_gap(changed)} with $N_u = N$, and from {short_plain:.2f} to "
        f"{short:.2f} below. One loop's radius goes from {before:.2f} to {after:.2f}.",
        changed < plain,
        short < short_plain and after < 1,
        "the loop stays stable",
    )


@_claim(
    "After Fig. 9", "variants", r"$\lambda(1-z^{-1})$ lessens the effect of a ramp disturbance."
)
def _integrating_disturbance() -> Finding:
    (plain, changed), (short_plain, short) = (
        [np.abs(variants.ramp_errors(on, Nu=Nu).disturbance) for on in (False, True)]
        for Nu in (2, 1)
    )
    return Finding(
        f"With $N_u = N$ the larger error goes from {plain.max():.2f} to {changed.max():.2f}. "
        f"With $N_u < N$ one grows by {(short - short_plain).max():.2f}.",
        (changed < plain).all(),
        (short < short_plain).all(),
        "$N_u = N$",
    )


@_claim("Remark 1", "unstable-plants", "The networks also serve the full form.")
def _full_form_networks() -> Finding:
    runs = [unstable_plants.network_run(True, False, seed) for seed in range(5)]
    settled = sum(not run.stopped and abs(run.error[-1, 0]) < WELL for run in runs)
    text = f"A trained BPNN holds the unstable plant (54) on {settled} of {len(runs)} seeds."
    return Finding(text, settled == len(runs))


@_claim(
    "Remark 2",
    "unstable-plants",
    "The partial form has trouble with an unstable plant, where the full form does well.",
)
def _unstable_plants() -> Finding:
    found = unstable_plants.forms()
    return Finding(
        f"On (54), {100 * found.stable_share:.0f} % of the partial form's tunings are stable, with "
        f"radius {found.partial:.2f} at best. The full form reaches {found.full:.2f}.",
        found.stable_share < 0.5 and found.full < found.partial,
    )


@_claim("Remark 3", "variants", "The gains of (56) can mend a loop whose model is wrong.")
def _pi_form() -> Finding:
    found = variants.retuned("lag, pole 0.8")
    return Finding(
        f"With an unmodelled lag the step error falls from {found.untouched:.1f} to "
        f"{found.by_both:.1f}. Retuning $\\lambda$ reaches {found.by_lambda:.1f}.",
        found.by_both < found.by_lambda,
    )


@_claim("Remark 3", "variants", "These are lessons from practical experiments.")
def _experiments() -> Finding:
    return Finding("The paper describes no experiment.", None)


@_claim("Remark 4", "iterative", "Iterating helps on a strongly nonlinear plant.")
def _iteration() -> Finding:
    found, literal = iterative.iteration(), iterative.score(iterative.track(iterative.Literal()))
    return Finding(
        f"The RMS error falls from {found.retuned:.2f} to {found.iterative:.3f}. Read to the "
        f"letter, (57) does {'better' if literal < found.retuned else 'worse'} than no iteration.",
        found.iterative < found.retuned,
        literal < found.retuned,
        "(57) is read as Gauss–Newton",
    )
