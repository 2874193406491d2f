"""`quadsafe run`: exit status, the run folder, and what becomes of earlier results."""

import csv
import json
import shutil
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest

from quadsafe_ros.cli.main import main
from quadsafe_ros.errors import InputError
from quadsafe_ros.files.scenario import load_scenario
from quadsafe_ros.files.shipped import config_dir
from quadsafe_ros.sim.output import read_run, write_run
from quadsafe_ros.sim.runner import fly
from quadsafe_ros.sim.score import summarize

BRIEF = ["--set", "duration=0.2"]
LOSSY = ["--set", "network={loss: 0.3, jitter: 0.01}", "--set", "maneuver={start: 0, end: 4}"]


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "a name; with $(spaces) é"
    assert main(["run", "crossing", *LOSSY, "--set", "duration=5", "--seed", "3", "--out", str(folder)]) == 0
    return folder


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


def test_the_summary_is_what_the_trajectory_shows(crossing):
    with (crossing / "trajectory.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header[:5] == ["t", "vehicle", "x", "y", "z"]
    assert [row[1] for row in rows] == ["uav1", "uav2", "uav3"] * (len(rows) // 3)
    table = np.array([[row[0], *row[2:5]] for row in rows], dtype=float).reshape(-1, 3, 4)
    assert np.ptp(table[..., 0], axis=1).max() == 0 and np.diff(table[:, 0, 0]).max() <= 0.02
    gaps = [np.linalg.norm(table[:, i, 1:] - table[:, j, 1:], axis=1) for i, j in combinations(range(3), 2)]
    summary = summary_in(crossing)
    assert summary["min_distance"] == pytest.approx(np.min(gaps), abs=1e-3)
    assert (summary["format"], summary["safe"], summary["arrived"], summary["vehicles"]) == (1, True, 3, 3)
    assert (crossing / "flight.png").read_bytes().startswith(b"\x89PNG")


def test_the_unfiltered_twin_exits_with_1(capsys):
    assert main(["run", "crossing", *LOSSY, "--set", "duration=3", "--controller", "none"]) == 1
    assert "NOT SAFE: separation was lost" in capsys.readouterr().out


def test_a_folder_reads_back_and_repeats_its_flight(crossing):
    saved, summary = read_run(crossing)
    again = fly(load_scenario(crossing / "flown.yaml"))
    assert {"format": 1, **summarize(again)} == summary
    for name in ("times", "positions", "states", "nominal", "applied", "conditions", "gamma_th", "gamma_ext"):
        np.testing.assert_allclose(getattr(saved, name), getattr(again, name), rtol=1e-8, atol=1e-8)
    other_seed = fly(load_scenario(crossing / "flown.yaml", ["seed=4", "duration=3"]), monitor=False)
    assert np.abs(other_seed.positions - again.positions[:301]).max() > 1e-4


def test_a_lone_vehicle_with_its_own_profile(tmp_path):
    shutil.copy(config_dir() / "vehicles" / "x500.yaml", tmp_path / "mine.yaml")
    text = (
        "name: $x^$\nvehicle_type: mine.yaml\nvehicles: [{name: solo, start: [0, 0, 1], goal: [0, 0, 1]}]\n"
    )
    (tmp_path / "solo.yaml").write_text(text)
    assert main(["run", str(tmp_path / "solo.yaml"), *BRIEF, "--out", str(tmp_path / "out")]) == 0
    (tmp_path / "mine.yaml").unlink()
    flight, summary = read_run((tmp_path / "out").rename(tmp_path / "moved"))
    assert summary["min_distance"] is None and summary["min_gamma_ext"] is None
    assert (
        flight.scenario.vehicles[0].vehicle
        == load_scenario("crossing", ["vehicle_type=x500"]).vehicles[0].vehicle
    )


def test_a_flight_of_positions_alone_reads_back(crossing, tmp_path):
    flight, _ = read_run(crossing)
    bare = type(flight)(flight.scenario, flight.times, flight.positions)
    write_run(tmp_path, bare, summarize(bare))
    saved, _ = read_run(tmp_path)
    assert saved.states is None and np.array_equal(saved.positions, flight.positions)


def test_earlier_results_go_only_when_asked(crossing, tmp_path, capsys):
    folder = shutil.copytree(crossing, tmp_path / "out")
    for name in ("notes.txt", "report.html"):
        (folder / name).write_text("mine")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    command = ["run", "crossing", *BRIEF, "--out", str(folder)]
    assert main(command) == 2 and "--force" in capsys.readouterr().err
    assert main([*command, "--force", "--set", "d_min=-1"]) == 2
    assert main([*command, "--force", "--set", "plant.model=autopilot"]) == 2  # found only once it starts
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    assert main([*command, "--force"]) == 0
    assert summary_in(folder)["duration"] == 0.2
    assert (folder / "notes.txt").read_text() == "mine" and not (folder / "report.html").exists()


def test_a_file_in_the_way_of_the_folder(tmp_path, capsys):
    (tmp_path / "file").write_text("mine")
    assert main(["run", "crossing", "--out", str(tmp_path / "file"), "--force"]) == 2
    assert "a file is in the way" in capsys.readouterr().err and (tmp_path / "file").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("summary.json", lambda text: text.replace('"format": 1', '"format": 2'), "version 2 is newer"),
        ("summary.json", lambda text: text[:50], "summary.json: damaged"),
        ("summary.json", lambda text: "[]", "summary.json: damaged"),
        ("trajectory.csv", lambda text: text[:-30], "trajectory.csv: damaged"),
        ("trajectory.csv", lambda text: text.rsplit("\n", 2)[0], "one row for each vehicle"),
        ("trajectory.csv", lambda text: text.replace(",", ";"), "first columns should be"),
        ("feasibility.csv", lambda text: "", "feasibility.csv: damaged"),
    ],
)
def test_a_damaged_folder_is_refused(crossing, tmp_path, name, damage, cause):
    folder = shutil.copytree(crossing, tmp_path / "out")
    (folder / name).write_text(damage((folder / name).read_text()))
    with pytest.raises(InputError, match=cause):
        read_run(folder)


def test_bad_input_is_one_line_and_status_2():
    command = [sys.executable, "-m", "quadsafe_ros.cli.main", "run", "crossing", "--set", "d_mni=1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "did you mean 'd_min'" in done.stderr
