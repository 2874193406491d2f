"""Simulated time, read off PX4's stamps."""

from __future__ import annotations

_LARGEST_REWIND = 1.0  # s


class StampClock:
    """Follows the stamps, never backwards. It stands still while none arrive, as a paused world does."""

    def __init__(self) -> None:
        self.now = 0.0
        self._offset = 0.0

    def advance(self, stamp: float) -> None:
        if stamp + self._offset < self.now - _LARGEST_REWIND:  # the autopilot has restarted
            self._offset = self.now - stamp
        self.now = max(self.now, stamp + self._offset)
