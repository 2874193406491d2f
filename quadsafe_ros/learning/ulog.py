"""Read the airborne part of a PX4 ULog as a track."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyulog import ULog
from scipy.interpolate import CubicSpline
from scipy.ndimage import minimum_filter1d
from scipy.spatial.transform import Rotation, Slerp

from quadsafe_ros.errors import InputError
from quadsafe_ros.learning.tracks import LONGEST_GAP, RATE, Track, resample
from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.state import RATES, RIGID_SIZE
from quadsafe_ros.safety.vehicle import Vehicle

_TOPICS = {
    "vehicle_local_position": ("x", "y", "z", "vx", "vy", "vz"),
    "vehicle_attitude": ("q[1]", "q[2]", "q[3]", "q[0]"),
    "vehicle_angular_velocity": ("xyz[0]", "xyz[1]", "xyz[2]"),
    "vehicle_thrust_setpoint": ("xyz[2]",),
    "vehicle_land_detected": ("landed", "maybe_landed", "ground_contact"),
}
_VALID = ("xy_valid", "z_valid", "v_xy_valid", "v_z_valid")
_RESETS = ("vxy_reset_counter", "vz_reset_counter", "heading_reset_counter")
_MULTIROTORS = (0, 2, 13, 14, 15, 29)  # MAV_TYPE; 0 is generic
_NED_TO_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_FRD_TO_FLU = np.diag([1.0, -1.0, -1.0])
_LEAST_RATE = 8.0  # Hz
_OFF_THE_GROUND = 2.5  # s. The land detector lets go before the vehicle lifts, and notices a landing late.
_LONGEST = 6 * 3600.0  # s
_HOVER_TOLERANCE = 0.15  # of the weight


@dataclass(frozen=True)
class FlightLog:
    """A ULog in ENU and FLU, at the times when it was flying on a valid estimate."""

    path: Path
    times: Array
    states: Array  # (n, 18)
    throttle: Array  # PX4's normalized thrust

    @property
    def hover_throttle(self) -> float:
        """The typical throttle that went into lift."""
        return float(np.median(self.throttle * self.states[:, RATES - 1]))

    def track(self, vehicle: Vehicle, thrust: Callable[[Any], Any] | None, type_name: str) -> Track:
        """The track, with `thrust` from throttle to newtons, or else a line through the log's own hover."""
        if thrust is None:
            force = vehicle.hover_thrust * self.throttle / self.hover_throttle
        else:
            force = thrust(self.throttle)
            lift = np.median(force * self.states[:, RATES - 1]) / vehicle.hover_thrust
            if abs(lift - 1.0) > _HOVER_TOLERANCE:
                raise InputError(
                    f"{self.path}: hovers at throttle {self.hover_throttle:.2f}, where the thrust curve of "
                    f"{type_name} lifts {lift:.0%} of its weight: that profile is not this vehicle's"
                )
        states = np.column_stack([self.states, force, np.gradient(force, self.times)])
        return Track(self.path.stem, vehicle, self.times, states, type=type_name)


