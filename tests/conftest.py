"""Settings that every test shares."""

import os

import pytest

# Before NumPy loads. The tests run one to a core, and more threads change the order of sums.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
# The notebooks' kernels inherit the environment, and show no figure if it names a backend.
os.environ.pop("MPLBACKEND", None)

import matplotlib.pyplot as plt  # noqa: E402

plt.switch_backend("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
