"""One vehicle's whole step on PX4: telemetry in; the state machine and the agent; setpoints out."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from quadsafe_ros.agent.agent import Agent
from quadsafe_ros.agent.io import Odometry, Step
from quadsafe_ros.agent.settings import Settings
from quadsafe_ros.control.tasks import Goal, Hold, Maneuver, Task, travel_time
from quadsafe_ros.px4.airframe import Airframe
from quadsafe_ros.px4.commands import Repeater, Request, set_origin
from quadsafe_ros.px4.frames import Triple
from quadsafe_ros.px4.health import LINK_TIMEOUT, Telemetry
from quadsafe_ros.px4.hover import HoverEstimator
from quadsafe_ros.px4.machine import Decision, FlightMachine, Plan, Situation
from quadsafe_ros.px4.options import LinkOptions
from quadsafe_ros.px4.phases import Phase, Teammate
from quadsafe_ros.px4.setpoints import Setpoint, SetpointMap
from quadsafe_ros.px4.world import WorldFrame
from quadsafe_ros.safety.vehicle import Vehicle

_HEARTBEAT_PERIOD = 0.045  # s
_DESCENT_SPEED = 0.8  # m/s
_MOCAP_TOLERANCE = 0.2  # m
_NOWHERE = np.full(18, math.nan)


class Output(NamedTuple):
    step: Step | None = None  # None when the agent did not run
    heartbeat: bool = False
    setpoint: Setpoint | None = None
    request: Request | None = None


class Crew:
    """Feed `telemetry` and `hear`, give orders to `machine`, and call `tick` when odometry arrives."""

    def __init__(
        self,
        name: str,
        vehicle: Vehicle,
        airframe: Airframe,
        settings: Settings,
        options: LinkOptions,
        mission: Maneuver | None = None,
    ) -> None:
        others = tuple(mate for mate in options.team if mate != name)
        start = mission.start if mission else None
        plan = Plan(
            name, others, settings.d_min, start, options.takeoff_height, settings.floor, options.auto_start
        )
        self.telemetry = Telemetry()
        self.machine = FlightMachine(plan)
        self.hover = HoverEstimator(vehicle.mass, airframe)
        self.odometry: Odometry | None = None
        self.situation = Situation(0.0, None, False, None)
        self.tracked_at: Triple | None = None  # by motion capture, to check the estimator against
        self._options = options
        self._world = WorldFrame(options)
        self._map = SetpointMap(vehicle, airframe, options.level)
        self._origin_repeater = Repeater()
        self._heard: dict[str, Teammate] = {}
        self._heard_at: dict[str, float] = {}
        self._first_task: Task = mission or Hold()
        self._task: Task = self._first_task
        self._task_is_new = True
        self._following: tuple[Phase, Triple | None] | None = None
        self._heartbeat_at = -math.inf

    def hear(self, wall: float, name: str, mate: Teammate) -> None:
        self._heard[name], self._heard_at[name] = mate, wall

    def follow(self, task: Task) -> None:
        """Take a planner's task. It waits while the vehicle takes off, holds or lands."""
        self._task, self._task_is_new = task, True

    def tick(self, agent: Agent, wall: float, now: float, fresh: bool) -> Output:
        """`fresh` says that odometry has arrived since the last tick. Only then is anything flown."""
        telemetry = self.telemetry
        fault = telemetry.fault(wall)
        if not fresh and not fault:
            return Output()
        self.odometry = None
        if not fault and telemetry.estimate and telemetry.autopilot:
            self.odometry = self._world.locate(
                now, telemetry.estimate, telemetry.fix, telemetry.autopilot.armed
            )
        self.situation = self._situation(wall, now, fault or self._world.problem)
        decision = self.machine.step(self.situation)
        if self.machine.phase is Phase.LANDED:  # the next flight must not set off for this one's goal
            self.follow(self._first_task)
        if self.odometry is None and not (telemetry.autopilot and telemetry.autopilot.armed):
            return Output()  # an autopilot that is starting or switched off is no fault of the filter's
        step, setpoint = self._act(agent, now, decision)
        # PX4 keeps the last setpoint for as long as heartbeats come, so they stop when the filter does.
        alive = decision.heartbeat and (setpoint is not None or not decision.fly)
        heartbeat = alive and now - self._heartbeat_at >= _HEARTBEAT_PERIOD
        if heartbeat:
            self._heartbeat_at = now
        return Output(step, heartbeat, setpoint, decision.request or self._origin_request(now))

    def parting_setpoint(self) -> Setpoint | None:
        """What to leave PX4 with when this node ends in flight."""
        if not (self._following and self.telemetry.offboard):
            return None
        return self._map.steady(1.0, np.zeros(3), self.hover.scale)

    def _situation(self, wall: float, now: float, problem: str) -> Situation:
        for name, heard_at in self._heard_at.items():
            if wall - heard_at > LINK_TIMEOUT:  # still in the way, and ready for nothing
                self._heard[name] = Teammate(Phase.FAILSAFE, self._heard[name].position)
        autopilot, offboard = self.telemetry.autopilot, self.telemetry.offboard
        if self.odometry is None:
            return Situation(now, autopilot, offboard, None, 0.0, problem, self._heard)
        x, y, z, *velocity = self.odometry.state[:6].tolist()
        if autopilot and not autopilot.armed:
            problem = self.telemetry.meter.problem()
            if self.tracked_at is not None and math.dist(self.tracked_at, (x, y, z)) > _MOCAP_TOLERANCE:
                problem = "PX4's position does not follow motion capture: check its EKF2_* parameters"
        return Situation(now, autopilot, offboard, (x, y, z), math.hypot(*velocity), problem, self._heard)

    def _act(self, agent: Agent, now: float, decision: Decision) -> tuple[Step, Setpoint | None]:
        odometry = self.odometry
        if decision.fly and odometry is not None:
            self._direct(agent, now)
            step = agent.step(now, odometry)
            if step.command is None:
                return step, None
            setpoint = self._map.setpoint(step.command, odometry.state[15:], self.hover.scale)
            self.hover.update(odometry, setpoint.throttle)
            return step, setpoint
        self._following = None
        self.hover.pause()
        step = agent.observe(now, odometry or Odometry(now, _NOWHERE))
        if decision.lift is None:
            return step, None
        body_rates = odometry.state[15:] if odometry else np.zeros(3)
        return step, self._map.steady(decision.lift, body_rates, self.hover.scale)

    def _direct(self, agent: Agent, now: float) -> None:
        """Give the agent a task whenever the phase, its target or the planner's wish has changed."""
        phase, target = self.machine.phase, self.machine.target
        previous, self._following = self._following, (phase, target)
        if phase is Phase.FLYING and self._task_is_new:
            self._task_is_new = False
            agent.follow(self._task, now)
        elif previous == self._following or phase is Phase.LANDING:
            return
        elif phase is Phase.FLYING:
            agent.follow(self._rest_of_task(), now)
        elif target is None:
            agent.follow(Hold(), now)
        elif phase is Phase.DESCENDING and (here := self.situation.position) is not None:
            agent.follow(
                Maneuver(here, target, 0.0, travel_time(math.dist(here, target), _DESCENT_SPEED)), now
            )
        elif previous is None or previous[1] != target:
            agent.follow(Goal(target), now)

    def _rest_of_task(self) -> Task:
        """After an interruption a goal still stands, but a timed path would start over from afar."""
        if isinstance(self._task, Maneuver):
            return Goal(self._task.goal)
        return self._task if isinstance(self._task, Goal) else Hold()

    def _origin_request(self, now: float) -> Request | None:
        """PX4's Hold mode, our failsafe, needs a global position, which motion capture alone lacks."""
        fix, autopilot = self.telemetry.fix, self.telemetry.autopilot
        if self._options.frame != "mocap" or not fix.valid or fix.origin or not autopilot or autopilot.armed:
            return None
        return self._origin_repeater.due(
            now, set_origin(self._options.datum) if self._options.datum else None
        )
