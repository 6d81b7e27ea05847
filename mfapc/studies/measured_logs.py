"""How well a model fitted to one log of a real two-heater rig predicts another log.

The logs are by the authors of the GitHub repository APMonitor/arduino (commit f36e65a,
Apache-2.0) and are not part of this package. To recompute the table, put these two files in a
folder, and name it in the environment variable ``MFAPC_MEASURED_LOGS``:

- ``2_Regression/2nd_order_MIMO/GEKKO/data.txt`` as ``tclab_mimo_random_3s.txt``;
- ``2_Regression/Energy_balance_MIMO/Python_minimize/data.txt`` as ``tclab_mimo_steps_1s.txt``.
"""

import os
from pathlib import Path
from typing import Any

from ..logs import Log, read_log

FILES = {"random": "tclab_mimo_random_3s.txt", "steps": "tclab_mimo_steps_1s.txt"}


def folder() -> Path | None:
    """Return the folder of the measured logs, or None if none is named."""
    name = os.environ.get("MFAPC_MEASURED_LOGS")
    return Path(name) if name else None


def read(name: str) -> Log:
    """Return one of the two logs, sampled every 3 s."""
    if (where := folder()) is None:
        raise FileNotFoundError("set MFAPC_MEASURED_LOGS to the folder of the measured logs")
    inputs, outputs = ["Heater 1", "Heater 2"], ["Temperature 1", "Temperature 2"]
    return read_log(where / FILES[name], inputs, outputs, time="Time", dt=3.0)


def cases() -> list[dict[str, Any]]:
    """List the fits, or none without the logs. An order of 0 is left to `identify`."""
    return [
        {"fitted": fitted, "order": order, "start_known": known}
        for fitted in (FILES if folder() else ())
        for order in (100, 150, 0)
        for known in (True, False)
    ]


def score(fitted: str, order: int, start_known: bool) -> dict[str, Any]:
    """Return the fit in per cent on the other log, run from its first temperatures."""
    (other,) = (read(name) for name in FILES if name != fitted)
    fit = read(fitted).identify(order or None, u0=0.0 if start_known else None)
    first, second = fit.validate(other.u, other.y, u0=0.0)
    return {
        "order_used": fit.model.order,
        "fit1": first,
        "fit2": second,
        "gain11": fit.gains[0, 0],
        "gain11_std": fit.step_std[-1, 0, 0],
    }
