// What all charts share. Plotly is large, so a page asks for it only once the rest can be read.
"use strict";

const MEMBER_DASHES = ["dash", "dot", "dashdot"];
const MEMBER_COLOURS = 6;
const DARK = matchMedia("screen and (prefers-color-scheme: dark)");

const loadPlotly = () => loadScript("assets/plotly.min.js");
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads HTML in labels.
const plotlyText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** A trace's `meta` names its colour, and its swatch in the legend. */
const lineOf = (name, meta, width, dash) => ({ name, meta, mode: "lines", line: { color: colour(meta), width, dash } });

/** When the colours start again, each gets another dash. */
function memberLine(name, place) {
  const dash = MEMBER_DASHES[(place + Math.floor(place / MEMBER_COLOURS)) % MEMBER_DASHES.length];
  return lineOf(name, `member-${place % MEMBER_COLOURS}`, 1.75, dash);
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
  return Plotly.react(node, safe, whole, { displayModeBar: false, responsive: true }).then(() => fitToPaper(node));
}

// Printing lays the page out again without waiting for Plotly, so a drawing must be able to scale by itself.
function fitToPaper(node) {
  for (const svg of $$(".main-svg", node)) {
    svg.setAttribute("viewBox", `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`);
  }
  if (!node.dataset.drawn) node.on("plotly_afterplot", () => fitToPaper(node));
  node.dataset.drawn = true;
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
