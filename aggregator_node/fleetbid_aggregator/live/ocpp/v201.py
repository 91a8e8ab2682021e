"""OCPP 2.0.1. What it calls an EVSE is a connector here, as in 1.6, and what it calls a connector is a plug."""

from typing import Literal

from fleetbid_aggregator.live.ocpp import dialect, fields
from fleetbid_aggregator.live.ocpp.dialect import Caller, Dialect, Listener, Profile, Report, Request, result_of
from fleetbid_aggregator.live.ocpp.frames import Payload
from fleetbid_aggregator.live.ocpp.readings import ENERGY, readings_in

_KINDS: dict[str, Literal["start", "update", "stop"]] = {"Started": "start", "Updated": "update", "Ended": "stop"}
_MOST_KEY_LENGTH = 36
_NOTIFICATIONS = (
    "ClearedChargingLimit",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "NotifyChargingLimit",
    "NotifyCustomerInformation",
    "NotifyDisplayMessages",
    "NotifyEvent",
    "NotifyMonitoringReport",
    "NotifyReport",
    "PublishFirmwareStatusNotification",
    "ReportChargingProfiles",
    "ReservationStatusUpdate",
    "SecurityEventNotification",
)


def _boot(listener: Listener, payload: Payload) -> Payload:
    station = fields.part(payload, "chargingStation")
    return dialect.boot_result(listener, f"{fields.text(station, 'vendorName')} {fields.text(station, 'model')}")


def _authorize(listener: Listener, payload: Payload) -> Payload:
    return {"idTokenInfo": dialect.verdict(listener.allows(_tag(payload)))}


def _status(listener: Listener, payload: Payload) -> Payload:
    connector = fields.whole(payload, "evseId")
    if connector is None:
        raise fields.missing("evseId")
    plug = fields.whole(payload, "connectorId") or 1
    listener.status_changed(connector, plug, fields.text(payload, "connectorStatus"), fields.instant(payload))
    return {}


def _transaction_event(listener: Listener, payload: Payload) -> Payload:
    transaction = fields.part(payload, "transactionInfo")
    kind = _KINDS.get(fields.text(payload, "eventType"))
    key = fields.text(transaction, "transactionId")
    if kind is None:
        raise fields.missing("eventType")
    if not key and kind == "start":
        raise fields.missing("transactionId")
    evse = fields.part(payload, "evse")
    report = Report(
        kind,
        key,
        fields.whole(evse, "id"),
        fields.instant(payload),
        readings_in(payload, "meterValue"),
        tag=_tag(payload),
        plug=fields.whole(evse, "connectorId") or 1,
        state=fields.text(transaction, "chargingState"),
        was_offline=payload.get("offline") is True,
    )
    receipt = listener.reported(report)
    return {"idTokenInfo": dialect.verdict(receipt.is_allowed)} if "idToken" in payload else {}


def _meter_values(listener: Listener, payload: Payload) -> Payload:
    readings = readings_in(payload, "meterValue")
    if readings:
        listener.reported(Report("update", "", fields.whole(payload, "evseId"), readings[-1].clock_s, readings))
    return {}


def _charging_needs(listener: Listener, payload: Payload) -> Payload:
    needs = fields.part(payload, "chargingNeeds")
    parameters = fields.part(needs, "acChargingParameters") or fields.part(needs, "dcChargingParameters")
    energy_wh = fields.number(parameters, "energyAmount")
    energy_kwh = None if energy_wh is None or energy_wh < 0 else energy_wh / 1000
    connector = fields.whole(payload, "evseId") or 1
    is_taken = listener.needs_told(connector, energy_kwh, fields.instant(needs, "departureTime"))
    return {"status": "Accepted" if is_taken else "Rejected"}


def _tag(payload: Payload) -> str:
    return fields.text(fields.part(payload, "idToken"), "idToken")


def _variable(component: str, name: str) -> Payload:
    return {"component": {"name": component}, "variable": {"name": name}}


class Ocpp201(Dialect):
    """Its messages."""

    version = "2.0.1"

    def __init__(self) -> None:
        self.handlers = {
            "Authorize": _authorize,
            "BootNotification": _boot,
            "Heartbeat": dialect.heartbeat,
            "MeterValues": _meter_values,
            "NotifyEVChargingNeeds": _charging_needs,
            "StatusNotification": _status,
            "TransactionEvent": _transaction_event,
        }
        self.acknowledgements = {
            "DataTransfer": {"status": "UnknownVendorId"},
            "NotifyEVChargingSchedule": {"status": "Accepted"},
            **{action: {} for action in _NOTIFICATIONS},
        }

    async def ask_units(self, call: Caller) -> str:
        request = Request("GetVariables", {"getVariableData": [_variable("SmartChargingCtrlr", "RateUnit")]})
        results = fields.parts(await result_of(call, request), "getVariableResult")
        return fields.text(results[0], "attributeValue") if results else ""

    async def configure(self, call: Caller, meter_s: int, heartbeat_s: int) -> bool:
        async def change(name: str, value: object, component: str = "SampledDataCtrlr") -> bool:
            # One to a call, since `ItemsPerMessage` may be 1.
            data = [{"attributeValue": str(value), **_variable(component, name)}]
            result = await result_of(call, Request("SetVariables", {"setVariableData": data}))
            results = fields.parts(result, "setVariableResult")
            return bool(results) and results[0].get("attributeStatus") in ("Accepted", "RebootRequired")

        is_metered = await change("TxUpdatedInterval", meter_s)
        for measurands in dialect.MEASURANDS:
            if await change("TxUpdatedMeasurands", measurands):
                break
        # Unlike in 1.6, a start and a stop carry the register only if they are told to.
        await change("TxStartedMeasurands", ENERGY)
        await change("TxEndedMeasurands", ENERGY)
        await change("HeartbeatInterval", heartbeat_s, "OCPPCommCtrlr")
        return is_metered

    def set_profile(self, profile: Profile) -> Request:
        body = {"id": profile.id, **dialect.profile_fields(profile)}
        if profile.transaction is not None:
            body["transactionId"] = profile.transaction[:_MOST_KEY_LENGTH]
        body["chargingSchedule"] = [{"id": profile.id, **dialect.schedule_fields(profile)}]
        return Request("SetChargingProfile", {"evseId": profile.connector, "chargingProfile": body})

    def clear_profile(self, profile_id: int) -> Request:
        return Request("ClearChargingProfile", {"chargingProfileId": profile_id})

    def clear_profiles(self) -> list[Request]:
        return [
            Request("ClearChargingProfile", {"chargingProfileCriteria": {"chargingProfilePurpose": purpose}})
            for purpose in dialect.PURPOSES
        ]

    def ask_status(self, connectors: int) -> list[Request]:
        return [
            Request(
                "TriggerMessage", {"requestedMessage": "StatusNotification", "evse": {"id": evse, "connectorId": 1}}
            )
            for evse in range(1, connectors + 1)
        ]

    def remote_start(self, connector: int, request_id: int) -> Request:
        token = {"idToken": dialect.REMOTE_TAG, "type": "Central"}
        return Request("RequestStartTransaction", {"evseId": connector, "idToken": token, "remoteStartId": request_id})
