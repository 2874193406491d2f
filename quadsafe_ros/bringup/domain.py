"""Keeps a simulated flight's messages away from real vehicles, and from other simulated flights."""

from __future__ import annotations

import contextlib
import os
import socket
import sys
from collections.abc import Iterator

from quadsafe_ros.errors import InputError

_SPARE_DOMAINS = range(30)
_HIGHEST_DOMAIN = 232
_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"


@contextlib.contextmanager
def own_domain(sim: str) -> Iterator[dict[str, str]]:
    """Claims a DDS domain on this machine, and gives the environment for the flight's processes.

    The domain is ROS_DOMAIN_ID. When that is not set it is 0, or the first that no other flight has.
    """
    chosen = os.environ.get("ROS_DOMAIN_ID", "").strip()
    if chosen and not (chosen.isdecimal() and int(chosen[:9]) <= _HIGHEST_DOMAIN):
        raise InputError(f"ROS_DOMAIN_ID must be a whole number up to {_HIGHEST_DOMAIN}, not {chosen!r:.40}")
    if os.environ.get(_RANGE) == "OFF":
        raise InputError(f"{_RANGE} is OFF, so the nodes could not find each other; set it to LOCALHOST")
    environment = {"PYTHONUNBUFFERED": "1"}
    if sim == "builtin":  # PX4's agent is not a ROS node, and does not heed the range
        environment[_RANGE] = "LOCALHOST"
    for domain in [int(chosen)] if chosen else _SPARE_DOMAINS:
        with socket.socket(socket.AF_UNIX) as claim:
            try:
                claim.bind(f"\0quadsafe-flight-in-domain-{domain}")  # the kernel frees it, however we end
            except OSError:
                continue
            if domain and not chosen:
                print(f"Another flight is running, so this one has ROS_DOMAIN_ID={domain}", file=sys.stderr)
            yield {**environment, "ROS_DOMAIN_ID": str(domain)}
            return
    raise InputError(f"another flight is running in ROS_DOMAIN_ID={domain}; end it, or choose another domain")
