"""Command-line options that several subcommands share."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quadsafe_ros.files.scenario import Scenario

CONTROLLERS = ("none", "thrust", "centralized", "decentralized")


def at_least(lowest: int) -> Callable[[str], int]:
    """An argparse type for a whole number."""

    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 19 and int(text) >= lowest):
            raise argparse.ArgumentTypeError(f"expected a whole number from {lowest} up, not {text!r}")
        return int(text)

    return parse


def add_overrides(parser: argparse.ArgumentParser) -> None:
    """--controller and --set."""
    parser.add_argument("--controller", choices=CONTROLLERS, help="the filter (default: decentralized)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a scenario key, such as d_min=1.0, network.delay=0.1 or vehicles.uav2.cooperative=false",
    )


def overrides(args: argparse.Namespace) -> list[str]:
    """What --controller and --set ask for."""
    return [*args.set, *([f"controller={args.controller}"] if args.controller else [])]


def add_out(parser: argparse.ArgumentParser, what: str) -> None:
    """--out and --force."""
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"folder for {what}")
    parser.add_argument("--force", action="store_true", help="replace earlier results in that folder")


def add_flight(parser: argparse.ArgumentParser) -> None:
    """SCENARIO, with its overrides, --seed, --out and --force."""
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a file, a shipped name such as crossing, or a campaign's case"
    )
    add_overrides(parser)
    parser.add_argument("--seed", type=at_least(0), metavar="N", help="seed of the network and the noise")
    add_out(parser, "trajectory.csv, summary.json and a picture")


def chosen_scenario(args: argparse.Namespace) -> Scenario:
    """The scenario that the options of `add_flight` describe."""
    from quadsafe_ros.sim.families import seeded_scenario

    return seeded_scenario(args.scenario, args.seed, overrides(args))
