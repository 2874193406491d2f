"""The disturbed crossing as ROS 2 processes that load the model from its file, and a model from their bag."""

import json
import sys
from importlib.util import find_spec

import pytest

from quadsafe_ros.cli.main import main
from quadsafe_ros.learning.model_file import read_model


def test_the_disturbed_crossing_over_ros(ros, warm_kernels, tmp_path):
    out, shorter = tmp_path / "run", ["--set", "maneuver={start: 0.5, end: 4.5}", "--set", "duration=5"]
    up = ros.start(
        sys.executable, "-m", "quadsafe_ros.cli.main", "up", "crossing_disturbed", "--out", out, *shorter
    )
    assert up.wait(600) == 0, ros.output(up)
    summary = json.loads((out / "summary.json").read_text())
    assert summary["min_distance"] > 0.81 and summary["gp_coverage"] < 1
    unaware = tmp_path / "unaware"
    assert main(["run", "crossing_disturbed", "--out", str(unaware), *shorter, "--set", "gp=null"]) == 1
    assert json.loads((unaware / "summary.json").read_text())["min_distance"] < 0.79

    if find_spec("gpytorch"):
        bag, model = str(out / "flight.mcap"), tmp_path / "m.npz"
        assert main(["train", bag, "--holdout", str(out), "--model", "vehicles", "--out", str(model)]) == 0
        updraught = read_model(model).forces[2].predict([[0, 0, 0, 0, -2.5, 2.5]])[0][0]
        assert updraught == pytest.approx([0.01, 0.02, 0.77], abs=0.05)
