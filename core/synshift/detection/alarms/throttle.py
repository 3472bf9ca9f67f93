"""Keep a restless recording from drowning its own log."""

from synshift.checkpoint import Saved


class Throttle(Saved, tag="throttle", fields="_credit_s _interval_s _due_s"):
    """Allows a burst of reports, and after that one every `interval_s` (a token bucket)."""

    def __init__(self, burst: int, interval_s: float) -> None:
        self._credit_s = (burst - 1) * interval_s
        self._interval_s = interval_s
        self._due_s = 0.0

    def allows(self, now_s: float) -> bool:
        """Whether a report may go out now. If so, it is counted."""
        if now_s < self._due_s - self._credit_s:
            return False
        self._due_s = max(self._due_s, now_s) + self._interval_s
        return True
