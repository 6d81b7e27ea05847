"""Install the committed package as a user would, and use it away from the checkout.

Each route gets a new environment with the newest dependencies that pyproject.toml allows.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
UV = shutil.which("uv", path=Path(sys.executable).parent) or "uv"
#: Between them they need the compiled training loop, a stored study and the explorer's script.
NOTEBOOKS = ("example1", "example2", "explorer")

#: Runs with the package's own dependencies only, so it finds one that is not declared.
USE = """
import importlib, pathlib, pkgutil, sys
import mfapc

assert pathlib.Path(mfapc.__file__).resolve().is_relative_to(pathlib.Path(sys.prefix).resolve())
for module in pkgutil.walk_packages(mfapc.__path__, "mfapc."):
    importlib.import_module(module.name)
model = mfapc.EDLM([1.0, 0.5])
controller = mfapc.MFAPC(mfapc.RLS(model), 5, move_weight=0.1, limits=mfapc.Limits(du_max=0.2))
run = mfapc.simulate(model, controller, [1.0] * 50)
assert run.rms(start=40) < 1e-3 and mfapc.closed_loop(controller).stable
run.plot().savefig("run.png")
"""


def run(*command: object, cwd: Path) -> str:
    """Run a command that sees nothing of this checkout, and return what it printed."""
    hidden = ("PYTHONPATH", "VIRTUAL_ENV", "MFAPC_MEASURED_LOGS")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    arguments = [str(part) for part in command]
    done = subprocess.run(arguments, cwd=cwd, env=environment, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}\nFailed: {' '.join(arguments)}")
    return done.stdout


def check(folder: Path, source: str, tracked: list[str]) -> Path:
    """Install from `source` in a new environment in `folder`, use it, and return its Python."""
    folder.mkdir()
    python = folder / "env/bin/python"
    run(UV, "venv", "--quiet", "--python", sys.executable, "env", cwd=folder)
    run(UV, "pip", "install", "--quiet", "--python", python, f"mfapc @ {source}", cwd=folder)
    packages = next(folder.glob("env/lib/*/site-packages"))
    if missing := [name for name in tracked if not (packages / name).is_file()]:
        sys.exit(f"The installed package lacks {', '.join(missing)}")
    run(python, "-c", USE, cwd=folder)
    print(f"The package works from {folder.name}.")
    return python


def main(scratch: Path) -> None:
    """Check a wheel that is built from the source archive, then a git URL, then the notebooks."""
    clone = scratch / "clone"
    run("git", "clone", "--quiet", ROOT, clone, cwd=scratch)
    tracked = run("git", "ls-files", "mfapc", cwd=clone).splitlines()
    run(UV, "build", "--quiet", "--python", sys.executable, cwd=clone)
    wheel = next(clone.glob("dist/*.whl")).as_uri()
    check(scratch / "git", f"git+{clone.as_uri()}", tracked)
    python = check(scratch / "a wheel", wheel, tracked)

    folder = scratch / "a wheel"
    run(UV, "pip", "install", "--quiet", "--python", python, f"mfapc[book] @ {wheel}", cwd=folder)
    for name in NOTEBOOKS:
        notebook = shutil.copy(clone / f"notebooks/{name}.ipynb", folder)
        run(python, clone / "tools/execute.py", notebook, cwd=folder)
        print(f"{name}.ipynb runs by itself.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
