"""Encounters made from separate samples, so that a vehicle that flew alone can teach a model of pairs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quadsafe_ros.learning.features import PAIR_INPUTS, POSITIONS, relative_inputs
from quadsafe_ros.learning.labels import Samples, residuals
from quadsafe_ros.safety.barrier import Barrier
from quadsafe_ros.safety.checks import Array, Indices
from quadsafe_ros.safety.state import VELOCITY

_FURTHEST = 4.0  # times d_min. The output is per unit of lever, so further pairs add nothing.


@dataclass(frozen=True)
class Encounters:
    """Row k is sample `rows[0][k]` of one member, `apart[k]` from sample `rows[1][k]` of the other."""

    rows: tuple[Indices, Indices]
    apart: Array
    barrier: Barrier

    @classmethod
    def draw(
        cls, a: Samples, b: Samples, count: int, barrier: Barrier, rng: np.random.Generator
    ) -> Encounters:
        """Random samples, at a random bearing and distance."""
        bearing = rng.standard_normal((count, 3))
        distance = barrier.d_min * _FURTHEST ** rng.random((count, 1))
        apart = distance * bearing / np.linalg.norm(bearing, axis=1, keepdims=True)
        return cls(
            (rng.integers(len(a.states), size=count), rng.integers(len(b.states), size=count)), apart, barrier
        )

    def measure(self, a: Samples, b: Samples, kind: str) -> tuple[Array, Array]:
        """The inputs of a pair process, and δ^(4) per unit of reach, in m/s²."""
        a, b = a.take(self.rows[0]), b.take(self.rows[1])
        recorded = np.hstack([a.states[:, :VELOCITY], b.states[:, :VELOCITY]])
        b.states[:, :VELOCITY] = a.states[:, :VELOCITY] - self.apart
        packed = self.barrier.packed
        inputs, reach = relative_inputs(a.states, a.vehicle.packed, b.states, b.vehicle.packed, packed)
        inputs[:, POSITIONS:] = recorded  # each disturbance belongs to where it was met
        return inputs[:, : PAIR_INPUTS[kind]], residuals(a, b, packed) / reach
