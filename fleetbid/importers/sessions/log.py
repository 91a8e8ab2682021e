"""Charging sessions as read, with what the reader has to say. No pandas here, so that it unpickles lightly."""

from dataclasses import dataclass

from fleetbid_aggregator.sessions import Sessions


@dataclass(frozen=True, eq=False)
class SessionLog:
    sessions: Sessions
    notes: tuple[str, ...] = ()
    """What was understood and what was assumed."""
    warnings: tuple[str, ...] = ()
    timezone: str = "UTC"
    """The zone in which to show the times."""
