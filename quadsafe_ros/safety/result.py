"""What a filter returns, and what it returns when every solver has failed."""

from __future__ import annotations

from typing import NamedTuple

from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.jit import kernel
from quadsafe_ros.safety.qp import Outcome
from quadsafe_ros.safety.state import RATES, ROTATION, THRUST, THRUST_RATE, VELOCITY
from quadsafe_ros.safety.vectors import (
    UP,
    Vec4,
    apply,
    clip,
    column,
    cross,
    dot,
    limit,
    plus,
    scale,
    vec,
    vec4,
)
from quadsafe_ros.safety.vehicle import GRAVITY, INERTIA, INPUT_LIMITS, MASS, MAX_THRUST, MIN_THRUST


class FilterResult(NamedTuple):
    """One filtered command."""

    applied: Array  # the input to fly, shaped like the nominal one
    nominal: Array
    outcome: Outcome
    violation: float  # by how much an infeasible QP misses its worst row
    eta: Array  # for each pair, η_0 to η_3 (φ_0 and φ_1 for the thrust-only filter)
    slack: Array  # for each pair, by how much its row holds at the applied input
    mismatch: float = 0.0  # largest normalized distance between a neighbour's applied and nominal inputs
    epsilon: float = 0.0  # the bound that was assumed on it

    @property
    def feasible(self) -> bool:
        """Whether the QP was solved as posed."""
        return self.outcome in (Outcome.UNCHANGED, Outcome.FILTERED)


@kernel
def steadying_input(z: Array, vehicle: Array) -> Vec4:
    """An input within the box that brakes toward a level hover. It needs no solver and no nominal input."""
    wanted = plus(UP, 1.0, limit(scale(-0.2, vec(z, VELOCITY)), 0.3))  # force, in weights
    x, y = dot(column(z, ROTATION, 0), wanted), dot(column(z, ROTATION, 1), wanted)
    torque = apply(vehicle, INERTIA, plus(scale(100.0, cross(UP, (x, y, 0.0))), -18.0, vec(z, RATES)))
    thrust = clip(vehicle[MASS] * GRAVITY * wanted[2], vehicle[MIN_THRUST], vehicle[MAX_THRUST])
    s = vec4(vehicle, INPUT_LIMITS)
    return (
        clip(100.0 * (thrust - z[THRUST]) - 20.0 * z[THRUST_RATE], -s[0], s[0]),
        clip(torque[0], -s[1], s[1]),
        clip(torque[1], -s[2], s[2]),
        clip(torque[2], -s[3], s[3]),
    )
