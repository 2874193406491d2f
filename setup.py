"""Builds the Python package for pip. colcon uses CMakeLists.txt instead; the metadata is in setup.cfg."""

from setuptools import find_namespace_packages, setup

CACHES = ["*__pycache__*"]
code = find_namespace_packages(include=["quadsafe_ros", "quadsafe_ros.*"], exclude=CACHES)

# config/ sits at the root, where ROS users look for it, and travels inside the package in a wheel.
setup(
    packages=[*code, "quadsafe_ros.config"],
    package_dir={"quadsafe_ros": "quadsafe_ros", "quadsafe_ros.config": "config"},
    package_data={"": ["*.html", "*.css", "*.js", "*.json", "*.sdf"], "quadsafe_ros.config": ["**/*"]},
)
