// Dials in to the coordinator, as coordinator.proto describes it, and answers the calls that come back.

import grpc from "@grpc/grpc-js";

import { coordinatorName } from "./keys.js";

const REFUSALS = [grpc.status.PERMISSION_DENIED, grpc.status.NOT_FOUND, grpc.status.ABORTED];

// `methods` has each call's definition and its `serve`, by its path.
function answer(methods, { id, method, request }) {
  const known = methods.get(method);
  if (!known) return { id, code: grpc.status.UNIMPLEMENTED, details: "The node does not serve this call." };
  const { refusal, reply } = known.serve(() => known.requestDeserialize(request));
  return refusal ? { id, ...refusal } : { id, response: known.responseSerialize(reply) };
}

export function dial(contract, methods, settings, coordinator) {
  const { tls } = settings;
  const credentials = tls
    ? grpc.credentials.createSsl(tls.authority, tls.key, tls.certificate)
    : grpc.credentials.createInsecure();
  const Client = grpc.makeClientConstructor(contract["fleetbid.v1.CoordinatorService"], "CoordinatorService");
  const client = new Client(settings.coordinator, credentials, {
    "grpc.ssl_target_name_override": coordinatorName(coordinator.generation),
    "grpc.keepalive_time_ms": 6000,
    "grpc.keepalive_timeout_ms": 10000,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,
  });
  const stream = client.Connect();
  stream.write({ hello: { party: settings.name } });
  stream.on("data", ({ welcome, call }) => {
    if (call) stream.write({ answer: answer(methods, call) });
    if (welcome && tls) coordinator.accepts(welcome.certificate);
    if (welcome) console.error(`Connected to ${settings.coordinator} as '${settings.name}'.`);
  });
  stream.on("error", () => {}); // "status" follows, however the stream ends.
  stream.on("status", ({ code, details }) => {
    const isRefused = REFUSALS.includes(code);
    if (isRefused) console.error(details);
    client.close();
    setTimeout(() => dial(contract, methods, settings, coordinator), isRefused ? 5000 : 1000);
  });
}
