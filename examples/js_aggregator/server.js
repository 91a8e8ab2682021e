// Serves the aggregator over gRPC. settings.js has the flags.

import { fileURLToPath } from "node:url";

import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { HealthImplementation } from "grpc-health-check";

import { Aggregator } from "./aggregator.js";
import { Refusal, demand } from "./checks.js";
import { dial } from "./dial.js";
import { KnownCoordinator } from "./keys.js";
import { readSettings } from "./settings.js";

const PROTOS = fileURLToPath(new URL("../../protos", import.meta.url));

const settings = readSettings(process.argv.slice(2));
const aggregator = new Aggregator(settings);
const coordinator = new KnownCoordinator(settings.tls);

// Gives the call's reply, or its refusal.
function serve(method, readRequest) {
  try {
    return { reply: aggregator[method](readRequest()) };
  } catch (error) {
    if (error instanceof Refusal) return { refusal: { code: grpc.status[error.status], details: error.message } };
    console.error(error); // It could name a van, so it stays here.
    return { refusal: { code: grpc.status.INTERNAL, details: "The node failed. Its log says why." } };
  }
}

function handler(method) {
  return (call, respond) => {
    const { refusal, reply } = serve(method, () => {
      const isCoordinator = !settings.tls || coordinator.accepts(call.getAuthContext().sslPeerCertificate.raw);
      demand(isCoordinator, "Only the coordinator may call.", "PERMISSION_DENIED");
      return call.request;
    });
    respond(refusal ?? null, reply);
  };
}

function credentials(tls) {
  if (!tls) return grpc.ServerCredentials.createInsecure();
  return grpc.ServerCredentials.createSsl(tls.authority, [{ cert_chain: tls.certificate, private_key: tls.key }], true);
}

// With `defaults`, a number that was not sent reads as 0, a message as null, and an optional field as undefined.
const load = (...files) =>
  loadSync(
    files.map((file) => `fleetbid/v1/${file}.proto`),
    { includeDirs: [PROTOS], defaults: true, longs: Number },
  );
const contract = load("node", "aggregator");
const services = [contract["fleetbid.v1.NodeService"], contract["fleetbid.v1.AggregatorService"]];
// The calls that the depot has no method for are optional, and are answered with UNIMPLEMENTED.
const servedOf = (service) => Object.keys(service).filter((method) => method in aggregator);

function listen() {
  const server = new grpc.Server(); // By default it refuses requests over 4 MiB, and permits any keepalive.
  for (const service of services) {
    server.addService(service, Object.fromEntries(servedOf(service).map((method) => [method, handler(method)])));
  }
  new HealthImplementation({ "": "SERVING" }).addToServer(server);
  new ReflectionService(contract).addToServer(server);
  server.bindAsync(settings.listen, credentials(settings.tls), (error) => {
    if (error) {
      console.error(`Cannot listen on ${settings.listen}: ${error.message}`);
      process.exit(2);
    }
    console.error(`Serving on ${settings.listen} as '${settings.name}'.`);
  });
  process.on("SIGTERM", () => server.tryShutdown(() => process.exit(0)));
}

function dialIn() {
  const methods = new Map();
  for (const service of services) {
    for (const method of servedOf(service)) {
      methods.set(service[method].path, { ...service[method], serve: (readRequest) => serve(method, readRequest) });
    }
  }
  dial(load("coordinator"), methods, settings, coordinator);
  process.on("SIGTERM", () => process.exit(0));
}

if (settings.listen) listen();
else dialIn();
