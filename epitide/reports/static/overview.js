// Joins the controls, the table and the chart. The address holds the signal and the region, so that it can be shared.
"use strict";

const overview = JSON.parse($("#overview").textContent);
const table = new RegionTable();
const state = { view: overview.views[0], region: null, period: "week", span: "recent", members: false };
let newestDrawing = 0;

function select(key, code) {
  const view = overview.views.find((each) => each.key === key) ?? state.view;
  view.regions ??= regionsOf(view);
  state.view = view;
  state.region = view.regions.find(({ region }) => region === code) ?? view.regions[view.largest];
  state.missing = code != null && code !== state.region.region ? code : null;
  if (view.period === "week") state.period = "week";
  table.show(view, state.region);
  showForecast();
}

function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const isSection = document.getElementById(location.hash.slice(1) || null);
  if (!isSection || !state.region) select(address.get("signal") ?? overview.views[0].key, address.get("region"));
}

function summaryOf({ view, region, missing }, origin) {
  const format = (value) => formatForecast(value, view.kind);
  const when = (date) => `${view.kind === "count" ? "in the week to" : "on"} ${shortDate(date)}`;
  const latest = formatNumber(region.latest, view.kind);
  const [median, low, high] = region.forecast.at(-1) ?? [];
  return present([
    missing && `This signal has no data for “${missing}”, so the largest region is shown.`,
    region.latest == null ? null : `The latest figure is ${latest} ${when(region.latestDate)}.`,
    median == null
      ? "There is no current forecast."
      : `The forecast is about ${format(median)} ${when(view.targets.at(-1))}, ` +
        `with a 95% range of ${format(low)} to ${format(high)}.`,
    origin && origin !== overview.origin ? `This region was last forecast on ${fullDate(origin)}.` : null,
  ]).join(" ");
}

function showProblems(problems) {
  const item = ({ kind, date, detail }) =>
    element("li", {}, element("strong", {}, date ? `${kind}, ${fullDate(date)}. ` : `${kind}. `), detail);
  $("#chart-problems").hidden = !problems.length;
  $("#chart-problems summary").textContent = `Warnings and notes (${problems.length})`;
  $("#chart-problems ul").replaceChildren(...problems.map(item));
}

function showControls({ view, region, period, span, members }) {
  const chosen = { signal: view.key, period, span };
  for (const input of document.querySelectorAll(".choice input")) input.checked = chosen[input.name] === input.value;
  $("[name=members]").checked = members;
  $("#period").hidden = view.period === "week";
  $("#chart-title").replaceChildren(element("bdi", {}, region.name), " ", element("span", {}, view.label));
  $("#chart-unit").textContent =
    view.kind === "count" ? `Total for each ${period}` : view.period === period ? "" : "On the last day of each week";
}

async function showForecast() {
  const drawing = ++newestDrawing;
  const { view, region, period } = state;
  const file = `${overview.views.indexOf(view)}-${Math.floor(region.row / overview.regionsPerFile)}`;
  const at = region.row % overview.regionsPerFile;
  showControls(state);
  $("#chart-summary").textContent = summaryOf(state);
  try {
    await loadScript(`data/${file}.js`);
    // Plotly is large, so it is asked for only now that the rest of the page can be read.
    await loadScript("assets/plotly.min.js");
  } catch (error) {
    if (drawing !== newestDrawing) return;
    $("#forecast").classList.add("failed");
    $("#chart-summary").append(` ${error.message}`);
    return;
  }
  if (drawing !== newestDrawing) return;
  const data = chartData[file];
  $("#forecast").classList.remove("failed");
  $("#chart-summary").textContent = summaryOf(state, data.origins[at]);
  showProblems(data.problems[at]);
  drawChart(seriesOf(data, at, state), view.kind, period);
}

$("#signal").addEventListener("change", ({ target }) => {
  location.hash = linkTo({ key: target.value }, state.region.region);
});

$("#forecast").addEventListener("change", ({ target }) => {
  state[target.name] = target.type === "checkbox" ? target.checked : target.value;
  // Daily history goes back one year.
  if (state.period === "day" && state.span === "all") {
    Object.assign(state, target.name === "span" ? { period: "week" } : { span: "year" });
  }
  showForecast();
});

$("#region-table").addEventListener("click", ({ target }) => {
  if (!target.closest("a")) return;
  $("#forecast").scrollIntoView();
  setTimeout(() => $("#forecast").focus({ preventScroll: true }));
});

addEventListener("hashchange", followAddress);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", showForecast);
followAddress();
