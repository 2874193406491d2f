"""From the filter's thrust and torque to PX4's normalised setpoints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quadsafe_ros.agent.io import Command
from quadsafe_ros.px4.airframe import Airframe
from quadsafe_ros.px4.frames import Triple, swap_body
from quadsafe_ros.safety.vehicle import Vehicle

_GRAVITY = 9.81
_FASTEST_RATE = np.radians([220.0, 220.0, 200.0])  # PX4's defaults; it does not apply them in Offboard
_STEADYING = 8.0  # 1/s: how fast `steady` stops a rotation at the torque level


@dataclass(frozen=True)
class Setpoint:
    """Throttle in [0, 1], and about the FRD axes either rates in rad/s or torques in [-1, 1]."""

    throttle: float
    axes: Triple


class SetpointMap:
    """`thrust_scale` is the true thrust over the profile's, as `HoverEstimator` finds it."""

    def __init__(self, vehicle: Vehicle, airframe: Airframe, level: str) -> None:
        self._curve = airframe.thrust_curve
        self._lag = airframe.motor_lag
        self._torque_level = level == "torque"
        self._inertia = np.array(vehicle.inertia)
        self._rate_per_torque = np.linalg.inv(self._inertia) / np.array(airframe.rate_bandwidth)[:, None]
        self._torque_scale = np.array(airframe.torque_scale)
        self.weight = vehicle.mass * _GRAVITY
        self._hover_slope = self._curve.slope(self._curve.throttle(self.weight))

    def setpoint(self, command: Command, body_rates: np.ndarray, thrust_scale: float = 1.0) -> Setpoint:
        # Leading by the motors' time constant cancels their lag: the thrust that comes out is f.
        throttle = self._curve.throttle((command.thrust + self._lag * command.thrust_rate) / thrust_scale)
        if self._torque_level:
            return Setpoint(throttle, self._normalised(np.array(command.torque), throttle))
        # The rate loop accelerates by bandwidth × error, so this error makes it apply the torque.
        x, y, z = body_rates
        a, b, c = self._inertia @ body_rates
        gyroscopic = (y * c - z * b, z * a - x * c, x * b - y * a)
        rates = body_rates + self._rate_per_torque @ np.subtract(command.torque, gyroscopic)
        return Setpoint(throttle, swap_body(np.clip(rates, -_FASTEST_RATE, _FASTEST_RATE).tolist()))

    def steady(self, lift: float, body_rates: np.ndarray, thrust_scale: float = 1.0) -> Setpoint:
        """No rotation, and `lift` times the weight: for the ground, and as a last word before a failsafe."""
        throttle = self._curve.throttle(lift * self.weight / thrust_scale)
        if self._torque_level:
            return Setpoint(throttle, self._normalised(-_STEADYING * (self._inertia @ body_rates), throttle))
        return Setpoint(throttle, (0.0, 0.0, 0.0))

    def _normalised(self, torque: np.ndarray, throttle: float) -> Triple:
        """Torque comes from differences in throttle, so its scale follows the thrust curve's slope."""
        authority = max(0.5, self._curve.slope(throttle) / self._hover_slope)
        return swap_body(np.clip(torque / (authority * self._torque_scale), -1.0, 1.0).tolist())
