// The rules that the .proto files state on a request's fields. Breaking one is INVALID_ARGUMENT.

import { sum } from "./depot.js";

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function demand(condition, message, status = "INVALID_ARGUMENT") {
  if (!condition) throw new Refusal(status, message);
}

// Every comparison with NaN is false, so each check here says what must be true.
export function checkNumbers(what, ...numbers) {
  const bounded = numbers.every((number) => Math.abs(number) <= 1e9);
  demand(bounded, `${what}: every number must be finite, and at most 1e9 in size.`);
}

export function checkBeginning({ runId, clock, horizonSlots, participants }) {
  demand(/^[A-Za-z0-9_-]{1,64}$/.test(runId), "run_id must be 1 to 64 letters, digits, - or _.");
  demand(clock, "clock is missing.");
  demand(horizonSlots > 0, "horizon_slots must be at least 1.");
  demand(participants.length > 0, "participants is empty.");
  demand(new Set(participants.map(({ name }) => name)).size === participants.length, "participants repeats a name.");
}

export function checkOutlook(outlook) {
  demand(outlook?.marketPricesPerMwh.length > 0, "outlook has no prices.");
  demand(outlook.sellRatio >= 0 && outlook.sellRatio <= 1, "outlook.sell_ratio must be from 0 to 1.");
  for (const price of outlook.marketPricesPerMwh) checkNumbers("outlook", price);
}

export function checkPrices(what, prices) {
  demand(prices, `${what} is missing.`);
  checkNumbers(what, prices.buyPricePerMwh, prices.sellPricePerMwh);
  demand(prices.sellPricePerMwh <= prices.buyPricePerMwh, `${what}: the selling price is above the buying price.`);
}

export function checkCommit({ outlook, shares, settlement, powerKw = 0 }) {
  checkOutlook(outlook);
  demand(shares.length >= 1 && shares.length <= 1000, "There must be from 1 to 1000 shares.");
  for (const { quote, weight } of shares) {
    checkPrices("quote", quote);
    demand(weight >= 0 && weight <= 1, "Every weight must be from 0 to 1.");
  }
  demand(Math.abs(sum(shares.map(({ weight }) => weight)) - 1) <= 1e-9, "The weights must sum to 1.");
  checkPrices("settlement", settlement);
  checkNumbers("power_kw and the trade", powerKw, settlement.tradeKw, settlement.tradePricePerMwh);
  const within = settlement.tradeKw >= Math.min(powerKw, 0) - 1e-6 && settlement.tradeKw <= Math.max(powerKw, 0) + 1e-6;
  demand(within, "settlement.trade_kw must lie between 0 and power_kw.");
}
