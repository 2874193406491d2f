"""Simulated time: PX4's stamps for the filter, and the simulator's own clock for the watchdogs."""

from __future__ import annotations

import math

_LARGEST_REWIND = 1.0  # s
_SIMULATOR_SILENCE = 1.0  # s of wall time


class StampClock:
    """Follows the stamps, never backwards. It stands still while none arrive, as a paused world does."""

    def __init__(self) -> None:
        self.now = 0.0
        self._offset = 0.0

    def advance(self, stamp: float) -> None:
        if stamp + self._offset < self.now - _LARGEST_REWIND:  # the autopilot has restarted
            self._offset = self.now - stamp
        self.now = max(self.now, stamp + self._offset)


class WatchClock:
    """Wall time, except that it keeps a simulator's pace for as long as that reports its time.

    A slow or paused world then trips no watchdog. A paused simulator must repeat its time: silence stops
    no watchdog. PX4's stamps cannot serve, because they end with the link that is being watched.
    """

    def __init__(self, wall: float) -> None:
        self._now = self._wall = wall
        self._world, self._heard_at = 0.0, -math.inf

    def read(self, wall: float, world: float | None) -> float:
        """`world` is the simulator's time, if one has come since the last reading."""
        if wall - self._heard_at > _SIMULATOR_SILENCE:
            self._now += wall - self._wall
        elif world is not None:
            self._now += max(world - self._world, 0.0)
        self._wall = wall
        if world is not None:
            self._world, self._heard_at = world, wall
        return self._now
