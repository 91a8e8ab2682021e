// Draws GET /v1/status again and again, and sends a driver's changes to PUT /v1/sessions.
import { aheadChart } from "./charts.js";
import { bar, clock, element, figure, instantOf, kw } from "./page.js";

const REFRESH_MS = 2000;
const PATIENCE_MS = 10_000;
const MOST_CARS = 120;
const MOST_ROWS = 300;
const OVER_KW = 0.1;

const byId = (id) => document.getElementById(id);
const muted = (...texts) => element("p", { class: "muted" }, texts.filter(Boolean).join(" · "));
const line = (left, right) => element("div", { class: "line" }, left, right);
let status = null;
let asked = 0;

// A part is replaced only if it has changed, so that a press or a selection is not lost. The focus stays where it was.
function show(id, ...children) {
  const holder = byId(id);
  const fresh = [...element("div", {}, ...children).childNodes];
  const focused = holder.contains(document.activeElement) && document.activeElement.dataset.key;
  fresh.forEach((node, place) => {
    const old = holder.childNodes[place];
    if (!old) holder.append(node);
    else if (!old.isEqualNode(node)) keepingScroll(old, node);
  });
  while (holder.childNodes.length > fresh.length) holder.lastChild.remove();
  if (focused) [...holder.querySelectorAll("button")].find((button) => button.dataset.key === focused)?.focus({ preventScroll: true });
}

function keepingScroll(old, node) {
  const { scrollLeft, scrollTop } = old;
  old.replaceWith(node);
  if (scrollLeft || scrollTop) node.scrollTo(scrollLeft, scrollTop);
}

function tell(id, message) {
  byId(id).textContent = message;
  byId(id).hidden = !message;
}

function card(question, answer, detail, look = "") {
  return element("div", {}, element("dt", {}, question), element("dd", { class: `answer ${look}` }, answer), element("dd", { class: "muted" }, detail));
}

function cards() {
  const powerKw = status.sites.filter((site) => !site.parent).reduce((sum, site) => sum + site.power_kw, 0);
  const price = status.ahead[0]?.price_per_mwh ?? null;
  const short = status.short_count;
  return [
    card("Cars plugged in", figure(status.session_count, 0), short ? `${figure(short, 0)} will not be ready` : "All will be ready", short ? "warn" : ""),
    card("Power now", kw(powerKw), `${figure(status.energy_today_kwh)} kWh today`),
    card("Price now", price === null ? "Not known" : figure(price, 2), "per MWh"),
    card("Saved today", figure(status.saving_today, 2), "over charging at once"),
  ];
}

function siteRow(site) {
  const limitKw = site.import_limit_kw;
  const isOver = limitKw !== null && site.power_kw > limitKw + OVER_KW;
  const power = limitKw === null ? kw(site.power_kw) : `${figure(site.power_kw)} of ${kw(limitKw)}`;
  return element(
    "article",
    {},
    line(element("h3", {}, site.name || "No site"), element("span", { class: isOver ? "warn" : "" }, power)),
    limitKw !== null && bar(limitKw ? site.power_kw / limitKw : 1, "Power against the limit", isOver),
    muted(
      site.parent && `Behind ${site.parent}`,
      `${site.sessions} ${site.sessions === 1 ? "car" : "cars"}, ${kw(site.cars_kw)}`,
      site.load_kw > 0 && `building ${kw(site.load_kw)}${site.meter === "fresh" ? "" : " (assumed)"}`,
      site.solar_kw > 0 && `solar ${kw(site.solar_kw)}`,
      site.battery_soc !== null && `battery ${figure(100 * site.battery_soc, 0)}%`,
      limitKw !== site.connection_kw && "a lower limit was ordered",
    ),
  );
}

function doing(car) {
  if (car.state === "charging" || car.state === "discharging") {
    return `${car.state === "charging" ? "Charging" : "Discharging"} at up to ${kw(Math.abs(car.power_kw))}`;
  }
  if (car.state === "uncontrolled") return `Not under control, drawing ${kw(car.measured_kw)}`;
  if (car.state === "done") return "Done";
  const next = car.schedule.find((period) => period.power_kw > 0 && Date.parse(period.from) > Date.parse(status.time));
  return next ? `Waiting until ${clock(next.from, status.time)}` : "Waiting";
}

function carRow(car) {
  const button = (action, text, onclick, more = {}) => element("button", { class: "plain", "data-key": `${action} ${car.id}`, onclick, ...more }, text);
  const verdict = car.ready ? (car.state === "done" ? "Ready" : "Will be ready") : `Will lack ${figure(car.shortfall_kwh)} kWh`;
  const toggle = async () => tell("refusal", await change(car.id, { charge_now: !car.charge_now }));
  return element(
    "article",
    {},
    line(element("h3", {}, car.id), element("span", { class: car.ready ? "good" : "warn" }, verdict)),
    bar(car.energy_kwh ? car.delivered_kwh / car.energy_kwh : 1, "Energy delivered", !car.ready),
    element("p", {}, `${figure(car.delivered_kwh)} of ${figure(car.energy_kwh)} kWh by ${clock(car.departure, status.time)}${car.need_assumed ? " (assumed)" : ""}`),
    muted(doing(car), car.site, car.charger),
    element(
      "div",
      { class: "actions" },
      button("now", car.charge_now ? "Back to the plan" : "Charge now", toggle),
      button("need", "Change need", () => askForNeed(car.id)),
    ),
  );
}

