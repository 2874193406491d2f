"""The admissible inputs W_a(z) of one vehicle, in the normalized input S⁻¹w."""

from __future__ import annotations

from quadsafe_ros.safety.barrier import ALPHA_THRUST
from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.jit import kernel
from quadsafe_ros.safety.state import THRUST, THRUST_RATE
from quadsafe_ros.safety.vectors import Vec4, clip, vec4
from quadsafe_ros.safety.vehicle import INPUT_LIMITS, MAX_THRUST, MIN_THRUST, ROTORS

ROTOR_ROWS = 8


@kernel
def thrust_accel_bounds(z: Array, vehicle: Array, barrier: Array) -> tuple[float, float]:
    """The normalized ν for which both thrust-state barriers ϑ_2 ≥ 0 hold.

    Where the box leaves no such ν, both bounds are the end of the box that is nearest to one.
    """
    a1, a2 = barrier[ALPHA_THRUST], barrier[ALPHA_THRUST + 1]
    damping = (a1 + a2) * z[THRUST_RATE]
    lower = -damping - a1 * a2 * (z[THRUST] - vehicle[MIN_THRUST])
    upper = -damping + a1 * a2 * (vehicle[MAX_THRUST] - z[THRUST])
    return clip(lower / vehicle[INPUT_LIMITS], -1.0, 1.0), clip(upper / vehicle[INPUT_LIMITS], -1.0, 1.0)


@kernel
def rotor_row(z: Array, vehicle: Array, k: int) -> tuple[Vec4, float]:
    """Limit k of eight as (a, b), meaning a·S⁻¹w ≥ b: each rotor's lower bound, then each one's upper."""
    arm, moment_ratio, lowest, highest = vec4(vehicle, ROTORS)
    front, left = 1.0 - 2.0 * (k & 1), 1.0 - (k & 2)
    side = 1.0 if k < 4 else -1.0
    s = vec4(vehicle, INPUT_LIMITS)
    row = (
        0.0,
        side * left * s[1] / (4.0 * arm),
        -side * front * s[2] / (4.0 * arm),
        side * front * left * s[3] / (4.0 * moment_ratio),
    )
    share = clip(z[THRUST] / 4.0, lowest, highest)  # so that zero torque is always admissible
    return row, (lowest - share if k < 4 else share - highest)
