// One stay of a car at a charger built on ocpp-rpc, whose strict mode checks every frame against the schemas.
// Usage: node charger.js URL ID PASSWORD VERSION. It prints what it was sent and every fault, as JSON.
const { RPCClient } = require("ocpp-rpc");

const [endpoint, identity, password, version] = process.argv.slice(2);
const isOld = version === "1.6";
const client = new RPCClient({ endpoint, identity, password, protocols: [`ocpp${version}`], strictMode: true });
const seen = { actions: [], limits: [], faults: [] };
const accepted = { status: "Accepted" };
const now = () => new Date().toISOString();

client.on("strictValidationFailure", ({ method, error }) => seen.faults.push(`${method}: ${error.message}`));
client.on("badMessage", ({ error }) => seen.faults.push(error.message));

client.handle(({ method, params }) => {
  seen.actions.push(method);
  const profile = params.csChargingProfiles ?? params.chargingProfile;
  if (profile?.chargingProfilePurpose === "TxProfile") {
    seen.limits.push([profile.chargingSchedule].flat()[0].chargingSchedulePeriod[0].limit);
  }
  const each = (items, attributeStatus) => items.map(({ component, variable }) => ({ component, variable, attributeStatus }));
  if (method === "GetConfiguration") return { unknownKey: params.key };
  if (method === "GetVariables") return { getVariableResult: each(params.getVariableData, "UnknownVariable") };
  if (method === "SetVariables") return { setVariableResult: each(params.setVariableData, "Accepted") };
  return accepted;
});

async function untilSteered() {
  const isSetUp = () => seen.actions.some((action) => ["ChangeConfiguration", "SetVariables"].includes(action));
  while (!(seen.limits.some((limit) => limit > 0) && isSetUp()) && !seen.faults.length) {
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
}

async function stayOld() {
  await client.call("BootNotification", { chargePointVendor: "npm", chargePointModel: "ocpp-rpc" });
  await client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: "Preparing" });
  await client.call("Authorize", { idTag: "A1" });
  const start = { connectorId: 1, idTag: "A1", meterStart: 1000, timestamp: now() };
  const { transactionId } = await client.call("StartTransaction", start);
  await untilSteered();
  const meterValue = [{ timestamp: now(), sampledValue: [{ value: "1010" }] }];
  await client.call("MeterValues", { connectorId: 1, transactionId, meterValue });
  await client.call("StopTransaction", { transactionId, idTag: "A1", meterStop: 1025, timestamp: now() });
}

async function stayNew() {
  const idToken = { idToken: "A1", type: "ISO14443" };
  const event = (seqNo, eventType, value) =>
    client.call("TransactionEvent", {
      ...{ eventType, seqNo, idToken, timestamp: now(), triggerReason: "Trigger", evse: { id: 1 } },
      transactionInfo: { transactionId: "from-npm" },
      meterValue: [{ timestamp: now(), sampledValue: [{ value }] }],
    });
  await client.call("BootNotification", { reason: "PowerUp", chargingStation: { vendorName: "npm", model: "ocpp-rpc" } });
  await client.call("StatusNotification", { evseId: 1, connectorId: 1, connectorStatus: "Occupied", timestamp: now() });
  await client.call("Authorize", { idToken });
  await event(0, "Started", 1000);
  await untilSteered();
  await event(1, "Updated", 1010);
  await event(2, "Ended", 1025);
}

async function main() {
  await client.connect();
  await (isOld ? stayOld() : stayNew());
  await client.call("Heartbeat", {});
  await client.call("DataTransfer", { vendorId: "npm" });
  await client.close();
  console.log(JSON.stringify(seen));
}

main().catch((error) => {
  console.error(error, seen);
  process.exit(1);
});
