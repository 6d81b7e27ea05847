"""Rerun studies and rewrite their tables: ``python -m mfapc.studies [name ...]``."""

import argparse
import importlib
import pkgutil
from concurrent.futures import ProcessPoolExecutor

from .._storage import write_text
from .sweeps import RESULTS, sweep

#: Studies run in the order of their names, so a later one may read an earlier one's table.
STUDIES = [
    module.name
    for module in pkgutil.iter_modules([str(RESULTS.parent)])
    if not (module.ispkg or module.name.startswith("_") or module.name == "sweeps")
]


def main() -> None:
    """Run the studies named on the command line, or all of them."""
    parser = argparse.ArgumentParser(prog="python -m mfapc.studies", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--workers", type=int, help="processes to use; one per core by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(STUDIES):
        parser.error(f"no such study: {', '.join(sorted(unknown))}")
    for name in arguments.names or STUDIES:
        print(name, flush=True)
        study = importlib.import_module(f"{__package__}.{name}")
        with ProcessPoolExecutor(arguments.workers) as executor:
            table = sweep(study.score, study.cases(), executor, progress=True)
        write_text(RESULTS / f"{name}.csv", table.to_csv(index=False, float_format="%.6g"))


if __name__ == "__main__":
    main()
