"""SymPy as the oracle of the numerical code, and the paper's closed forms as SymPy's."""

import ast
import copy
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from helpers import SHAPES, random_model

import mfapc
from mfapc import symbolic
from mfapc.symbolic import Model, closed_form, derive_law, derive_loop, unroll, z

a, b, g, lam = sp.symbols("a b g lambda")
FORMS = pytest.mark.parametrize("Ly", [0, 2], ids=["partial", "full"])
SIZES = pytest.mark.parametrize(("My", "Mu"), SHAPES)


def decimal_model(rng, My, Mu, Lu, Ly=0):
    """Return a random model with short decimals, which keep the fractions small."""
    model = random_model(rng, My, Mu, Lu, Ly)
    return model.with_pjm(model.pjm.round(1))


def exact(model):
    return Model(model.phi_u, model.phi_y)


def floats(matrix):
    return np.array(matrix, dtype=float)


def is_zero(matrix):
    return all(sp.cancel(entry) == 0 for entry in matrix)


def stable_loops(My, Mu, Ly):
    """Return the numerical and symbolic loop of the first seeded plant that is stable in one."""
    for seed in range(50):
        model = decimal_model(np.random.default_rng(seed), My, Mu, 2, Ly)
        plant = model.with_pjm((1.1 * model.pjm).round(1))
        loop = mfapc.closed_loop(mfapc.MFAPC(model, 3, 1, move_weight=0.5), plant)
        if loop.stable:
            return loop, derive_loop(exact(model), 3, 1, move_weight=0.5, plant=exact(plant))
    raise AssertionError("no stable loop")


