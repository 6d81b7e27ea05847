"""Random plants for the property tests."""

import numpy as np

from mfapc import EDLM

#: (My, Mu) of a scalar, a square, a wide and a tall plant.
SHAPES = [(1, 1), (2, 2), (2, 3), (3, 2)]


def random_model(rng, My, Mu, Lu, Ly=0):
    """Return a model whose blocks fade with the lag. Its open loop is mostly stable."""
    phi_u = rng.normal(size=(Lu, My, Mu)) * 0.6 ** np.arange(Lu)[:, None, None]
    phi_y = rng.normal(size=(Ly, My, My)) * 0.4 / (My * max(Ly, 1))
    return EDLM(phi_u, phi_y)


def step_through(models, past_du, past_dy, moves):
    """Return y(k+1) − y(k), …, by (52) one sample at a time. The past comes newest first."""
    du, dy, changes = list(past_du), list(past_dy), []
    for i, model in enumerate(models):
        du.insert(0, moves[i] if i < len(moves) else 0 * moves[0])
        terms = zip([*model.phi_u, *model.phi_y], du[: model.order] + dy, strict=False)
        dy.insert(0, sum(block @ increment for block, increment in terms))
        changes.append(dy[0])
    return np.cumsum(changes, axis=0)
