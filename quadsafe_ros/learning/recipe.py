"""The choices that every kind of training takes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from tqdm import tqdm

from quadsafe_ros.safety.barrier import Barrier

Item = TypeVar("Item")

_LEAST_FALLBACK = 1.0  # m/s²
_FALLBACK_FACTOR = 1.5


@dataclass(frozen=True)
class Recipe:
    """What to train for, and how."""

    barrier: Barrier
    beta: float = 16.0
    points: int = 128  # of each pair process that is learned from recordings
    fit: bool = False  # fit the lengths and the amplitude, instead of taking them from the data's spread
    fallback: float | None = None  # m/s²
    seed: int = 0
    show_progress: bool = False

    def fallback_for(self, largest: float) -> float:
        """The fallback, given the largest unmodelled acceleration in the training data, m/s²."""
        return self.fallback or max(_FALLBACK_FACTOR * float(largest), _LEAST_FALLBACK)


def progress(items: Sequence[Item], label: str, shown: bool) -> Iterable[Item]:
    """The items, behind a progress bar if it is to be shown."""
    return tqdm(items, desc=label, leave=False, disable=not shown)
