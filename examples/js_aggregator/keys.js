// The coordinator's name in TLS, and which of its keys are revoked: see SECURITY and GENERATIONS in node.proto.

import { X509Certificate, createHash } from "node:crypto";

const HASH = createHash("sha256").update("coordinator").digest("hex").slice(0, 32);

export const coordinatorName = (generation) => `${generation ? `g${generation}.` : ""}${HASH}.party.fleetbid.invalid`;

// The newest generation that was seen. A node in service would keep it on disk.
export class KnownCoordinator {
  generation = 0;
  #authority;

  constructor(tls) {
    this.#authority = tls && new X509Certificate(tls.authority);
  }

  // Takes note of a certificate, and says whether it is the coordinator's and has not been replaced.
  accepts(bytes) {
    const certificate = new X509Certificate(bytes);
    const bears = (generation) => certificate.checkHost(coordinatorName(generation), { subject: "never" });
    if (!certificate.verify(this.#authority.publicKey) || certificate.subject !== "CN=coordinator") return false;
    while (bears(this.generation + 1)) this.generation += 1;
    return Boolean(bears(this.generation));
  }
}
