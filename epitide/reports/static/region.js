// The region page: joins the address, the controls, the charts and the download.
"use strict";

// What the address asks for, once it has been loaded.
const state = {};
const siteTitle = document.title;
const PART_NAMES = {
  season: _("The season"),
  scenarios: _("What if"),
  beds: _("Beds"),
  alarms: _("Outbreak alarms"),
  covariates: _("What the covariates did"),
  groups: _("Groups side by side"),
};
let newestChoice = 0;

/** The file that holds a region, and the region's place in it. */
async function loadCharts(view, { row }) {
  const name = `${view.number}-${Math.floor(row / site.regionsPerFile)}`;
  const data = await once(`unpacked ${name}`, async () => {
    const { packed } = await loadData(name);
    try {
      const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
      return await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
    } catch {
      throw new Error(_("{file} is damaged.", { file: `data/${name}.js` }));
    }
  });
  return { data, at: row % site.regionsPerFile };
}

async function choose(key) {
  const choice = ++newestChoice;
  const asked = address();
  const totals = site.views.find((each) => each.key === key);
  const regions = await loadRegions(totals);
  const total = regions.find((each) => each.region === asked.get("region")) ?? regions[totals.largest];
  const strata = (totals.strata ? await loadRegions(totals.strata) : [])
    .filter((each) => each.region === total.region)
    .sort((one, other) => one.stratum.localeCompare(other.stratum, "en", { numeric: true }));
  const region = strata.find((each) => each.stratum === asked.get("stratum")) ?? total;
  const view = region === total ? totals : totals.strata;
  const { data, at } = await loadCharts(view, region);
  const groups = await Promise.all(strata.map(async (row) => ({ row, ...(await loadCharts(totals.strata, row)) })));
  if (choice !== newestChoice) return;
  if (totals !== state.totals) $("#region-names").replaceChildren(...regions.map(({ name }) => element("option", { value: name })));
  const period = asked.get("period") === "day" && view.period === "day" ? "day" : view.mainPeriod;
  const [members, earlier] = [asked.has("members"), asked.has("earlier") && period !== "day"];
  const isNew = region !== state.region;
  Object.assign(state, { totals, total, view, region, data, at, groups, period, members, earlier });
  showName(asked);
  if (isNew) showRegion([total, ...strata]);
  showControls();
  await loadPlotly();
  if (choice === newestChoice) await (region === state.drawn ? drawForecast() : drawAll());
}

function showName(asked) {
  const { region } = state;
  const [code, stratum] = [asked.get("region") ?? region.region, asked.get("stratum") ?? region.stratum];
  document.title = `${region.name} · ${siteTitle}`;
  $("h1").replaceChildren(element("bdi", {}, region.name));
  $("#missing").hidden = code === region.region && stratum === region.stratum;
  $("#missing").textContent =
    code === region.region
      ? _("There is no group “{name}” here, so the total is shown.", { name: stratum })
      : _("This signal has no data for “{name}”, so the largest region is shown.", { name: code });
  if ($("#missing").hidden) $("#missing").replaceChildren();
}

function leaveOut(part) {
  $(`#${part}`).hidden = true;
  $("#left-out").append(element("p", { class: "notice" }, _("“{part}” could not be drawn, and is left out.", { part: PART_NAMES[part] })));
}

/** A fault in a part that stands beside the forecast costs only that part. */
async function optionally(part, show) {
  try {
    if (!$(`#${part}`).dataset.failed) await show();
  } catch (error) {
    console.error(error);
    $(`#${part}`).dataset.failed = true;
    leaveOut(part);
  }
}

function showRegion(rows) {
  const { view, region, data, at } = state;
  const notes = data.notes[at];
  $("#left-out").replaceChildren();
  for (const part of Object.keys(PART_NAMES)) delete $(`#${part}`).dataset.failed;
  showNotes(view, region, notes, data);
  showStrata(rows, region);
  optionally("alarms", () => showAlarms(view, notes));
  optionally("season", () => showSeason(view, notes));
  optionally("scenarios", () => showScenarios(notes));
  optionally("covariates", () => showCovariates(view, notes));
  for (const part of new Set(data.failed)) leaveOut(part);
  state.drawn = null;
}

function showStrata(rows, shown) {
  const hadFocus = $("#strata").contains(document.activeElement);
  const inOrder = rows.slice(1);
  const option = (row) => {
    const input = element("input", { type: "radio", name: "stratum", value: row.stratum, checked: row === shown ? "" : null });
    return element("label", {}, input, element("span", {}, row === rows[0] ? _("Total") : row.stratum));
  };
  $("#strata").hidden = !inOrder.length;
  $("#strata fieldset").replaceChildren(...(inOrder.length ? [rows[0], ...inOrder].map(option) : []));
  if (hadFocus) $("#strata :checked")?.focus();
}

function unitOf(view, period) {
  if (view.kind !== "count") return view.period === period ? "" : _("On the last day of each week");
  return { day: _("Total for each day"), week: _("Total for each week"), month: _("Total for each month") }[period];
}

