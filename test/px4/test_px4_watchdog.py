"""The link's watchdog, when a simulator is slow, paused or gone."""

import numpy as np
import pytest

from quadsafe_ros.px4.clock import WatchClock
from quadsafe_ros.px4.health import CONTROL_MODE, LINK_TIMEOUT, Telemetry


def first_timeout(world_at, link_until=np.inf, simulator_until=np.inf):
    """The wall time at which a topic sent twice a simulated second counts as silent, within a minute."""
    clock, telemetry, due = WatchClock(0.0), Telemetry(), 0.0
    for wall in np.arange(0.0, 60.0, 0.05):
        world = world_at(wall)
        watch = clock.read(wall, world if wall < simulator_until else None)
        if world >= due and wall < link_until:
            due += 0.5
            telemetry.take_control_mode(watch, True)
        if CONTROL_MODE in telemetry.silent(watch):
            return wall
    return None


WORLDS = {
    "slow": lambda wall: 0.05 * wall,
    "paused": lambda wall: min(wall, 5.0) + max(wall - 45.0, 0.0),
    "stepped by hand": lambda wall: 0.02 * (wall // 2),
}


@pytest.mark.parametrize("world", WORLDS)
def test_a_slow_or_paused_world_is_no_lost_link_as_it_would_be_by_the_wall_clock(world):
    assert first_timeout(WORLDS[world]) is None
    assert first_timeout(WORLDS[world], simulator_until=0.0) is not None


@pytest.mark.parametrize("speed", [1.0, 0.25])
def test_a_lost_link_is_noticed_while_the_world_runs(speed):
    noticed = first_timeout(lambda wall: speed * wall, link_until=10.1)
    assert noticed == pytest.approx(10.0 + LINK_TIMEOUT / speed, abs=0.11)


def test_a_simulator_that_falls_silent_does_not_stop_the_watchdog():
    noticed = first_timeout(lambda wall: wall, link_until=10.1, simulator_until=10.1)
    assert noticed == pytest.approx(11.0 + LINK_TIMEOUT, abs=0.16)


def test_a_world_that_appears_late_or_restarts_moves_the_clock_by_no_jump():
    clock = WatchClock(100.0)
    readings = [(105.0, None), (105.1, 900.0), (105.2, 900.05), (105.3, 0.0), (105.4, 0.05)]
    assert [clock.read(*each) for each in readings] == pytest.approx([105, 105.1, 105.15, 105.15, 105.2])
