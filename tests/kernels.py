"""Start Jupyter kernels as forks of one process that has imported the large libraries.

A new kernel spends a second or two on its imports, and the tests start nearly forty. The
forks share no state of the package: their parent never imports it. `make book` runs each notebook
in an ordinary kernel.
"""

import gc
import io
import multiprocessing
import os
import threading

LIBRARIES = """ipykernel.kernelapp ipykernel.debugger IPython.core.completerlib numba pandas sympy
matplotlib.pyplot matplotlib.backends.backend_agg scipy.optimize scipy.signal tqdm"""


class ForkedKernel:
    """A kernel's process, with as much of `subprocess.Popen` as jupyter_client uses."""

    stdin = stdout = stderr = None

    def __init__(self, command, env, cwd=None, **streams):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(LIBRARIES.split())
        options = command[command.index("-f") :]
        ours, theirs = context.Pipe()
        arguments = options, env, cwd or os.getcwd(), theirs
        self.process = context.Process(target=serve, args=arguments)
        self.process.start()
        theirs.close()
        ours.recv()  # jupyter_client kills the whole process group that it finds the kernel in
        self.pid = self.process.pid

    def poll(self):
        return self.process.exitcode

    def wait(self):
        self.process.join()
        return self.process.exitcode

    def send_signal(self, number):
        os.kill(self.pid, number)


def serve(options, environment, folder, ready):
    """Be a kernel, until it is shut down or the tests end."""
    import matplotlib
    from ipykernel.kernelapp import IPKernelApp

    os.setsid()
    ready.send("in a group of its own")
    gc.freeze()  # or each full collection would visit, and so copy, all that is imported
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    # A kernel names this backend in the environment, which Matplotlib has read already.
    matplotlib.rcParams["backend"] = "module://matplotlib_inline.backend_inline"
    if ".ipynb::" in environment["PYTEST_CURRENT_TEST"]:
        show_blank_figures()
    threading.Thread(target=end_with_the_tests, daemon=True).start()
    IPKernelApp.launch_instance(options)


def show_blank_figures():
    """Leave the rendering of figures to `make book`, since nbval compares no image."""
    from matplotlib.figure import Figure
    from PIL import Image

    to_file = Figure.savefig

    def savefig(figure, target, **options):
        if isinstance(target, io.BytesIO):
            Image.new("RGB", (1, 1)).save(target, format="png")
        else:
            to_file(figure, target, **options)

    Figure.savefig = savefig


def end_with_the_tests():
    multiprocessing.parent_process().join()
    os._exit(1)
