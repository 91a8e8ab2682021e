"""OCPP 1.6J."""

from fleetbid_aggregator.live.ocpp import dialect, fields
from fleetbid_aggregator.live.ocpp.dialect import Caller, Dialect, Listener, Profile, Report, Request, result_of
from fleetbid_aggregator.live.ocpp.frames import Payload
from fleetbid_aggregator.live.ocpp.readings import Reading, readings_in

_ERROR_CODES = {
    "FormatViolation": "FormationViolation",
    "RpcFrameworkError": "FormationViolation",
    "MessageTypeNotSupported": "ProtocolError",
    "OccurrenceConstraintViolation": "OccurenceConstraintViolation",  # As the standard spells it.
}


def _boot(listener: Listener, payload: Payload) -> Payload:
    model = f"{fields.text(payload, 'chargePointVendor')} {fields.text(payload, 'chargePointModel')}"
    return dialect.boot_result(listener, model)


def _authorize(listener: Listener, payload: Payload) -> Payload:
    return {"idTagInfo": dialect.verdict(listener.allows(fields.text(payload, "idTag")))}


def _status(listener: Listener, payload: Payload) -> Payload:
    connector = fields.whole(payload, "connectorId")
    if connector is None:
        raise fields.missing("connectorId")
    listener.status_changed(connector, 1, fields.text(payload, "status"), fields.instant(payload))
    return {}


def _start(listener: Listener, payload: Payload) -> Payload:
    connector = fields.whole(payload, "connectorId")
    if connector is None:
        raise fields.missing("connectorId")
    clock_s = fields.instant(payload)
    readings = [Reading(clock_s, fields.number(payload, "meterStart"))]
    receipt = listener.reported(Report("start", "", connector, clock_s, readings, fields.text(payload, "idTag")))
    return {"transactionId": receipt.number, "idTagInfo": dialect.verdict(receipt.is_allowed)}


def _meter_values(listener: Listener, payload: Payload) -> Payload:
    readings = readings_in(payload, "meterValue")
    connector = fields.whole(payload, "connectorId")
    if readings:
        listener.reported(Report("update", _key(payload), connector, readings[-1].clock_s, readings))
    return {}


def _stop(listener: Listener, payload: Payload) -> Payload:
    clock_s = fields.instant(payload)
    readings = [*readings_in(payload, "transactionData"), Reading(clock_s, fields.number(payload, "meterStop"))]
    listener.reported(Report("stop", _key(payload), None, clock_s, readings))
    return {"idTagInfo": dialect.verdict(True)} if "idTag" in payload else {}


def _key(payload: Payload) -> str:
    """0 and -1 are what chargers use for a transaction that was never given an id."""
    number = fields.whole(payload, "transactionId")
    return str(number) if number is not None and number > 0 else ""


async def _setting(call: Caller, key: str) -> Payload:
    """Empty if the charger does not tell it."""
    result = await result_of(call, Request("GetConfiguration", {"key": [key]}))
    return next((setting for setting in fields.parts(result, "configurationKey") if setting.get("key") == key), {})


class Ocpp16(Dialect):
    """Its messages."""

    version = "1.6"

    def __init__(self) -> None:
        self.handlers = {
            "Authorize": _authorize,
            "BootNotification": _boot,
            "Heartbeat": dialect.heartbeat,
            "MeterValues": _meter_values,
            "StartTransaction": _start,
            "StatusNotification": _status,
            "StopTransaction": _stop,
        }
        self.acknowledgements = {
            "DataTransfer": {"status": "UnknownVendorId"},
            "DiagnosticsStatusNotification": {},
            "FirmwareStatusNotification": {},
            "LogStatusNotification": {},
            "SecurityEventNotification": {},
            "SignedFirmwareStatusNotification": {},
        }

    def error_code(self, code: str) -> str:
        return _ERROR_CODES.get(code, code)

    async def ask_units(self, call: Caller) -> str:
        return fields.text(await _setting(call, "ChargingScheduleAllowedChargingRateUnit"), "value")

    async def ask_top_level(self, call: Caller) -> int:
        return fields.whole(await _setting(call, "ChargeProfileMaxStackLevel"), "value") or 0

    async def configure(self, call: Caller, meter_s: int, heartbeat_s: int) -> bool:
        async def change(key: str, value: object) -> bool:
            result = await result_of(call, Request("ChangeConfiguration", {"key": key, "value": str(value)}))
            return result.get("status") in ("Accepted", "RebootRequired")

        is_metered = await change("MeterValueSampleInterval", meter_s)
        for measurands in dialect.MEASURANDS:
            if await change("MeterValuesSampledData", measurands):
                break
        await change("HeartbeatInterval", heartbeat_s)
        return is_metered

    def set_profile(self, profile: Profile) -> Request:
        body = {"chargingProfileId": profile.id, **dialect.profile_fields(profile)}
        if profile.transaction is not None and profile.transaction.isdecimal():
            body["transactionId"] = int(profile.transaction)
        body["chargingSchedule"] = dialect.schedule_fields(profile)
        return Request("SetChargingProfile", {"connectorId": profile.connector, "csChargingProfiles": body})

    def clear_profile(self, profile_id: int) -> Request:
        return Request("ClearChargingProfile", {"id": profile_id})

    def clear_profiles(self) -> list[Request]:
        return [Request("ClearChargingProfile", {"chargingProfilePurpose": purpose}) for purpose in dialect.PURPOSES]

    def ask_status(self, connectors: int) -> list[Request]:
        return [
            Request("TriggerMessage", {"requestedMessage": "StatusNotification", "connectorId": connector})
            for connector in range(1, connectors + 1)
        ]

    def remote_start(self, connector: int, request_id: int) -> Request:
        return Request("RemoteStartTransaction", {"connectorId": connector, "idTag": dialect.REMOTE_TAG})
