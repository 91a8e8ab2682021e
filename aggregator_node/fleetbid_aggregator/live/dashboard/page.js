// Building the page, and wording figures and times. A name only ever becomes a text node, never markup.

export function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child !== null && child !== false));
  return node;
}

export function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function figure(value, decimals = 1) {
  const rounded = Number(value.toFixed(decimals)) + 0; // Adding zero turns -0 into 0.
  return rounded.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

export const kw = (value) => `${figure(value)} kW`;

// The API writes times in the market's zone, which may not be the browser's. So they are cut from its text.
export function clock(time, now) {
  const hour = time.slice(11, 16);
  if (time.slice(0, 10) === now.slice(0, 10)) return hour;
  const look = { weekday: "short", day: "numeric", month: "short", timeZone: "UTC" };
  return `${new Date(`${time.slice(0, 10)}T00:00Z`).toLocaleDateString("en-GB", look)} ${hour}`;
}

function offsetMs(instantMs, timeZone) {
  const wall = new Date(instantMs).toLocaleString("sv-SE", { timeZone });
  return Date.parse(`${wall.replace(" ", "T")}Z`) - instantMs;
}

// When the market's clocks show this time. Around a change of the clocks it is the earlier reading, so no car is late.
export function instantOf(wall, timeZone) {
  const wallMs = Date.parse(`${wall}Z`);
  const candidates = [-1, 1].map((days) => wallMs - offsetMs(wallMs + days * 86_400_000, timeZone));
  const shown = candidates.filter((instantMs) => instantMs + offsetMs(instantMs, timeZone) === wallMs);
  return new Date(Math.min(...(shown.length ? shown : candidates))).toISOString();
}

export function bar(share, label, isOver = false) {
  const percent = Math.round(100 * Math.min(Math.max(share, 0), 1));
  const fill = element("div");
  fill.style.width = `${percent}%`;
  return element("div", { class: isOver ? "bar over" : "bar", role: "meter", "aria-valuenow": percent, "aria-label": label }, fill);
}