function carRows() {
  if (!status.sessions.length) return [muted(status.session_count ? "No car matches." : "No car is plugged in.")];
  const isCut = status.sessions.length === MOST_CARS && status.session_count > MOST_CARS;
  return [...status.sessions.map(carRow), isCut && muted(`These are the ${MOST_CARS} most pressing. Search for another.`)];
}

function table(headings, rows) {
  const row = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  const body = rows.slice(0, MOST_ROWS).map((cells) => row("td", cells));
  const more = rows.length > MOST_ROWS && muted(`${figure(rows.length - MOST_ROWS, 0)} more. Search for one under Cars.`);
  return [element("div", { class: "table", tabindex: 0 }, element("table", {}, row("th", headings), body)), more];
}

function chargerTables() {
  const search = byId("search").value.toLowerCase();
  const inTrouble = (charger) => charger.disobeys || !charger.connected;
  const rows = status.chargers
    .filter((charger) => `${charger.id} ${charger.site}`.toLowerCase().includes(search))
    .sort((one, other) => inTrouble(other) - inTrouble(one))
    .map((charger) => [
      charger.id,
      element("span", { class: inTrouble(charger) ? "warn" : "" }, charger.disobeys ? `${charger.state}, ignores its limit` : charger.state),
      kw(charger.limit_kw),
      kw(charger.measured_kw),
      charger.version ?? "–",
      charger.last_contact ? clock(charger.last_contact, status.time) : "never",
      charger.site ?? "",
    ]);
  const unknown = status.unknown_chargers.map((each) => [each.id, each.address, clock(each.last_try, status.time), `${each.tries}`]);
  return [
    ...table(["Charger", "State", "Limit", "Measured", "OCPP", "Last contact", "Site"], rows),
    ...(unknown.length ? [element("h3", {}, "Unknown ids that tried to connect"), ...table(["Id", "From", "Last try", "Tries"], unknown)] : []),
  ];
}

function draw() {
  document.title = `${status.name} · fleetbid`;
  show("name", status.name);
  const pace = status.speed === 1 ? "" : `, ${figure(status.speed, 0)} times as fast as real time`;
  const market = status.market === "cleared" ? `mode ${status.mode}` : "planning alone";
  show("about", `${clock(status.time, status.time)} in ${status.timezone}${pace} · ${market}`);
  show("cards", cards());
  byId("problems-section").hidden = !status.problems.length;
  const problems = [...status.problems.map((problem) => problem.message), ...(status.more_problems ? [`And ${status.more_problems} more.`] : [])];
  show("problems", problems.map((message) => element("li", {}, message)));
  show("sites", status.sites.map(siteRow));
  show("ahead", aheadChart(status.ahead, byId("ahead").clientWidth));
  show("cars", carRows());
  byId("chargers-section").hidden = !status.chargers;
  if (status.chargers) show("chargers", chargerTables());
  document.body.dataset.drawn = "true";
}

async function call(path, options = {}) {
  const reply = await fetch(path, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (reply.status === 401) location.reload(); // That shows the page for signing in.
  return { isOk: reply.ok, body: await reply.json() };
}

async function refresh() {
  const number = ++asked;
  const query = new URLSearchParams({ sessions: MOST_CARS, search: byId("search").value });
  const reply = await call(`v1/status?${query}`).catch(() => null);
  if (number !== asked) return; // A later question is under way.
  const since = status ? ` What you see is from ${clock(status.time, status.time)}.` : "";
  tell("stale", reply?.isOk ? "" : `The aggregator does not answer.${since}`);
  document.body.classList.toggle("stale", !reply?.isOk);
  if (reply?.isOk) {
    status = reply.body;
    draw();
  }
}

// Returns why the change was not made, or "". With `peek`, the reply's limit does not count as passed on to a charger.
async function change(id, fields) {
  const request = { method: "PUT", body: JSON.stringify(fields) };
  const reply = await call(`v1/sessions/${encodeURIComponent(id)}?peek=true`, request).catch(() => null);
  await refresh();
  if (!reply) return "The aggregator did not answer, so the change may not have been made.";
  return reply.isOk ? "" : reply.body.error;
}

function askForNeed(id) {
  const car = status.sessions.find((each) => each.id === id);
  const { energy, departure } = byId("need-form").elements;
  const shown = { energy: `${Number(car.energy_kwh.toFixed(2))}`, departure: car.departure.slice(0, 16) };
  [energy.value, departure.value] = [shown.energy, shown.departure];
  byId("need-title").textContent = id;
  byId("need-zone").textContent = `Leaves at, in ${status.timezone}`;
  tell("need-refusal", "");
  byId("need-form").onsubmit = async (event) => {
    event.preventDefault();
    // What was left alone is not sent, so that an assumed need does not turn into a ceiling.
    const fields = {
      ...(energy.value !== shown.energy && { energy_kwh: energy.valueAsNumber }),
      ...(departure.value !== shown.departure && { departure: instantOf(departure.value, status.timezone) }),
    };
    const refusal = await change(id, fields);
    tell("need-refusal", refusal);
    if (!refusal) byId("need").close();
  };
  byId("need").showModal();
}

async function keepFresh() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keepFresh, REFRESH_MS);
  }
}

byId("need-cancel").addEventListener("click", () => byId("need").close());
byId("search").addEventListener("input", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
keepFresh();
