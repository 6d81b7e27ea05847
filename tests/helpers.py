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
