"""What has come from one autopilot, and whether it is enough to fly on."""

from __future__ import annotations

import math

from quadsafe_ros.px4.stream import StreamMeter
from quadsafe_ros.px4.telemetry import Autopilot, Estimate, Fix

ODOMETRY, LOCAL_POSITION = "vehicle_odometry", "vehicle_local_position"
STATUS, CONTROL_MODE = "vehicle_status", "vehicle_control_mode"
# Setpoints and heartbeats only ever answer fresh odometry, so PX4's own timeout acts long before this one.
LINK_TIMEOUT = 3.0  # s of wall time; simulated in Gazebo, by a WatchClock


class Telemetry:
    """`wall` is a monotonic time of arrival. No watchdog reads PX4's stamps, which may jump."""

    def __init__(self) -> None:
        self.estimate: Estimate | None = None
        self.fix = Fix(False, None)
        self.autopilot: Autopilot | None = None
        self.offboard = False
        self.meter = StreamMeter()
        self._arrived = dict.fromkeys((ODOMETRY, STATUS, LOCAL_POSITION, CONTROL_MODE), -math.inf)
        self._ids: dict[int, float] = {}

    def take_estimate(self, wall: float, now: float, estimate: Estimate) -> None:
        self.estimate, self._arrived[ODOMETRY] = estimate, wall
        self.meter.add(now)

    def take_fix(self, wall: float, fix: Fix) -> None:
        self.fix, self._arrived[LOCAL_POSITION] = fix, wall

    def take_status(self, wall: float, autopilot: Autopilot) -> None:
        self.autopilot, self._arrived[STATUS] = autopilot, wall
        self._ids[autopilot.system_id] = wall

    def take_control_mode(self, wall: float, offboard: bool) -> None:
        self.offboard, self._arrived[CONTROL_MODE] = offboard, wall

    def silent(self, wall: float) -> list[str]:
        """The topics that are needed and deliver nothing."""
        return [topic for topic, arrived in self._arrived.items() if wall - arrived > LINK_TIMEOUT]

    def fault(self, wall: float) -> str:
        if silent := self.silent(wall):
            if math.isinf(self._arrived[silent[0]]):
                return f"nothing from PX4 on {silent[0]}"
            lost = wall - self._arrived[ODOMETRY] > LINK_TIMEOUT / 2  # the slower topics time out first
            return "the link to PX4 is lost" if lost else f"PX4's {silent[0]} has stopped"
        ids = sorted(number for number, seen in self._ids.items() if wall - seen <= LINK_TIMEOUT)
        if len(ids) > 1:
            return f"PX4 systems {ids} share these topics: give each autopilot its own namespace"
        return ""
