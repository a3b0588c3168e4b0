// What all charts share. Plotly is large, so a page asks for it only once the rest can be read.
"use strict";

const MEMBER_DASHES = ["dash", "dot", "dashdot"];
const MEMBER_COLOURS = 6;
const DARK = matchMedia("screen and (prefers-color-scheme: dark)");

/** Plotly's own locales are separate downloads, and the browser knows the same words. */
function pageLocale() {
  const names = (count, dateOf, options) => Array.from({ length: count }, (unused, at) => dateFormat(options)(dateOf(at)));
  const months = (month) => names(12, (at) => Date.UTC(2024, at, 15), { month });
  const days = (weekday) => names(7, (at) => Date.UTC(2024, 0, 7 + at), { weekday });
  const symbol = (type) => ONE_DECIMAL.formatToParts(12345.6).find((part) => part.type === type).value;
  const dates = { days: days("long"), shortDays: days("short"), months: months("long"), shortMonths: months("short") };
  return { moduleType: "locale", name: "page", dictionary: {}, format: { ...dates, decimal: symbol("decimal"), thousands: symbol("group") } };
}

const loadPlotly = () => once("plotly", () => loadScript("assets/plotly.min.js").then(() => Plotly.register(pageLocale())));
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads HTML in labels.
const plotlyText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** A trace's `meta` names its colour, and its swatch in the legend. */
const lineOf = (name, meta, width, dash) => ({ name, meta, mode: "lines", line: { color: colour(meta), width, dash } });

/** Beyond the sheet's own colours, steps of the golden angle keep the hues apart. */
function memberLine(name, place) {
  const hue = Math.round(137.5 * (place - MEMBER_COLOURS)) % 360;
  if (place >= MEMBER_COLOURS) document.documentElement.style.setProperty(`--member-${place}`, `hsl(${hue}, 70%, 45%)`);
  return lineOf(name, `member-${place}`, 1.75, MEMBER_DASHES[place % MEMBER_DASHES.length]);
}

function ruleAt(y) {
  const line = { color: colour("muted"), width: 1, dash: "dot" };
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line };
}

function plot(node, traces, { xaxis, yaxis, ...layout }) {
  const axis = { fixedrange: true, automargin: true, gridcolor: colour("rule"), linecolor: colour("reported") };
  const safe = traces.map((trace) => ({ ...trace, name: plotlyText(trace.name ?? ""), text: trace.text?.map(plotlyText) }));
  const whole = {
    margin: { l: 8, r: 8, t: 8, b: 28 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(document.body).fontFamily, color: colour("muted"), size: 12 },
    showlegend: false,
    dragmode: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("ink") }, namelength: -1 },
    xaxis: {
      ...axis,
      type: "date",
      showgrid: false,
      showline: true,
      zeroline: false,
      spikecolor: colour("reported"),
      spikethickness: 1,
      ticks: "outside",
      tickcolor: colour("reported"),
      ...((xaxis?.type ?? "date") === "date" && {
        hoverformat: "%-d %b %Y",
        tickformatstops: [
          { dtickrange: [null, 27 * DAY_MS], value: "%-d %b\n%Y" },
          { dtickrange: [27 * DAY_MS, null], value: "%b\n%Y" },
        ],
      }),
      ...xaxis,
    },
    yaxis: { ...axis, rangemode: "tozero", showline: false, zeroline: false, tickformat: ",~f", ticklabelstandoff: 5, ...yaxis },
    ...layout,
  };
  return Plotly.react(node, safe, whole, { displayModeBar: false, responsive: true, locale: "page" }).then(() => fitToPaper(node));
}

// Printing lays the page out again without waiting for Plotly, so a drawing must be able to scale by itself.
function fitToPaper(node) {
  for (const svg of $$(".main-svg", node)) {
    svg.setAttribute("viewBox", `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`);
  }
  if (node.dataset.drawn) return;
  node.on("plotly_afterplot", () => fitToPaper(node));
  node.addEventListener("pointerup", (event) => event.pointerType !== "mouse" && showValuesAt(node, event));
  node.dataset.drawn = true;
}

const plotAreaOf = (node) => node.querySelector(".nsewdrag").getBoundingClientRect();

/** A finger cannot hover. The wait lets Plotly first clear the labels, as it does when a touch ends. */
function showValuesAt(node, { clientX }) {
  const { left, width, height } = plotAreaOf(node);
  setTimeout(() => Plotly.Fx.hover(node, { xpx: Math.min(Math.max(clientX - left, 1), width - 1), ypx: height / 2 }, "xy"), 80);
}

function legendEntries(traces) {
  const shape = ({ line, mode, type, stackgroup }) => (type || stackgroup ? "bar" : mode === "markers" ? "point" : line?.dash);
  const swatch = (trace) => element("i", { class: `${trace.meta} ${shape(trace) ?? ""}`, style: `color: var(--${trace.meta})` });
  const named = new Map(traces.filter(({ meta }) => meta).map((trace) => [trace.legend_name ?? trace.name, trace]));
  return [...named].map(([name, trace]) => element("li", {}, swatch(trace), name));
}

function fillTable(table, titles, rows) {
  const row = ([heading, ...texts]) =>
    element("tr", {}, element("th", { scope: "row" }, heading), ...texts.map((text) => element("td", {}, text)));
  table.replaceChildren(
    element("thead", {}, element("tr", {}, ...titles.map((title) => element("th", { scope: "col" }, title)))),
    element("tbody", {}, ...rows.map(row)),
  );
}
