"""What a simulated autopilot does when its commands stop: brake, and hold position."""

from __future__ import annotations

import numpy as np

from quadsafe_ros.agent.agent import Agent
from quadsafe_ros.agent.io import Odometry
from quadsafe_ros.agent.settings import Settings
from quadsafe_ros.files.scenario import Scenario
from quadsafe_ros.safety.checks import Array, Mask


class Failsafe:
    """Flies each vehicle that has no command with an unfiltered tracker of its own."""

    def __init__(self, scenario: Scenario) -> None:
        self._specs, self._settings = scenario.vehicles, Settings(controller="none")
        self._holders: dict[int, Agent] = {}
        self._now = 0.0

    def __call__(self, states: Array, commands: Array, commanded: Mask, dt: float) -> Array:
        """`commands`, with the rows that are not `commanded` filled in."""
        self._now += dt
        commands = np.array(commands, dtype=np.float64, order="C")
        if commanded.all() and not self._holders:
            return commands
        self._holders = {
            i: self._holders.get(i) or Agent(self._specs[i].name, self._specs[i].vehicle, self._settings)
            for i in np.flatnonzero(~commanded).tolist()
        }
        for i, holder in self._holders.items():
            command = holder.step(self._now, Odometry(self._now, states[i])).command
            commands[i] = 0.0 if command is None else (*command[:3], *command.torque)
        return commands
