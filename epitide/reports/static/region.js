// The region page: joins the address, the controls, the charts and the download.
"use strict";

const state = { period: "week", span: "recent", members: false, earlier: false };
const siteTitle = document.title;
let newestChoice = 0;

async function choose(key) {
  const choice = ++newestChoice;
  const totals = site.views.find((each) => each.key === key);
  const regions = await loadRegions(totals);
  const code = address().get("region");
  const total = regions.find((each) => each.region === code) ?? regions[totals.largest];
  const strata = totals.strata ? (await loadRegions(totals.strata)).filter((each) => each.region === total.region) : [];
  const region = strata.find((each) => each.stratum === address().get("stratum")) ?? total;
  const view = region === total ? totals : totals.strata;
  const data = await loadData(`${view.number}-${Math.floor(region.row / site.regionsPerFile)}`);
  if (choice !== newestChoice) return;
  if (totals !== state.totals) $("#region-names").replaceChildren(...regions.map(({ name }) => element("option", { value: name })));
  Object.assign(state, { totals, view, region, data, at: region.row % site.regionsPerFile });
  if (view.period !== "day" || state.period === "month") state.period = view.mainPeriod;
  document.title = `${region.name} · ${siteTitle}`;
  $("h1").replaceChildren(element("bdi", {}, region.name));
  $("#missing").hidden = code == null || code === region.region;
  $("#missing").textContent = `This signal has no data for “${code}”, so the largest region is shown.`;
  showNotes(view, region, data.notes[state.at]);
  showSeason(view, data.notes[state.at]);
  showScenarios(data.notes[state.at]);
  showStrata([total, ...strata], region);
  showControls();
  await loadPlotly();
  if (choice === newestChoice) await drawAll();
}

function showStrata(rows, shown) {
  const hadFocus = $("#strata").contains(document.activeElement);
  const inOrder = rows.slice(1).sort((one, other) => one.stratum.localeCompare(other.stratum, "en", { numeric: true }));
  const option = (row) => {
    const input = element("input", { type: "radio", name: "stratum", value: row.stratum, checked: row === shown ? "" : null });
    return element("label", {}, input, element("span", {}, row === rows[0] ? "All" : row.stratum));
  };
  $("#strata").hidden = !inOrder.length;
  $("#strata fieldset").replaceChildren(...(inOrder.length ? [rows[0], ...inOrder].map(option) : []));
  if (hadFocus) $("#strata :checked")?.focus();
}

function showControls() {
  const { view, period } = state;
  for (const input of $$("#forecast input")) {
    input.checked = input.type === "radio" ? state[input.name] === input.value : state[input.name];
  }
  $("#period").hidden = view.period !== "day";
  $("#chart-title").textContent = view.label;
  $("#chart-unit").textContent =
    view.kind === "count" ? `Total for each ${period}` : view.period === period ? "" : "On the last day of each week";
}

const drawForecast = () => drawChart(seriesOf(state.data, state.at, state), state.view);

function drawBeside(title, note, traces, layout) {
  const figure = $("#small-chart").content.firstElementChild.cloneNode(true);
  figure.querySelector("strong").textContent = title;
  figure.querySelector("small").textContent = note;
  for (const part of $$("[role]", figure)) part.ariaLabel = title;
  const columns = traces.filter(({ meta }) => meta).reverse();
  const rows = columns[0].x.map((date, step) => [fullDate(date), ...columns.map(({ text }) => text[step])]);
  fillTable(figure.querySelector("table"), ["Date", ...columns.map(({ name }) => name)], rows.reverse());
  $("#beside").append(figure);
  return () => plot(figure.querySelector(".drawing"), traces, layout);
}

function rtChart({ dates, values }, at) {
  const known = (series) => series.filter((_, step) => values[at][0][step] != null);
  const [middle, low, high] = values[at].map(known);
  if (!middle.length) return null;
  const format = (value) => value?.toFixed(2) ?? "–";
  const line = { x: dates, y: values[at][0], ...lineOf("Rt", "accent", 2), ...hover(values[at][0].map(format)) };
  const traces = [...bandOf("90% range", known(dates), low, high, "band-95", format), { ...line, x: known(dates), y: middle, text: known(line.text) }];
  return drawBeside("Rt", "With its 90% range. Above 1, counts grow.", traces, { shapes: [ruleAt(1)], yaxis: { rangemode: "normal" } });
}

