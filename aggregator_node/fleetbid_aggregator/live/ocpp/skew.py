"""How far a charger's clock is ahead of ours, told from the times in its messages."""

from dataclasses import dataclass


@dataclass(slots=True)
class Skew:
    """A message that waited in a queue looks as if its clock were behind, and never as if it were ahead.

    So a sample above the estimate is believed at once, and one below it only when a later message agrees. It must
    be later by twice the tolerance: a queue that is replayed comes faster, and a message that is repeated disagrees.
    """

    ahead_s: float = 0.0
    is_measured: bool = False
    is_sure: bool = True
    """False while the estimate rests on one message, which may have been old."""
    doubt_s: float | None = None
    doubt_at_s: float = 0.0

    def observe(self, clock_s: float, now_s: float, tolerance_s: float) -> bool:
        """Take the time in a message that has just come. True if the estimate, or the trust in it, has changed."""
        sample_s = clock_s - now_s
        error_s = sample_s - self.ahead_s
        is_first = not self.is_measured
        self.is_measured = True
        if abs(error_s) <= tolerance_s:
            return self._confirm(now_s, tolerance_s)
        if error_s > 0 or is_first:
            self.ahead_s = 0.0 if abs(sample_s) <= tolerance_s else sample_s
            self.is_sure = self.ahead_s >= 0
            self.doubt_s, self.doubt_at_s = None, now_s
            return True
        if self.doubt_s is None or abs(sample_s - self.doubt_s) > tolerance_s:
            self.doubt_s, self.doubt_at_s = sample_s, now_s
            return False
        if now_s - self.doubt_at_s < 2 * tolerance_s:
            return False
        self.ahead_s = 0.0 if abs(sample_s) <= tolerance_s else sample_s
        self.is_sure, self.doubt_s = True, None
        return True

    def _confirm(self, now_s: float, tolerance_s: float) -> bool:
        self.doubt_s = None
        if self.is_sure or now_s - self.doubt_at_s < 2 * tolerance_s:
            return False
        self.is_sure = True
        return True

    def our_time_s(self, clock_s: float | None, now_s: float) -> float:
        """When something happened that the charger dates `clock_s`."""
        return now_s if clock_s is None else min(clock_s - self.ahead_s, now_s)
