"""One vehicle's recorded states, and the disturbance that can be read off them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import savgol_filter

from quadsafe_ros.learning.labels import Samples, reference_motion
from quadsafe_ros.safety.checks import Array, Indices
from quadsafe_ros.safety.state import RATES, ROTATION, STATE_SIZE, THRUST, VELOCITY
from quadsafe_ros.safety.vehicle import Vehicle

RATE = 50.0  # Hz, of the samples
LONGEST_GAP = 0.25  # s. A longer one splits a track.
_WINDOW, _ORDER = 31, 4  # the local polynomial that differentiates a recording: 0.6 s
_EDGE = _WINDOW // 2


@dataclass(frozen=True)
class Track:
    """One vehicle in the air. A state's f and q are the thrust that was commanded, not one measured."""

    name: str
    vehicle: Vehicle
    times: Array  # (n,), s, increasing
    states: Array  # (n, 20); NaN where the vehicle was not flying its commands
    torques: Array | None = None  # (n, 3), as commanded. None where an autopilot's rate loop chose them.
    type: str = "vehicle"  # what to call its type in a model

    @property
    def seconds(self) -> float:
        """How long it flies, gaps left out."""
        steps = np.diff(self.times[np.isfinite(self.states).all(axis=1)])
        return float(steps[(steps > 0) & (steps <= LONGEST_GAP)].sum())


def resample(times: Array, values: Array, at: Array) -> Array:
    """Rows of `values`, interpolated linearly."""
    return np.column_stack([np.interp(at, times, column) for column in values.T])


def observed_effects(track: Track) -> Array:
    """The effect that the motion shows at each state, (n, 4, 3). NaN within 0.3 s of an end or a gap."""
    effects = np.full((len(track.times), 4, 3), np.nan)
    known = np.column_stack([track.times, track.states, *([] if track.torques is None else [track.torques])])
    rows = np.flatnonzero(np.isfinite(known).all(axis=1))
    steps = np.diff(track.times[rows])
    for stretch in np.split(rows, np.flatnonzero((steps > LONGEST_GAP) | (steps <= 0)) + 1):
        if len(stretch) and np.ptp(track.times[stretch]) > (_WINDOW + 1) / RATE:
            effects[stretch] = _stretch_effects(track, stretch)
    return effects


def observe(track: Track) -> Samples:
    """The states at which the effect is known, at no more than `RATE`."""
    effects = observed_effects(track)
    rows = np.flatnonzero(np.isfinite(effects[:, 0, 0]))
    _, first = np.unique(np.floor(track.times[rows] * RATE + 0.25), return_index=True)
    return Samples(track.vehicle, track.states, effects).take(rows[np.sort(first)])


def _stretch_effects(track: Track, rows: Indices) -> Array:
    times, states, vehicle = track.times[rows], track.states[rows], track.vehicle
    # Integrate the model rather than differentiate the data: what is left of v is the integral of d.
    acceleration = reference_motion(states, vehicle.packed)[:, 2]
    unexplained = states[:, VELOCITY:ROTATION] - cumulative_trapezoid(acceleration, times, axis=0, initial=0)
    impulse = np.zeros_like(unexplained)
    if track.torques is not None:
        momentum = states[:, RATES:THRUST] @ vehicle.inertia
        torque = track.torques[rows] - np.cross(states[:, RATES:THRUST], momentum)
        impulse = momentum - cumulative_trapezoid(torque, times, axis=0, initial=0)
    grid = np.arange(times[0], times[-1], 1 / RATE)

    def derivative(values: Array, order: int) -> Array:
        even = savgol_filter(resample(times, values, grid), _WINDOW, _ORDER, order, 1 / RATE, axis=0)
        return resample(grid, even, times)

    effects = np.stack([*(derivative(unexplained, order) for order in (1, 2, 3)), derivative(impulse, 1)], 1)
    effects[(times < grid[_EDGE]) | (times > grid[-1 - _EDGE])] = np.nan
    return effects


def join(vehicle: Vehicle, parts: Sequence[Samples]) -> Samples:
    """The parts one after another."""
    states = np.concatenate([np.zeros((0, STATE_SIZE)), *(part.states for part in parts)])
    return Samples(vehicle, states, np.concatenate([np.zeros((0, 4, 3)), *(part.effects for part in parts)]))
