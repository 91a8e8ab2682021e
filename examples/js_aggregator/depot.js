// The private part: a depot of vans that charge but never discharge. Put your own fleet in its place.
//
// A van plugs in at the start of every slot with arrivals. Its owner pays a fee for each kWh.

const STAY_HOURS = 2;
const NEED_KWH = 30;
const CHARGER_KW = 22;
const FEE_PER_MWH = 80;

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

export class Depot {
  #clock;
  #slotHours;
  #slot = 0;
  #vans = [];

  constructor(clock) {
    this.#clock = clock;
    this.#slotHours = clock.slotSeconds / 3600;
    this.#plugIn();
  }

  #plugIn() {
    if (this.#slot < this.#clock.arrivalSlots) {
      this.#vans.push({ missingKwh: NEED_KWH, slotsLeft: Math.ceil(STAY_HOURS / this.#slotHours) });
    }
  }

  // Each van's power in the current slot, and all that the plan costs but that slot's energy bill.
  // Vans never sell, so only buying prices matter.
  plan(outlook, quote) {
    const prices = [quote.buyPricePerMwh, ...outlook.marketPricesPerMwh.slice(1)];
    const schedules = this.#vans.map((van) => this.#schedule(van, prices, quote.greedy));
    const cost = (kwh, ahead) => (kwh / 1000) * ((ahead === 0 ? 0 : prices[ahead]) - FEE_PER_MWH);
    return {
      vanPowersKw: schedules.map((kwh) => kwh[0] / this.#slotHours),
      laterCost: sum(schedules.flatMap((kwh) => kwh.map(cost))),
    };
  }

  // A van's kWh by slot. It fills the cheapest slots first: as far as it must to be full when it leaves, and further
  // while the fee is above the price. The sort is stable, so ties always go to the earlier slot.
  #schedule(van, prices, greedy) {
    const slotKwh = CHARGER_KW * this.#slotHours;
    const kwh = prices.slice(0, van.slotsLeft).fill(0);
    const canWaitKwh = (van.slotsLeft - kwh.length) * slotKwh;
    const order = greedy ? [...kwh.keys()] : [...kwh.keys()].sort((a, b) => prices[a] - prices[b]);
    let missingKwh = van.missingKwh;
    for (const ahead of order) {
      const wantedKwh = greedy || prices[ahead] < FEE_PER_MWH ? missingKwh : missingKwh - canWaitKwh;
      kwh[ahead] = Math.min(Math.max(wantedKwh, 0), slotKwh);
      missingKwh -= kwh[ahead];
    }
    return kwh;
  }

  // Carries out a weighted mean of plans and moves to the next slot. Returns the fees that it earned.
  carryOut(plans, weights) {
    const chargedKwh = this.#vans.map(
      (_, place) => sum(plans.map((plan, i) => weights[i] * plan.vanPowersKw[place])) * this.#slotHours,
    );
    this.#vans = this.#vans
      .map((van, place) => ({ missingKwh: van.missingKwh - chargedKwh[place], slotsLeft: van.slotsLeft - 1 }))
      .filter((van) => van.slotsLeft > 0);
    this.#slot += 1;
    this.#plugIn();
    return (sum(chargedKwh) / 1000) * FEE_PER_MWH;
  }
}
