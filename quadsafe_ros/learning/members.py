"""Sort tracks into a model's members, and keep some of them back for the calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quadsafe_ros.errors import InputError
from quadsafe_ros.learning.labels import Samples
from quadsafe_ros.learning.model import MAX_MEMBERS, difference
from quadsafe_ros.learning.tracks import RATE, Track, join, observe
from quadsafe_ros.safety.vehicle import Vehicle

_LEAST_FLIGHT = 3.0  # s of each member to train on
_BLOCK, _EVERY = 2.0, 4  # with no flight to spare, one block of so many seconds in so many is kept back


@dataclass(frozen=True)
class Split:
    """Each member's samples for training and for calibration."""

    training: dict[str, Samples]
    held_out: dict[str, Samples]
    description: str  # of what was held out


def split(flights: Sequence[Sequence[Track]], held_out: Sequence[Sequence[Track]], kind: str) -> Split:
    """Keep back `held_out`, or else the last flight if the rest have every member, or else blocks of time."""
    vehicles: dict[str, Vehicle] = {}
    observed = [[(_member(track, kind, vehicles), observe(track)) for track in tracks] for tracks in flights]
    check_count(len(vehicles), kind)
    known = set(vehicles)
    kept = [(_member(track, kind, vehicles), observe(track)) for tracks in held_out for track in tracks]
    if set(vehicles) - known:
        raise InputError(f"--holdout: has {min(set(vehicles) - known)}, which no training flight has")

    def gather(parts: Sequence[tuple[str, Samples]]) -> dict[str, Samples]:
        members = {
            name: join(v, [part for key, part in parts if key == name]) for name, v in vehicles.items()
        }
        return {name: samples for name, samples in members.items() if len(samples.states)}

    def short(members: dict[str, Samples]) -> dict[str, float]:
        seconds = {name: len(members[name].states) / RATE if name in members else 0.0 for name in vehicles}
        return {name: time for name, time in seconds.items() if time < _LEAST_FLIGHT}

    everything = gather([part for parts in observed for part in parts])
    but_last = gather([part for parts in observed[:-1] for part in parts])
    if held_out:
        result = Split(everything, gather(kept), "the held-out flights")
    elif not short(but_last) and gather(observed[-1]):
        result = Split(but_last, gather(observed[-1]), "the last flight, held out")
    else:
        blocks = {
            name: np.arange(len(samples.states)) // int(_BLOCK * RATE) % _EVERY == 1
            for name, samples in everything.items()
        }
        result = Split(
            {name: everything[name].take(~block) for name, block in blocks.items()},
            {name: everything[name].take(block) for name, block in blocks.items()},
            f"{_BLOCK:g} s held out of every {_BLOCK * _EVERY:g} s (a second flight is a better test)",
        )
    for name, seconds in short(result.training).items():
        raise InputError(
            f"{name} has {seconds:.1f} s of usable flight to train on, and {_LEAST_FLIGHT:g} s is the least; "
            "usable is in the air, under command, and sampled at 5 Hz or more"
        )
    if not result.held_out:
        raise InputError("--holdout: has no usable flight")
    return result


def check_count(count: int, kind: str) -> None:
    """Refuse a number of members that a model of this kind cannot have."""
    if count > MAX_MEMBERS or (count < 2 and kind != "types"):
        advice = "" if kind == "types" else "; use --model types"
        least, what = (1, "types") if kind == "types" else (2, "vehicles")
        raise InputError(f"--model {kind} takes {least} to {MAX_MEMBERS} {what}, not {count}{advice}")


def _member(track: Track, kind: str, vehicles: dict[str, Vehicle]) -> str:
    """The name of the track's member, which is added to `vehicles` if it is new."""
    if kind != "types":
        cause = difference(vehicles.setdefault(track.name, track.vehicle), track.vehicle)
        if cause:
            raise InputError(f"{track.name} is not the same vehicle in every flight: the first has {cause}")
        return track.name
    for name, vehicle in vehicles.items():
        if not difference(vehicle, track.vehicle):
            return name
    name = track.type
    while name in vehicles:
        name += "'"
    vehicles[name] = track.vehicle
    return name
