"""`quadsafe report`: what the page says, and what the command refuses."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import pdist
from view_helpers import crowd, run_folder

from quadsafe_ros import State, Team
from quadsafe_ros.cli.main import main
from quadsafe_ros.view.report import page_data, render
from quadsafe_ros.view.sources import load_recording
from quadsafe_ros.view.thin import thin, thin_times


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(run_folder("crossing"), tmp_path / "run")


def tiles(data):
    return {tile["label"]: tile["value"] for tile in data["tiles"]}


def test_the_page_agrees_with_the_summary(run):
    summary = json.loads((run / "summary.json").read_text())
    data = page_data(load_recording(run))
    assert data["verdict"]["text"] == "Separation kept"
    assert tiles(data)["Closest"] == f"{summary['min_distance']:.3f} m"
    assert float(tiles(data)["Lowest Γ_ext"]) == pytest.approx(summary["min_gamma_ext"], rel=1e-3)
    assert tiles(data)["Arrived"] == "3 of 3"
    arrivals = {e["text"].split()[0]: e["start"] for e in data["events"] if e["text"].endswith("arrives")}
    assert arrivals == pytest.approx(summary["arrival_times"])
    assert not [event for event in data["events"] if event["level"] == 2]


def test_without_the_filter_the_page_names_the_pair_that_met():
    data = page_data(load_recording(run_folder("crossing", "controller=none")))
    assert data["verdict"]["text"] == "Separation lost"
    (lost,) = (event for event in data["events"] if event["text"].startswith("Closer than d_min"))
    assert "uav1 – uav2, down to 0.3" in lost["text"]
    assert lost["start"] < 5.0 < lost["end"]


def test_the_thrust_filters_conflict_is_the_papers():
    data = page_data(load_recording(run_folder("crossing", "controller=thrust", "profile=paper")))
    first = next(event for event in data["events"] if event["text"].startswith("Γ_th is negative"))
    assert (first["level"], first["start"]) == (2, pytest.approx(4.53, abs=0.025))
    assert (0, 1) in data["conflicts"][0]["pairs"]


def test_effectiveness_is_the_librarys(run):
    recording = load_recording(run)
    states = [State.unpack(state) for state in recording.states[recording.closest_frame]]
    team = Team(recording.vehicles, [(0, 2)])
    expected = [team.constraints(states).effectiveness[0], team.thrust_constraints(states).effectiveness[0]]
    assert recording.effectiveness((0, 2))[:, recording.closest_frame] == pytest.approx(expected, rel=1e-4)


def test_a_large_team_gives_a_small_page_that_keeps_the_closest_approach():
    recording = crowd(300, samples=700)
    data = page_data(recording)
    least = min(pdist(frame).min() for frame in recording.positions)
    assert min(pdist(frame).min() for frame in data["replay"]["positions"]) == least
    assert data["teamCharts"][0]["series"][0]["values"].min() == pytest.approx(least)
    assert len(data["events"]) == 1000
    assert data["eventsLeftOut"] > 0
    assert all(event["level"] == 2 for event in data["events"])
    assert len(render(recording)) < 15e6


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    arrays(float, st.tuples(st.integers(1, 90), st.just(2)), elements=st.floats(-9, 9)), st.integers(2, 40)
)
def test_thinning_keeps_every_peak(values, most):
    kept, times = thin(values, most), thin_times(np.arange(len(values)), most)
    assert len(kept) == len(times) <= most
    assert (times[0], times[-1]) == (0, len(values) - 1)
    assert np.array_equal(kept.min(axis=0), values.min(axis=0))
    assert np.array_equal(kept.max(axis=0), values.max(axis=0))


def test_only_the_runs_own_report_is_replaced_unasked(run, tmp_path, capsys):
    assert main(["report", str(run)]) == main(["report", str(run)]) == 0
    other = tmp_path / "other.html"
    other.write_text("mine")
    assert main(["report", str(run), "--out", str(other)]) == 2
    assert "--force" in capsys.readouterr().err
    assert other.read_text() == "mine"
    assert main(["report", str(run), "--out", str(other), "--force"]) == 0
    assert other.read_bytes() == (run / "report.html").read_bytes()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("missing", "no such run folder or bag"),
        (".", "holds neither a run"),
        ("run/trajectory.csv", "not an MCAP bag"),
    ],
)
def test_what_is_not_a_run_is_refused(run, tmp_path, capsys, source, words):
    assert main(["report", str(tmp_path / source)]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(("change", "words"), [({"format": 2}, "is newer"), ({"arrived": "all"}, "arrived")])
def test_a_summary_that_cannot_be_trusted_is_refused(run, capsys, change, words):
    summary = run / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | change))
    assert main(["report", str(run)]) == 2
    assert words in capsys.readouterr().err
    assert not (run / "report.html").exists()


def test_a_bad_bag_does_not_cost_a_run_its_report(run, capsys):
    (run / "flight.mcap").write_bytes(b"")
    assert main(["report", str(run)]) == 0
    assert "The run's bag is not used" in capsys.readouterr().out
