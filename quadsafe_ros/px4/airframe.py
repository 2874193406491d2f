"""How one airframe answers PX4's normalised inputs, none of which is in newtons or newton-metres."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quadsafe_ros.errors import InputError

_WORST_FIT = 0.05  # of full thrust


@dataclass(frozen=True)
class ThrustCurve:
    """Total thrust in newtons at a throttle u in [0, 1]: idle + linear·u + quadratic·u²."""

    idle: float
    linear: float
    quadratic: float

    @classmethod
    def fit(cls, points: Sequence[tuple[float, float]]) -> ThrustCurve:
        """Fit measured (throttle, newtons) pairs: a line through two, a parabola through more."""
        throttle, thrust = np.array(points, dtype=float).reshape(-1, 2).T
        if len(throttle) < 2 or np.any(np.diff(throttle) <= 0) or np.any(np.diff(thrust) <= 0):
            raise InputError("thrust_curve needs two or more [throttle, newtons] points, both rising")
        if throttle[0] < 0 or throttle[-1] > 1:
            raise InputError(f"thrust_curve throttles must lie in 0..1, got {throttle.tolist()}")
        degree = min(2, len(throttle) - 1)
        coefficients = [*np.polyfit(throttle, thrust, degree)[::-1].tolist(), 0.0]
        curve = cls(*coefficients[:3])
        miss = max(abs(curve.thrust(u) - f) for u, f in zip(throttle, thrust, strict=True))
        if miss > _WORST_FIT * thrust[-1]:
            raise InputError(f"thrust_curve is no parabola: a point lies {miss:.2f} N off the best one")
        if min(curve.slope(0.1), curve.slope(1.0)) <= 0:
            raise InputError("thrust_curve must keep rising up to full throttle: add a point near 1")
        return curve

    def thrust(self, throttle: float) -> float:
        return self.idle + throttle * (self.linear + throttle * self.quadratic)

    def slope(self, throttle: float) -> float:
        """Newtons per unit of throttle."""
        return self.linear + 2.0 * throttle * self.quadratic

    def throttle(self, thrust: float) -> float:
        """The inverse of `thrust`, limited to [0, 1]."""
        if thrust >= self.thrust(1.0):
            return 1.0
        excess = thrust - self.idle
        if excess <= 0.0:
            return 0.0
        # This form of the root stays exact as the quadratic term vanishes.
        return 2.0 * excess / (self.linear + math.sqrt(self.linear**2 + 4.0 * self.quadratic * excess))


@dataclass(frozen=True)
class Airframe:
    """The numbers that turn a thrust and a torque into PX4 setpoints. Triples are roll, pitch, yaw."""

    thrust_curve: ThrustCurve
    torque_scale: tuple[float, float, float]  # N m per unit of normalised torque, at hover
    rate_bandwidth: tuple[float, float, float]  # 1/s, of PX4's body-rate loop
    motor_lag: float  # s
    rest_height: float  # m, of the centre above the ground when landed
