"""RotorPy's multirotor as the plant: four rotors with lag and limits, and its aerodynamics on."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quadsafe_ros.errors import InputError
from quadsafe_ros.files.scenario import Scenario
from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.state import rotation_from_quaternion
from quadsafe_ros.safety.vehicle import Rotors, Vehicle
from quadsafe_ros.sim.failsafe import Failsafe
from quadsafe_ros.sim.plant import Sensors, Weather, hovering

try:
    from rotorpy.vehicles.hummingbird_params import quad_params as hummingbird
    from rotorpy.vehicles.multirotor import Multirotor
except ImportError as error:
    raise InputError(f"plant.model: rotorpy needs RotorPy (pip install rotorpy): {error}") from None

_PER_KILOGRAM = ("k_eta", "k_d", "k_z", "k_h", "c_Dx", "c_Dy", "c_Dz")


class RotorPyPlant:
    """Each vehicle is RotorPy's Hummingbird, scaled to the mass, inertia and thrust of its profile."""

    def __init__(self, scenario: Scenario) -> None:
        for spec in scenario.vehicles:
            if spec.disturbance is not None:
                raise InputError(f"{spec.name}: disturbance: RotorPy's plant cannot apply one")
        self.states = hovering(scenario)
        self._models = [
            Multirotor(
                _parameters(spec.vehicle, scenario.plant.motor_lag), control_abstraction="cmd_ctbm", aero=True
            )
            for spec in scenario.vehicles
        ]
        self._bodies = [
            _at_rest(model, spec.start) for model, spec in zip(self._models, scenario.vehicles, strict=True)
        ]
        self._sensors, self._weather, self._failsafe = (
            Sensors(scenario),
            Weather(scenario),
            Failsafe(scenario),
        )

    def measure(self) -> Array:
        return self._sensors(self.states)

    def advance(self, commands: Array, commanded: NDArray[np.bool_], dt: float) -> None:
        commands, wind = self._failsafe(self.states, commands, commanded, dt), self._weather.advance(dt)
        mean_thrust = commands[:, :3] @ (1.0, dt / 2, dt * dt / 6)
        for i, model in enumerate(self._models):
            model.integrator_kwargs = {"method": "RK23", "first_step": dt}  # still adaptive, at half the cost
            control = {"cmd_thrust": mean_thrust[i], "cmd_moment": commands[i, 3:]}
            body = self._bodies[i] = model.step({**self._bodies[i], "wind": wind[i]}, control, dt)
            rotation = rotation_from_quaternion(body["q"]).ravel()
            self.states[i] = np.concatenate((body["x"], body["v"], rotation, body["w"]))


def _parameters(vehicle: Vehicle, motor_lag: float) -> dict[str, Any]:
    """Forces grow with the mass, so the drag slows each vehicle as much as it slows a Hummingbird."""
    scale, inertia = vehicle.mass / hummingbird["mass"], vehicle.inertia
    scaled = {key: scale * hummingbird[key] for key in _PER_KILOGRAM if key in hummingbird}
    arm = abs(hummingbird["rotor_pos"]["r1"][0])
    rotors = vehicle.rotors or Rotors(
        arm=arm * math.sqrt(inertia[0, 0] / (scale * hummingbird["Ixx"])),
        moment_ratio=hummingbird["k_m"] / hummingbird["k_eta"],
        min_thrust=0.0,
        max_thrust=vehicle.max_thrust / 4,
    )
    return {
        **hummingbird,
        **scaled,
        **{f"I{'xyz'[row]}{'xyz'[k]}": inertia[row, k] for row in range(3) for k in range(row, 3)},
        "mass": vehicle.mass,
        "rotor_pos": {name: place * rotors.arm / arm for name, place in hummingbird["rotor_pos"].items()},
        "k_m": rotors.moment_ratio * scaled["k_eta"],
        "rotor_speed_min": math.sqrt(rotors.min_thrust / scaled["k_eta"]),
        "rotor_speed_max": math.sqrt(rotors.max_thrust / scaled["k_eta"]),
        "tau_m": max(motor_lag, hummingbird["tau_m"]),
    }


def _at_rest(model: Any, position: tuple[float, float, float]) -> dict[str, Array]:
    hover = math.sqrt(model.mass * model.g / (4 * model.k_eta))
    level, still = np.array([0.0, 0.0, 0.0, 1.0]), np.zeros(3)
    return {"x": np.array(position), "v": still, "q": level, "w": still, "rotor_speeds": np.full(4, hover)}
