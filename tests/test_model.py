"""The EDLM: its arguments, its conversions and its files."""

import copy
import json
import os
import pickle
from pathlib import Path

import control
import numpy as np
import pytest
from helpers import SHAPES, random_model
from numpy.testing import assert_allclose
from scipy import signal

from mfapc import EDLM, MFAPC, closed_loop

FIXTURE = Path(__file__).parent / "fixtures" / "edlm_v1.json"


def test_step_response_equals_scipys():
    expected = signal.lfilter([1.0, 0.5], [1.0, -0.9, 0.2], np.ones(30))
    assert_allclose(EDLM([1.0, 0.5], [0.9, -0.2]).step_response(30).ravel(), expected)


def test_from_step_response_and_truncated_keep_the_response():
    model = random_model(np.random.default_rng(0), 2, 3, Lu=2, Ly=2)
    s = model.step_response(12)
    assert_allclose(EDLM.from_step_response(s).step_response(12), s)
    assert_allclose(model.truncated(5).step_response(7), s[[0, 1, 2, 3, 4, 4, 4]])


def test_pjm_lays_out_input_blocks_then_output_blocks():
    model = EDLM([[[1, 2]], [[3, 4]]], [[[5]]], dt=2)
    assert model.pjm.tolist() == [[1, 2, 3, 4, 5]]
    assert model.with_pjm([[2, 4, 6, 8, 10]]) == EDLM(2 * model.phi_u, 2 * model.phi_y, dt=2)


@pytest.mark.parametrize(
    "clone", [lambda m: m, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_model_cannot_be_changed(clone):
    phi = np.array([1.0, 0.5])
    model = clone(EDLM(phi))
    phi[0] = 7
    model.pjm[0, 0] = 7
    with pytest.raises(ValueError, match="read-only"):
        model.phi_u[0] = 7
    with pytest.raises(AttributeError):
        model.dt = 1.0
    assert model == EDLM([1, 0.5]) and hash(model) == hash(EDLM([1, 0.5]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0, np.nan],), "phi_u must be finite"),
        (([1.0], [np.inf]), "phi_y must be finite"),
        ((np.ones((2, 2)),), r"phi_u must have shape \(Lu, My, Mu\).*\(2, 2\)"),
        (([],), "phi_u must have shape"),
        ((["a"],), "phi_u must be real"),
        (([1j],), "phi_u must be real"),
        (([[1.0], [1.0, 2.0]],), "phi_u must be real"),
        ((np.ones((1, 2, 2)), np.ones((1, 2, 3))), r"phi_y must have shape \(Ly, 2, 2\)"),
        (([1.0], None, 0.0), "dt must be one positive"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        EDLM(*arguments)


@pytest.mark.parametrize(("My", "Mu"), SHAPES)
@pytest.mark.parametrize(
    "convert", [control.ss, signal.dlti, lambda *a, dt: control.tf(control.ss(*a, dt))]
)
def test_from_system_has_the_systems_step_response(convert, My, Mu):
    rng = np.random.default_rng(My + 10 * Mu)
    A, B, C = 0.4 * rng.normal(size=(4, 4)), rng.normal(size=(4, Mu)), rng.normal(size=(My, 4))
    model = EDLM.from_system(convert(A, B, C, np.zeros((My, Mu)), dt=0.5))
    expected = np.cumsum([C @ np.linalg.matrix_power(A, k) @ B for k in range(25)], axis=0)
    assert_allclose(model.step_response(25), expected, rtol=1e-6, atol=1e-8)
    assert model.dt == 0.5


def test_an_unstable_system_with_coupled_outputs_can_be_stabilised():
    system = control.ss(np.diag([1.2, 0.5]), np.eye(2), [[1, 1], [1, -1]], 0, True)
    assert closed_loop(MFAPC(EDLM.from_system(system), 5, move_weight=0.1)).stable


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.tf(1, [1, 1]), "must be discrete"),
        (signal.lti([1], [1, 1]), "discrete|python-control or SciPy"),
        (control.tf([1, 0], [1, -0.5], 1), "feedthrough"),
        ([1, 2], "python-control or SciPy"),
    ],
)
def test_from_system_refuses_what_it_cannot_convert(system, message):
    with pytest.raises(ValueError, match=message):
        EDLM.from_system(system)


@pytest.mark.parametrize("Ly", [0, 2])
def test_a_saved_model_loads_bit_for_bit(tmp_path, Ly):
    model = random_model(np.random.default_rng(1), 2, 3, 4, Ly)
    model.save(tmp_path / "model.json")
    assert EDLM.load(tmp_path / "model.json") == model


def test_a_file_of_format_version_1_opens():
    assert EDLM.load(FIXTURE) == EDLM([[[1.0, 0.4]], [[0.5, 0.6]]], [[[0.25]]], dt=0.5)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError("disk full")

    path = tmp_path / "model.json"
    EDLM([1.0]).save(path)
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="disk full"):
        EDLM([2.0]).save(path)
    assert EDLM.load(path) == EDLM([1.0]) and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: json.dumps(d)[:40], "is not JSON"),
        (lambda d: "[1, 2]", "must have the format"),
        (lambda d: json.dumps(d | {"format": "mfapc.BPNN"}), "got 'mfapc.BPNN'"),
        (lambda d: json.dumps(d | {"version": 99}), "needs a newer mfapc"),
        (lambda d: json.dumps(d | {"phi_u": [[1, 2]]}), "damaged: phi_u must have shape"),
        (lambda d: json.dumps({k: v for k, v in d.items() if k != "phi_u"}), "'phi_u' is missing"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, damage, message):
    path = tmp_path / "model.json"
    path.write_text(damage(json.loads(FIXTURE.read_text())))
    with pytest.raises(ValueError, match=message):
        EDLM.load(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "system",
    [
        control.tf([1e-15, 2e-15], [1, -0.5, 0], True),
        control.tf([0, 4e-15, 8e-15], [4, -2, 0], True),
        signal.dlti([-2], [0.5, 0], 1e-15),
    ],
)
def test_from_system_keeps_the_coefficients_of_a_tiny_gain(system):
    model = EDLM.from_system(system)
    assert_allclose(model.pjm, [[1e-15, 2e-15, 0.5]], rtol=1e-12)


def test_from_system_takes_a_scipy_transfer_function_with_two_outputs():
    system = signal.dlti([[1.0, 0.5], [0.0, 2.0]], [1, -0.5, 0.06])
    expected = signal.dstep(system, n=9)[1][0][1:]
    assert_allclose(EDLM.from_system(system).step_response(8)[:, :, 0], expected, atol=1e-12)


def test_from_system_refuses_a_system_that_is_not_causal():
    with pytest.raises(ValueError, match="sys must be causal"):
        EDLM.from_system(control.tf([1, 0, 0], [1, -0.5], True))
