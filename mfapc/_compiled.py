"""Compile a function with Numba ahead of its first call, so that no control step waits for that.

Numba is only a speed-up: without it the same functions run as they are written.
"""

import contextlib
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Annotated, Any, get_type_hints

import numpy as np

from ._checks import Array

Function = Callable[..., Any]

# A kernel's annotations are its signature. Its arrays must be contiguous and writeable.
Vector = Annotated[Array, "float64[::1]"]
Matrix = Annotated[Array, "float64[:, ::1]"]
Table = Annotated[np.ndarray, "intp[:, ::1]"]
_SCALARS = {float: "float64", int: "intp", bool: "boolean"}


class Kernel(partial[Any]):
    """A compiled function. Keep it in an attribute: it is then ready after unpickling too."""

    source: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return compiled, self.source


@cache
def compiled(function: Function, calls: tuple[Function, ...] = ()) -> Kernel:
    """Return `function` in machine code, or as it is if there is no Numba.

    It takes only the annotated types, and so never compiles again. It overflows and divides by
    zero as NumPy does, but silently. `calls` lists the plain functions that it calls. The code is
    kept on disk until the file of `function` changes: Numba does not notice a change in another.
    """
    code = _machine_code(function, calls) if _has_numba() else partial(_silently, function)
    kernel = Kernel(code)
    kernel.source = function, calls
    return kernel


@cache
def _has_numba() -> bool:
    """Tell whether Numba can be imported, and warn once if it cannot."""
    try:
        import numba  # noqa: F401
    except (ImportError, OSError) as error:  # OSError: its compiler's library does not load
        message = f"Numba cannot be imported ({error}): the estimators work, but more slowly"
        warnings.warn(message, stacklevel=2)
        return False
    return True


def _silently(function: Function, *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(*arguments)


def _machine_code(function: Function, calls: tuple[Function, ...]) -> Function:
    import numba.extending

    for called in calls:
        numba.extending.register_jitable(error_model="numpy", forceinline=True)(called)
    hints = get_type_hints(function, include_extras=True)
    types = [_SCALARS.get(t) or t.__metadata__[0] for name, t in hints.items() if name != "return"]
    build = partial(numba.njit, f"({', '.join(types)},)", error_model="numpy")
    try:
        return build(cache=True)(function)
    except Exception:  # a damaged cache can raise anything, and a full disk OSError
        with contextlib.suppress(Exception):  # this empties the cache, for the next start to fill
            numba.njit(cache=True)(function).recompile()
        return build()(function)
