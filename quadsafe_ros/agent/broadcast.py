"""What a vehicle tells the others: one row of numbers, called a packet."""

from __future__ import annotations

import hashlib
import math

import numpy as np

from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.jit import kernel
from quadsafe_ros.safety.state import STATE_SIZE, is_state
from quadsafe_ros.safety.vehicle import VEHICLE_SIZE, Vehicle, is_vehicle

SENDER = 0  # vehicle_id(name)
BOOT = 1  # differs at each start of the sender's process; a whole number below 2**53
SEQUENCE = 2  # counts up within one boot
STAMP = 3  # s on the sender's clock: when STATE held
COOPERATIVE = 4  # 1 while the sender does its share of the avoiding
LEAVING = 5  # 1 once the sender is out of the airspace and may be forgotten
SIGMA = 6  # m, standard deviation of the position error
ECHO_ID = 7  # a neighbour of the sender, or 0
ECHO_LAG = 8  # s, that neighbour's mean arrival time minus stamp, from which it learns the clock offset

# Kernels index by the starts, and Python by the slices.
BIAS_AT, INTENT_AT, NOMINAL_AT, APPLIED_AT, STATE_AT = 9, 12, 15, 19, 23
VEHICLE_AT = STATE_AT + STATE_SIZE
SIZE = VEHICLE_AT + VEHICLE_SIZE

BIAS = slice(BIAS_AT, INTENT_AT)  # m/s², estimated acceleration that the model does not explain
INTENT = slice(INTENT_AT, NOMINAL_AT)  # m/s, the velocity that the sender would fly if alone
NOMINAL = slice(NOMINAL_AT, APPLIED_AT)  # (ν, τ) before the filter, at STAMP
APPLIED = slice(APPLIED_AT, STATE_AT)  # (ν, τ) as flown in the step before
STATE = slice(STATE_AT, VEHICLE_AT)
VEHICLE = slice(VEHICLE_AT, SIZE)


def vehicle_id(name: str) -> int:
    """A nonzero 48-bit number for a name, the same on every machine."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6], "big") or 1


def new_packet(name: str, vehicle: Vehicle, state: Array | None = None) -> Array:
    """A cooperating vehicle's packet, with everything else at zero."""
    packet = np.zeros(SIZE)
    packet[SENDER], packet[COOPERATIVE], packet[VEHICLE] = vehicle_id(name), 1.0, vehicle.packed
    if state is not None:
        packet[STATE] = state
    return packet


@kernel
def is_packet(packet: Array) -> bool:
    """Whether a packet is finite and describes a possible vehicle in a possible state."""
    total = 0.0
    for value in packet:
        total += value
    if not math.isfinite(total) or packet[SENDER] <= 0.0 or packet[SIGMA] < 0.0:
        return False
    for k in range(BIAS_AT, STATE_AT):
        if abs(packet[k]) > 1e8:
            return False
    return is_state(packet[STATE_AT:VEHICLE_AT]) and is_vehicle(packet[VEHICLE_AT:])
