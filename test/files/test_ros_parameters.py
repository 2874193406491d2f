"""ROS parameter files as people save them."""

import importlib.util

import pytest

from quadsafe_ros.errors import InputError
from quadsafe_ros.files.ros_parameters import applies_to, clean_arguments, read_parameters, write_parameters

CLEAN = """\
# Réglages de l'équipe
uav1:
  filter:
    ros__parameters:
      d_min: 1.0
      margin: 0.01
      guidance: false
      spheres: [0.0, 0.0, 1.5, 1.0]
      px4:
        level: rates
"""
VALUES = {"d_min": 1.0, "margin": 0.01, "guidance": False, "spheres": [0, 0, 1.5, 1], "px4.level": "rates"}


def saved(tmp_path, data):
    (tmp_path / "p.yaml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return tmp_path / "p.yaml"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace("0.01", "1e-2").replace("1.0", "1").replace("0.0,", "0,").replace("false", "False"),
        CLEAN.replace("uav1:\n  filter:", "/uav1/filter:").replace("px4:\n        level", "px4.level"),
    ],
    ids=["clean", "bom", "utf-16", "cp1252", "crlf", "tabs", "numbers", "flat"],
)
def test_every_ordinary_form_reads_the_same(tmp_path, data):
    assert read_parameters(saved(tmp_path, data)) == {"/uav1/filter": VALUES}


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (CLEAN + "      d_min: 0.1\n", "'d_min' is given twice"),
        (CLEAN + "      px4.level: torque\n", "px4.level is given twice"),
        (CLEAN.replace("ros__", "ros_"), "did you mean 'ros__parameters'?"),
        ("d_min: 1.0\n", "d_min: parameters go under a node's name"),
        ("ros__parameters: {d_min: 1.0}\n", "parameters go under a node's name"),
        (CLEAN.replace("[0.0, 0.0, 1.5, 1.0]", "[[0, 0, 1.5, 1]]"), "spheres: ROS takes only a flat list"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, named):
    with pytest.raises(InputError) as error:
        read_parameters(saved(tmp_path, text))
    assert "p.yaml" in str(error.value)
    assert named in str(error.value)


def test_ros_gets_a_copy_and_what_launch_wrote_is_left_alone(tmp_path):
    arguments = [
        "node",
        "--params-file",
        str(saved(tmp_path, CLEAN)),
        "--params-file",
        "/tmp/launch_params_ab",
    ]
    cleaned = clean_arguments(arguments, tmp_path)
    assert [k for k, word in enumerate(arguments) if word != cleaned[k]] == [2]
    assert read_parameters(cleaned[2]) == {"/uav1/filter": VALUES}


@pytest.mark.skipif(not importlib.util.find_spec("rclpy"), reason="needs rclpy")
def test_ros_itself_reads_what_we_write_and_matches_names_as_we_do(ros_env, tmp_path):
    import rclpy

    patterns = [
        "/**",
        "/*",
        "/*/filter",
        "/**/filter",
        "/uav1/*",
        "/uav1/filter",
        "/filter",
        "/uav/**",
        "/uav1/**",
    ]
    values = {
        "text": "1e3",
        "path": "/a b/ü: #'\"",
        "yes": "on",
        "small": 1e-7,
        "large": 1e22,
        "list": [1, 2.5],
    }
    sections = {pattern: {f"p{k}": True} for k, pattern in enumerate(patterns)}
    sections["/**"] |= values
    write_parameters(sections, tmp_path / "p.yaml")
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(tmp_path / "p.yaml")], context=context)
    node = rclpy.create_node(
        "filter", namespace="uav1", context=context, automatically_declare_parameters_from_overrides=True
    )
    read = {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
    node.destroy_node()
    context.shutdown()
    assert {name: read[name] for name in values} | {"list": list(read["list"])} == values
    assert [applies_to(p, "/uav1/filter") for p in patterns] == [
        f"p{k}" in read for k in range(len(patterns))
    ]
