"""Which draws of the output weights let the paper's Example 2 track, for each λ and gradient."""

from typing import Any

from ..paper.example2 import GRID, SEEDS, error_if_tracking


def cases() -> list[dict[str, Any]]:
    """Return every seed under every setting."""
    return [{"setting": setting, "seed": seed} for setting in GRID for seed in range(SEEDS)]


def score(setting: str, seed: int) -> dict[str, float]:
    """Return the RMS error if the run tracks. That of a failure hangs on rounding: it is inf."""
    return {"error": error_if_tracking(seed, GRID[setting])}
