"""The keys of an aggregator's contract and of a generated fleet: the node's own defaults, with their ranges."""

from dataclasses import fields
from typing import Annotated

from pydantic import Field

from fleetbid.scenario.validation import SettingsTable
from fleetbid.scenario.values import Share
from fleetbid_aggregator.generate import FleetMix
from fleetbid_aggregator.terms import EndValue, Terms

MIX_KEYS = tuple(key.name for key in fields(FleetMix))
FEE_KEYS = ("two_way_fee", "one_way_fee", "stay_discount", "full_discount_hours", "late_penalty")
"""What customers pay, which means nothing to an aggregator that owns its cars."""

PerKwh = Annotated[float, Field(ge=0, le=1_000_000)]
Efficiency = Annotated[float, Field(ge=0.01, le=1)]
Size = Annotated[float, Field(ge=0.001, le=10_000)]
Hours = Annotated[float, Field(ge=0, le=24)]
Deviation = Annotated[float, Field(ge=0, le=6)]


class TermsKeys(SettingsTable):
    two_way_fee: PerKwh = Terms.two_way_fee
    one_way_fee: PerKwh = Terms.one_way_fee
    stay_discount: PerKwh = Terms.stay_discount
    full_discount_hours: Size = Terms.full_discount_hours
    late_penalty: bool = Terms.late_penalty
    wear_cost: PerKwh = Terms.wear_cost
    charge_efficiency: Efficiency = Terms.charge_efficiency
    discharge_efficiency: Efficiency = Terms.discharge_efficiency
    min_soc: Share = Terms.min_soc
    end_value: EndValue = Terms.end_value
    owns_cars: bool = Terms.owns_cars

    def terms(self) -> Terms:
        return Terms(
            **{key.name: getattr(self, key.name) for key in fields(Terms) if key.name in TermsKeys.model_fields}
        )


class MixKeys(SettingsTable):
    large_share: Share = FleetMix.large_share
    large_capacity_kwh: Size = FleetMix.large_capacity_kwh
    large_power_kw: Size = FleetMix.large_power_kw
    large_kwh_per_100_miles: Size = FleetMix.large_kwh_per_100_miles
    small_capacity_kwh: Size = FleetMix.small_capacity_kwh
    small_power_kw: Size = FleetMix.small_power_kw
    small_kwh_per_100_miles: Size = FleetMix.small_kwh_per_100_miles
    two_way_share: Share = FleetMix.two_way_share
    late_share: Share = FleetMix.late_share
    max_late_hours: Hours = FleetMix.max_late_hours
    home_share: Share = FleetMix.home_share
    home_arrival_hour: Hours = FleetMix.home_arrival_hour
    home_arrival_sd_hours: Deviation = FleetMix.home_arrival_sd_hours
    home_departure_hour: Hours = FleetMix.home_departure_hour
    home_departure_sd_hours: Deviation = FleetMix.home_departure_sd_hours
    work_arrival_hour: Hours = FleetMix.work_arrival_hour
    work_arrival_sd_hours: Deviation = FleetMix.work_arrival_sd_hours
    work_departure_hour: Hours = FleetMix.work_departure_hour
    work_departure_sd_hours: Deviation = FleetMix.work_departure_sd_hours
    median_distance_km: Size = FleetMix.median_distance_km
    distance_sigma: Deviation = FleetMix.distance_sigma
    required_soc: Share = FleetMix.required_soc
    least_arrival_soc: Share = FleetMix.least_arrival_soc

    def mix(self) -> FleetMix:
        return FleetMix(**{key: getattr(self, key) for key in MIX_KEYS})
