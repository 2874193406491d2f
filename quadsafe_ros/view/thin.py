"""Fewer samples for the page, without losing a peak."""

from __future__ import annotations

import numpy as np

from quadsafe_ros.safety.checks import Array


def thin_times(times: Array, most: int) -> Array:
    """The times that go with `thin`: the first and the last of each group of samples."""
    if len(times) <= most:
        return times
    groups = _grouped(times, most)
    return groups[:, [0, -1]].ravel()


def thin(values: Array, most: int) -> Array:
    """At most `most` samples along the first axis: each group's lowest and highest, in their order."""
    if len(values) <= most:
        return values
    groups = _grouped(values, most)
    missing = np.isnan(groups)
    extremes = [
        np.where(missing, np.inf, groups).argmin(axis=1),
        np.where(missing, -np.inf, groups).argmax(axis=1),
    ]
    kept = np.take_along_axis(groups, np.sort(np.stack(extremes, axis=1), axis=1), axis=1)
    return kept.reshape(-1, *values.shape[1:])


def _grouped(values: Array, most: int) -> Array:
    size = -(-len(values) // (most // 2))
    padding = np.repeat(values[-1:], -len(values) % size, axis=0)
    return np.concatenate([values, padding]).reshape(-1, size, *values.shape[1:])
