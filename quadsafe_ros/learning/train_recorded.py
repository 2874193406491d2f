"""Training from recorded states alone, where δ^(4) cannot be observed exactly.

Each member's force disturbance is fitted first. The labels are the δ^(4) of the fitted disturbances, and
their noise is how far the δ^(4) read off the recordings strays from that.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from quadsafe_ros.learning.features import LEVER_SIZE, force_inputs
from quadsafe_ros.learning.labels import Disturbance, Samples
from quadsafe_ros.learning.model import Model, pairs_of
from quadsafe_ros.learning.pairing import Encounters
from quadsafe_ros.learning.process import Process
from quadsafe_ros.learning.recipe import Recipe, progress
from quadsafe_ros.learning.regression import Prior, regress
from quadsafe_ros.safety.checks import Array, Indices
from quadsafe_ros.safety.state import ROTATION, VELOCITY

_FORCE_POINTS = 64
_ENCOUNTERS = 4000  # from which a pair's training points are picked and its noise is measured
_MOST_SAMPLES = 20_000  # of one member

# Drag and wind are nearly linear, so a length spans the data several times over and the amplitude matches.
_LENGTH = 6.0  # standard deviations of the data
_PAIR_STRETCH = 4.0  # a pair has too many inputs for its points to pin down much curvature
_LEAST_SPREAD = (0.5, 1.0)  # m/s and m
_LOOK_AHEAD = 12.0  # 1/s. An acceleration tells about as much as a velocity this many times smaller.
_BEYOND = 0.25  # the trusted box is larger than the data by this share of their widest range, and by:
_SLACK = (0.5, 1.0)  # m/s and m

_LEAST_NOISE = 0.02  # m/s²
_TAIL, _TAIL_SIGMAS = 0.999, 3.0  # real errors have heavy tails: the noise puts this share within so many σ


def train_recorded(members: Mapping[str, Samples], kind: str, recipe: Recipe) -> Model:
    """A model of kind "types" or "vehicles" from each member's observed samples."""
    rng = np.random.default_rng(recipe.seed)
    observed = [_thinned(samples) for samples in members.values()]
    forces = [
        _force_process(samples, kind, recipe)
        for samples in progress(observed, "forces", recipe.show_progress)
    ]
    fitted = [_fitted(samples, force, kind) for samples, force in zip(observed, forces, strict=True)]
    largest = max(np.linalg.norm(samples.effects[:, 0], axis=1).max() for samples in fitted)
    pairs = []
    for i, j in progress(pairs_of(len(observed), kind), "pairs", recipe.show_progress):
        encounters = Encounters.draw(observed[i], observed[j], _ENCOUNTERS, recipe.barrier, rng)
        inputs, labels = encounters.measure(fitted[i], fitted[j], kind)
        _, seen = encounters.measure(observed[i], observed[j], kind)
        spread = max(float(forces[k].spread[0]) / observed[k].vehicle.mass for k in (i, j))
        pairs.append(_pair_process(inputs, labels, seen, (forces[i], forces[j]), spread, recipe))
        largest = max(largest, np.quantile(np.abs(labels), 0.99))
    vehicles = {name: samples.vehicle for name, samples in members.items()}
    fallback = recipe.fallback_for(largest)
    return Model(kind, recipe.barrier, vehicles, tuple(pairs), tuple(forces), recipe.beta, fallback)


def _thinned(samples: Samples) -> Samples:
    count = len(samples.states)
    return samples.take(np.linspace(0, count - 1, min(count, _MOST_SAMPLES)).astype(int))


