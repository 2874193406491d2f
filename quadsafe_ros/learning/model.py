"""A learned model: its processes, and the barrier and vehicles that it was trained for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from quadsafe_ros.errors import InputError
from quadsafe_ros.learning.process import Process
from quadsafe_ros.safety.barrier import Barrier
from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.vehicle import INERTIA, MASS, MAX_THRUST, MIN_THRUST, ROTORS, Vehicle

KINDS = ("types", "vehicles", "paper")
MAX_MEMBERS = 16
TOLERANCE = 1e-5  # relative. It forgives a number that has been through single precision.

_VEHICLE_PARTS = {
    "mass": slice(MASS, INERTIA),
    "inertia": slice(INERTIA, MIN_THRUST),
    "min_thrust": slice(MIN_THRUST, MAX_THRUST),
    "max_thrust": slice(MAX_THRUST, MAX_THRUST + 1),
    "max_thrust_accel": slice(MAX_THRUST + 1, MAX_THRUST + 2),
    "max_torque": slice(MAX_THRUST + 2, ROTORS),
    "rotors": slice(ROTORS, None),
}


def pairs_of(count: int, kind: str) -> list[tuple[int, int]]:
    """The pairs of members that have a process. Two vehicles may share a type, but not a name."""
    return list((combinations_with_replacement if kind == "types" else combinations)(range(count), 2))


@dataclass(frozen=True)
class Model:
    """Its members are vehicle types if `kind` is "types", and otherwise named vehicles."""

    kind: str
    barrier: Barrier
    members: Mapping[str, Vehicle]
    pairs: tuple[Process, ...]  # of δ^(4), in the order of `pairs_of`
    forces: tuple[Process, ...]  # of Δ_f in newtons, one for each member
    beta: float
    fallback: float  # m/s², the unmodelled acceleration assumed outside the training data
    notes: Mapping[str, Any] = field(default_factory=dict)  # its sources and its calibration

    def check(self, barrier: Barrier, vehicles: Mapping[str, Vehicle]) -> None:
        """Refuse a barrier or a vehicle that the model was not trained for."""
        for key in ("alpha", "d_min", "downwash"):
            trained, given = getattr(self.barrier, key), getattr(barrier, key)
            if not _same(trained, given):
                raise InputError(f"was trained for {key} {_show(trained)}, not {_show(given)}")
        for name, vehicle in vehicles.items():
            if self.kind != "types" and name not in self.members:
                raise InputError(f"was trained for the vehicles {', '.join(self.members)}, not for {name}")
            candidates = self.members if self.kind == "types" else {name: self.members[name]}
            differences = {key: difference(trained, vehicle) for key, trained in candidates.items()}
            if all(differences.values()):
                causes = "; ".join(f"its {key} has {cause}" for key, cause in differences.items())
                raise InputError(f"was trained for another vehicle than {name}: {causes}")


def _same(trained: Array | float, given: Array | float) -> bool:
    return bool(np.all(np.abs(np.subtract(trained, given)) <= TOLERANCE * np.abs(trained)))


def _show(value: Array | float) -> str:
    numbers = [f"{number:g}" for number in np.ravel(value)]
    return numbers[0] if len(set(numbers)) == 1 else f"[{', '.join(numbers)}]"


def difference(trained: Vehicle, given: Vehicle) -> str:
    """The first thing in which two vehicles differ, in words. Empty if they are the same."""
    for key, part in _VEHICLE_PARTS.items():
        if not _same(trained.packed[part], given.packed[part]):
            return f"{key} {_show(trained.packed[part])}, not {_show(given.packed[part])}"
    return ""
