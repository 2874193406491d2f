"""Starting whole flights, and looking at them from outside."""

import contextlib
import csv
import itertools
import json
import sys
from pathlib import Path

import numpy as np

from quadsafe_ros.files.yaml_reader import write_yaml


def up(ros, scenario, out, *arguments):
    return ros.start(sys.executable, "-m", "quadsafe_ros.cli.main", "up", scenario, "--out", out, *arguments)


def scenario_file(folder, routes, **keys):
    """Routes are name: (start, goal) or (start, goal, more keys)."""
    vehicles = [
        {"name": name, "start": list(start), "goal": list(goal), **dict(*more)}
        for name, (start, goal, *more) in routes.items()
    ]
    write_yaml({**keys, "vehicles": vehicles}, folder / "team.yaml")
    return folder / "team.yaml"


def summary(out):
    return json.loads((out / "summary.json").read_text())


def paths(out):
    """{name: rows of t, x, y, z}, read without the product's help."""
    rows = {}
    with (out / "trajectory.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            rows.setdefault(row["vehicle"], []).append([float(row[key]) for key in "txyz"])
    return {name: np.array(path) for name, path in rows.items()}


def least_distance(out):
    return min(np.linalg.norm(a - b, axis=1).min() for a, b in itertools.combinations(paths(out).values(), 2))


def processes_naming(text):
    """{pid: command line} of the live processes that have this text in their environment."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if str(text).encode() in (folder / "environ").read_bytes():
                found[int(folder.name)] = (folder / "cmdline").read_text().split("\0")[:-1]
    return found


def started_by(ros):
    """Every process that the test started, however far down: they all inherit its log folder."""
    return processes_naming(ros.env["ROS_LOG_DIR"])
