"""The settings of the PX4 link. Each is a `px4.*` parameter of the filter node."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from quadsafe_ros.agent.settings import Settings
from quadsafe_ros.errors import InputError
from quadsafe_ros.px4.frames import Triple


class LinkOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    namespace: str | None = Field(
        default=None,
        description="What precedes /fmu in PX4's topics: '/' for nothing. By default, the node's own.",
    )
    level: Literal["rates", "torque"] = Field(
        default="rates",
        description="Send thrust with body rates, or with torque, which bypasses PX4's rate loop.",
    )
    frame: Literal["gnss", "offset", "mocap"] = Field(
        description="How the vehicle finds its place in the team's world frame. It has no default."
    )
    datum: Triple | None = Field(
        default=None, description="The world's origin: latitude °, longitude °, metres above sea level."
    )
    pad: Triple | None = Field(
        default=None,
        description="Where the vehicle's centre is before its first takeoff, m in the world frame.",
    )
    sigma_floor: float = Field(
        default=0.06, ge=0, le=100, description="m. The least position error to assume, whatever PX4 reports."
    )
    team: tuple[str, ...] = Field(
        default=(), description="The vehicles to wait for, before arming and in the air."
    )
    takeoff_height: float = Field(
        default=1.5, ge=0.5, le=50, description="m above the ground, when no scenario gives a start."
    )
    clock: Literal["node", "autopilot"] = Field(
        default="node",
        description="Keep time by the node's clock, or by PX4's stamps, for a simulator's sake.",
    )
    auto_start: bool = Field(
        default=False,
        description="Arm as soon as the team is ready, without the start order. For simulators only.",
    )

    @model_validator(mode="after")
    def _frame_is_complete(self) -> LinkOptions:
        if self.frame == "offset" and self.pad is None:
            raise ValueError("frame 'offset' needs pad: [x, y, z], where this vehicle stands")
        if self.frame != "offset" and self.datum is None:
            raise ValueError(f"frame {self.frame!r} needs the team's datum: [latitude, longitude, altitude]")
        if self.datum is not None and (abs(self.datum[0]) > 90 or abs(self.datum[1]) > 180):
            raise ValueError(f"datum {list(self.datum)} is not [latitude, longitude, altitude]")
        return self


def check_settings(settings: Settings) -> None:
    """Refuse the filter settings that exist to reproduce the paper, and suit no real vehicle."""
    if settings.controller in ("thrust", "centralized"):
        raise InputError(f"controller: {settings.controller} does not fly on PX4; use decentralized")
    if settings.profile == "paper":
        raise InputError("profile: paper allows for no lag and no ground, so it does not fly on PX4")
