"""The simulated flights that a model is trained and checked on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quadsafe_ros.errors import InputError
from quadsafe_ros.files.scenario import Scenario
from quadsafe_ros.learning.calibration import Calibration, calibrate_forces
from quadsafe_ros.learning.labels import Disturbance, Samples
from quadsafe_ros.learning.margins import LearnedMargins
from quadsafe_ros.learning.model import Model
from quadsafe_ros.learning.model_file import MAX_POINTS
from quadsafe_ros.learning.recipe import Recipe
from quadsafe_ros.sim.flight import Flight
from quadsafe_ros.sim.learn import coverage, flight_tracks, known_disturbance
from quadsafe_ros.sim.runner import fly

_PAPER_SAMPLE_TIME = 0.1  # s


def variation(scenario: Scenario, number: int) -> Scenario:
    """The scenario with no model and no events. From number 1 on, its starts and goals are dealt anew.

    They stay the user's own places, so they are inside the geofence and clear of the obstacles.
    """
    places = [[spec.start for spec in scenario.vehicles], [spec.goal for spec in scenario.vehicles]]
    if number:
        rng = np.random.default_rng((scenario.seed, number))
        places = [[side[k] for k in rng.permutation(len(side))] for side in places]
    starts, goals = places[::-1] if number % 2 else places
    steady = dict.fromkeys(("silent_at", "resume_at", "join_at", "leave_at"))
    vehicles = tuple(
        spec.model_copy(update={"start": start, "goal": goal, **steady})
        for spec, start, goal in zip(scenario.vehicles, starts, goals, strict=True)
    )
    settings = scenario.settings.model_copy(update={"gp": None})
    return replace(scenario, settings=settings, vehicles=vehicles, seed=scenario.seed + number)


def training_flight(scenario: Scenario, number: int) -> Flight:
    """Fly one variation."""
    flight = fly(variation(scenario, number), monitor=False)
    if flight.failure:
        raise InputError(f"{scenario.name}: training flight {number + 1} failed: {flight.failure}")
    return flight


def paper_model(scenario: Scenario, recipe: Recipe) -> tuple[Model, list[Calibration]]:
    """The paper's procedure, and its check: the disturbed flight on the model, which was not trained on."""
    from quadsafe_ros.learning.train_paper import train_paper

    scenario, disturbances = variation(scenario, 0), _disturbances(scenario)
    calm = replace(
        scenario,
        settings=scenario.settings.model_copy(update={"controller": "centralized"}),
        plant=scenario.plant.model_copy(update={"drag": 0.0}),
        vehicles=tuple(spec.model_copy(update={"disturbance": None}) for spec in scenario.vehicles),
    )
    states = np.stack([track.states for track in flight_tracks(training_flight(calm, 0))], axis=1)
    states = states[:: max(round(_PAPER_SAMPLE_TIME * scenario.settings.rate), 1)]
    if 2 * len(states) > MAX_POINTS:
        longest = MAX_POINTS / 2 * _PAPER_SAMPLE_TIME
        raise InputError(f"{scenario.name}: the paper's model takes a flight of under {longest:g} s")
    model = train_paper(states, {spec.name: spec.vehicle for spec in scenario.vehicles}, disturbances, recipe)

    margins = LearnedMargins(model)
    flight = fly(scenario, margins, monitor=False)
    held_out = {
        track.name: Samples(
            track.vehicle, track.states, disturbances[track.name].effects(track.states, track.vehicle)
        )
        for track in flight_tracks(flight)
    }
    found, names = coverage(flight, margins), list(model.members)
    error = found.residual - found.mean
    pairs = [
        Calibration.of(
            f"pair {names[i]}, {names[j]}", error[:, k], found.width[:, k], found.outside[:, k], "m²/s⁴"
        )
        for k, (i, j) in enumerate(found.edges)
    ]
    return model, calibrate_forces(model, held_out) + pairs


def _disturbances(scenario: Scenario) -> dict[str, Disturbance]:
    disturbances = {}
    for spec in scenario.vehicles:
        known = known_disturbance(scenario, spec)
        if known is None:
            raise InputError(
                f"{scenario.name}: the paper's model needs exact labels, and so the built-in plant with no "
                "motor lag and no gusts; use --model types or vehicles"
            )
        disturbances[spec.name] = known
    return disturbances
