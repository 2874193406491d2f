"""Γ against HiGHS and against its own dual, and the QP against the sign of Γ."""

import numpy as np
import oracle
import pytest

from quadsafe_ros import Outcome, State, Team, Vehicle
from quadsafe_ros.safety import constraints, solvers


def close_team(seed, count=4, **how):
    _, vehicles, states, inputs = oracle.random_team(
        seed, count, rotors=seed % 2, spread=0.5 + seed % 3 * 0.4
    )
    return Team(vehicles, **how), states, inputs


@pytest.mark.parametrize("dense_up_to", [256, 0], ids=["dense", "sparse"])
@pytest.mark.parametrize("order", ["thrust_constraints", "constraints"])
@pytest.mark.parametrize("seed", range(24))
def test_the_primal_margin_equals_the_dual(seed, order, dense_up_to, monkeypatch):
    monkeypatch.setattr(constraints, "_DENSE_UP_TO", dense_up_to)
    team, states, _ = close_team(seed, count=(2, 3, 5, 14)[seed // 6])
    rows = getattr(team, order)(states)
    gamma, weights, inputs = rows.feasibility()
    dual = oracle.support(rows, weights @ oracle.matrices(rows)[0]) - weights @ rows.rhs
    near = pytest.approx(gamma, abs=1e-6 * np.abs(rows.blocks).max())
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert dual == near
    assert oracle.gamma(rows) == near
    assert rows.slack(inputs).min() == near


def test_the_margin_survives_the_loss_of_its_solver(monkeypatch):
    team, states, _ = close_team(1)
    rows = team.constraints(states)
    expected = rows.feasibility()
    monkeypatch.setitem(solvers.BACKENDS, "daqp", lambda *_: None)
    assert rows.feasibility().gamma == pytest.approx(expected.gamma)
    assert rows.feasibility().weights == pytest.approx(expected.weights, abs=1e-6)


def test_the_weights_name_the_pairs_in_conflict():
    """The middle vehicle of a stack is squeezed from both sides. The fourth has no part in it."""
    states = [
        State([0, 0, -0.85], [0, 0, 1]),
        State([0, 0, 0]),
        State([0, 0, 0.85], [0, 0, -1]),
        State([9, 0, 0]),
    ]
    team = Team([Vehicle()] * 4)
    for rows in (team.thrust_constraints(states), team.constraints(states)):
        gamma, weights, _ = rows.feasibility()
        assert gamma < 0
        assert rows.edges[weights > 1e-9].tolist() == [[0, 1], [1, 2]]


def test_a_singular_pair_has_the_margin_of_its_drift():
    states = [State([0, 0, 1], [2, 0, 0]), State([1, 0, 1])]
    expected = 2 * 4 + 16 * -4 + 64 * (1 - 0.64)
    assert Team([Vehicle()] * 2).thrust_constraints(states).feasibility().gamma == pytest.approx(expected)


def test_a_team_with_no_edge_is_always_feasible():
    team, states = Team([Vehicle()] * 2, edges=[]), [State([0, 0, 0])] * 2
    assert team.constraints(states).feasibility().gamma == np.inf
    assert team.filter(states, np.zeros((2, 4))).outcome is Outcome.UNCHANGED


@pytest.mark.parametrize("solver", solvers.SOLVERS)
@pytest.mark.parametrize("order", [2, 4])
def test_the_qp_is_feasible_exactly_when_the_margin_is_not_negative(solver, order):
    signs = set()
    for seed in range(30):
        team, states, inputs = close_team(seed, count=3, solver=solver)
        if order == 4:
            rows, result = team.constraints(states), team.filter(states, inputs)
        else:
            rows = team.thrust_constraints(states)
            result = team.filter_thrust(states, [vehicle.hover_thrust for vehicle in team.vehicles])
        gamma, x = oracle.gamma(rows), rows.normalize("applied", result.applied)
        _, limits, floor = oracle.matrices(rows)
        signs.add(gamma >= 0)
        assert result.feasible == (gamma >= 0)
        assert result.slack.min() >= min(gamma, 0) - 1e-5 * np.abs(rows.blocks).max()
        assert result.violation == pytest.approx(max(-gamma, 0), rel=1e-4)
        assert np.all((rows.lower - 1e-12 <= x) & (x <= rows.upper + 1e-12))
        assert np.all(limits @ x.ravel() >= floor - 1e-5)
    assert signs == {True, False}


def test_the_certificates_are_sufficient_and_not_empty():
    certified = refused = 0
    for seed in range(80):
        _, vehicles, states, inputs = oracle.random_team(seed, rotors=seed % 4 == 0, speed=0.7)
        rows = Team(vehicles).constraints(states)
        deficits, edges, whole = rows.certificates(0.02 * inputs)
        assert deficits == pytest.approx(np.maximum(-rows.slack(0.02 * inputs), 0))
        for edge in rows.edges[edges & (deficits > 0)]:
            assert oracle.gamma(Team(vehicles, [edge]).constraints(states)) > 0
        assert not whole or oracle.gamma(rows) > 0
        certified, refused = certified + (whole and deficits.any()), refused + (not whole)
    assert certified >= 3
    assert refused >= 3


def test_a_dense_graph_has_no_team_certificate():
    states = [State([3.0 * k, 0, 0]) for k in range(10)]  # 45 rows on 40 inputs
    assert not Team([Vehicle()] * 10).constraints(states).certificates(np.zeros((10, 4))).team
