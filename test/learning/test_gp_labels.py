"""δ^(4) against numerical differentiation of the true dynamics."""

import numpy as np
import pytest
from learning_cases import CALM, HEAVY, PAPER, integrate, random_affine, random_state, wander

from quadsafe_ros.learning.labels import Disturbance, Samples, residuals
from quadsafe_ros.learning.tracks import Track, observe
from quadsafe_ros.safety.barrier import Barrier

BARRIER = Barrier(0.9, (5.0, 6.0, 8.0, 9.0), downwash=1.5)
CURVED = Disturbance(
    lambda p, v: np.sin(p[:, ::-1]) - 0.1 * v * np.sqrt(1 + (v * v).sum(axis=1, keepdims=True)),
    lambda rates: 0.03 - 0.01 * rates**3,
)


def numerical_eta4(states, disturbances, inputs):
    """Fly both vehicles 60 ms each way, fit a polynomial to h, and apply Π(d/dt + α_k)."""
    times, paths = np.linspace(0.006, 0.06, 10), []
    for z, vehicle, disturbance, w in zip(states, (PAPER, HEAVY), disturbances, inputs, strict=True):
        back, ahead = (integrate(z, vehicle, disturbance, lambda t, z, w=w: w, s * times) for s in (-1, 1))
        paths.append(np.vstack([back[::-1], z, ahead])[:, :3])
    h = (((paths[0] - paths[1]) / [1, 1, BARRIER.downwash]) ** 2).sum(axis=1) - BARRIER.d_min**2
    eta = np.polynomial.Polynomial.fit(np.concatenate([-times[::-1], [0], times]), h, 10)
    for alpha in BARRIER.alpha:
        eta = eta.deriv() + alpha * eta
    return eta(0.0)


@pytest.mark.parametrize("seed", range(6))
def test_labels_agree_with_numerical_differentiation(seed):
    rng = np.random.default_rng(seed)
    states = [random_state(rng, vehicle) for vehicle in (PAPER, HEAVY)]
    disturbances = [random_affine(rng), CURVED if seed % 2 else random_affine(rng)]
    inputs = rng.normal(0, [20, 0.2, 0.2, 0.1], (2, 4))
    expected = numerical_eta4(states, disturbances, inputs) - numerical_eta4(states, [CALM] * 2, inputs)
    a, b = (
        Samples(vehicle, z[None], disturbance.effects(z[None], vehicle))
        for z, vehicle, disturbance in zip(states, (PAPER, HEAVY), disturbances, strict=True)
    )
    assert abs(expected) > 10
    assert residuals(a, b, BARRIER.packed)[0] == pytest.approx(expected, abs=0.05)
    assert residuals(b, a, BARRIER.packed)[0] == pytest.approx(expected, abs=0.05)


@pytest.fixture(scope="module")
def flown():
    disturbance = random_affine(np.random.default_rng(1))
    return disturbance, *wander(HEAVY, disturbance, 5.0)


def test_a_recording_shows_the_disturbance(flown):
    disturbance, times, states, torques = flown
    seen = observe(Track("a", HEAVY, times, states, torques))
    exact = disturbance.effects(seen.states, HEAVY)
    error = np.sqrt(np.mean((seen.effects - exact) ** 2, axis=(0, 2)))
    assert (error < [0.01, 0.1, 0.25, 0.02] * np.sqrt(np.mean(exact**2, axis=(0, 2)))).all()


def test_gaps_and_missing_samples_split_a_track(flown):
    disturbance, times, states, _ = flown
    states, times = states.copy(), times.copy()
    states[60:90] = np.nan
    times[170:] += 100.0
    seen = observe(Track("a", HEAVY, times, states))
    assert len(seen.states) == pytest.approx(250 - 30 - 3 * 31, abs=4)
    assert np.abs(seen.effects - disturbance.effects(seen.states, HEAVY))[:, 0].max() < 0.02
    assert len(observe(Track("a", HEAVY, times[:20], states[:20])).states) == 0
