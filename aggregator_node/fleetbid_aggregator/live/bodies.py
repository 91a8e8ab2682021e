"""The bodies of the HTTP API's requests."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

from fleetbid_common.errors import quoted

_EXAMPLE = "2026-01-31T07:00:00+01:00"


def _unix_s(value: Any) -> float:
    if not isinstance(value, str):
        raise ValueError(f"is no time. Write it as text, such as {_EXAMPLE}")
    try:
        moment = datetime.fromisoformat(value)
    except ValueError:
        raise ValueError(f"{quoted(value)} is no time. Write it as {_EXAMPLE}") from None
    if moment.tzinfo is None:
        raise ValueError(f"{quoted(value)} has no UTC offset. Add one, or Z, as in {_EXAMPLE}")
    if not 1971 <= moment.year <= 2999:
        raise ValueError(f"{quoted(value)} is in the year {moment.year}. Check the clock that it came from")
    return moment.timestamp()


Time = Annotated[
    float, PlainValidator(_unix_s), WithJsonSchema({"type": "string", "format": "date-time", "examples": [_EXAMPLE]})
]
"""ISO 8601 with an offset in a body, and Unix seconds once read."""
Energy = Annotated[float, Field(ge=0, le=100_000)]
CarPower = Annotated[float, Field(ge=0, le=10_000)]
SitePower = Annotated[float, Field(ge=0, le=10_000_000)]
Soc = Annotated[float, Field(ge=0, le=1)]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class SessionBody(_Body):
    """A car and its driver's need. Of a session that is plugged in, what is left out stays as it is."""

    site: str | None = Field(default=None, description="It may be left out where there is only one site.")
    departure: Time | None = Field(default=None, description="Left out: `default_hours` after the plug-in.")
    energy_kwh: Energy | None = Field(
        default=None, description="At the meter, in all since the plug-in. Left out: `default_kwh`."
    )
    max_charge_kw: float | None = Field(default=None, ge=0.1, le=10_000, description="A new session needs it.")
    max_discharge_kw: CarPower | None = None
    capacity_kwh: float | None = Field(default=None, gt=0, le=100_000, description="The battery's size.")
    arrival_soc: Soc | None = Field(default=None, description="At the plug-in, from 0 to 1.")
    required_soc: Soc | None = Field(default=None, description="In place of `energy_kwh`.")
    min_soc: Soc | None = Field(default=None, description="Under this the car charges at once.")
    charge_now: bool | None = Field(default=None, description="Charge at full power, whatever the price.")
    arrival: Time | None = Field(default=None, description="When it was plugged in. Left out: now.")
    phases: Literal[1, 2, 3] | None = Field(default=None, description="Left out: 1 up to 7.4 kW, and 3 above.")
    phase: Literal[1, 2, 3] | None = Field(default=None, description="The site's phase that a one-phase car is on.")
    volts: float | None = Field(default=None, ge=50, le=1_500, description="Left out: 230.")
    min_amps: float | None = Field(default=None, ge=0, le=1_000, description="The least limit but 0. Left out: 6.")


class MeterBody(_Body):
    """A reading of a car's meter."""

    time: Time
    energy_kwh: float = Field(ge=-100_000, le=100_000, description="Since the plug-in, less what was discharged.")
    power_kw: float | None = Field(default=None, ge=-10_000, le=10_000, description="Now, if it is known.")


class SiteMeterBody(_Body):
    """A site's own load, solar and battery now: without its cars, and without circuits that are sites themselves."""

    load_kw: SitePower = 0.0
    solar_kw: SitePower = 0.0
    battery_kw: float = Field(default=0.0, ge=-10_000_000, le=10_000_000, description="Positive while it charges.")
    battery_soc: Soc | None = None
    load_amps: list[SitePower] | None = Field(default=None, min_length=3, max_length=3, description="On L1, L2, L3.")
    time: Time | None = Field(default=None, description="Left out: now.")


class LimitBody(_Body):
    """A lower import limit. It takes the place of an earlier one with the same `from`."""

    import_limit_kw: SitePower
    from_: Time | None = Field(default=None, alias="from", description="Left out: at once.")
    until: Time | None = Field(default=None, description="Left out: until it is lifted.")
