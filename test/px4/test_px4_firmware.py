"""The crossing on real firmware. These run when PX4_DIR names a build, and take a minute each."""

import json
import os
import sys

import pytest

from quadsafe_ros.bringup.px4_install import missing_for


@pytest.mark.parametrize("controller", ["decentralized", "none"])
@pytest.mark.parametrize("sim", ["sih", "gz"])
def test_the_crossing_is_safe_with_the_filter_and_not_without(request, tmp_path, sim, controller):
    missing = missing_for(sim) if os.environ.get("PX4_DIR") else ["PX4: set PX4_DIR"]
    if missing:
        pytest.skip(f"needs {missing[0]}")
    ros, out = request.getfixturevalue("ros"), tmp_path / "run"
    arguments = ("up", "crossing", "--sim", sim, "--headless", "--controller", controller, "--out", out)
    status = ros.start(sys.executable, "-m", "quadsafe_ros.cli.main", *arguments).wait(600)
    summary = json.loads((out / "summary.json").read_text())
    if controller == "none":
        assert (status, summary["min_distance"] < 0.8) == (1, True)
    else:
        assert (status, summary["arrived"], summary["landed"]) == (0, 3, 3)
        assert summary["min_distance_with_takeoff_and_landing"] >= 0.8
