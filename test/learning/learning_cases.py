"""An independent quadrotor with a disturbance, and small models, for the tests of learning/."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from quadsafe_ros.learning.features import FORCE_INPUTS, LEVER_SIZE, PAIR_INPUTS
from quadsafe_ros.learning.labels import Disturbance
from quadsafe_ros.learning.model import Model, pairs_of
from quadsafe_ros.learning.process import Process
from quadsafe_ros.safety.barrier import Barrier
from quadsafe_ros.safety.vehicle import Vehicle

PAPER = Vehicle()
HEAVY = Vehicle(2.0, [[0.03, 0.002, 0.001], [0.002, 0.04, 0.0], [0.001, 0.0, 0.06]], max_thrust=40)
CALM = Disturbance(lambda p, v: 0 * p, lambda rates: 0 * rates)


def random_state(rng, vehicle):
    turn = Rotation.from_rotvec(rng.normal(0, 0.3, 3)).as_matrix()
    thrust = vehicle.hover_thrust * rng.uniform(0.8, 1.2)
    return np.concatenate(
        [rng.normal(0, 1.5, 6), turn.ravel(), rng.normal(0, 1, 3), [thrust, rng.normal(0, 5)]]
    )


def random_affine(rng):
    sizes = [(0.2, (3, 3)), (0.3, (3, 3)), (1.0, 3), (0.02, (3, 3)), (0.05, 3)]
    return Disturbance.affine(*(rng.normal(0, size, shape) for size, shape in sizes))


def integrate(z, vehicle, disturbance, control, times):
    """The paper's equations (1) to (3) from t = 0, under control(t, z) = (ν, τ)."""

    def rate(t, z):
        p, v, turn, omega, f, q = z[:3], z[3:6], z[6:15].reshape(3, 3), z[15:18], z[18], z[19]
        w, (x, y, s) = control(t, z), omega
        force = f * turn[:, 2] + disturbance.force(p[None], v[None])[0]
        torque = w[1:] + disturbance.torque(omega[None])[0] - np.cross(omega, vehicle.inertia @ omega)
        turning = turn @ np.array([[0, -s, y], [s, 0, -x], [-y, x, 0]])
        spin = np.linalg.solve(vehicle.inertia, torque)
        return np.concatenate([v, force / vehicle.mass - [0, 0, 9.81], turning.ravel(), spin, [q, w[0]]])

    return solve_ivp(rate, (0, times[-1]), z, "DOP853", times, rtol=1e-12, atol=1e-12).y.T


def wander(vehicle, disturbance, seconds, phase=0.0):
    """Times, states and torques of a flight that weaves along all three axes, at 50 Hz."""

    def control(t, z):
        turn, omega = z[6:15].reshape(3, 3), z[15:18]
        wanted = 2.0 * np.sin(np.array([1.1, 1.7, 0.7]) * t + phase) * [1, 1, 0.5]
        force = vehicle.mass * (1.5 * (wanted - z[3:6]) + np.array([0, 0, 9.81]))
        error = turn.T @ np.cross(turn[:, 2], force / np.linalg.norm(force))
        nu = 25 * (force @ turn[:, 2] - z[18]) - 10 * z[19]
        return np.concatenate([[nu], vehicle.inertia @ (60 * error - 14 * omega)])

    start = np.concatenate([[0, 0, 2, 0, 0, 0], np.eye(3).ravel(), [0, 0, 0, vehicle.hover_thrust, 0]])
    times = np.arange(0, seconds, 0.02)
    states = integrate(start, vehicle, disturbance, control, times)
    return times, states, np.array([control(t, z)[1:] for t, z in zip(times, states, strict=True)])


def random_process(rng, inputs, linear, outputs, count=10):
    points = rng.normal(size=(count, inputs))
    if linear:
        points[:, :linear] /= np.linalg.norm(points[:, :linear], axis=1, keepdims=True)
    box, one = np.full(inputs - linear, 50.0), np.ones(outputs)
    weights = rng.normal(size=(outputs, count))
    return Process(points, box, -box, box, weights, 0.1 * one, 0.2 * one, one, 1.0, 0.01)


def random_model(kind, members, seed=0):
    """A well-formed model that has learned nothing."""
    rng, linear = np.random.default_rng(seed), 0 if kind == "paper" else LEVER_SIZE
    pairs = tuple(random_process(rng, PAIR_INPUTS[kind], linear, 1) for _ in pairs_of(len(members), kind))
    forces = tuple(random_process(rng, FORCE_INPUTS[kind], 0, 3) for _ in members)
    return Model(kind, Barrier(), members, pairs, forces, 16.0, 5.0, {"sources": ["none"]})
