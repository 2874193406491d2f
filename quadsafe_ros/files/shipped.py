"""Find the scenarios, vehicle profiles and other files that ship in config/."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

from quadsafe_ros.errors import InputError
from quadsafe_ros.files.validate import suggest


@cache
def config_dir() -> Path:
    """config/ of a wheel, a checkout or a colcon install space, whichever this code runs from."""
    package = Path(__file__).resolve().parents[1]
    sourced = [Path(prefix) for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if prefix]
    candidates = [package / "config", package.parent / "config"]
    candidates += [prefix / "share" / "quadsafe" / "config" for prefix in (*package.parents, *sourced)]
    for candidate in candidates:
        if (candidate / "scenarios" / "crossing.yaml").is_file():
            return candidate
    raise InputError(f"quadsafe's config folder was not installed with {package}; install it again")


def shipped_names(folder: str, suffix: str = ".yaml") -> list[str]:
    """Names of the files in one folder of config/, such as `scenarios`."""
    return sorted(path.name.removesuffix(suffix) for path in (config_dir() / folder).glob(f"*{suffix}"))


def find_file(name_or_path: str | Path, folder: str, suffix: str = ".yaml", base: Path | None = None) -> Path:
    """A shipped file by its bare name, or else the user's file, relative to `base` if that is given.

    A shipped name always means the shipped file; `./name` reaches a file of the user's with that name.
    """
    names = shipped_names(folder, suffix)
    if str(name_or_path) in names:
        return config_dir() / folder / f"{name_or_path}{suffix}"
    path = (base or Path()) / os.path.expanduser(name_or_path)
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder, not a file")
    if not os.path.exists(path):
        advice = suggest(path.stem, names) if names else "there are none"
        raise InputError(f"{path}: no such file, and not one of the shipped {folder}; {advice}")
    return path
