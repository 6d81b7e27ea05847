"""Each claim and figure of the paper, with the measurement that decides it.

Every function states its own test. To track well is to have an RMS error under `WELL`, on
references of amplitude 1. A PJM is estimated well if its relative error is under `CLOSE`, and a
difference under `EXACT` counts as none. A finding quotes only numbers that its chapter shows.
"""

from collections.abc import Callable
from copy import deepcopy
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._checks import as_number
from .._tables import load
from ..controller import MFAPC
from ..learning.bpnn import BPNN
from ..learning.known import KnownFunction
from ..model import EDLM
from ..plants import CubicPlant
from ..protocols import Past
from ..simulation import simulate
from . import (
    PLANT_48,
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
from ._loop import close_loop, rms, row
from ._recipes import PLAIN
from .stability import is_stable, loop, radius, step_error

WELL, CLOSE, EXACT = example2.BOUND, 0.1, 1e-6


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
    anchor: str = ""  #: the heading, equation or figure of `chapter` that holds the evidence


CLAIMS: list[Claim] = []
Measure = Callable[[], Finding]


def _claim(place: str, evidence: str, statement: str) -> Callable[[Measure], Measure]:
    """Enter a measurement in `CLAIMS`. Its `evidence` is ``chapter#anchor``."""
    chapter, anchor = evidence.split("#")

    def enter(measure: Measure) -> Measure:
        name = measure.__name__.strip("_")
        CLAIMS.append(Claim(name, place, statement, chapter, cache(measure), anchor))
        return measure

    return enter


def set_bounds(well: float = WELL, close: float = CLOSE) -> None:
    """Judge all claims by other values of `WELL` and `CLOSE`; by default, the book's again."""
    global WELL, CLOSE
    WELL, CLOSE = as_number("well", well, 0.0), as_number("close", close, 0.0)
    for claim in CLAIMS:
        claim.measure.cache_clear()  # type: ignore[attr-defined]


def _gap(value: float) -> str:
    """Describe a difference, without digits that belong to one machine's rounding."""
    return "only rounding error" if value < EXACT else f"{value:.2g}"


@_claim(
    "Theorem 1",
    "linearisation#eq-3",
    "A PJM makes the linear model (3) exact for a smooth nonlinear plant.",
)
def _pjm_exists() -> Finding:
    gap = theory.theorem_1_residual()
    return Finding(
        f"On the cubic plant (42), with large moves, (3) is off by {_gap(gap)}.", gap < EXACT
    )


@_claim(
    "Section I",
    "linearisation#The-cases-that-the-paper-omits",
    r"Any pseudo order $L \ge 1$ is permissible.",
)
def _any_order() -> Finding:
    u, gap = np.random.default_rng(0).uniform(-2, 2, (200, 2)), 0.0
    for order in (1, 2, 3, 4):
        for dU, dy in zip(*theory.increments(CubicPlant(), u, order), strict=True):
            gap = max(gap, abs(np.linalg.lstsq(dU[None], dy, rcond=None)[0] @ dU - dy[0]))
    short, enough = theory.least_pjm_bound(1), theory.least_pjm_bound(2)
    return Finding(
        f"Any nonzero $\\Delta U$ admits a PJM: on plant (42), with $L$ from 1 to 4, (3) is off by "
        f"{_gap(gap)}. The paper claims no bound on it, and there is none if $L$ is too short: "
        f"after a tiny move the smallest PJM is {'far' if short > 100 * enough else 'not much'} "
        "larger than with the plant's own order.",
        gap < EXACT,
    )


@_claim(
    "(5)–(7), Appendix II",
    "prediction#eq-7",
    r"The matrices $\Psi$ and $\bar\Psi$ give the model's $N$-step prediction.",
)
def _prediction() -> Finding:
    wrong = theory.closed_form_mismatches()
    return Finding(
        f"With the misprints corrected, {wrong or 'no'} entries differ from the model unrolled "
        "by SymPy.",
        wrong == 0,
    )


@_claim("(9)", "law#eq-9", "The control law is the stationary point of the cost (8).")
def _law() -> Finding:
    gap = theory.law_gap()
    return Finding(f"Its gain differs from the one that SymPy derives by {_gap(gap)}.", gap < EXACT)


@_claim(
    "(14), (15)",
    "poles#Internal-stability",
    r"The zeros of $\det T$ decide whether the loop is stable.",
)
def _stability_test() -> Finding:
    usual, hidden = theory.usual_radii(), theory.hidden_pole_radii()
    return Finding(
        "With the misprints corrected, "
        f"the zeros miss the radius on plant (48) by {_gap(abs(usual.by_15 - usual.true))}. "
        f"Where $\\lambda = 0$ inverts a non-minimum-phase plant exactly, they give a radius of "
        f"{hidden.by_15:.0f} instead of {hidden.true:.0f}. That case is narrow.",
        abs(usual.by_15 - usual.true) < EXACT,
        abs(hidden.by_15 - hidden.true) < EXACT,
        "no unstable pole cancels exactly",
    )


@_claim(
    "Conclusion",
    "certificates#Stable-poles-and-a-loop-that-diverges",
    "The analysis of the poles proves that the loop is stable.",
)
def _stability_proved() -> Finding:
    def settle(start: float) -> tuple[float, float]:
        """Return the largest frozen radius on the way to the set-point 0, and the last |u|."""
        exact = KnownFunction(lambda u: np.arctan(u[0]), jacobian=lambda u: 1 / (1 + u**2))
        controller = MFAPC(exact, 1, move_weight=0.01, u0=start)
        run = simulate(np.arctan, controller, np.zeros(200), y0=np.arctan(start))
        assert run.models is not None
        return max(radius(model, 1, 0.01) for model in run.models), float(abs(run.u[-1, 0]))

    _, near = settle(1.0)
    frozen, far = settle(2.0)
    return Finding(
        "On the plant $y(k+1) = \\arctan u(k)$, with the exact Jacobian and a distant start, every "
        f"frozen pole along the run is at most {frozen:.2f}, yet the input cycles between "
        f"±{far:.3f}. The paper's Remark 4 warns of such plants.",
        near < EXACT,
        far < EXACT,
        "no unstable pole cancels, and the PJM is constant, or changes slowly while the poles keep "
        "a margin",
    )


@_claim(
    "Abstract",
    "poles#The-stable-range-of-the-move-weight",
    r"The poles of the closed loop tell how to choose $\lambda$.",
)
def _choice_by_poles() -> Finding:
    slow, fast = theory.usual_radii(), theory.radii(PLANT_48, 2, 0.3)
    errors = [step_error(loop(PLANT_48, 2, lam), 60) for lam in (0.01, 0.3)]
    return Finding(
        f"On plant (48) they favour $\\lambda = 0.3$ over 0.01, with radii of {fast.by_15:.2f} and "
        f"{slow.by_15:.2f}, and simulated moves die out "
        f"{'sooner' if fast.simulated < slow.simulated else 'later'}. Poles give only that rate: "
        f"the summed error after a step is {'larger' if errors[1] > errors[0] else 'smaller'}.",
        fast.by_15 < slow.by_15 and fast.simulated < slow.simulated,
    )


@_claim(
    "Section I",
    "poles#The-rule-for-a-large-move-weight",
    r"A large $\lambda$ is not enough for stability.",
)
def _large_weight() -> Finding:
    stable = bool(is_stable(theory.least_radius_at_any_weight()))
    return Finding(
        f"With $N = 1$, {'some' if stable else 'no'} $\\lambda$ from 0 to $10^4$ gives a stable "
        "loop on the non-minimum-phase plant $1 - 2z^{-1}$.",
        not stable,
    )


@_claim("(16)", "steady-error#eq-16", "The final-value theorem gives the steady-state error.")
def _steady_error() -> Finding:
    gap = theory.final_value_gap()
    return Finding(
        f"With the misprints corrected, (16) differs from a simulation on a ramp by {_gap(gap)}.",
        gap < EXACT,
    )


@_claim(
    "After (16)",
    "steady-error#Integral-action",
    r"With $\lambda = 0$ a step leaves no steady-state error in a stable loop.",
)
def _step_error() -> Finding:
    zero, one = theory.step_error(0.0), theory.step_error(1.0)
    text = f"On plant (48) a step leaves {_gap(zero)}. At $\\lambda = 1$ it leaves {_gap(one)}."
    return Finding(text, zero < EXACT)


@_claim(
    "Section I",
    "delay#MFAC-against-MFAPC",
    "A delay can defeat MFAC, even with the true model, where MFAPC succeeds.",
)
def _mfac_and_delay() -> Finding:
    found, crossed = delay.delay_claim(), delay.delayed(delay.CROSSED)
    # On the first plant MFAC cannot reach the second output at all. On the other it can.
    mfac, mfapc = (min(radius(crossed, N, lam) for lam in delay.WEIGHTS) for N in (1, 12))
    by_mfac = sum(is_stable(least) for least in (found.mfac_radius, mfac))
    by_mfapc = sum(is_stable(least) for least in (found.long_radius, mfapc))
    words = "neither", "one", "both"
    return Finding(
        "Of two plants with unequal delays, one with an invertible $\\Phi_1$, MFAC at its best "
        f"$\\lambda$ stabilises {words[by_mfac]}, and MFAPC with a long horizon {words[by_mfapc]}.",
        bool(by_mfac == 0 and by_mfapc == 2),
    )


@_claim(
    "Section I",
    "delay#How-often-the-rule-works",
    "A proper horizon $N$ above the longest delay generally overcomes the delays.",
)
def _horizon_rule() -> Finding:
    shares = delay.survey(1.0)
    return Finding(
        f"With delays up to 4 and $\\lambda = 1$, {100 * shares[8]:.0f} % of our plants are stable "
        f"with $N$ eight above the delay. The word *proper* matters: {100 * shares[1]:.0f} % are "
        f"with $N$ one above it, and {100 * delay.stable_share(1.0, 8, delay.LONG_DELAYS):.0f} % "
        "with $N$ eight above delays of up to 12.",
        shares[8] > 0.9,  # what we take "generally" to mean
    )


@_claim(
    "Section I",
    "variants#Diagonal-dominance",
    r"The leading matrix $\Phi_1$ need not be diagonally dominant.",
)
def _dominance() -> Finding:
    found = wide_plants.without_dominance()
    return Finding(
        f"Of the {found.orderings} orderings of a plant's three inputs, "
        f"{found.dominant_orderings or 'none'} make $\\Phi_1$ dominant. Its loop has the radius "
        f"{found.radius:.3f}.",
        found.dominant_orderings == 0 and bool(is_stable(found.radius)),
    )


@_claim(
    "Section I",
    "variants#How-often-a-spare-input-helps",
    "More inputs than outputs are allowed, and help.",
)
def _spare_inputs() -> Finding:
    found = wide_plants.spare_input()
    better, worse = found.rescued + found.improved, found.spoiled + found.worsened
    return Finding(
        f"Of {found.plants} random plants with two outputs, at $N = 2$, a third input stabilises "
        f"{found.rescued} and improves {found.improved}. It worsens {found.worsened} and "
        f"destabilises {found.spoiled}.",
        better > worse,
        worse == 0,
        "it is read as a rule with exceptions",
    )


@_claim(
    "Section I",
    "self-tuning#A-Jacobian-that-is-right",
    "A trained network can estimate the PJM.",
)
def _network_pjm() -> Finding:
    stored, example = load("network_jacobians"), example1.measurements().jacobian_error
    independent = float(stored.jacobian[stored.variant == "BPNN, plain"].median())
    return Finding(
        f"Trained on independent inputs, the paper's BPNN is {100 * independent:.1f} % off in the "
        f"median. Trained on those of Example 1, it {'meets' if example < CLOSE else 'misses'} "
        "our bound.",
        independent < CLOSE,
        example < CLOSE,
        "the training inputs move independently",
    )


@_claim(
    "Fig. 1, (29)–(32)",
    "networks#eq-32",
    "The chain rule through the layers gives the BPNN's Jacobian.",
)
def _bpnn_jacobian() -> Finding:
    network = BPNN(EDLM(np.zeros(3)), [5, 4], rng=0, **PLAIN)
    w1, w2, w3 = (w[0] for w in network.weights)

    def output(u: np.ndarray) -> float:
        return network.linearize(Past(u[:, None], np.zeros((1, 1))))[0][0]

    u = np.array([0.3, -0.5, 0.8])
    O2 = expit(w1 @ u)  # (20) and (21)
    O3 = expit(w2 @ O2)
    printed = np.diag(np.diag(w3) @ (O3 * (1 - O3)) @ w2) @ (O2 * (1 - O2)) @ w1  # (32)
    slopes = [(output(u + step) - output(u - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    gap = np.abs(printed - slopes).max() / np.abs(slopes).max()
    return Finding(f"As printed, (32) differs from finite differences by {_gap(gap)}.", gap < EXACT)


@_claim("(35)", "errata#erratum-35", "The formula gives the Jacobian of the radial-basis network.")
def _rbfnn_jacobian() -> Finding:
    printed, _, check = errata.gaussian_slope()
    assert printed is not None
    text = (
        f"For one Gaussian it gives {printed:+.3f} where the slope is {check:+.3f}. We count this "
        "as more than a misprint, because our runs of Example 2 need the printed sign."
    )
    return Finding(text, abs(printed - check) < EXACT)


@_claim(
    "Example 1",
    "example1#The-training",
    "The BPNN's training error meets its bound after 7453 epochs.",
)
def _epochs() -> Finding:
    epochs = example1.measurements().epochs
    return Finding(
        f"From the same first weights, ours takes {epochs} epochs.",
        abs(epochs / example1.PAPER_EPOCHS - 1) < 0.05,
    )


@_claim(
    "Fig. 2",
    "example1#fig-2",
    "In Example 1 the output tracks well, and the network reproduces it along that run.",
)
def _fig2() -> Finding:
    found = example1.measurements()
    return Finding(
        f"The RMS error is {found.tracking_error:.5f} in tracking, and {found.network_error:.3f} "
        "in the network's output.",
        max(found.tracking_error, found.network_error) < WELL,
    )


@_claim("Fig. 3", "example1#fig-3", "Example 1's inputs. The text says nothing of their shape.")
def _fig3() -> Finding:
    return Finding(f"Ours stay within ±{np.abs(example1.run().u).max():.2f}.", None)


@_claim("Fig. 4", "example1#fig-4", "Example 1's estimated PJM does not converge.")
def _fig4() -> Finding:
    pjm, error = example1.run().pjm, example1.measurements().jacobian_error
    assert pjm is not None
    first = pjm[example1.SETTLED :, 0, 0]
    return Finding(
        f"An entry whose true value is 1 keeps moving between {first.min():.2f} and "
        f"{first.max():.2f}. The whole PJM is {100 * error:.0f} % off.",
        bool(np.ptp(first) > CLOSE),
    )


@_claim("Fig. 5", "example2#fig-5", "In Example 2 the output tracks while an RBFNN learns online.")
def _fig5() -> Finding:
    def tracking(start: float, gradient: str = "printed") -> int:
        errors = example2.stored_errors(example2.Setting(start=start, gradient=gradient))
        return int((errors < WELL).sum())

    warm = example2.WARM_START
    return Finding(
        "The paper gives neither $\\lambda$ nor the first input. At $\\lambda = 1$, with (35) as "
        f"printed, {tracking(warm)} of {example2.SEEDS} seeds track from inputs of {warm}, and "
        f"{tracking(0.0)} from rest. With the true derivative, {tracking(warm, 'true')} and "
        f"{tracking(0.0, 'true')} do.",
        tracking(warm) > example2.SEEDS / 2,
        min(tracking(0.0), tracking(warm, "true")) > example2.SEEDS / 2,
        "$\\lambda$ and the first input suit it, and (35) keeps its printed sign",
    )


@_claim(
    "Example 2",
    "example2#fig-5",
    "The online RBFNN models the plant less well than the trained BPNN.",
)
def _online_is_worse() -> Finding:
    online, offline = example2.measurements().network_error, example1.measurements().network_error
    frozen = MFAPC(deepcopy(example1.trained()[0]), 2, move_weight=0.01)
    frozen.learning = False
    run = close_loop(CubicPlant(), frozen, example2.reference)
    outside = rms((run.y - np.asarray(run.y_predicted))[row(example2.SETTLED) :])
    return Finding(
        f"The RMS error of the RBFNN's output is {online:.3f} in Fig. 5. That of the BPNN's is "
        f"{offline:.3f} in Example 1, but {outside:.2f} on the reference of Example 2.",
        online > offline,
        online > outside,
        "the BPNN stays in the range of its training",
    )


@_claim(
    "Figs. 6 and 7",
    "example3#fig-6",
    r"In Example 3 both outputs track while a network tunes $\lambda$.",
)
def _figs6_7() -> Finding:
    found, other = example3.measurements(), example3.control(example3.tuner("old"))
    first, second = found.tracking_error
    later = example3.control(example3.tuner(), steps=4500).error[len(example3.run().y) :]
    return Finding(
        f"The RMS errors are {first:.3f} and {second:.3f}. With $\\lambda$ left at 0 they are "
        f"{_gap(max(found.untuned_error))}. Run on to step 4500, the tuned loop "
        f"{'bursts' if np.abs(later).max() > 1 else 'still tracks'}.",
        max(first, second) < WELL,
        example3.tracking_error(other).max() < WELL,
        "the network is updated before $\\lambda$, and the run is short",
    )


@_claim("Fig. 8", "example3#fig-8", "Example 3's inputs. The text says nothing of their shape.")
def _fig8() -> Finding:
    return Finding(f"Ours stay within ±{np.abs(example3.run().u).max():.1f}.", None)


@_claim("Fig. 9", "example3#fig-9", r"Two entries of the tuned $\lambda$ are negative.")
def _fig9() -> Finding:
    found = example3.measurements()
    text = f"Ours has {found.negative_entries}, whose signs follow from the first weights (50)."
    return Finding(text, found.negative_entries == 2)


@_claim(
    "After Fig. 9",
    "variants#The-stable-range",
    r"A loop can work with negative entries in $\lambda$.",
)
def _negative_weights() -> Finding:
    # A tiny negative λ would prove nothing, for it is stable wherever λ = 0 is.
    tuned = example3.run().move_weight
    assert tuned is not None
    error = example3.tracking_error(example3.control(tuned[-1])).max()
    return Finding(
        "With $\\lambda$ frozen at the end of Fig. 9, the loop "
        f"{'tracks' if error < WELL else 'does not track'}. With four equal entries it is stable "
        f"for entries above {negative_lambda.negative_weights().stable_above:.4f}.",
        bool(tuned[-1].min() < 0 and error < WELL),
    )


@_claim(
    "After Fig. 9",
    "variants#When-the-ramp-error-vanishes",
    r"$\lambda(1-z^{-1})$ in place of $\lambda$ reduces the steady-state error on a ramp.",
)
def _integrating_ramp() -> Finding:
    (plain, changed), (short_plain, short) = (
        [np.abs(variants.ramp_errors(on, N, 2).reference).max() for on in (False, True)]
        for N in (2, 4)
    )
    before, after = variants.ringing_radii()
    return Finding(
        f"On plant (48), with an exact model and preview, the error goes from {plain:.2f} to "
        f"{changed:.2f} with $N_u = N$, but from {short_plain:.2f} to {short:.2f} with $N_u < N$. "
        f"On another plant the radius goes from {before:.3f} to {after:.3f}.",
        changed < plain,
        short < short_plain and after < 1,
        "$N_u = N$, and the loop stays stable",
    )


@_claim(
    "After Fig. 9",
    "variants#When-the-ramp-error-vanishes",
    r"$\lambda(1-z^{-1})$ in place of $\lambda$ lessens the effect of a ramp disturbance.",
)
def _integrating_disturbance() -> Finding:
    (plain, changed), (short_plain, short) = (
        [np.abs(variants.ramp_errors(on, Nu=Nu).disturbance) for on in (False, True)]
        for Nu in (2, 1)
    )
    worst = np.argmax(short - short_plain)
    return Finding(
        f"On plant (48) the larger error goes from {plain.max():.2f} to {changed.max():.2f} with "
        f"$N_u = N$. With $N_u < N$, one output's error goes from {short_plain[worst]:.2f} to "
        f"{short[worst]:.2f}.",
        bool((changed < plain).all()),
        bool((short < short_plain).all()),
        "$N_u = N$",
    )


@_claim(
    "Remark 1",
    "unstable-plants#With-a-network",
    "The networks can also serve the full form, whose regressor has past outputs.",
)
def _full_form_networks() -> Finding:
    full, partial = (
        [unstable_plants.network_run(form, False, seed) for seed in range(5)]
        for form in (True, False)
    )
    held, held_partial = (
        sum(not run.stopped and abs(run.error[-10:]).max() < WELL for run in runs)
        for runs in (full, partial)
    )
    return Finding(
        f"The paper's BPNN, trained offline, holds the unstable plant (54) on {held} of "
        f"{len(full)} seeds, and on {held_partial or 'none'} without past outputs.",
        held == len(full),
    )


@_claim(
    "Remark 2",
    "unstable-plants#The-partial-form",
    "The partial form may have trouble with an unstable plant, where the full form does well.",
)
def _unstable_plants() -> Finding:
    found = unstable_plants.forms()
    return Finding(
        f"On plant (54), with (55) cut off as the model, {100 * found.stable_share:.0f} % of the "
        f"tunings that we tried are stable, with a radius of {found.partial:.2f} at best. "
        "The full form reaches a radius of "
        f"{radius(unstable_plants.PLANT, 1, 0.0):.2f}, at $\\lambda = 0$.",
        found.stable_share < 0.5 and found.full < found.partial,
    )


@_claim(
    "Remark 3",
    "variants#What-the-gains-can-correct",
    "The PI gains of (56) can improve a loop whose model is wrong.",
)
def _pi_form() -> Finding:
    found = variants.retuned("lag, pole 0.8")
    return Finding(
        f"With an unmodelled lag the summed error falls from {found.untouched:.1f} to "
        f"{found.by_both:.1f}. Retuning $\\lambda$ gives {found.by_lambda:.1f}.",
        found.by_both < found.by_lambda,
    )


@_claim(
    "Remark 3", "variants#eq-56", "The advice on the PI gains comes from practical experiments."
)
def _experiments() -> Finding:
    return Finding("The paper does not describe them, so there is nothing to rerun.", None)


@_claim(
    "Remark 4",
    "iterative#The-result",
    "Iterating the law within a sample, by (57), helps on a strongly nonlinear plant.",
)
def _iteration() -> Finding:
    found = iterative.iteration()
    renewed = iterative.score(iterative.track(iterative.AppendixII()))
    two, three = (
        min(iterative.score(iterative.track(law, lam)) for lam in iterative.WEIGHTS)
        for law in (iterative.Literal(2), iterative.Literal(3))
    )
    return Finding(
        "The paper does not say what is iterated. Read as Gauss–Newton steps, with Appendix II's "
        f"$\\Psi$ and halved steps, (57) lowers the RMS error on a cubic plant from "
        f"{found.retuned:.2f} to {renewed:.4f}. Renewing the slopes alone, at its best $\\lambda$, "
        f"gives {two:.2f} with two iterations and {three:.2f} with three.",
        renewed < found.retuned,
        max(two, three) < found.retuned,
        "it is read as Gauss–Newton steps",
    )
