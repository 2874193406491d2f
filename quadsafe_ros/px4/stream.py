"""Rate and gaps of a message stream, by local arrival, since PX4's stamps may jump."""

from __future__ import annotations

from collections import deque
from itertools import pairwise

SLOWEST_ODOMETRY = 40.0  # Hz
LONGEST_GAP = 0.15  # s


class StreamMeter:
    def __init__(self, window: float = 2.0) -> None:
        self._window = window
        self._arrivals: deque[float] = deque()
        self._full = False

    def add(self, time: float) -> None:
        self._arrivals.append(time)
        while len(self._arrivals) > 2 and self._arrivals[1] <= time - self._window:
            self._arrivals.popleft()
            self._full = True

    @property
    def rate(self) -> float:
        """Hz, or 0 before the second message."""
        span = self._arrivals[-1] - self._arrivals[0] if self._arrivals else 0.0
        return (len(self._arrivals) - 1) / span if span > 0.0 else 0.0

    @property
    def worst_gap(self) -> float:
        return max((later - earlier for earlier, later in pairwise(self._arrivals)), default=0.0)

    def problem(self) -> str:
        """Why odometry that comes like this is not fit to take off on, or nothing."""
        if not self._full:
            return "measuring the odometry rate"
        if self.rate < SLOWEST_ODOMETRY:
            return f"odometry comes at {self.rate:.0f} Hz, and {SLOWEST_ODOMETRY:.0f} Hz is needed"
        if self.worst_gap > LONGEST_GAP:
            return f"odometry has gaps of over {1000 * LONGEST_GAP:.0f} ms"
        return ""
