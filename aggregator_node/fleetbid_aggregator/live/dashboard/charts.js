// The prices and the planned power of the slots ahead, as two charts on one time axis.
import { element, figure, filled } from "./page.js";

const LEFT_PX = 46;
const PANEL_PX = 84;
const TITLE_PX = 26;
const TICK_PX = 56;

function shape(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// A value holds for its whole slot. One that is missing leaves a gap.
function steps(values, x, y) {
  const step = (value, slot) => `${(values[slot - 1] ?? null) === null ? "M" : "L"}${x(slot)},${y(value)}H${x(slot + 1)}`;
  return values.map((value, slot) => (value === null ? "" : step(value, slot))).join("");
}

function panel(title, kind, values, top, x) {
  const least = Math.min(0, ...values);
  const most = Math.max(least < 0 ? 0 : 1, ...values);
  const y = (value) => top + TITLE_PX + (PANEL_PX * (most - value)) / (most - least);
  const levels = [least, most].flatMap((level) => [
    shape("path", { class: "rule", d: `M${LEFT_PX},${y(level)}H${x(values.length)}` }),
    shape("text", { x: LEFT_PX - 6, y: y(level) + 4, "text-anchor": "end" }, figure(level, most - least < 10 ? 1 : 0)),
  ]);
  const closing = kind === "power" ? `V${y(0)}H${x(0)}Z` : "";
  const line = shape("path", { class: kind, d: steps(values, x, y) + closing });
  return [shape("text", { x: LEFT_PX, y: top + 18 }, title), ...levels, line];
}

function ticks(slots, x, y) {
  const minutesOf = ({ time }) => 60 * time.slice(11, 13) + Number(time.slice(14, 16));
  const every = (minutes) => [...slots.keys()].filter((slot) => minutesOf(slots[slot]) % minutes === 0);
  const room = (x(slots.length) - LEFT_PX) / TICK_PX;
  const chosen = [15, 60, 120, 180, 360, 720, 1440].map(every).find((found) => found.length <= room) ?? [0];
  const label = (slot) => shape("text", { x: x(slot), y, "text-anchor": "middle" }, slots[slot].time.slice(11, 16));
  return chosen.filter((slot) => x(slot) < x(slots.length) - 12).map(label);
}

export function aheadChart(slots, widthPx) {
  const x = (slot) => LEFT_PX + ((widthPx - LEFT_PX - 4) * slot) / slots.length;
  const prices = slots.map((slot) => slot.price_per_mwh);
  const heightPx = 2 * (TITLE_PX + PANEL_PX) + 28;
  const chart = shape(
    "svg",
    { height: heightPx, role: "img", "aria-label": "The price and the cars' planned power in the slots ahead" },
    panel("Price per MWh", "price", prices, 0, x),
    panel("The cars' planned power, kW", "power", slots.map((slot) => slot.cars_kw), TITLE_PX + PANEL_PX + 6, x),
    ticks(slots, x, heightPx - 4),
  );
  const hasPrices = prices.some((price) => price !== null);
  return [chart, !hasPrices && element("p", { class: "muted" }, "No prices are known yet, so cars charge at once.")];
}
