"""A charger's meter values, in either version, as readings of energy, power and current."""

from collections import defaultdict
from dataclasses import dataclass, field

from fleetbid_aggregator.live.ocpp import fields
from fleetbid_aggregator.live.ocpp.frames import Payload

ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"

_MEASURANDS = {name.lower(): name for name in (ENERGY, POWER, CURRENT)} | {"": ENERGY}
_PHASES = {"": "", "L1": "L1", "L2": "L2", "L3": "L3", "L1-N": "L1", "L2-N": "L2", "L3-N": "L3"}
_UNITS = {
    ENERGY: {"": 1.0, "wh": 1.0, "kwh": 1000.0},
    POWER: {"": 1.0, "w": 1.0, "kw": 1000.0},
    CURRENT: {"": 1.0, "a": 1.0},
}


@dataclass(frozen=True, slots=True)
class Reading:
    """What a connector's meter showed at `clock_s` on the charger's clock. Whatever it did not give is None."""

    clock_s: float | None
    register_wh: float | None = None
    """As labelled, which may be wrong by a factor of 1,000."""
    labelled_kwh: bool = False
    power_kw: float | None = None
    amps: dict[int, float] = field(default_factory=dict)
    """By the charger's own phase, from 0 to 2."""


def readings_in(payload: Payload, name: str) -> list[Reading]:
    """The readings of a list of meter values, oldest first."""
    readings = [_reading(value) for value in fields.parts(payload, name)]
    return sorted(readings, key=lambda reading: reading.clock_s or 0)


def _reading(meter_value: Payload) -> Reading:
    found: dict[str, dict[str, float]] = defaultdict(dict)
    labelled_kwh = False
    for sample in fields.parts(meter_value, "sampledValue"):
        measurand = _MEASURANDS.get(str(sample.get("measurand") or "").lower())
        phase = _PHASES.get(str(sample.get("phase") or "").upper())
        value = fields.number(sample, "value")
        if measurand is None or phase is None or value is None:
            continue
        factor = _factor(sample, measurand)
        # A charger may have a second meter at its inlet, or pass on the car's. The outlet's comes first.
        is_second_meter = phase in found[measurand] and sample.get("location") not in (None, "Outlet")
        if factor is None or is_second_meter:
            continue
        found[measurand][phase] = max(value * factor, 0.0)
        if measurand == ENERGY:
            labelled_kwh = factor >= 1000
    watts = _total(found[POWER])
    return Reading(
        clock_s=fields.instant(meter_value),
        register_wh=_total(found[ENERGY]),
        labelled_kwh=labelled_kwh,
        power_kw=None if watts is None else watts / 1000,
        amps=_by_phase(found[CURRENT]),
    )


def _factor(sample: Payload, measurand: str) -> float | None:
    """What turns the value into Wh, W or A. None if its unit is of another quantity."""
    measure = fields.part(sample, "unitOfMeasure")
    factor = _UNITS[measurand].get(str(sample.get("unit") or measure.get("unit") or "").lower())
    exponent = fields.whole(measure, "multiplier") or 0
    return None if factor is None or abs(exponent) > 9 else factor * 10.0**exponent


def _total(by_phase: dict[str, float]) -> float | None:
    if "" in by_phase:
        return by_phase[""]
    return sum(by_phase.values()) if by_phase else None


def _by_phase(by_phase: dict[str, float]) -> dict[int, float]:
    """A current with no phase is a sum on some chargers and a mean on others, so it tells nothing."""
    return {number: by_phase[name] for number, name in enumerate(("L1", "L2", "L3")) if name in by_phase}
