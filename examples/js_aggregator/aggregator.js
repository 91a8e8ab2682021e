// NodeService and AggregatorService: a method for each call, from a request to its reply.
//
// Runs are kept in memory only. After a restart the coordinator sends the commits again.
// No method awaits anything, so one call ends before the next begins.

import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { checkBeginning, checkCommit, checkNumbers, checkOutlook, checkPrices, demand } from "./checks.js";
import { Depot, sum } from "./depot.js";

const PROTOCOL_VERSION = 1;

const snapToZero = (powerKw) => (Math.abs(powerKw) < 1e-6 ? 0 : powerKw);
const powerOf = (plan) => snapToZero(sum(plan.vanPowersKw));

export class Aggregator {
  #settings;
  #runs = new Map();
  #open;

  constructor(settings) {
    this.#settings = settings;
  }

  Describe() {
    const { name, bus, clock } = this.#settings;
    return {
      party: name,
      role: "ROLE_AGGREGATOR",
      protocolVersion: PROTOCOL_VERSION,
      softwareVersion: "JavaScript example",
      clock,
      participants: [{ name, bus }],
      runId: this.#open?.runId,
      nextSlot: this.#open?.commits.length,
    };
  }

  BeginRun(request) {
    checkBeginning(request);
    this.#checkMeantForMe(request);
    const { runId, mode, horizonSlots } = request;
    const run = this.#runs.get(runId) ?? { runId, mode, horizonSlots, depot: new Depot(request.clock), commits: [] };
    const same = run.mode === mode && run.horizonSlots === horizonSlots;
    demand(same, `The run ${runId} began with another mode or horizon.`, "ALREADY_EXISTS");
    this.#runs.set(runId, run);
    this.#open = run;
    return { runId, party: this.#settings.name, nextSlot: run.commits.length };
  }

  Bid({ runId, slot, outlook, quote }) {
    checkOutlook(outlook);
    checkPrices("quote", quote);
    return { runId, slot, powerKw: powerOf(this.#depotAt(runId, slot, outlook).plan(outlook, quote)) };
  }

  Offer({ runId, slot, outlook, pricePerMwh }) {
    checkOutlook(outlook);
    checkNumbers("price_per_mwh", pricePerMwh);
    const depot = this.#depotAt(runId, slot, outlook);
    const planAt = (price) => depot.plan(outlook, { buyPricePerMwh: price, sellPricePerMwh: price });
    const plan = planAt(pricePerMwh);
    const relativeCostCurrency = plan.laterCost - planAt(outlook.marketPricesPerMwh[0]).laterCost;
    return { runId, slot, powerKw: powerOf(plan), relativeCostCurrency };
  }

  Commit(request) {
    checkCommit(request);
    const { runId, slot } = request;
    const { commits } = this.#run(runId);
    const terms = JSON.stringify(request);
    if (slot >= commits.length) commits.push({ terms, ...this.#carryOut(request) });
    demand(commits[slot].terms === terms, `Slot ${slot} was committed on other terms.`, "ALREADY_EXISTS");
    return { runId, slot, powerKw: commits[slot].powerKw };
  }

  EndRun({ runId }) {
    const { commits } = this.#run(runId);
    const { clock, out } = this.#settings;
    demand(commits.length === clock.slots, `Only ${commits.length} slots are committed.`, "FAILED_PRECONDITION");
    const rows = commits.map(({ powerKw, tradeKw, profit }, slot) => `${[slot, powerKw, tradeKw, profit]}\n`);
    try {
      mkdirSync(out, { recursive: true });
      writeFileSync(join(out, `${runId}.csv`), `slot,power_kw,trade_kw,profit\n${rows.join("")}`);
    } catch (error) {
      demand(false, `The node's files cannot be written (${error.code}).`, "RESOURCE_EXHAUSTED");
    }
    return { runId };
  }

  #checkMeantForMe({ protocolVersion, party, clock, participants }) {
    const mine = this.#settings;
    const clockFields = ["startUnixSeconds", "slotSeconds", "slots", "arrivalSlots"];
    for (const [what, own, given] of [
      ["protocol version", PROTOCOL_VERSION, protocolVersion],
      ["name", mine.name, party],
      ...clockFields.map((field) => [`clock.${field}`, mine.clock[field], clock[field]]),
      ...participants.map(({ name, bus }) => ["place", `${mine.name} at bus ${mine.bus}`, `${name} at bus ${bus}`]),
    ]) {
      demand(own === given, `This node's ${what} is ${own}, not ${given}.`, "FAILED_PRECONDITION");
    }
  }

  #run(runId) {
    demand(this.#open?.runId === runId, "That run is not open. Call BeginRun first.", "NOT_FOUND");
    return this.#open;
  }

  #depotAt(runId, slot, outlook) {
    const { commits, depot, horizonSlots } = this.#run(runId);
    const { slots } = this.#settings.clock;
    demand(slot === commits.length && slot < slots, `Slot ${slot} is not the next to commit.`, "OUT_OF_RANGE");
    const horizon = Math.min(horizonSlots, slots - slot);
    demand(outlook.marketPricesPerMwh.length === horizon, `The outlook must have ${horizon} prices.`);
    return depot;
  }

  #carryOut({ runId, slot, outlook, shares, settlement, powerKw: clearedKw }) {
    const depot = this.#depotAt(runId, slot, outlook);
    const plans = shares.map(({ quote }) => depot.plan(outlook, quote));
    const weights = shares.map(({ weight }) => weight);
    const powerKw = snapToZero(sum(plans.map((plan, i) => weights[i] * powerOf(plan))));
    const agrees = clearedKw === undefined || Math.abs(powerKw - clearedKw) <= 1e-3 + 1e-6 * Math.abs(clearedKw);
    demand(agrees, `The plans give ${powerKw} kW, not ${clearedKw} kW.`, "ABORTED");

    const { tradeKw, tradePricePerMwh, buyPricePerMwh, sellPricePerMwh } = settlement;
    const gridKw = powerKw - tradeKw;
    const perHour = (tradeKw * tradePricePerMwh + gridKw * (gridKw > 0 ? buyPricePerMwh : sellPricePerMwh)) / 1000;
    const bill = (perHour * this.#settings.clock.slotSeconds) / 3600;
    return { powerKw, tradeKw, profit: depot.carryOut(plans, weights) - bill };
  }
}
