// Serves the aggregator over gRPC. settings.js has the flags.

import { fileURLToPath } from "node:url";

import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { HealthImplementation } from "grpc-health-check";

import { Aggregator } from "./aggregator.js";
import { Refusal, demand } from "./checks.js";
import { readSettings } from "./settings.js";

const PROTOS = fileURLToPath(new URL("../../protos", import.meta.url));

const settings = readSettings(process.argv.slice(2));
const aggregator = new Aggregator(settings);

function handler(method) {
  return (call, reply) => {
    try {
      const caller = call.getAuthContext()?.sslPeerCertificate?.subject.CN;
      demand(!settings.tls || caller === "coordinator", "Only the coordinator may call.", "PERMISSION_DENIED");
      reply(null, aggregator[method](call.request));
    } catch (error) {
      if (error instanceof Refusal) return reply({ code: grpc.status[error.status], details: error.message });
      console.error(error); // It could name a van, so it stays here.
      reply({ code: grpc.status.INTERNAL, details: "The node failed. Its log says why." });
    }
  };
}

function credentials(tls) {
  if (!tls) return grpc.ServerCredentials.createInsecure();
  return grpc.ServerCredentials.createSsl(tls.authority, [{ cert_chain: tls.certificate, private_key: tls.key }], true);
}

// With `defaults`, a number that was not sent reads as 0, a message as null, and an optional field as undefined.
const contract = loadSync(["fleetbid/v1/node.proto", "fleetbid/v1/aggregator.proto"], {
  includeDirs: [PROTOS],
  defaults: true,
  longs: Number,
});

const server = new grpc.Server(); // By default it refuses requests over 4 MiB, and permits any keepalive.
for (const service of [contract["fleetbid.v1.NodeService"], contract["fleetbid.v1.AggregatorService"]]) {
  server.addService(service, Object.fromEntries(Object.keys(service).map((method) => [method, handler(method)])));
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
