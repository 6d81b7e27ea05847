"""Settings that every test shares."""

import doctest
import gc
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


@pytest.hookimpl(trylast=True)  # after -k has made its choice
def pytest_collection_modifyitems(config, items):
    """Drop a doctest if test_book.py runs all its examples, and without its module's names."""
    arguments = (item.callspec.params.values() for item in items if hasattr(item, "callspec"))
    blocks = [value for values in arguments for value in values if type(value) is doctest.DocTest]
    pasted = {example for block in blocks for example in examples(block)}
    twice = {item for item in items if hasattr(item, "dtest") and examples(item.dtest) <= pasted}
    config.hook.pytest_deselected(items=list(twice))
    items[:] = [item for item in items if item not in twice]


def examples(test):
    return {(example.source, example.want) for example in test.examples}


def pytest_collection_finish():
    """Spare the garbage collector its visits to all that has been imported."""
    gc.freeze()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
