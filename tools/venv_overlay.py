"""Lays .venv over a sourced ROS 2, as a workspace's setup.bash would. Python runs this as it starts.

ROS loads the libraries of generated messages by name, and the loader reads its search path only when a
process starts, so Python starts again once with the path set.
"""

import os
import sys


def _prepend(variable: str, folder: str) -> bool:
    folders = [part for part in os.environ.get(variable, "").split(os.pathsep) if part]
    if folder in folders:
        return False
    os.environ[variable] = os.pathsep.join([folder, *folders])
    return True


_prepend("AMENT_PREFIX_PATH", sys.prefix)
if _prepend("LD_LIBRARY_PATH", os.path.join(sys.prefix, "lib")):
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
