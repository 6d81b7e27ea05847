"""Every estimator, and the tuner, is saved whole by one mechanism."""

import contextlib
import copy
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mfapc import BPNN, EDLM, RBFNN, RLS, KalmanNetwork, LambdaNetwork, Past, Projection
from mfapc._storage import pack

FIXTURES = Path(__file__).parents[1] / "fixtures"
PARTIAL = EDLM([[[1.0, 0.4], [-0.3, 0.8]], [[0.5, 0.1], [0.2, 0.3]]], dt=2.0)
FULL = EDLM(PARTIAL.phi_u, [0.3 * np.eye(2)])
PIECES = {
    "RLS": lambda: RLS(PARTIAL, forgetting=0.95),
    "RLS, full form": lambda: RLS(FULL),
    "RLS, plain": lambda: RLS(FULL, guarded=False),
    "Projection": lambda: Projection(FULL, reset_threshold=1e-5),
    "BPNN": lambda: BPNN(FULL, [2, 2], rng=0),
    "RBFNN": lambda: RBFNN(PARTIAL, 2, rng=0),
    "KalmanNetwork": lambda: KalmanNetwork(FULL, 1, rng=0),
    "LambdaNetwork": lambda: LambdaNetwork(np.ones((2, 2)), 2, 2, tuning_momentum=0.3, rng=0),
}
every_piece = pytest.mark.parametrize("name", PIECES)


def feed(piece, rows):
    """Show `piece` some rows of a log with a gain of 2 and one spike, and return its estimates."""
    rng = np.random.default_rng(0)
    u = rng.uniform(-0.2, 0.2, (130, 2))
    y = 2 * np.roll(u, 1, axis=0) @ PARTIAL.phi_u[0].T + rng.normal(0, 0.002, u.shape)
    y[60, 0] += 1e4 * isinstance(piece, RLS | Projection)
    found = []
    for k in rows:
        if isinstance(piece, LambdaNetwork):
            piece.update(y[k], y[k])
            found.append(piece.move_weight)
        else:
            piece.update(Past(u[k - 1 : k - 10 : -1], y[k - 1 : k - 10 : -1]), y[k])
            found.append(piece.model.pjm)
    return np.array(found)


def as_json(piece):
    return json.loads(json.dumps(piece.to_fields(), allow_nan=False, default=np.ndarray.tolist))


def rebuilt(piece, fields):
    return type(piece).from_fields(fields, pack("piece", piece)["version"])


@every_piece
@pytest.mark.parametrize("stop", [10, 25, 65])
def test_a_loaded_piece_goes_on_bit_for_bit_and_resets_as_the_original(name, stop, tmp_path):
    piece = PIECES[name]()
    feed(piece, range(10, stop))
    piece.save(tmp_path / "piece.json")
    twins = type(piece).load(tmp_path / "piece.json"), rebuilt(piece, piece.to_fields())
    for rows in (range(stop, 130), range(10, 30)):
        expected = feed(piece, rows)
        for twin in twins:
            assert_array_equal(feed(twin, rows), expected)
            assert as_json(twin) == as_json(piece)
            twin.reset()
        piece.reset()
    assert np.ptp(feed(piece, range(10, 130)), axis=0).any()  # there was something to learn


def places(fields, path=()):
    """Yield the path of every named field, and of the first entry of every list."""
    keys = fields if isinstance(fields, dict) else [0] * (isinstance(fields, list) and bool(fields))
    for key in keys:
        yield (*path, key)
        yield from places(fields[key], (*path, key))


@pytest.mark.parametrize("name", ["RLS, full form", "KalmanNetwork", "LambdaNetwork"])
@pytest.mark.parametrize("junk", ["text", float("nan"), [[[[1.0, 2.0, 3.0]]]]], ids=str)
def test_damage_to_any_field_is_refused(name, junk):
    piece = PIECES[name]()
    whole = as_json(piece)
    for *path, last in places(whole):
        inner = fields = copy.deepcopy(whole)
        for key in path:
            inner = inner[key]
        inner[last] = junk
        with pytest.raises((ValueError, KeyError, TypeError)):
            rebuilt(piece, fields)


def test_an_overflowed_covariance_is_refused_and_the_old_file_stays(tmp_path):
    rls = RLS(EDLM([1.0]), forgetting=0.01, guarded=False)
    rls.save(tmp_path / "rls.json")
    for _ in range(200):
        with contextlib.suppress(FloatingPointError):
            rls.update(Past(np.zeros((2, 1)), np.zeros((1, 1))), np.zeros(1))
    with pytest.raises(ValueError, match="overflowed"):
        rls.save(tmp_path / "rls.json")
    assert RLS.load(tmp_path / "rls.json").model == EDLM([1.0])


def test_the_stored_tuner_still_loads():
    piece = PIECES["LambdaNetwork"]()
    feed(piece, range(10, 25))  # as before it was saved
    loaded = LambdaNetwork.load(FIXTURES / "lambda_network_v1.json")
    np.testing.assert_allclose(feed(loaded, range(25, 40)), feed(piece, range(25, 40)), atol=1e-8)


@pytest.mark.parametrize(("kind", "name"), [(RLS, "rls"), (Projection, "projection")])
def test_a_file_of_version_1_keeps_its_estimate_and_learns_on(kind, name):
    path = FIXTURES / f"{name}_v1.json"
    loaded, saved = kind.load(path), json.loads(path.read_text())
    assert loaded.model == EDLM(**saved["estimate"])
    assert as_json(loaded)["options"] == saved["options"]
    feed(loaded, [*range(25, 59), *range(70, 130)])
    np.testing.assert_allclose(loaded.model.phi_u[0], 2 * PARTIAL.phi_u[0], atol=0.1)


@pytest.mark.parametrize("name", ["RLS, full form", "Projection", "BPNN", "KalmanNetwork"])
def test_an_interruption_keeps_the_model_and_forgets_the_signals(name):
    piece = PIECES[name]()
    feed(piece, range(10, 40))
    model, before = piece.model, as_json(piece)
    piece.interrupt()
    assert piece.model == model and piece.guarded
    assert as_json(piece) != before
    assert not np.any([each["total"] for each in as_json(piece)["guard"]["filters"]])


def test_the_guards_fields_keep_their_names():
    def names(fields):
        return " ".join(fields)

    guard = as_json(PIECES["Projection"]())["guard"]
    judge = guard["judges"][0]
    assert names(guard) == "candidates u_peaks patience trying idle void excitation filters judges"
    assert names(guard["excitation"]) == (
        "last sums powers error first_error in_loop started opened moved gliding saturated"
    )
    assert names(guard["filters"][0]) == "older total product square"
    assert names(judge) == "evidence probation following gliding revocable"
    assert names(judge["evidence"]) == (
        "losses weight variance peak recent change driven missed unexplained"
    )
    assert names(judge["probation"]) == (
        "served reversed tracking tracking_before unexplained_before peak load"
    )
