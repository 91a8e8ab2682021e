"""What OCPP's two versions have in common: the events that a charger reports, and the requests that we make."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from fleetbid_aggregator.live.ocpp import fields
from fleetbid_aggregator.live.ocpp.frames import CallError, Payload
from fleetbid_aggregator.live.ocpp.readings import CURRENT, ENERGY, POWER, Reading

REMOTE_TAG = "fleetbid"
"""The tag of a transaction that we start."""
MEASURANDS = (f"{ENERGY},{POWER},{CURRENT}", f"{ENERGY},{POWER}", f"{ENERGY},{CURRENT}")
"""In order of preference, since a charger refuses a whole list for one that it lacks."""
PURPOSES = ("TxProfile", "TxDefaultProfile")
"""Of the profiles that we set and clear. A cap on the whole charger may be the installer's, and is left alone."""

Unit = Literal["A", "W"]
Caller = Callable[[str, Payload], Awaitable[Payload]]


class Request(NamedTuple):
    """A call of ours."""

    action: str
    payload: Payload


@dataclass(frozen=True, slots=True)
class Report:
    """A charger's word on a transaction."""

    kind: Literal["start", "update", "stop"]
    key: str
    """The transaction's id. Empty in a start of 1.6, where we give the id, and where the charger named none."""
    connector: int | None
    clock_s: float | None
    readings: Sequence[Reading]
    tag: str = ""
    plug: int = 1
    """In 2.0.1 a connector, there called EVSE, may have several plugs."""
    state: str = ""
    was_offline: bool = False


class Receipt(NamedTuple):
    """The answer to a report."""

    number: int
    is_allowed: bool


@dataclass(frozen=True, slots=True)
class Profile:
    """A charging profile. Times are on the charger's clock."""

    id: int
    connector: int
    purpose: Literal["TxProfile", "TxDefaultProfile"]
    stack_level: int
    unit: Unit
    periods: tuple[tuple[int, float], ...]
    """Seconds from the schedule's start, and the limit from then on."""
    phases: int | None = None
    start_s: int | None = None
    """None makes it relative to the start of a transaction."""
    duration_s: int | None = None
    transaction: str | None = None


class Listener(Protocol):
    """Whoever acts on one charger's events."""

    @property
    def heartbeat_s(self) -> int: ...
    def now(self) -> float: ...
    def booted(self, model: str) -> None: ...
    def allows(self, tag: str) -> bool: ...
    def status_changed(self, connector: int, plug: int, status: str, clock_s: float | None) -> None: ...
    def reported(self, report: Report) -> Receipt: ...
    def needs_told(self, connector: int, energy_kwh: float | None, departure_s: float | None) -> bool: ...


class Dialect(ABC):
    """One version of OCPP. It holds no state."""

    version: str
    acknowledgements: dict[str, Payload]
    """The calls that need no action, with their results."""
    handlers: dict[str, Callable[[Listener, Payload], Payload]]

    def answer(self, listener: Listener, action: str, payload: Payload) -> Payload:
        """Act on a charger's call, and give its result."""
        if action in self.handlers:
            return self.handlers[action](listener, payload)
        if action in self.acknowledgements:
            return self.acknowledgements[action]
        raise CallError("NotImplemented", "fleetbid does not handle this action.")

    def error_code(self, code: str) -> str:
        """This version's spelling of an error's code."""
        return code

    @abstractmethod
    async def ask_units(self, call: Caller) -> str:
        """What the charger says of the units that its limits may have; empty if it does not say."""

    async def ask_top_level(self, call: Caller) -> int:
        """The highest level that connectors may use to keep their profiles apart. 0 if it is not known or needed."""
        return 0

    @abstractmethod
    async def configure(self, call: Caller, meter_s: int, heartbeat_s: int) -> bool:
        """Set what the charger measures, and how often. False if it refuses the meter's interval."""

    @abstractmethod
    def set_profile(self, profile: Profile) -> Request:
        """Install a profile, in the place of any with its id."""

    @abstractmethod
    def clear_profile(self, profile_id: int) -> Request:
        """Remove one profile."""

    @abstractmethod
    def clear_profiles(self) -> list[Request]:
        """Remove every profile that could stand above ours."""

    @abstractmethod
    def ask_status(self, connectors: int) -> list[Request]:
        """Have the charger tell the status of each connector."""

    @abstractmethod
    def remote_start(self, connector: int, request_id: int) -> Request:
        """Start a transaction."""


async def result_of(call: Caller, request: Request) -> Payload:
    """The result of a call that a charger need not support: an error is an empty result."""
    try:
        return await call(*request)
    except CallError:
        return {}


def boot_result(listener: Listener, model: str) -> Payload:
    """The result of a BootNotification, which is the same in both versions."""
    listener.booted(model.strip())
    return {"status": "Accepted", "currentTime": fields.timestamp(listener.now()), "interval": listener.heartbeat_s}


def heartbeat(listener: Listener, _: Payload) -> Payload:
    """The result of a Heartbeat, likewise."""
    return {"currentTime": fields.timestamp(listener.now())}


def verdict(is_allowed: bool) -> Payload:
    """What is said of a tag."""
    return {"status": "Accepted" if is_allowed else "Invalid"}


def profile_fields(profile: Profile) -> Payload:
    """The fields of a profile that both versions name alike."""
    shared: Payload = {
        "stackLevel": profile.stack_level,
        "chargingProfilePurpose": profile.purpose,
        "chargingProfileKind": "Relative" if profile.start_s is None else "Absolute",
    }
    if profile.start_s is not None and profile.duration_s is not None:
        shared["validTo"] = fields.timestamp(profile.start_s + profile.duration_s)  # For one that ignores `duration`.
    return shared


def schedule_fields(profile: Profile) -> Payload:
    """The fields of its schedule, likewise."""
    phases = {} if profile.phases is None else {"numberPhases": profile.phases}
    schedule: Payload = {
        "chargingRateUnit": profile.unit,
        "chargingSchedulePeriod": [{"startPeriod": start, "limit": limit} | phases for start, limit in profile.periods],
    }
    if profile.start_s is not None:
        schedule["startSchedule"] = fields.timestamp(profile.start_s)
    if profile.duration_s is not None:
        schedule["duration"] = profile.duration_s
    return schedule