def test_the_oracle_imports_nothing_numerical():
    for path in Path(symbolic.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                root = (module or node.names[0].name).split(".")[0]
                assert level < 2 and root not in ("mfapc", "numpy", "scipy"), path.name


@SIZES
@pytest.mark.parametrize(("L", "N", "Nu"), [(1, 1, 1), (2, 4, 2), (4, 3, 3)])
@pytest.mark.parametrize("varying", [False, True])
def test_unrolling_gives_the_papers_closed_forms(My, Mu, L, N, Nu, varying):
    models = [Model.generic(My, Mu, L, step=i if varying else None) for i in range(N)]
    found = unroll(models, N, Nu)
    assert (found.Psi, found.Psi_bar) == closed_form(models, N, Nu)
    assert sp.Matrix([sp.eye(My)] * N) == found.E
    rebuilt = found.E * found.y + found.Psi * found.planned + found.Psi_bar * found.past
    assert rebuilt.expand() == found.Y


@SIZES
@FORMS
@pytest.mark.parametrize("varying", [False, True])
def test_numerical_matrices(My, Mu, Ly, varying):
    rng = np.random.default_rng(1)
    models = [decimal_model(rng, My, Mu, 3, Ly) for _ in range(4)]
    found = unroll([exact(m) for m in models] if varying else exact(models[0]), 4, 2)
    Psi, Psi_bar = mfapc.prediction_matrices(models if varying else models[0], 4, 2)
    np.testing.assert_allclose(Psi, floats(found.Psi), atol=1e-12)
    np.testing.assert_allclose(Psi_bar, floats(found.Psi_bar), atol=1e-12)


def test_differentiating_the_cost_gives_the_normal_equations():
    found, weights = unroll(Model.generic(1, 2, 2), 3, 2), sp.symbols("l1:5")
    law = derive_law(found, move_weight=sp.Matrix(2, 2, weights))
    hessian = found.Psi.T * found.Psi + sp.diag(*weights)
    r = law.reference - found.E * found.y - found.Psi_bar * found.past
    assert (law.hessian - hessian).expand().is_zero_matrix
    assert (law.gradient / 2 - hessian * found.planned + found.Psi.T * r).expand().is_zero_matrix


@SIZES
@FORMS
def test_numerical_gain_and_move(My, Mu, Ly):
    rng = np.random.default_rng(2)
    model = decimal_model(rng, My, Mu, 2, Ly)
    weights = {
        "move_weight": rng.uniform(-0.1, 1, (2, Mu)).round(2),
        "output_weight": rng.integers(1, 5, My),
    }
    found = unroll(exact(model), 3, 2)
    law, controller = derive_law(found, **weights), mfapc.MFAPC(model, 3, 2, **weights)
    np.testing.assert_allclose(controller.gain, floats(law.gain), atol=1e-10)

    y, reference = rng.normal(size=(4, My)), rng.normal(size=(3, My))
    du = np.diff([controller.step(sample, reference) for sample in y], axis=0)[::-1]
    past = np.append(du[1:], np.diff(y, axis=0)[::-1][:Ly])
    symbols = [*law.reference, *found.y, *found.past]
    values = dict(zip(symbols, [*reference.ravel(), *y[-1], *past], strict=True))
    np.testing.assert_allclose(du[0], floats(law.moves.xreplace(values)).ravel()[:Mu], atol=1e-9)


def test_a_singular_hessian_is_the_limit_of_a_small_weight():
    model = mfapc.EDLM([[[1.0, 0.3]], [[0.5, 0.6]]])
    found = unroll(exact(model), 2)
    with pytest.raises(ValueError, match=r"Hessian.*singular"):
        derive_law(found, move_weight=0).gain  # noqa: B018
    limit = derive_law(found, move_weight=lam).gain.subs(lam, 0)
    np.testing.assert_allclose(mfapc.MFAPC(model, 2, move_weight=0).gain, floats(limit), atol=1e-10)


@SIZES
def test_eliminating_the_input_gives_14_and_the_missing_factor(My, Mu):
    model = exact(decimal_model(np.random.default_rng(3), My, Mu, 2))
    found, loop = unroll(model, 3, 2), derive_loop(model, 3, 2, move_weight=1)
    K = derive_law(found, move_weight=1).gain
    # Two rational functions of this degree that agree at an awkward point are the same.
    point = sp.Rational(37, 11)
    H = sp.Matrix([point**i * sp.eye(My) for i in range(3)])
    T_u = sp.Matrix([point**-i * sp.eye(Mu) for i in range(2)])
    R = sp.eye(Mu) + K * found.Psi_bar * T_u / point
    phi = model.phi_u[0] + model.phi_u[1] / point
    T = (1 - 1 / point) * sp.eye(My) + phi * R.inv() * K * found.E / point
    assert loop.T.subs(z, point) == T
    assert loop.forward.subs(z, point) == phi * R.inv() * K * H
    monic = sp.Poly(loop.characteristic, z).monic()
    assert monic(point) / point ** monic.degree() == R.det() * T.det()


@SIZES
@FORMS
def test_numerical_poles(My, Mu, Ly):
    rng = np.random.default_rng(4)
    model = decimal_model(rng, My, Mu, 2, Ly)
    for plant in (model, decimal_model(rng, My, Mu, 3, Ly // 2)):
        poles = mfapc.closed_loop(mfapc.MFAPC(model, 3, 2, move_weight=0.3), plant).poles
        loop = derive_loop(exact(model), 3, 2, move_weight=0.3, plant=exact(plant))
        reached = sp.Poly(loop.characteristic, z).exquo(sp.Poly((z - 1) ** max(My - Mu, 0), z))
        expected = floats(reached.monic().all_coeffs())
        np.testing.assert_allclose(np.poly(poles[poles != 0]), expected, atol=1e-8)


@SIZES
@pytest.mark.parametrize("Ly", [0, 1], ids=["partial", "full"])
def test_numerical_steady_error(My, Mu, Ly):
    numerical, loop = stable_loops(My, Mu, Ly)
    size = [1, -2, 3][:My]
    for case in (
        {"step": size, "disturbance_step": 1},
        {"ramp": size},
        {"ramp": size, "disturbance_ramp": 2, "preview": True},
    ):
        expected = floats(loop.steady_error(**case)).ravel()
        np.testing.assert_allclose(numerical.steady_error(**case), expected, atol=1e-7)


def test_closed_forms_of_the_smallest_loops():
    loop = derive_loop(Model([a, b]), 1, move_weight=lam)
    assert is_zero([loop.poles()[0] - (lam - a * b) / (lam + a**2)])
    lag = lam / (a * (a + b))
    assert loop.steady_error(step=g, disturbance_step=1) == sp.zeros(1, 1)
    assert is_zero([loop.steady_error(ramp=1, preview=True)[0] - lag])
    assert is_zero([loop.steady_error(disturbance_ramp=1)[0] + 1 + lag])
    (pole,) = derive_loop(Model([a]), 1, move_weight=lam, plant=Model([g * a])).poles()
    assert is_zero([pole - 1 + g * a**2 / (a**2 + lam)])


def test_poles_at_one_and_repeated_poles_are_kept():
    assert derive_loop(Model([1, -1]), 1, move_weight=1).poles() == [1]
    assert derive_loop(Model([sp.eye(2)]), 1, move_weight=1).poles() == [sp.S.Half] * 2


def test_entries_need_not_be_rational():
    (pole,) = derive_loop(Model([sp.sqrt(2), sp.exp(a)]), 1, move_weight=1).poles()
    assert is_zero([pole - (1 - sp.sqrt(2) * sp.exp(a)) / 3])


def test_numbers_are_read_exactly():
    expected = Model([sp.Rational(1, 10), sp.Rational(1, 3), 2, a / 10])
    assert Model([0.1, Fraction(1, 3), np.int64(2), 0.1 * a]) == expected
    assert Model(np.array([0.1])) == Model([[[sp.Rational(1, 10)]]])


def test_results_can_be_copied_and_pickled():
    loop = derive_loop(Model([a, b]), 1, move_weight=lam)
    assert pickle.loads(pickle.dumps(loop)).poles() == copy.deepcopy(loop).poles() == loop.poles()
    assert repr(loop) == "Loop(outputs=1, inputs=1)"


def test_show_typesets_each_value(monkeypatch):
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda data, raw: shown.append(data))
    symbolic.show({"x": a / b, "T": sp.Matrix([[lam]])})
    assert shown == [{"text/markdown": "$$\nx = \\frac{a}{b}\n$$\n\n$$\nT = \\lambda\n$$"}]


ONE = Model([1, 2])
BAD = [
    ("phi_u", lambda: Model([])),
    ("phi_u", lambda: Model(1)),
    ("phi_u", lambda: Model(["a"])),
    ("phi_u", lambda: Model([np.nan])),
    ("phi_u", lambda: Model([sp.oo])),
    ("phi_u", lambda: Model([[1, 2], [3, 4]])),
    ("phi_u", lambda: Model([sp.eye(2), sp.eye(3)])),
    ("phi_y", lambda: Model([sp.eye(2)], [1])),
    ("order", lambda: Model.generic(1, 1, 0)),
    ("model", lambda: unroll(mfapc.EDLM([1.0]), 2)),
    ("model", lambda: unroll([ONE], 2)),
    ("model", lambda: unroll([ONE, Model([1])], 2)),
    ("model", lambda: closed_form(Model([1], [1]), 2)),
    ("model", lambda: derive_loop([ONE], 1, move_weight=1)),
    ("horizon", lambda: unroll(ONE, 0)),
    ("horizon", lambda: unroll(ONE, 10**7)),
    ("control_horizon", lambda: unroll(ONE, 2, 3)),
    ("prediction", lambda: derive_law(ONE, move_weight=1)),
    ("move_weight", lambda: derive_law(unroll(ONE, 2), move_weight=[1, 2])),
    ("output_weight", lambda: derive_law(unroll(ONE, 2), move_weight=1, output_weight=[1, 2])),
    ("plant", lambda: derive_loop(ONE, 1, move_weight=1, plant=Model([sp.eye(2)]))),
    ("ramp", lambda: derive_loop(ONE, 1, move_weight=1).steady_error(ramp=[1, 2])),
]


@pytest.mark.parametrize(("name", "call"), BAD, ids=[name for name, _ in BAD])
def test_bad_arguments_are_named(name, call):
    with pytest.raises(ValueError, match=f"^{name} must"):
        call()
