"""One vehicle's filter node, on its companion computer. It never arms until it is ordered to."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from quadsafe_ros.errors import InputError
from quadsafe_ros.files.ros_parameters import applies_to, read_parameters

_BAD_INPUT = 2


def _ended(event: Any, context: LaunchContext) -> None:
    if event.returncode == _BAD_INPUT and not context.is_shutdown:
        raise InputError(f"{event.process_name} refused its input")


def _nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    name = given["name"].strip("/")
    files = [Path(given[key]).expanduser().absolute() for key in ("team", "params") if given[key]]
    values: dict[str, Any] = {}
    for file in files:  # launch_ros would only warn of a missing file, and start the node without it
        for pattern, section in read_parameters(file).items():
            values |= section if applies_to(pattern, f"/{name}/filter") else {}
    parameters: dict[str, list[Any]] = {"filter": [*map(str, files), {"link": "px4"}]}
    if values.get("px4.frame") == "mocap":
        parameters["px4_mocap"] = [{"px4.namespace": values.get("px4.namespace", f"/{name}")}]
    # A filter that starts again in the air only broadcasts, until it is ordered to resume or land.
    return [
        Node(
            package="quadsafe",
            executable=executable,
            namespace=name,
            parameters=own,
            additional_env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            output="screen",
            respawn=True,
            respawn_delay=1.0,
            on_exit=_ended,
        )
        for executable, own in parameters.items()
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("name", description="The vehicle's name, and its ROS namespace."),
            DeclareLaunchArgument("params", description="Its parameter file: see deploy/vehicle.yaml."),
            DeclareLaunchArgument("team", default_value="", description="The team's: see deploy/team.yaml."),
            OpaqueFunction(function=_nodes),
        ]
    )