function showControls() {
  const { view, period, data } = state;
  const chosen = { period, span: askedRange() ? null : askedSpan() };
  for (const input of $$("#forecast input")) {
    input.checked = input.type === "radio" ? chosen[input.name] === input.value : state[input.name];
  }
  $("#period").hidden = view.period !== "day";
  // Days are kept only for recent months, and earlier forecasts only for weeks.
  $("#span [value=year]").parentElement.hidden = period === "day";
  $("[name=earlier]").parentElement.hidden = period === "day" || !data.earlier.length;
  $("#chart-title").textContent = view.label;
  $("#chart-unit").textContent = unitOf(view, period);
}

const shownSeries = () => seriesOf(state.data, state.at, state);
const shownRange = () => rangeOf(shownSeries(), $("#chart").clientWidth);
const drawForecast = (range = shownRange()) => drawChart(shownSeries(), state.view, range);

function drawBeside(title, note, traces, layout, within = $("#beside")) {
  const figure = $("#small-chart").content.firstElementChild.cloneNode(true);
  figure.querySelector("strong").textContent = title;
  figure.querySelector("small").textContent = note;
  for (const part of $$("[role]", figure)) part.ariaLabel = title;
  const columns = traces.filter(({ meta }) => meta).reverse();
  const dates = [...new Set(columns.flatMap(({ x }) => x))].sort().reverse();
  const rows = dates.map((date) => [fullDate(date), ...columns.map(({ x, text }) => text[x.indexOf(date)])]);
  fillTable(figure.querySelector("table"), [_("Date"), ...columns.map(({ name }) => name)], rows);
  within.append(figure);
  return () => plot(figure.querySelector(".drawing"), traces, layout);
}

function rtChart({ dates, values }, at) {
  const known = (series) => series.filter((_, step) => values[at][0][step] != null);
  const [middle, low, high] = values[at].map(known);
  if (!middle.length) return null;
  const format = (value) => (value == null ? "–" : TWO_DECIMALS.format(value));
  const line = { x: dates, y: values[at][0], ...lineOf("Rt", "accent", 2), ...hover(values[at][0].map(format)) };
  const traces = [...bandOf(_("90% range"), known(dates), low, high, "band-95", format), { ...line, x: known(dates), y: middle, text: known(line.text) }];
  return drawBeside("Rt", _("With its 90% range. Above 1, counts grow."), traces, { shapes: [ruleAt(1)], yaxis: { rangemode: "normal" } });
}

function contextChart(values, [title, unit, kind], dates) {
  const first = values.findIndex((value) => value != null);
  if (first < 0) return null;
  const [x, y] = [dates.slice(first), values.slice(first)];
  const text = y.map((value) => formatNumber(value, { kind, hiddenBelow: kind === "rate" ? 0 : state.view.hiddenBelow }));
  return drawBeside(title, unit, [{ x, y, ...lineOf(title, "ink", 1.75), ...dots(3), ...hover(text) }], {});
}

async function drawAll() {
  const { data, at, view, groups, totals } = state;
  state.drawn = state.region;
  for (const drawing of $$(".plots .drawing")) Plotly.purge(drawing);
  for (const plots of $$(".plots")) plots.replaceChildren();
  const rt = data.rt && rtChart(data.rt, at);
  $("#rt-note").hidden = !rt && data.notes[at].trend.rt == null;
  const context = data.context.map((values, place) => contextChart(values[at], data.contextNames[place], data.contextDates));
  // Drawn only once all have their places, which decide their widths.
  await Promise.all([
    drawForecast(),
    optionally("season", () => drawSeasons(data, at, view)),
    optionally("groups", () => drawGroups(groups, totals.strata)),
    optionally("scenarios", () => drawScenarios(data, at, view)),
    ...present([rt, ...context]).map((draw) => draw()),
  ]);
}

$("#forecast").addEventListener("change", ({ target }) => {
  const value = target.type === "checkbox" ? (target.checked ? "1" : null) : target.value;
  const afresh = { period: { span: null, from: null, to: null }, span: { from: null, to: null } };
  changeAddress({ ...afresh[target.name], [target.name]: value });
});

function findRegion({ target }) {
  const words = searchable(target.value.trim());
  const regions = words ? (state.totals?.regions ?? []) : [];
  const found = regions.find(({ name }) => name === target.value) ?? regions.find(({ searchText }) => searchText.includes(words));
  Object.assign($("#missing"), { hidden: Boolean(found) || !words, textContent: _("No region matches “{name}”.", { name: target.value }) });
  if (!found) return;
  target.value = "";
  changeAddress({ region: found.region });
}

$("#finder").addEventListener("change", findRegion);
$("#finder").addEventListener("keydown", (event) => event.key === "Enter" && findRegion(event));
$("#strata").addEventListener("change", ({ target }) => changeAddress({ stratum: target.value === "all" ? null : target.value }));
$("#download").addEventListener("click", () => state.view && download(state, shownSeries(), shownRange()));
followZooming($("#chart"), $("#zoom"), { series: shownSeries, range: shownRange, preview: drawForecast });
DARK.addEventListener("change", () => state.drawn && drawAll());
followAddress((key) =>
  choose(key).catch((error) => {
    // The name of the region that was shown before would pass for that of this one.
    $("h1").textContent = _("Regions");
    document.title = siteTitle;
    throw error;
  }),
);
