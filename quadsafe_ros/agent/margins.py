"""What the agent and the monitor ask of a learned model."""

from __future__ import annotations

from typing import Protocol

from quadsafe_ros.safety.checks import Array, Indices, Mask


class MarginModel(Protocol):
    """Bounds on what the reference dynamics leave out. `packets` is (n, SIZE), and `edges` (m, 2)."""

    def margins(self, packets: Array, edges: Indices) -> tuple[Array, Mask]:
        """ρ^(4) for each edge, and whether it is the fallback for a state outside the training data."""

    def forces(self, packets: Array) -> tuple[Array, Array]:
        """The estimated force disturbance μ_f, (n, 3), and the bound on its error, (n,), in newtons."""
