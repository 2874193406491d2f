"""Generates msg/ into the virtual environment that runs this script."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy

ROOT = Path(__file__).resolve().parent.parent
PREFIX = Path(sys.prefix)


def repair_wheels() -> None:
    """The ROS wheels name the Python and NumPy headers of the machine that built them."""
    headers = f'INTERFACE_INCLUDE_DIRECTORIES "{sysconfig.get_path("include")};{numpy.get_include()}"'
    for path in PREFIX.glob("share/*/cmake/*generator_pyExport.cmake"):
        text = path.read_text()
        path.write_text(re.sub(r'INTERFACE_INCLUDE_DIRECTORIES "[^"]*numpy[^"]*"', lambda _: headers, text))


def environment() -> dict[str, str]:
    env = dict(os.environ)
    for name, first in (
        ("AMENT_PREFIX_PATH", PREFIX),
        ("CMAKE_PREFIX_PATH", PREFIX),
        ("PATH", PREFIX / "bin"),
    ):
        env[name] = os.pathsep.join(filter(None, [str(first), env.get(name)]))
    # An apt installation sets only the ament path.
    env["CMAKE_PREFIX_PATH"] += os.pathsep + env["AMENT_PREFIX_PATH"]
    env.pop("MAKEFLAGS", None)
    return env


def main() -> None:
    repair_wheels()
    options = {
        "QUADSAFE_MESSAGES_ONLY": "ON",
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": PREFIX,
        "CMAKE_C_FLAGS": "-O1",
        "CMAKE_CXX_FLAGS": "-O1",
        "Python3_EXECUTABLE": sys.executable,
        "PYTHON_EXECUTABLE": sys.executable,
        "PYTHON_INSTALL_DIR": Path(sysconfig.get_path("purelib")).relative_to(PREFIX),
    }
    with tempfile.TemporaryDirectory(prefix="quadsafe-messages-") as build:
        for arguments in (
            ["-S", str(ROOT), "-B", build, *(f"-D{name}={value}" for name, value in options.items())],
            ["--build", build, "--parallel", str(os.cpu_count() or 1)],
            ["--install", build],
        ):
            if subprocess.run(["cmake", *arguments], env=environment()).returncode:
                sys.exit(1)


if __name__ == "__main__":
    main()
