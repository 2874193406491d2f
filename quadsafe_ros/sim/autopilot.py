"""The built-in rigid body behind a model of PX4: setpoint link, rate loop, thrust curve and motor lag."""

from __future__ import annotations

import dataclasses
import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from quadsafe_ros.agent.io import Command, Odometry
from quadsafe_ros.files.scenario import Scenario
from quadsafe_ros.px4.hover import HoverEstimator
from quadsafe_ros.px4.setpoints import SetpointMap
from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.state import RATES
from quadsafe_ros.sim.failsafe import Failsafe
from quadsafe_ros.sim.plant import BuiltinPlant

_RATE_LOOP_STEP = 0.004  # s, at most
_LINK_DELAY = 0.02  # s from odometry to a setpoint's effect
_YAW_FILTER = 0.08  # s: PX4 low-passes yaw torque at 2 Hz
_FRD = np.array([1.0, -1.0, -1.0])


class AutopilotPlant:
    """Commands pass through the very mapping that flies PX4, at the rates level.

    The lags are each profile's own, in place of `plant.motor_lag`.
    """

    def __init__(self, scenario: Scenario) -> None:
        vehicles = [spec.vehicle for spec in scenario.vehicles]
        airframes = [spec.profile.require_airframe() for spec in scenario.vehicles]
        pairs = list(zip(vehicles, airframes, strict=True))
        ideal = scenario.plant.model_copy(update={"motor_lag": 0.0})
        self._body = BuiltinPlant(dataclasses.replace(scenario, plant=ideal))
        self._failsafe = Failsafe(scenario)
        self._curves = [airframe.thrust_curve for airframe in airframes]
        self._maps = [SetpointMap(vehicle, airframe, "rates") for vehicle, airframe in pairs]
        self._hovers = [HoverEstimator(vehicle.mass, airframe) for vehicle, airframe in pairs]
        self._gains = np.array([np.diag(v.inertia) * airframe.rate_bandwidth for v, airframe in pairs])
        self._lags = np.array([[airframe.motor_lag] for airframe in airframes])
        # Rows of these are a thrust, then body rates (asked) or torques (motors).
        self._motors = np.array([(vehicle.hover_thrust, 0.0, 0.0, 0.0) for vehicle in vehicles])
        self._asked = self._motors.copy()
        self._in_transit: deque[tuple[float, Array]] = deque()
        self._yaw_torque = np.zeros(len(vehicles))
        self._measured = self._body.states.copy()
        self._now = 0.0

    @property
    def states(self) -> Array:
        return self._body.states

    def measure(self) -> Array:
        self._measured = self._body.measure()
        return self._measured

    def advance(self, commands: Array, commanded: NDArray[np.bool_], dt: float) -> None:
        commands = self._failsafe(self.states, commands, commanded, dt)
        asked = np.array([self._ask(index, row) for index, row in enumerate(commands.tolist())])
        self._in_transit.append((self._now + _LINK_DELAY, asked))
        steps = math.ceil(dt / _RATE_LOOP_STEP)
        for _ in range(steps):
            while self._in_transit and self._in_transit[0][0] <= self._now + 1e-9:
                self._asked = self._in_transit.popleft()[1]
            self._run_rate_loop(dt / steps)
            self._now += dt / steps

    def _ask(self, index: int, row: list[float]) -> tuple[float, ...]:
        state, hover = self._measured[index], self._hovers[index]
        command = Command(row[0], row[1], row[2], (row[3], row[4], row[5]))
        setpoint = self._maps[index].setpoint(command, state[RATES:], hover.scale)
        hover.update(Odometry(self._now, state), setpoint.throttle)
        return self._curves[index].thrust(setpoint.throttle), *(_FRD * setpoint.axes)

    def _run_rate_loop(self, dt: float) -> None:
        torque = self._gains * (self._asked[:, 1:] - self.states[:, RATES:])
        self._yaw_torque += dt / (dt + _YAW_FILTER) * (torque[:, 2] - self._yaw_torque)
        wanted = np.column_stack((self._asked[:, 0], torque[:, :2], self._yaw_torque))
        self._motors += dt / (dt + self._lags) * (wanted - self._motors)
        rows = np.zeros((len(wanted), 6))
        rows[:, 0], rows[:, 3:] = self._motors[:, 0], self._motors[:, 1:]
        self._body.advance(rows, np.ones(len(rows), dtype=bool), dt)
