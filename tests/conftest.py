"""Settings that every test shares."""

import os
import sys
import tempfile
from functools import partial
from importlib.util import find_spec

import pytest

# Before NumPy loads. The tests run one to a core, and more threads change the order of sums.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
# The notebooks' kernels inherit the environment, and show no figure if it names a backend.
os.environ.pop("MPLBACKEND", None)

import matplotlib.pyplot as plt  # noqa: E402

plt.switch_backend("Agg")


def pytest_configure(config):
    """Talk to kernels through files: over TCP, two that start at once may pick the same port."""
    if os.name == "posix" and config.getoption("nbval", default=False):
        from nbval import kernel

        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        kernel.KernelManager = partial(kernel.KernelManager, transport="ipc", ip=f"{folder.name}/k")


def pytest_sessionstart():
    """Fork the kernels, where that is safe."""
    if sys.platform == "linux" and find_spec("jupyter_client"):
        from jupyter_client.provisioning import local_provisioner
        from kernels import ForkedKernel

        local_provisioner.launch_kernel = ForkedKernel


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
