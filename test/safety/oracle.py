"""Random teams, and their barriers worked out without any formula of the library's.

Derivatives come from the Taylor series of the paper's equations of motion, by Picard iteration.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

from quadsafe_ros import Rotors, State, Vehicle

ORDER = 5
FACTORIALS = np.array([1, 1, 2, 6, 24])


def random_vehicle(rng, rotors=False):
    mass, axes = rng.uniform(0.3, 4.0), Rotation.from_rotvec(rng.normal(0, 0.4, 3)).as_matrix()
    weight = 9.81 * mass
    return Vehicle(
        mass,
        axes @ np.diag(rng.uniform(0.01, 0.08, 3)) @ axes.T,
        weight * rng.uniform(0.05, 0.4),
        weight * rng.uniform(1.6, 2.5),
        rng.uniform(40, 300),
        rng.uniform(0.5, 4.0, 3),
        Rotors(rng.uniform(0.1, 0.3), rng.uniform(0.01, 0.05), 0.01 * weight, 0.5 * weight)
        if rotors
        else None,
    )


def random_state(rng, vehicle, spread=1.0, speed=1.5):
    return State(
        rng.normal(0, spread, 3),
        rng.normal(0, speed, 3),
        Rotation.from_rotvec(rng.normal(0, 0.5, 3)).as_quat(),
        rng.normal(0, 1.5, 3),
        vehicle.hover_thrust * rng.uniform(0.6, 1.4),
        rng.normal(0, 2.0),
    )


def random_team(seed, count=3, rotors=False, **how):
    rng = np.random.default_rng(seed)
    vehicles = [random_vehicle(rng, rotors and i != 1) for i in range(count)]
    inputs = np.array([rng.uniform(-0.9, 0.9, 4) * vehicle.input_scale for vehicle in vehicles])
    return rng, vehicles, [random_state(rng, vehicle, **how) for vehicle in vehicles], inputs


def product(operation, a, b):
    return np.array([sum(operation(a[i], b[k - i]) for i in range(k + 1)) for k in range(ORDER)])


def _integral(start, series):
    return np.array([start, *(series[k] / (k + 1) for k in range(ORDER - 1))])


def _constant(value):
    return _integral(np.asarray(value, dtype=float), np.zeros((ORDER, *np.shape(value))))


def motion(state, vehicle, w, force=(0.0, 0.0, 0.0)):
    """Taylor coefficients of p, v, R, Ω and f under a held input."""
    z, inertia = state.pack(vehicle), vehicle.inertia
    start = z[:3], z[3:6], z[6:15].reshape(3, 3), z[15:18]
    p, v, rotation, rates = map(_constant, start)
    thrust = np.array([z[18], z[19], w[0] / 2, 0, 0])
    steady = _constant(np.asarray(force) / vehicle.mass - (0, 0, 9.81))
    for _ in range(ORDER):
        lift = product(np.multiply, thrust, rotation[:, :, 2]) / vehicle.mass
        turning = product(lambda r, o: r @ np.cross(np.eye(3), o), rotation, rates)
        torque = _constant(w[1:]) - product(np.cross, rates, rates @ inertia)
        slopes = v, lift + steady, turning, torque @ np.linalg.inv(inertia)
        p, v, rotation, rates = map(_integral, start, slopes)
    return p, v, rotation, rates, thrust


def chain(series, alpha):
    """η_0, η_1, ...: the polynomial ∏(s + α_k), applied to the derivatives of h."""
    derivatives = series * FACTORIALS
    return np.array(
        [
            polynomial.polyfromroots(-np.asarray(alpha[:k])) @ derivatives[: k + 1]
            for k in range(len(alpha) + 1)
        ]
    )


def separation(first, second, d_min, alpha, downwash=1.0):
    offset = (first[0] - second[0]) / (1, 1, downwash)
    return chain(product(np.dot, offset, offset) - _constant(d_min**2), alpha)


def matrices(rows):
    """The rows and each vehicle's coupled limits, written out in full."""
    count, width = rows.scale.shape
    pairs = np.zeros((len(rows.edges), count, width))
    for e, (i, j) in enumerate(rows.edges):
        pairs[e, i], pairs[e, j] = rows.blocks[e]
    limits = np.zeros((count, rows.coupled.shape[1], count, width))
    for i in range(count):
        limits[i, :, i] = rows.coupled[i, :, :-1]
    return pairs.reshape(-1, count * width), limits.reshape(-1, count * width), rows.coupled[:, :, -1].ravel()


def support(rows, direction):
    """The most that `direction`·x can be over the admissible inputs."""
    _, limits, floor = matrices(rows)
    bounds = list(zip(rows.lower.ravel(), rows.upper.ravel(), strict=True))
    return -linprog(-direction, -limits, -floor, bounds=bounds, method="highs").fun


def gamma(rows):
    pairs, limits, floor = matrices(rows)
    a = np.block([[-pairs, np.ones((len(pairs), 1))], [-limits, np.zeros((len(limits), 1))]])
    bounds = [*zip(rows.lower.ravel(), rows.upper.ravel(), strict=True), (None, None)]
    return -linprog(
        -np.eye(a.shape[1])[-1], a, -np.append(rows.rhs, floor), bounds=bounds, method="highs"
    ).fun
