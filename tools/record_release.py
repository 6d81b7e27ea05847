"""Record what a release offers, for ``tests/test_release.py`` to keep working.

In a checkout of the release: ``python tools/record_release.py > tests/fixtures/release_X.json``.
The record holds the public modules, the names of ``book/api.md`` with their members and arguments,
what the notebooks use, and the columns of the stored tables.
"""

import ast
import inspect
import json
import re
from functools import cache, reduce
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

#: Special methods that a caller uses through syntax. Other underscored members are private.
OPERATORS = {"__call__", "__len__", "__iter__", "__getitem__", "__matmul__", "__mul__"}
Argument = list[str | None]


def arguments(thing: Any) -> list[Argument] | None:
    """Return the name, kind and default of each argument, or None if there is no call to keep."""
    if not callable(thing) or not str(getattr(thing, "__module__", "")).startswith("mfapc"):
        return None
    if hasattr(thing, "__members__") or getattr(thing, "_is_protocol", False):
        return None  # nobody constructs an enumeration or a protocol
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # an exception that keeps the built-in constructor
        return None
    return [[p.name, p.kind.name, _default(p.default)] for p in parameters if p.name != "self"]


def _default(value: Any) -> str | None:
    """Return a literal as code, "..." for any other default, and None if there is none."""
    if value is inspect.Parameter.empty:
        return None
    try:
        ast.literal_eval(repr(value))
    except (SyntaxError, ValueError):
        return repr(value) if isinstance(value, float) else "..."
    return repr(value)


@cache
def members(cls: type) -> set[str]:
    """Return the public members of a class, with the attributes that its methods assign."""
    found: set[str] = set()
    for base in cls.__mro__:
        if base.__module__.startswith("mfapc"):
            found |= {*vars(base), *inspect.get_annotations(base)}
            found |= {
                node.attr
                for node in ast.walk(ast.parse(inspect.getsource(base)))
                if isinstance(node, ast.Attribute)
                and isinstance(node.ctx, ast.Store)
                and getattr(node.value, "id", None) == "self"
            }
    found -= {"to_fields", "from_fields"}  # for saving, and not in the reference
    found -= {n for n in found if ":meta private:" in (getattr(cls, n, None).__doc__ or "")}
    return {name for name in found if not name.startswith("_") or name in OPERATORS}


def look_up(path: str) -> Any:
    """Return the object at ``module:name`` or ``module:Class.member``.

    An attribute that only instances have gives None. A name that is gone raises AttributeError.
    """
    owner, _, last = path.rpartition(".")
    if ":" in owner and inspect.isclass(cls := resolve_name(owner)) and last in members(cls):
        return getattr(cls, last, None)
    return resolve_name(path)


def _public(module: str) -> bool:
    return "._" not in module


def _reference(root: Path) -> set[str]:
    """Return the paths of all that the reference documents."""
    page = (root / "book/api.md").read_text(encoding="utf-8")
    paths = {f"mfapc:{name}" for name in resolve_name("mfapc").__all__}
    paths |= {":".join(name.rsplit(".", 1)) for name in re.findall(r"class:: (mfapc[\w.]+)", page)}
    for name in re.findall(r"automodule:: (\S+)", page):
        module = resolve_name(name)
        own = [key for key, x in vars(module).items() if getattr(x, "__module__", "") == name]
        paths |= {f"{name}:{key}" for key in getattr(module, "__all__", own) if key[0] != "_"}
    for path in sorted(paths):
        thing = resolve_name(path)
        if inspect.isclass(thing):
            paths |= {f"{path}.{member}" for member in members(thing)}
        if (inspect.isclass(thing) or inspect.isfunction(thing)) and _public(thing.__module__):
            paths.add(f"{thing.__module__}:{thing.__name__}")
    return paths


def _used(notebook: Path) -> set[str]:
    """Return the paths of all that a notebook imports from mfapc, or reads from such an import."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    nodes = list(ast.walk(ast.parse(code)))
    bound = {"mfapc": "mfapc"}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("mfapc"):
            bound |= {a.asname or a.name: f"{node.module}.{a.name}" for a in node.names}
    dotted = set(bound.values())
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    for node in attributes:
        first, _, rest = ast.unparse(node).partition(".")
        if first in bound and re.fullmatch(r"[\w.]+", rest):
            dotted.add(f"{bound[first]}.{rest}")
    paths = set()
    for name in dotted:
        module, _, last = name.rpartition(".")
        try:
            owner, thing = resolve_name(module or name), resolve_name(name)
        except AttributeError:  # the notebook has given the imported name to something else
            continue
        if inspect.ismodule(owner) and not inspect.ismodule(thing):
            paths.add(f"{module}:{last}")
            if inspect.isclass(thing):
                read = members(thing) & {node.attr for node in attributes}
                paths |= {f"{module}:{last}.{member}" for member in read}
    return paths


def record(root: Path) -> dict[str, dict[str, Any]]:
    """Return the record of the release that is checked out at `root`, and importable."""
    files = [path.relative_to(root).with_suffix("") for path in root.glob("mfapc/**/*.py")]
    modules = [".".join(path.parts).removesuffix(".__init__") for path in files]
    paths = reduce(set.union, map(_used, root.glob("notebooks/*.ipynb")), _reference(root))
    return {
        "names": dict.fromkeys(filter(_public, modules))
        | {path: arguments(look_up(path)) for path in paths},
        "tables": {
            path.stem: path.read_text(encoding="utf-8").partition("\n")[0].split(",")
            for path in root.glob("mfapc/studies/results/*.csv")
        },
    }


if __name__ == "__main__":
    parts = []
    for title, entries in record(Path.cwd()).items():
        lines = [f"  {json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries)]
        parts.append(f'"{title}": {{\n' + ",\n".join(lines) + "\n}")
    print("{" + ",\n".join(parts) + "}")
