"""Estimate in flight how much thrust a throttle really gives, which PX4 does not send out."""

from __future__ import annotations

from quadsafe_ros.agent.io import Odometry
from quadsafe_ros.px4.airframe import Airframe

_GRAVITY = 9.81
_TIME_CONSTANT = 2.0  # s
_LIMITS = (0.6, 1.5)
_LONGEST_GAP = 0.2  # s


class HoverEstimator:
    """`scale` is the measured over the predicted specific thrust: below 1 for a heavy or tired vehicle.

    It integrates the error in the predicted change of vertical speed, so no acceleration is
    differentiated, and it is driven by the throttle that was sent, so a manoeuvre does not move it.
    """

    def __init__(self, mass: float, airframe: Airframe) -> None:
        self.scale = 1.0
        self._mass = mass
        self._airframe = airframe
        self._lagged = 0.0  # N, by the profile
        self._last: tuple[float, float, float] | None = None  # time, vertical speed, thrust asked

    @property
    def hover_throttle(self) -> float:
        return self._airframe.thrust_curve.throttle(self._mass * _GRAVITY / self.scale)

    def update(self, odometry: Odometry, throttle: float) -> None:
        """Take the state in free flight, and the throttle that is sent in answer to it."""
        climb, upright = float(odometry.state[5]), float(odometry.state[14])
        asked = self._airframe.thrust_curve.thrust(throttle)
        if self._last is not None and 0.0 <= (dt := odometry.stamp - self._last[0]) < _LONGEST_GAP:
            if dt > 0.0:
                self._lagged += dt / (dt + self._airframe.motor_lag) * (self._last[2] - self._lagged)
            predicted = (self.scale * self._lagged * upright / self._mass - _GRAVITY) * dt
            self.scale += (climb - self._last[1] - predicted) / (_GRAVITY * _TIME_CONSTANT)
            self.scale = min(max(self.scale, _LIMITS[0]), _LIMITS[1])
        else:
            self._lagged = asked
        self._last = (odometry.stamp, climb, asked)

    def pause(self) -> None:
        """Someone else has the throttle, or the ground holds the vehicle up."""
        self._last = None
