"""Studies over many seeds that take too long for every build of the book.

A study is a module of this package with two functions: ``cases()`` lists dictionaries of keyword
arguments, and ``score(**case)`` returns a dictionary of results for one of them. ``make study``
runs them all and rewrites their tables in ``results/``. The chapters draw from those tables, and
the tests recompute a sample of their rows. A study that lists no cases, because its data are not
at hand, keeps its table. The ``speed_*`` tables there come from ``make bench``.
"""

from .sweeps import load, sweep

__all__ = ["load", "sweep"]