function contextChart(values, [title, unit, kind], dates) {
  const first = values.findIndex((value) => value != null);
  if (first < 0) return null;
  const [x, y] = [dates.slice(first), values.slice(first)];
  const text = y.map((value) => formatNumber(value, { kind, hiddenBelow: kind === "rate" ? 0 : state.view.hiddenBelow }));
  return drawBeside(title, unit, [{ x, y, ...lineOf(title, "ink", 1.75), ...dots(3), ...hover(text) }], {});
}

async function drawAll() {
  const { data, at } = state;
  for (const drawing of $$("#beside .drawing")) Plotly.purge(drawing);
  $("#beside").replaceChildren();
  const rt = data.rt && rtChart(data.rt, at);
  $("#rt-note").hidden = !rt && data.notes[at].trend.rt == null;
  const context = data.context.map((values, place) => contextChart(values[at], data.contextNames[place], data.contextDates));
  // Drawn only once all have their places, which decide their widths.
  const large = [drawForecast(), drawSeasons(data, at, state.view), drawScenarios(data, at, state.view)];
  await Promise.all([...large, ...present([rt, ...context]).map((draw) => draw())]);
}

/** Text that a spreadsheet would run as a formula goes behind an apostrophe. */
const csvText = (text) => `"${text.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`;

function download() {
  const { view, region, data, at, period } = state;
  const series = seriesOf(data, at, { period, span: "all" });
  const cell = (value) => (value == null || isHidden(value, view) ? "" : value);
  const row = (date, values, projection = "") =>
    [csvText(region.region), csvText(region.name), csvText(view.key), period, date, ...values.map(cell), projection, site.simulated, csvText(region.stratum)];
  const isFar = (date) => date >= addDays(series.notes.forecast.origin_date, site.projectionDays[period]);
  const lines = [
    ["region", "name", "signal", "period", "date", "reported", "adjusted", ...QUANTILES, "projection", "simulated", "stratum"],
    ...series.dates.map((date, step) => row(date, [series.reported[step], series.adjusted[step], ...QUANTILES.map(() => null)])),
    ...series.targets.map((date, step) => row(date, [null, null, ...QUANTILES.map((name) => series[name][step])], isFar(date))),
  ];
  const href = URL.createObjectURL(new Blob([`\ufeff${lines.join("\n")}\n`], { type: "text/csv" }));
  element("a", { href, download: `region-${view.number}-${region.row}-${site.origin}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

$("#forecast").addEventListener("change", ({ target }) => {
  if (!state.view) return;
  state[target.name] = target.type === "checkbox" ? target.checked : target.value;
  // Days are kept only for recent months, and earlier forecasts only for weeks.
  if (target.name === "period" && state.period === "day") Object.assign(state, { span: "recent", earlier: false });
  if (state.span !== "recent" || state.earlier) state.period = state.view.mainPeriod;
  showControls();
  loadPlotly().then(drawForecast, showFailure);
});

$("#finder").addEventListener("change", ({ target }) => {
  const words = searchable(target.value.trim());
  const regions = words ? (state.totals?.regions ?? []) : [];
  const found = regions.find(({ name }) => name === target.value) ?? regions.find(({ searchText }) => searchText.includes(words));
  Object.assign($("#missing"), { hidden: Boolean(found) || !words, textContent: `No region matches “${target.value}”.` });
  if (!found) return;
  target.value = "";
  changeAddress({ region: found.region });
});

$("#strata").addEventListener("change", ({ target }) => changeAddress({ stratum: target.value }));
$("#download").addEventListener("click", () => state.view && download());
DARK.addEventListener("change", () => window.Plotly && drawAll());
followAddress(choose);
