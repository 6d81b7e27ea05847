"""The shape of the package: what importing it costs, and which part may import which."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import mfapc

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

#: A part of the package may import those on its own row and above. Private modules are helpers
#: of their importers, so what they import counts as imported by those.
LAYERS = [
    "status model signals",
    "prediction limits cost program screen readings load_observer monitor",
    "protocols observer laws iteration tube settings state nonlinear saving controller history",
    "learning plants baselines",
    "analysis run simulation design logs identification",
    "plots",
    "notebook",
    "paper",
    "studies",
]
LAYER = {part: row for row, parts in enumerate(LAYERS) for part in parts.split()}


@cache
def parsed(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def imports(path, deferred=False):
    """Yield the package's modules that `path` imports at its top, or with `deferred` anywhere."""
    tree = parsed(path)
    for node in ast.walk(tree) if deferred else tree.body:
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            module = [*base, *filter(None, (node.module or "").split("."))]
            names = [[*module, alias.name] for alias in node.names]
        else:
            continue
        yield from filter(None, (source_of(*name) for name in names if name[0] == "mfapc"))


@cache
def source_of(*name):
    """Return the file of the longest prefix of a dotted name that is a module."""
    for length in range(len(name), 0, -1):
        stem = ROOT.joinpath(*name[:length])
        for path in (stem.with_suffix(".py"), stem / "__init__.py"):
            if path in SOURCES:
                return path


def part(path):
    return path.relative_to(ROOT / "mfapc").parts[0].removesuffix(".py")


def public_parts(path):
    """Yield the parts that `path` imports, looking through private modules."""
    for imported in imports(path):
        if part(imported).startswith("_"):
            yield from public_parts(imported)
        else:
            yield part(imported)


SOURCES = sorted((ROOT / "mfapc").rglob("*.py"))


def test_import_loads_no_heavy_library():
    code = "import sys; from mfapc import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"matplotlib", "sympy", "numba", "pandas", "control", "IPython"}
    heavy |= {"scipy.signal", "scipy.stats", "scipy.optimize"}
    assert "mfapc.controller" in loaded
    assert not heavy & set(loaded)


def test_imports_have_no_cycle():
    graph = {path: set(imports(path)) - {path} for path in SOURCES}
    assert ROOT / "mfapc/model.py" in graph[ROOT / "mfapc/controller.py"]
    graphlib.TopologicalSorter(graph).prepare()


def test_imports_point_one_way():
    public = [path for path in SOURCES if not part(path).startswith("_")]
    assert {part(path) for path in public} == {*LAYER, "symbolic"}
    upward = [
        f"{path.relative_to(ROOT)} imports {other}"
        for path in public
        for other in public_parts(path)
        if LAYER.get(other, LAYER["plots"]) > LAYER.get(part(path), LAYER["plots"])
    ]
    assert not upward


@pytest.mark.parametrize(
    ("imported", "allowed"),
    [("notebook", "notebook paper studies"), ("paper", "paper studies"), ("studies", "studies")],
)
def test_the_books_code_is_a_leaf_even_inside_functions(imported, allowed):
    users = {part(path) for path in SOURCES if imported in map(part, imports(path, deferred=True))}
    assert users <= set(allowed.split())


def test_no_module_uses_the_private_members_of_anothers_objects():
    allowed = {"_replace", "_asdict", "_fields", "_make"}  # named tuples document these
    found = []
    for path in SOURCES:
        text = path.read_text(encoding="utf-8")
        own = set(re.findall(r"(?:self\.|def |^ +)(_\w+)", text, flags=re.MULTILINE))
        for node in ast.walk(parsed(path)):
            private = isinstance(node, ast.Attribute) and re.match("_[a-zA-Z]", node.attr)
            inherited = private and ast.unparse(node.value) in ("cls", "super()")
            if private and not inherited and node.attr not in own | allowed:
                found.append(f"{path.name}: {ast.unparse(node)}")
    assert not found


def test_the_paper_reads_stored_tables_without_loading_the_studies():
    code = "import sys, mfapc.paper.ledger, mfapc.paper.choices as c; c.outcomes('pi'); "
    code += "print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "mfapc.paper.claims" in loaded.split()
    assert "mfapc.studies" not in loaded.split()


def test_the_symbolic_path_shares_no_code_with_the_numerical_one():
    symbolic = [path for path in SOURCES if part(path) == "symbolic"]
    used = {part(other) for path in symbolic for other in imports(path, deferred=True)}
    assert used == {"symbolic"}


@pytest.mark.parametrize("system", ["linux", "darwin", "win32"])
@pytest.mark.parametrize("processor", ["x86_64", "arm64"])
def test_the_lock_satisfies_every_requirement(system, processor):
    lock = (ROOT / "requirements.lock").read_text(encoding="utf-8")
    assert "://" not in lock
    machine = {"sys_platform": system, "platform_machine": processor}
    machine |= {"python_version": "3.11", "python_full_version": "3.11.7"}

    def on_machine(lines):
        return [r for r in map(Requirement, lines) if not r.marker or r.marker.evaluate(machine)]

    pins = {pin.name: str(pin.specifier).lstrip("=") for pin in on_machine(lock.splitlines())}
    extras = [line for extra in PROJECT["optional-dependencies"].values() for line in extra]
    for requirement in on_machine(PROJECT["dependencies"] + extras):
        name = canonicalize_name(requirement.name)
        assert name in pins, f"{requirement} is not locked: run `make lock`"
        assert pins[name] in requirement.specifier


@pytest.mark.parametrize("requirement", PROJECT["dependencies"])
def test_the_conda_environment_asks_for_the_same_versions(requirement):
    environment = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))
    *conda, pip = environment["dependencies"]
    lower_bound = re.split("[,;]", requirement)[0]  # the rest is about PyPI's wheels
    assert lower_bound.replace("matplotlib", "matplotlib-base") in conda + pip["pip"]


def test_the_citation_file_names_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == mfapc.__version__
