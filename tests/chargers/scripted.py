"""Calls that a test makes a charger say, in either version, where the simulated one would not say them by itself."""

from datetime import UTC, datetime

REGISTER = "Energy.Active.Import.Register"


def stamp(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


class Script:
    """Times are given as seconds ago."""

    def __init__(self, charger):
        self.charger = charger
        self.is_old = charger.version == "1.6"

    def _stamp(self, ago_s):
        return stamp(self.charger.hardware.clock_s() - ago_s)

    async def status(self, status, ago_s=0):
        if self.is_old:
            payload = {"connectorId": 1, "errorCode": "NoError", "status": status}
        else:
            payload = {
                "evseId": 1,
                "connectorId": 1,
                "connectorStatus": status if status == "Available" else "Occupied",
            }
        return await self.charger.call("StatusNotification", payload | {"timestamp": self._stamp(ago_s)})

    async def start(self, register_wh, ago_s=0, tag="DRIVER", key="T1"):
        """Returns the transaction's id."""
        if not self.is_old:
            await self.event(
                "Started", key, [{"value": register_wh}], ago_s, idToken={"idToken": tag, "type": "ISO14443"}
            )
            return key
        payload = {"connectorId": 1, "idTag": tag, "meterStart": register_wh, "timestamp": self._stamp(ago_s)}
        return (await self.charger.call("StartTransaction", payload))["transactionId"]

    async def meter(self, key, *samples, ago_s=0):
        """A sample is a register's value in Wh, or its fields as in 1.6."""
        values = [sample if isinstance(sample, dict) else {"value": sample} for sample in samples]
        if self.is_old:
            meter_values = [{"timestamp": self._stamp(ago_s), "sampledValue": values}]
            return await self.charger.call(
                "MeterValues", {"connectorId": 1, "transactionId": key, "meterValue": meter_values}
            )
        values = [
            {name: item for name, item in value.items() if name != "unit"}
            | {"unitOfMeasure": {"unit": value.get("unit")}}
            for value in values
        ]
        return await self.event("Updated", key, values, ago_s)

    async def stop(self, key, register_wh, ago_s=0):
        if not self.is_old:
            return await self.event("Ended", key, [{"value": register_wh}], ago_s)
        payload = {"transactionId": key, "meterStop": register_wh, "timestamp": self._stamp(ago_s)}
        return await self.charger.call("StopTransaction", payload)

    async def event(self, kind, key, values, ago_s=0, **more):
        payload = {
            "eventType": kind,
            "timestamp": self._stamp(ago_s),
            "triggerReason": "Trigger",
            "seqNo": 0,
            "transactionInfo": {"transactionId": str(key)},
            "evse": {"id": 1},
            "meterValue": [{"timestamp": self._stamp(ago_s), "sampledValue": values}],
        }
        return await self.charger.call("TransactionEvent", payload | more)
