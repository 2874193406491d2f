"""Guidance, second half: never close on anything faster than can be braked.

Each vehicle of a pair owns half of the gap between them and keeps able to stop within it. Standing still
then satisfies every cooperating neighbour at once, which is what keeps the fourth-order QP feasible in a
crowd. The limits are half-spaces on the velocity, softened by one heavily weighted slack.
"""

from __future__ import annotations

import math

from quadsafe_ros.control.traffic import MOTION, NAME, PLACE, RADIUS, TRUST, YIELDS, squash
from quadsafe_ros.control.tuning import Tuning
from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.envelope import SHAPE_KIND, clearance
from quadsafe_ros.safety.jit import kernel
from quadsafe_ros.safety.local import Buffers, add_row, set_target
from quadsafe_ros.safety.qp import SEPARATION
from quadsafe_ros.safety.vectors import Vec, dot, limit, norm, plus, scale, sub, vec

_APPROACH_RATE = 2.35  # 1/s: the closing speed for each metre of a small gap
_LOOK_AHEAD, _LOOK_AHEAD_WHEN_OLD = 0.18, 0.1  # s of the tracker's lag, and more for an old packet
_SHAPE_SHARE = 0.58  # of the gap to a shape, whose barrier is gentler than a pair's
_FOLLOWING = 0.6  # share of a neighbour's receding speed that is counted on
_ACCELERATION = 2.6  # m/s², toward the wanted velocity
_PARTING_SPEED = 0.3  # m/s, out of a place that is too close
_RESTING_CLEARANCE = 0.02  # m
_PAIR_SLACK, _SHAPE_SLACK = 0.05, 0.01  # m/s that a row gives for one unit of slack


@kernel
def reach(speed: float, braking: float) -> float:
    """How far a vehicle at `speed` must look: room to set off, a second to react, and its braking."""
    return 1.0 + speed + speed * speed / (2.0 * braking)


@kernel
def _closing_limit(gap: float, closing: float, look_ahead: float, cfg: Tuning) -> float:
    """The fastest approach that can be stopped within `gap`, for a vehicle now `closing` on it."""
    gap -= look_ahead * max(closing, 0.0)
    if gap <= 0.0:
        return max(_APPROACH_RATE * gap, -_PARTING_SPEED)
    knee = cfg.braking / _APPROACH_RATE
    return math.sqrt(knee * knee + 2.0 * cfg.braking * gap) - knee


@kernel
def _room(speed: float, cfg: Tuning) -> float:
    """The clearance to keep. It shrinks at rest, so that goals may be nearly as close as d_min."""
    return min(_RESTING_CLEARANCE + 0.25 * speed, cfg.clearance)


@kernel
def braking_rows(
    buffers: Buffers,
    name: float,
    position: Vec,
    velocity: Vec,
    wanted: Vec,
    traffic: Array,
    shapes: Array,
    margin: float,
    cfg: Tuning,
) -> int:
    """Pose the projection of `wanted` on the velocities that can be braked, and return the count of rows."""
    _, lower, upper, _, _ = buffers
    # Starting from a velocity that is soon reached leaves the tracker's authority to the braking.
    soon = plus(velocity, 1.0, limit(sub(wanted, velocity), _ACCELERATION / cfg.velocity_gain))
    set_target(buffers, (soon[0], soon[1], soon[2], 0.0))
    for k in range(3):
        lower[k], upper[k] = -cfg.max_speed, cfg.max_speed
    lower[3], upper[3] = 0.0, 1e4
    count, speed = 0, norm(velocity)
    for other in traffic:
        offset, motion = squash(sub(vec(other, PLACE), position), cfg), vec(other, MOTION)
        distance = norm(offset)
        toward = (
            squash(scale(1.0 / distance, offset), cfg)
            if distance > 1e-6
            else (math.copysign(1.0, other[NAME] - name), 0.0, 0.0)
        )
        gap = distance - other[RADIUS] - _room(speed + norm(motion), cfg)
        closing, receding = dot(toward, velocity), dot(toward, motion)
        credit, threat = _FOLLOWING * max(receding, 0.0), max(-receding, 0.0)
        look_ahead = _LOOK_AHEAD + _LOOK_AHEAD_WHEN_OLD * (1.0 - other[TRUST])
        if other[YIELDS]:
            bound = _closing_limit(0.5 * gap, closing - credit, look_ahead, cfg) + credit
        else:
            bound = _closing_limit(gap, closing + threat, look_ahead, cfg) + credit - threat
        row = (-toward[0], -toward[1], -toward[2], _PAIR_SLACK)
        count = add_row(buffers, count, row, -bound, float(SEPARATION), other[NAME])
    for shape in shapes:
        free, away = clearance(shape, position)
        bound = _closing_limit(
            _SHAPE_SHARE * (free - margin - _room(speed, cfg)), -dot(away, velocity), _LOOK_AHEAD, cfg
        )
        count = add_row(
            buffers, count, (away[0], away[1], away[2], _SHAPE_SLACK), -bound, shape[SHAPE_KIND], 0.0
        )
    return count