def _force_process(samples: Samples, kind: str, recipe: Recipe) -> Process:
    inputs = force_inputs(samples.states[:, :VELOCITY], samples.states[:, VELOCITY:ROTATION], kind)
    seen, least = samples.vehicle.mass * samples.effects[:, 0], samples.vehicle.mass * _LEAST_NOISE
    blocks = inputs.shape[1] // 3
    # The three axes share a length: an axis along which the vehicle never moved has as much drag as any.
    length = _LENGTH * np.maximum(
        inputs.std(axis=0).reshape(-1, 3).max(axis=1), _LEAST_SPREAD[:blocks]
    ).repeat(3)
    beyond = (_BEYOND * np.ptp(inputs, axis=0).reshape(-1, 3).max(axis=1) + _SLACK[:blocks]).repeat(3)
    # Each training point is the mean of the samples nearest to it, so that every sample counts.
    _, nearest = _spread_out(inputs / length, _FORCE_POINTS)
    groups = [nearest == index for index in np.unique(nearest)]
    points, labels = (np.array([values[group].mean(axis=0) for group in groups]) for values in (inputs, seen))
    design = np.column_stack([inputs - inputs.mean(axis=0), np.ones(len(inputs))])
    scatter = max(_rms(seen - design @ np.linalg.lstsq(design, seen, rcond=None)[0]), least)
    spread = max(float(seen.std(axis=0).max()), least)
    prior = Prior(length, seen.mean(axis=0), np.full(3, spread), _LENGTH**2, (scatter / spread) ** 2)
    process = regress(points, labels, prior, recipe.fit)
    noise = _noise(seen - process.predict(inputs)[0], least) / spread
    return replace(process, noise=noise**2, low=inputs.min(axis=0) - beyond, high=inputs.max(axis=0) + beyond)


def _fitted(samples: Samples, force: Process, kind: str) -> Samples:
    """The same states, with the effect of the fitted force and of the mean torque."""
    torque = samples.effects[:, 3].mean(axis=0)
    disturbance = Disturbance(
        lambda p, v: force.predict(force_inputs(p, v, kind))[0],
        lambda rates: np.tile(torque, (len(rates), 1)),
    )
    return replace(samples, effects=disturbance.effects(samples.states, samples.vehicle))


def _pair_process(
    inputs: Array, labels: Array, seen: Array, forces: tuple[Process, Process], spread: float, recipe: Recipe
) -> Process:
    def paired(key: str, acceleration: Array | None = None) -> Array:
        """One attribute of the two force processes, in the order of a pair's inputs."""
        one, two = (getattr(force, key) for force in forces)
        velocities = np.concatenate([one[:3], two[:3]])
        middle = _LOOK_AHEAD * velocities if acceleration is None else acceleration
        return np.concatenate([velocities, middle, one[3:], two[3:]])

    length, anything = _PAIR_STRETCH * paired("length"), np.full(6, np.finfo(np.float64).max)
    chosen, _ = _spread_out(inputs[:, LEVER_SIZE:] / length, recipe.points)
    nugget = (max(_rms(seen - labels), _LEAST_NOISE) / spread) ** 2
    prior = Prior(length, np.zeros(1), np.array([spread]), (_PAIR_STRETCH * _LENGTH) ** 2, nugget)
    process = regress(inputs[chosen], labels[chosen, None], prior, recipe.fit)
    noise = _noise(seen[:, None] - process.predict(inputs)[0], _LEAST_NOISE) / spread
    return replace(process, noise=noise**2, low=paired("low", -anything), high=paired("high", anything))


def _spread_out(points: Array, count: int) -> tuple[Indices, Indices]:
    """Rows picked one by one, each the furthest from those before, and the nearest pick to every row."""
    chosen = np.zeros(min(count, len(points)), dtype=np.int64)
    distance, nearest = np.full(len(points), np.inf), np.zeros(len(points), dtype=np.int64)
    for index in range(len(chosen)):
        chosen[index] = distance.argmax()
        offsets = points - points[chosen[index]]
        squares = np.einsum("ij,ij->i", offsets, offsets)
        nearest[squares < distance] = index
        distance = np.minimum(distance, squares)
        distance[chosen[index]] = -1.0  # never twice, even among equal rows
    return chosen, nearest


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _noise(errors: Array, least: float) -> Array:
    """A standard deviation for each column that covers its tail as well as its bulk."""
    tail = np.quantile(np.abs(errors), _TAIL, axis=0) / _TAIL_SIGMAS
    return np.maximum(np.maximum(np.sqrt(np.mean(errors**2, axis=0)), tail), least)
