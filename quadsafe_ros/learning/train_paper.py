"""The paper's GP experiment: exact labels around one undisturbed flight, and one process for each edge."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from quadsafe_ros.learning.features import force_inputs, relative_inputs
from quadsafe_ros.learning.labels import Disturbance, Samples, residuals
from quadsafe_ros.learning.model import Model, pairs_of
from quadsafe_ros.learning.process import Process
from quadsafe_ros.learning.recipe import Recipe, progress
from quadsafe_ros.learning.regression import Prior, regress
from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.state import RATES, ROTATION, VELOCITY
from quadsafe_ros.safety.vehicle import Vehicle

_LENGTH, _WHITE, _REGULARIZATION = 4.0, 1e-4, 1e-8
_ATTITUDE_SPREAD = 0.025  # rad
_STATE_SPREAD = np.repeat([0.10, 0.12, 0.0, 0.04, 0.35, 0.7], [3, 3, 9, 3, 1, 1])  # p, v, R, Ω, f, q


def train_paper(
    states: Array, vehicles: Mapping[str, Vehicle], disturbances: Mapping[str, Disturbance], recipe: Recipe
) -> Model:
    """Train on `states`, (T, N, 20), and on one perturbed copy of each. The paper has T = 101."""
    rng = np.random.default_rng(recipe.seed)
    samples, forces = [], []
    for index, (name, vehicle) in enumerate(vehicles.items()):
        z = np.vstack([states[:, index], _perturbed(states[:, index], rng)])
        samples.append(Samples(vehicle, z, disturbances[name].effects(z, vehicle)))
        points = force_inputs(z[:, :VELOCITY], z[:, VELOCITY:ROTATION], "paper")
        forces.append(paper_process(points, vehicle.mass * samples[-1].effects[:, 0], recipe.fit))
    largest = max(np.linalg.norm(side.effects[:, 0], axis=1).max() for side in samples)
    pairs, barrier = [], recipe.barrier.packed
    for i, j in progress(pairs_of(len(samples), "paper"), "pairs", recipe.show_progress):
        a, b = samples[i], samples[j]
        labels = residuals(a, b, barrier)
        pairs.append(paper_process(np.hstack([a.states, b.states]), labels[:, None], recipe.fit))
        _, reach = relative_inputs(a.states, a.vehicle.packed, b.states, b.vehicle.packed, barrier)
        largest = max(largest, np.abs(labels / reach).max())
    fallback = recipe.fallback_for(largest)
    return Model("paper", recipe.barrier, dict(vehicles), tuple(pairs), tuple(forces), recipe.beta, fallback)


def paper_prior(points: Array, labels: Array) -> Prior:
    """The paper's settings: standardized inputs and outputs, length 4 and unit amplitude."""
    spread = np.maximum(labels.std(axis=0), 1e-6)  # a vehicle may have no disturbance at all
    return Prior(_LENGTH * points.std(axis=0), labels.mean(axis=0), spread, 1.0, _WHITE + _REGULARIZATION)


def paper_process(points: Array, labels: Array, fit: bool = False) -> Process:
    """The posterior under the paper's settings. Its white kernel is part of σ, its regularization is not."""
    process = regress(points, labels, paper_prior(points, labels), fit)
    return replace(process, noise=np.full(labels.shape[1], _WHITE))


def _perturbed(states: Array, rng: np.random.Generator) -> Array:
    result = states + _STATE_SPREAD * rng.standard_normal(states.shape)
    turns = Rotation.from_rotvec(_ATTITUDE_SPREAD * rng.standard_normal((len(states), 3))).as_matrix()
    result[:, ROTATION:RATES] = (states[:, ROTATION:RATES].reshape(-1, 3, 3) @ turns).reshape(-1, 9)
    return result
