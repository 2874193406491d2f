"""Vehicle profiles and the mapping to setpoints, against the simulators' own motor constants."""

import numpy as np
import pytest

from quadsafe_ros.agent.io import Command, Odometry
from quadsafe_ros.errors import InputError
from quadsafe_ros.files.profile import load_profile
from quadsafe_ros.files.shipped import config_dir
from quadsafe_ros.px4.airframe import ThrustCurve
from quadsafe_ros.px4.hover import HoverEstimator
from quadsafe_ros.px4.setpoints import SetpointMap
from quadsafe_ros.safety.vehicle import Vehicle

STILL = np.zeros(3)


def x500_thrust(throttle):
    return 4 * 8.54858e-6 * (150 + 850 * throttle) ** 2


def mapping(name, level="rates"):
    profile = load_profile(name)
    return profile.vehicle, SetpointMap(profile.vehicle, profile.airframe, level)


def test_the_paper_profile_is_the_default_vehicle_and_cannot_fly_on_px4():
    profile = load_profile("paper")
    assert profile.vehicle == Vehicle()
    with pytest.raises(InputError, match="no 'autopilot' section"):
        profile.require_airframe()


def test_the_x500_curve_is_gazebos_motor_model_and_inverts():
    curve = load_profile("x500").airframe.thrust_curve
    for throttle in np.linspace(0, 1, 11):
        assert curve.thrust(throttle) == pytest.approx(x500_thrust(throttle), abs=2e-3)
        assert curve.throttle(curve.thrust(throttle)) == pytest.approx(throttle)
    assert (curve.throttle(-5), curve.throttle(500)) == (0, 1)


@pytest.mark.parametrize(("name", "measured"), [("x500", 0.728), ("sih_quad", 0.492)])
def test_hover_throttle_is_what_the_firmware_flies_at(name, measured):
    vehicle, setpoints = mapping(name)
    setpoint = setpoints.setpoint(Command(vehicle.hover_thrust, 0, 0, (0, 0, 0)), STILL)
    assert setpoint.throttle == pytest.approx(measured, abs=0.002)
    assert setpoint.axes == (0, 0, 0)


def test_the_rate_loop_turns_the_setpoint_into_the_commanded_acceleration():
    vehicle, setpoints = mapping("x500")
    rates, torque = np.array([0.5, -0.8, 0.3]), (0.3, -0.2, 0.05)
    in_frd = setpoints.setpoint(Command(20, 0, 0, torque), rates).axes
    by_rate_loop = np.array([21, 34, 3.1]) * (np.multiply(in_frd, [1, -1, -1]) - rates)
    by_euler = np.linalg.solve(vehicle.inertia, torque - np.cross(rates, vehicle.inertia @ rates))
    assert by_rate_loop == pytest.approx(by_euler)


def test_normalised_torque_gives_the_commanded_torque_through_px4s_mixer():
    _, setpoints = mapping("sih_quad", "torque")
    torque = (0.3, -0.2, 0.04)
    setpoint = setpoints.setpoint(Command(11, 0, 0, torque), STILL)
    roll, pitch, yaw = setpoint.axes
    front, right, counterclockwise = np.array([[1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]])
    forces = 5 * (setpoint.throttle + (pitch * front - roll * right) / 2**0.5 + yaw * counterclockwise)
    in_flu = (-0.2 * right @ forces, -0.2 * front @ forces, -0.02 * counterclockwise @ forces)
    assert forces.sum() == pytest.approx(11)
    assert in_flu == pytest.approx(torque, rel=1e-2)


@pytest.mark.parametrize(("level", "limit"), [("rates", 3.85), ("torque", 1)])
def test_setpoints_stay_within_px4s_ranges(level, limit):
    setpoint = mapping("x500", level)[1].setpoint(Command(900, 0, 0, (50, -50, 50)), STILL)
    assert setpoint.throttle == 1
    assert max(map(abs, setpoint.axes)) <= limit


@pytest.mark.parametrize("truth", [0.75, 1.0, 1.25])
def test_hover_estimate_finds_a_wrong_mass_through_noise_and_manoeuvres(truth):
    profile, rng = load_profile("x500"), np.random.default_rng(1)
    estimator = HoverEstimator(profile.vehicle.mass, profile.airframe)
    climb, thrust = 0.0, x500_thrust(0.73)
    for time in np.arange(0, 12, 0.01):
        throttle = 0.73 + 0.1 * np.sin(3 * time)
        estimator.update(Odometry.from_pose(time, STILL, (0, 0, climb + rng.normal(0, 0.02))), throttle)
        for _ in range(10):
            thrust += 0.001 / 0.02 * (x500_thrust(throttle) - thrust)
            climb += 0.001 * (truth * thrust / 2.0643 - 9.81)
    assert estimator.scale == pytest.approx(truth, abs=0.01)
    assert truth * x500_thrust(estimator.hover_throttle) == pytest.approx(2.0643 * 9.81, rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format: 1", "format: 2", "version 2 is newer"),
        ("mass: 2.0643", "mass: 2064.3", "cannot hover"),
        ("mass: 2.0643", "mas: 2.0643", "did you mean 'mass'"),
        ("max_thrust: 31.0", "max_thrust: 40.0", "thrust_curve ends at 34.19"),
        ("[0.5, 11.306], [1.0,", "[50, 11.306], [100,", "0..1"),
        ("[0.0, 0.769], [0.5, 11.306], [1.0, 34.194]", "[0.0, 78], [1.0, 3486]", "not grams"),
        ("  motor_lag: 0.02\n", "", "autopilot.motor_lag: this key is required"),
    ],
)
def test_a_bad_profile_is_refused_by_name(tmp_path, old, new, words):
    path = tmp_path / "mine.yaml"
    path.write_text((config_dir() / "vehicles" / "x500.yaml").read_text().replace(old, new))
    with pytest.raises(InputError, match=words) as refusal:
        load_profile(path)
    assert "mine.yaml" in str(refusal.value)


def test_the_template_is_refused_until_it_is_filled_in():
    with pytest.raises(InputError, match="mass"):
        load_profile("template")


@pytest.mark.parametrize(
    "points", [[], [(0.5, 10)], [(0, 5), (1, 4)], [(0, 0), (0.2, 9), (0.6, 9.5), (1, 20)]]
)
def test_a_curve_that_cannot_be_inverted_or_fitted_is_refused(points):
    with pytest.raises(InputError, match="thrust_curve"):
        ThrustCurve.fit(points)
