"""PX4's frames end here: NED world, FRD body and w-first quaternions, to and from ENU, FLU, w-last."""

from __future__ import annotations

import math
from collections.abc import Sequence

Triple = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]

EARTH_RADIUS = 6_371_000.0  # m: PX4 projects on this sphere, so its local positions are in these metres
_HALF_ROOT = math.sqrt(0.5)


def swap_world(vector: Sequence[float]) -> Triple:
    """NED to ENU, and back."""
    return float(vector[1]), float(vector[0]), -float(vector[2])


def swap_body(vector: Sequence[float]) -> Triple:
    """FRD to FLU, and back."""
    return float(vector[0]), -float(vector[1]), -float(vector[2])


def attitude_from_px4(wxyz: Sequence[float]) -> Quaternion:
    """An FRD-to-NED quaternion (w, x, y, z) as an FLU-to-ENU one (x, y, z, w)."""
    w, x, y, z = _swap_attitude(*map(float, wxyz))
    return x, y, z, w


def attitude_to_px4(xyzw: Sequence[float]) -> Quaternion:
    """The inverse of `attitude_from_px4`."""
    x, y, z, w = map(float, xyzw)
    return _swap_attitude(w, x, y, z)


def _swap_attitude(w: float, x: float, y: float, z: float) -> Quaternion:
    return _HALF_ROOT * (w + z), _HALF_ROOT * (x + y), _HALF_ROOT * (x - y), _HALF_ROOT * (w - z)


def project(point: Sequence[float], datum: Sequence[float]) -> Triple:
    """ENU metres from `datum` to `point`, each (latitude °, longitude °, altitude m).

    The projection is azimuthal equidistant, as PX4's is.
    """
    lat, lat0 = math.radians(point[0]), math.radians(datum[0])
    turn = math.radians(point[1] - datum[1])
    east = math.cos(lat) * math.sin(turn)
    north = math.cos(lat0) * math.sin(lat) - math.sin(lat0) * math.cos(lat) * math.cos(turn)
    along = math.sin(lat0) * math.sin(lat) + math.cos(lat0) * math.cos(lat) * math.cos(turn)
    across = math.hypot(east, north)
    scale = EARTH_RADIUS * (math.atan2(across, along) / across if across > 0.0 else 1.0)
    return scale * east, scale * north, point[2] - datum[2]
