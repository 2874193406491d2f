"""The monitor, its recording and optionally RViz, for a team that flies on its own computers."""

from __future__ import annotations

import time
from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription
from quadsafe_ros.errors import InputError
from quadsafe_ros.files.shipped import config_dir

_ARGUMENTS = {
    "scenario": ("", "The scenario that the vehicles fly, if they fly one."),
    "team": ("", "The team's parameter file, with d_min: see deploy/team.yaml."),
    "bag": ("", "A new MCAP file to record to. By default it is named after the time; `none` for none."),
    "rviz": ("false", "Open RViz."),
}


def _nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    files = [str(Path(given["team"]).expanduser().absolute())] if given["team"] else []
    if files and not Path(files[0]).is_file():  # launch_ros would only warn, and go on without it
        raise InputError(f"{files[0]}: no such parameter file")
    if given["rviz"].lower() not in ("true", "false"):
        raise InputError(f"rviz: should be true or false, not {given['rviz']!r}")
    bag = "" if given["bag"] == "none" else given["bag"] or time.strftime("quadsafe-%Y%m%d-%H%M%S.mcap")
    texts = {"scenario": given["scenario"], "bag": bag}
    values = {name: ParameterValue(text, value_type=str) for name, text in texts.items() if text}
    nodes = [
        Node(
            package="quadsafe",
            executable="monitor",
            namespace="quadsafe",
            parameters=[*files, values] if values else files,
            output="screen",
            on_exit=Shutdown(),
        )
    ]
    if given["rviz"].lower() == "true":
        view = str(config_dir() / "rviz" / "quadsafe.rviz")
        nodes.append(Node(package="rviz2", executable="rviz2", arguments=["-d", view]))
    return nodes


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in _ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])
