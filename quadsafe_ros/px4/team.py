"""What a vehicle needs of the others before it arms, starts its task or lands."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

from quadsafe_ros.px4.frames import Triple
from quadsafe_ros.px4.phases import Phase, Teammate

# Room on the ground beyond d_min, because PX4's Land mode and the first moments of a takeoff do not avoid.
GROUND_ROOM = 0.3  # m


def preflight_problem(
    position: Triple, team: Iterable[str], heard: Mapping[str, Teammate], d_min: float
) -> str:
    missing = [name for name in team if name not in heard or heard[name].position is None]
    if missing:
        return f"no position from {', '.join(missing)}"
    for name, mate in heard.items():
        if mate.position is not None and (distance := math.dist(position, mate.position)) < d_min:
            return (
                f"{name} appears {distance:.1f} m away, inside d_min: "
                "move the vehicles apart, or check that px4.frame gives them one world frame"
            )
    return ""


def laggards(team: Iterable[str], heard: Mapping[str, Teammate], phases: Iterable[Phase]) -> list[str]:
    """The members of the team that are in none of these phases."""
    wanted = set(phases)
    return [name for name in team if name not in heard or heard[name].phase not in wanted]


def landing_spot(
    name: str, position: Triple, heard: Mapping[str, Teammate], d_min: float
) -> tuple[float, float]:
    """Straight down, unless that is over someone: then the upper vehicle moves aside."""
    others = {key: mate.position for key, mate in heard.items() if mate.position is not None}
    below = [at for key, at in others.items() if (at[2], key) < (position[2], name)]
    if is_free(position, below, d_min + GROUND_ROOM / 2):
        return position[0], position[1]
    return free_spot(position, list(others.values()), d_min + 2 * GROUND_ROOM)


def is_free(spot: Sequence[float], taken: Iterable[Sequence[float]], room: float) -> bool:
    """Whether `spot` is `room` away from all of `taken`, seen from above."""
    return all(math.dist(spot[:2], other[:2]) >= room for other in taken)


def free_spot(wanted: Sequence[float], taken: Sequence[Sequence[float]], room: float) -> tuple[float, float]:
    """A free spot close to `wanted`, from rings of growing radius around it."""
    ring = 0
    while True:
        count = max(1, 8 * ring)
        for step in range(count):
            angle, radius = math.tau * step / count, 0.26 * room * ring
            spot = (wanted[0] + radius * math.cos(angle), wanted[1] + radius * math.sin(angle))
            if is_free(spot, taken, room):
                return spot
        ring += 1