def read_ulog(path: Path) -> FlightLog:
    """Read a multirotor's log, or say why it will not do."""
    topics = _topics(path)
    stamps, values = {}, {}
    for name, keys in _TOPICS.items():
        stamps[name], values[name] = _series(path, name, topics[name], keys)
    position, attitude, rates, thrust, landed = _TOPICS
    start, stop = stamps[position][[0, -1]]
    if stop - start > _LONGEST:
        raise InputError(
            f"{path}: spans {(stop - start) / 3600:.3g} hours, over the limit of {_LONGEST / 3600:g}"
        )
    times = np.arange(start, stop, 1 / RATE)
    flying = (_held(stamps[landed], values[landed], times) == 0).all(axis=1)
    flying = minimum_filter1d(flying, 2 * int(_OFF_THE_GROUND * RATE) + 1, mode="nearest")
    if not flying.any():
        raise InputError(f"{path}: the vehicle was never off the ground for {2 * _OFF_THE_GROUND:g} s")
    flying &= _trusted(topics[position], times)
    if not flying.any():
        raise InputError(f"{path}: PX4 had no valid position and velocity estimate while it flew")
    for name in (position, attitude, rates, thrust):
        after = np.searchsorted(stamps[name], times, side="right")
        gaps = np.diff(stamps[name], prepend=-np.inf, append=np.inf)[after]
        rate = 1 / np.median(gaps[flying])
        if rate < _LEAST_RATE:
            raise InputError(
                f"{path}: {name} is logged at {rate:.2g} Hz in flight, and {_LEAST_RATE:g} Hz is needed; "
                "use the default logging profile (SDLOG_PROFILE)"
            )
        flying &= gaps <= LONGEST_GAP
        if flying.sum() < 2:
            raise InputError(f"{path}: {name} has dropouts throughout the flight")
    times = times[flying]
    motion = CubicSpline(stamps[position], values[position])(times).reshape(-1, 2, 3) @ _NED_TO_ENU
    turned = Slerp(stamps[attitude], Rotation.from_quat(values[attitude]))(times).as_matrix()
    states = np.empty((len(times), RIGID_SIZE))
    states[:, :RATES] = np.hstack(
        [motion.reshape(-1, 6), (_NED_TO_ENU @ turned @ _FRD_TO_FLU).reshape(-1, 9)]
    )
    states[:, RATES:] = resample(stamps[rates], values[rates], times) @ _FRD_TO_FLU
    log = FlightLog(path, times, states, -resample(stamps[thrust], values[thrust], times)[:, 0])
    if not 0.05 < log.hover_throttle <= 1.0:
        raise InputError(f"{path}: {thrust} is {log.hover_throttle:.2g} in flight, which holds nothing up")
    return log


def _topics(path: Path) -> dict[str, Mapping[str, NDArray[Any]]]:
    try:
        with path.open("rb") as stream, contextlib.redirect_stdout(io.StringIO()):
            log = ULog(stream, list(_TOPICS))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except Exception as error:  # pyulog raises whatever its parsing trips over
        raise InputError(f"{path}: is damaged, or not a ULog: {error}") from None
    if log.initial_parameters.get("MAV_TYPE", 0) not in _MULTIROTORS:
        raise InputError(
            f"{path}: is not from a multirotor: MAV_TYPE is {log.initial_parameters['MAV_TYPE']}"
        )
    topics = {data.name: data.data for data in log.data_list if data.multi_id == 0}
    missing = [name for name in _TOPICS if name not in topics]
    if missing:
        raise InputError(
            f"{path}: has no {', '.join(missing)}; the default logging profile of PX4 1.13 on has"
        )
    return topics


def _series(
    path: Path, name: str, topic: Mapping[str, NDArray[Any]], keys: tuple[str, ...]
) -> tuple[Array, Array]:
    """The usable samples, in rising time."""
    missing = [key for key in keys if key not in topic]
    if missing:
        raise InputError(f"{path}: {name} has no field {missing[0]}")
    values = np.column_stack([topic[key] for key in keys]).astype(np.float64)
    stamps = np.asarray(topic["timestamp"], dtype=np.float64)
    if (
        name != "vehicle_thrust_setpoint"
    ):  # a measurement holds when it was sampled, a command once it is sent
        sampled = topic.get("timestamp_sample", stamps)
        stamps = np.where(sampled > 0, sampled, stamps)
    usable = (np.abs(values) < 1e7).all(axis=1)
    if name == "vehicle_attitude":
        usable &= np.linalg.norm(values, axis=1) > 0.5
    stamps, first = np.unique(stamps[usable] * 1e-6, return_index=True)
    if len(stamps) < 2:
        raise InputError(f"{path}: {name} has fewer than two usable samples")
    return stamps, values[usable][first]


def _held(stamps: Array, values: NDArray[Any], times: Array) -> NDArray[Any]:
    """The latest value at each time."""
    return values[np.maximum(np.searchsorted(stamps, times, side="right") - 1, 0)]


def _trusted(position: Mapping[str, NDArray[Any]], times: Array) -> NDArray[np.bool_]:
    """Where the estimate is valid and does not jump. Each cut is long enough to split a track."""
    stamps = position["timestamp"] * 1e-6
    good = np.ones(len(stamps), dtype=bool)
    for key in position.keys() & _VALID:
        good &= position[key] != 0
    for key in position.keys() & _RESETS:
        good[1:] &= position[key][1:] == position[key][:-1]
    return minimum_filter1d(_held(stamps, good, times), int(2 * LONGEST_GAP * RATE), mode="nearest")
