// Draws each figure's JSON with plotly.js, and gives all charts one look and one time axis.
"use strict";

const timeline = JSON.parse(document.getElementById("timeline").textContent);
const WHOLE_RUN = [-0.5, timeline.labels.length - 0.5];
const DAY_MINUTES = 1440;
const TICK_DAYS = [1, 2, 4, 7, 14, 28, 56, 91, 182, 364];
const TICK_MINUTES = [1, 5, 15, 30, 60, 120, 180, 360, 720, ...TICK_DAYS.map((days) => days * DAY_MINUTES)];
const TICK_WIDTH_PX = 58;
const timePlots = [];
let shownRange = WHOLE_RUN;

function labelParts(point) {
  const [day, month, , clock, zone] = timeline.labels[point].split(" ");
  return { date: `${day} ${month}`, clock, zone };
}

// The points in `range` at which the wall clock reaches a multiple of `step` minutes.
function roundPoints([from, to], step) {
  const points = [];
  const { minutes } = timeline;
  for (let point = Math.max(0, Math.ceil(from + 0.5)); point <= Math.min(to + 0.5, minutes.length - 1); point++) {
    const passed = point > 0 && Math.floor(minutes[point] / step) > Math.floor(minutes[point - 1] / step);
    if (passed || minutes[point] % step === 0) points.push(point);
  }
  return points;
}

function timeTicks(plot, range) {
  const widthPx = plot.querySelector(".nsewdrag")?.getBoundingClientRect().width ?? plot.clientWidth - 80;
  const room = Math.max(2, widthPx / TICK_WIDTH_PX + 0.5);
  const step = TICK_MINUTES.find((minutes) => roundPoints(range, minutes).length <= room) ?? TICK_MINUTES.at(-1);
  const round = roundPoints(range, step);
  const points = round.length ? round : roundPoints(range, 1).slice(0, 1);
  const parts = points.map(labelParts);
  const clocksChange = parts.some(({ zone }) => zone !== parts[0].zone);
  const ticktext = parts.map(({ date, clock, zone }, index) => {
    if (step >= DAY_MINUTES) return date;
    const before = parts[index - 1];
    const below = [date !== before?.date && date, clocksChange && zone !== before?.zone && zone];
    return [clock, below.filter(Boolean).join(" ")].join("<br>");
  });
  // A point stands in the middle of its span, so its start is half a step before it.
  return { tickvals: points.map((point) => point - 0.5), ticktext };
}

function timeAxis(plot) {
  return {
    type: "linear",
    title: { text: timeline.title },
    range: [...WHOLE_RUN],
    minallowed: WHOLE_RUN[0],
    maxallowed: WHOLE_RUN[1],
    hoverformat: "d",
    labelalias: { ...timeline.labels },
    tickangle: 0,
    ticks: "outside",
    zeroline: false,
    ...timeTicks(plot, WHOLE_RUN),
  };
}

// Give a chart the range that all share, and the ticks that its width has room for.
function fitTimeAxis(plot) {
  const { tickvals, ticktext } = timeTicks(plot, shownRange);
  const { xaxis } = plot.layout;
  if (`${xaxis.range} ${xaxis.tickvals}` === `${shownRange} ${tickvals}`) return;
  // Unlike relayout, update does not fire the event that followZoom answers.
  Plotly.update(plot, {}, { "xaxis.range": [...shownRange], "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
}

function showRange(range) {
  shownRange = range;
  timePlots.forEach(fitTimeAxis);
}

function followZoom(change) {
  if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) {
    showRange([change["xaxis.range[0]"] ?? shownRange[0], change["xaxis.range[1]"] ?? shownRange[1]]);
  } else if (change["xaxis.autorange"] || change["xaxis.range"]) {
    showRange(change["xaxis.range"] ?? WHOLE_RUN);
  }
}

function template() {
  const axis = {
    automargin: true,
    gridcolor: "#e8ebef",
    linecolor: "#c3c9d0",
    tickcolor: "#c3c9d0",
    zerolinecolor: "#9aa3ad",
    exponentformat: "none",
    separatethousands: true,
    title: { standoff: 8, font: { size: 12 } },
  };
  return {
    layout: {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#454f5b" },
      margin: { l: 56, r: 16, t: 28, b: 44 },
      xaxis: { ...axis, showgrid: false, showline: true, spikecolor: "#5a6573", spikethickness: -1, spikedash: "dot" },
      yaxis: { ...axis, ticklabelstandoff: 4 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", bgcolor: "rgba(0,0,0,0)" },
      hovermode: "x unified",
      hoverlabel: { bgcolor: "white", bordercolor: "#c3c9d0", font: { color: "#1c2530" }, namelength: -1 },
      modebar: { bgcolor: "rgba(255,255,255,0)", color: "#9aa3ad", activecolor: "#1c2530" },
      // On a touch screen a drag has to scroll the page, until the reader picks the zoom tool.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    },
  };
}

// A line would start and end in the middle of a span. One more point beyond each end takes it to the edges.
function reachEdges(trace) {
  Object.assign(trace, { x0: -1, y: [trace.y[0], ...trace.y, trace.y.at(-1)] });
}

async function draw(figure) {
  const plot = figure.querySelector(".plot");
  const { data, layout, overTime } = JSON.parse(figure.querySelector("script").textContent);
  if (overTime) {
    layout.xaxis = timeAxis(plot);
    if (data[0].type === "heatmap") layout.xaxis.title.standoff = 16; // plotly.js sets it closer there.
    data.filter((trace) => trace.mode === "lines").forEach(reachEdges);
  }
  const config = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
    toImageButtonOptions: { format: "svg", filename: figure.querySelector("figcaption").textContent },
  };
  await Plotly.newPlot(plot, data, { ...layout, template: template() }, config);
  if (overTime) {
    timePlots.push(plot);
    fitTimeAxis(plot);
    plot.on("plotly_relayout", followZoom);
  }
}

async function drawAll() {
  for (const figure of document.querySelectorAll("figure")) {
    await draw(figure).catch(console.error);
    await new Promise((resume) => setTimeout(resume)); // Let the browser paint and scroll.
  }
  document.body.dataset.drawn = "true";
}

let resizing;
let width = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === width) return; // A phone's height changes as it scrolls.
  width = innerWidth;
  clearTimeout(resizing);
  resizing = setTimeout(() => timePlots.forEach(fitTimeAxis), 400);
});
drawAll();
