"""The traffic table: a row for each neighbour in range, predicted to the present."""

from __future__ import annotations

from quadsafe_ros.control.tuning import Tuning
from quadsafe_ros.safety.jit import kernel
from quadsafe_ros.safety.vectors import Vec, times

PLACE, MOTION, INTENT = 0, 3, 6  # its position, its velocity, and the velocity that it would fly if alone
RADIUS = 9  # the separation to keep, with all margins
YIELDS = 10  # 1 if it does its share of the avoiding
NAME = 11  # its id
TRUST = 12  # the weight of its jerk and input, which falls from 1 to 0 with age
ECHO = 13  # its broadcasts' mean arrival time minus stamp, to tell it
TRAFFIC_SIZE = 14


@kernel
def squash(a: Vec, cfg: Tuning) -> Vec:
    """`a` in the space in which the downwash ellipsoid is a sphere."""
    return times(a, (1.0, 1.0, 1.0 / cfg.downwash))
