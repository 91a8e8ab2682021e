"""The calls that a simulated charger makes, in either version."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

from fleetbid_aggregator.live.ocpp.simulator.model import Quirks, Stay

Payload = dict[str, Any]


class Message(NamedTuple):
    """A call. One with a `stay` belongs to that transaction, and waits while the charger is offline."""

    action: str
    payload: Payload
    stay: Stay | None = None


class Sample(NamedTuple):
    """What the meter shows."""

    clock_s: float
    register_wh: float
    amps: list[float]
    volts: float


def boot(version: str) -> Message:
    """It has been switched on."""
    if version == "1.6":
        return Message("BootNotification", {"chargePointVendor": "Simulated", "chargePointModel": "wallbox"})
    station = {"vendorName": "Simulated", "model": "wallbox"}
    return Message("BootNotification", {"reason": "PowerUp", "chargingStation": station})


def status(version: str, connector: int, state: str, clock_s: float) -> Message:
    """`state` is as in 1.6."""
    if version == "1.6":
        payload = {"connectorId": connector, "errorCode": "NoError", "status": state}
    else:
        state = state if state in ("Available", "Faulted") else "Occupied"
        payload = {"evseId": connector, "connectorId": 1, "connectorStatus": state}
    return Message("StatusNotification", payload | {"timestamp": _stamp(clock_s)})


def transaction(version: str, kind: str, stay: Stay, state: str, sample: Sample, quirks: Quirks) -> Message:
    """`kind` is "Started", "Updated" or "Ended"."""
    stamp = _stamp(sample.clock_s)
    if version != "1.6":
        return _transaction_event(kind, stay, state, sample, quirks)
    if kind == "Started":
        start = {"connectorId": stay.connector, "idTag": stay.car.tag, "meterStart": int(sample.register_wh)}
        return Message("StartTransaction", start | {"timestamp": stamp}, stay)
    if kind == "Ended":
        return Message("StopTransaction", {"meterStop": int(sample.register_wh), "timestamp": stamp}, stay)
    values = [value | {"value": str(value["value"])} for value in _values(sample, quirks)]
    meter_values = [{"timestamp": stamp, "sampledValue": values}]
    return Message("MeterValues", {"connectorId": stay.connector, "meterValue": meter_values}, stay)


def _transaction_event(kind: str, stay: Stay, state: str, sample: Sample, quirks: Quirks) -> Message:
    values = _values(sample, quirks if kind == "Updated" else replace(quirks, labels_kwh_as_wh=False))
    for value in values:
        value["unitOfMeasure"] = {"unit": value.pop("unit")}
    payload = {
        "eventType": kind,
        "timestamp": _stamp(sample.clock_s),
        "triggerReason": {"Started": "Authorized", "Updated": "MeterValuePeriodic", "Ended": "EVDeparted"}[kind],
        "seqNo": stay.events,
        "transactionInfo": {"transactionId": stay.key, "chargingState": "Idle" if kind == "Ended" else state},
        "evse": {"id": stay.connector, "connectorId": 1},
        "meterValue": [{"timestamp": _stamp(sample.clock_s), "sampledValue": values}],
    }
    if kind == "Started":
        payload["idToken"] = {"idToken": stay.car.tag, "type": "ISO14443"}
    stay.events += 1
    return Message("TransactionEvent", payload, stay)


def _values(sample: Sample, quirks: Quirks) -> list[Payload]:
    def value(measurand: str, amount: float, unit: str, phase: int | None = None) -> Payload:
        named = {"measurand": measurand, "value": round(amount, 4), "unit": unit}
        return named if phase is None else named | {"phase": f"L{phase + 1}"}

    energy = int(sample.register_wh) / (1000 if quirks.labels_kwh_as_wh else 1)
    values = [value("Current.Import", amps, "A", phase) for phase, amps in enumerate(sample.amps)]
    if not quirks.gives_only_phases:
        watts = sum(sample.amps) * sample.volts
        return [value("Energy.Active.Import.Register", energy, "Wh"), value("Power.Active.Import", watts, "W"), *values]
    for phase, amps in enumerate(sample.amps):
        values.append(value("Energy.Active.Import.Register", energy / len(sample.amps), "Wh", phase))
        values.append(value("Power.Active.Import", amps * sample.volts, "W", phase))
    return values


def _stamp(clock_s: float) -> str:
    return datetime.fromtimestamp(clock_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
