"""How well a model's envelopes hold on flights that it was not trained on."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quadsafe_ros.learning.features import force_inputs
from quadsafe_ros.learning.labels import Samples
from quadsafe_ros.learning.model import Model, pairs_of
from quadsafe_ros.learning.pairing import Encounters
from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.state import ROTATION, VELOCITY

_ENCOUNTERS = 4000


class Calibration(NamedTuple):
    """One process on held-out samples."""

    subject: str
    samples: int
    covered: float  # share of errors within the envelope
    worst: float  # largest error over the envelope's width; under 1 when all are covered
    error: float  # root mean square
    width: float  # median of √β σ
    unit: str
    outside: float  # share of samples outside the training data

    @classmethod
    def of(
        cls, subject: str, error: Array, width: Array, outside: NDArray[np.bool_], unit: str
    ) -> Calibration:
        """From each sample's error and envelope."""
        ratio = np.abs(error) / width
        shown = np.mean(ratio <= 1), ratio.max(), np.sqrt(np.mean(error**2)), np.median(width)
        covered, worst, rms, median = map(float, shown)
        return cls(subject, len(error), covered, worst, rms, median, unit, float(outside.mean()))


def calibrate_forces(model: Model, held_out: Mapping[str, Samples]) -> list[Calibration]:
    """‖Δ_f − μ_f‖ against its bound, for each member that has held-out samples."""
    rows = []
    for name, process in zip(model.members, model.forces, strict=True):
        if name in held_out:
            z, seen = held_out[name].states, model.members[name].mass * held_out[name].effects[:, 0]
            mean, sigma, outside = process.predict(
                force_inputs(z[:, :VELOCITY], z[:, VELOCITY:ROTATION], model.kind)
            )
            error, width = np.linalg.norm(seen - mean, axis=1), np.linalg.norm(sigma, axis=1)
            rows.append(Calibration.of(f"force {name}", error, math.sqrt(model.beta) * width, outside, "N"))
    return rows


def calibrate_pairs(model: Model, held_out: Mapping[str, Samples]) -> list[Calibration]:
    """|δ − μ| against √β σ, per unit of reach, on encounters drawn from the held-out samples."""
    rng, names, rows = np.random.default_rng(0), list(model.members), []
    for (i, j), process in zip(pairs_of(len(names), model.kind), model.pairs, strict=True):
        if names[i] in held_out and names[j] in held_out:
            a, b = held_out[names[i]], held_out[names[j]]
            inputs, seen = Encounters.draw(a, b, _ENCOUNTERS, model.barrier, rng).measure(a, b, model.kind)
            mean, sigma, outside = process.predict(inputs)
            error, width = seen - mean[:, 0], math.sqrt(model.beta) * sigma[:, 0]
            rows.append(Calibration.of(f"pair {names[i]}, {names[j]}", error, width, outside, "m/s²"))
    return rows


def format_calibration(rows: Sequence[Calibration]) -> str:
    """The rows as a table."""
    size = max(len(row.subject) for row in rows)
    lines = [f"{'':{size}}  samples  covered  worst  rms error  envelope        outside"]
    lines += [
        f"{row.subject:{size}}  {row.samples:7}  {math.floor(1e4 * row.covered) / 1e4:7.2%}  "
        f"{row.worst:5.2f}  {row.error:9.3f}  {row.width:8.3f} {row.unit:5}  {row.outside:7.1%}"
        for row in rows
    ]
    return "\n".join(lines)
