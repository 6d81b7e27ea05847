"""The study `example2_seeds` again, under the other choices that Example 2 leaves open."""

from typing import Any

from ..paper.example2 import READING_SEEDS, READINGS, error_if_tracking


def cases() -> list[dict[str, Any]]:
    """Return every seed under every setting."""
    seeds = range(READING_SEEDS)
    return [{"setting": setting, "seed": seed} for setting in READINGS for seed in seeds]


def score(setting: str, seed: int) -> dict[str, float]:
    """Return the RMS error if the run tracks, and otherwise infinity."""
    return {"error": error_if_tracking(seed, READINGS[setting])}
