"""A simulated charger's charging profiles, stacked as the standard says."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any


@dataclass(frozen=True)
class StoredProfile:
    """Times are on the charger's clock."""

    id: int
    connector: int
    purpose: str
    stack_level: int
    unit: str
    periods: tuple[tuple[int, float, int], ...]
    """Seconds from the start, the limit, and the number of phases."""
    start_s: float | None = None
    """None if it is relative to a transaction's start."""
    duration_s: float = math.inf
    valid_to_s: float = math.inf
    transaction: str | None = None

    @classmethod
    def of(cls, request: dict[str, Any]) -> "StoredProfile":
        """From a SetChargingProfile of either version."""
        body = request.get("csChargingProfiles") or request["chargingProfile"]
        schedule = body["chargingSchedule"][0] if "evseId" in request else body["chargingSchedule"]
        periods = schedule["chargingSchedulePeriod"]
        return cls(
            id=body.get("chargingProfileId", body.get("id")),
            connector=request["evseId" if "evseId" in request else "connectorId"],
            purpose=body["chargingProfilePurpose"],
            stack_level=body["stackLevel"],
            unit=schedule["chargingRateUnit"],
            periods=tuple((each["startPeriod"], each["limit"], each.get("numberPhases", 3)) for each in periods),
            start_s=None if body["chargingProfileKind"] == "Relative" else _seconds(schedule["startSchedule"]),
            duration_s=schedule.get("duration", math.inf),
            valid_to_s=_seconds(body["validTo"]) if "validTo" in body else math.inf,
            transaction=str(body["transactionId"]) if "transactionId" in body else None,
        )

    def amps(self, volts: float) -> list[float]:
        """Each period's limit on a phase."""
        return [limit if self.unit == "A" else limit / (volts * phases) for _, limit, phases in self.periods]

    def amps_at(self, clock_s: float, began_s: float, volts: float) -> float | None:
        """For a transaction that began at `began_s`. None while the profile is not in force."""
        elapsed_s = clock_s - (began_s if self.start_s is None else self.start_s)
        if not 0 <= elapsed_s < self.duration_s or clock_s >= self.valid_to_s:
            return None
        begun = sum(start <= elapsed_s for start, _, _ in self.periods)
        return self.amps(volts)[begun - 1]

    def changes_s(self, began_s: float) -> list[float]:
        """When its limit starts, changes and ends."""
        origin_s = began_s if self.start_s is None else self.start_s
        times_s = [*(origin_s + start for start, _, _ in self.periods), origin_s + self.duration_s, self.valid_to_s]
        return [time_s for time_s in times_s if time_s < math.inf]


class ProfileStack:
    """Of a whole charger."""

    def __init__(self, volts: float) -> None:
        self.profiles: list[StoredProfile] = []
        self._volts = volts

    def put(self, profile: StoredProfile, *, on_any_connector: bool = False) -> None:
        """It takes the place of one with its id, or with its purpose and level on its connector."""

        def place(of: StoredProfile) -> tuple[int, str, int]:
            return 0 if on_any_connector else of.connector, of.purpose, of.stack_level

        self.profiles = [each for each in self.profiles if each.id != profile.id and place(each) != place(profile)]
        self.profiles.append(profile)

    def clear(self, profile_id: int | None = None, purpose: str | None = None, connector: int | None = None) -> bool:
        """Remove those that match all that is given. False if there was none."""
        before = len(self.profiles)
        self.profiles = [
            each
            for each in self.profiles
            if not (
                profile_id in (None, each.id)
                and purpose in (None, each.purpose)
                and connector in (None, each.connector)
            )
        ]
        return len(self.profiles) < before

    def amps_at(self, connector: int, clock_s: float, began_s: float, *, is_new: bool = False) -> float:
        """The limit of a transaction that began at `began_s`. A new one has no TxProfile."""
        own = [each for each in self.profiles if each.connector in (0, connector)]
        for profile in sorted(own, key=lambda each: (each.purpose == "TxProfile", each.stack_level), reverse=True):
            amps = None if is_new and profile.purpose == "TxProfile" else profile.amps_at(clock_s, began_s, self._volts)
            if amps is not None:
                return amps
        return math.inf

    def changes_s(self, connector: int, began_s: float) -> list[float]:
        """When that limit may change."""
        own = [each for each in self.profiles if each.connector in (0, connector)]
        return sorted(time_s for profile in own for time_s in profile.changes_s(began_s))


def _seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()
