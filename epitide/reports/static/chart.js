// One region's fan chart, its legend, and the table behind it.
"use strict";

const HISTORY_DAYS = { recent: { day: 84, week: 182 }, year: { day: 365, week: 365 } };
const MEMBER_DASHES = ["dash", "dot", "dashdot"];
const MEMBER_COLOURS = 4;

// The files in data/ add themselves to this.
const chartData = {};

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads HTML in labels.
const plotlyText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** One region's share of a data file, cut to the span of history asked for. */
function seriesOf(data, at, { period, span, members }) {
  const chart = data.charts[period];
  const first = span === "all" || !chart.dates.length ? "" : addDays(chart.dates.at(-1), -HISTORY_DAYS[span][period]);
  const cut = (values) => values?.filter((_, step) => chart.dates[step] > first);
  const forecast = (values) => values.filter((_, step) => chart.ensemble.q500[at][step] != null);
  const medians = members ? chart.members.map(([name, values]) => ({ name, values: forecast(values[at]) })) : [];
  return {
    dates: cut(chart.dates),
    adjusted: cut(chart.adjusted[at]),
    reported: cut(chart.reported[at]),
    targets: forecast(chart.targets),
    ...Object.fromEntries(Object.entries(chart.ensemble).map(([name, values]) => [name, forecast(values[at])])),
    members: medians
      .map((member, place) => ({ ...member, place }))
      .filter(({ values }) => present(values).length),
    waves: data.waves[at],
  };
}

/** Each trace's `meta` names its swatch in the legend. */
function tracesOf(series, kind) {
  const hover = (text) => ({ text, hovertemplate: "%{text}" });
  const observed = (y) => ({ x: series.dates, y, ...hover(y.map((value) => formatNumber(value, kind))) });
  const rounded = (values) => values.map((value) => formatForecast(value, kind));
  const band = (name, low, high, fill) => {
    const edge = { x: series.targets, mode: "lines", line: { width: 0 } };
    const ranges = rounded(low).map((text, step) => `${text}–${formatForecast(high[step], kind)}`);
    // A lone target has no area to fill, so its range is drawn as a bar.
    const bar = { symmetric: false, array: [high[0] - low[0]], color: colour(fill), thickness: 16, width: 0 };
    return [
      { ...edge, y: low, hoverinfo: "skip", error_y: { ...bar, visible: low.length === 1 } },
      { ...edge, y: high, name, meta: fill, fill: "tonexty", fillcolor: colour(fill), ...hover(ranges) },
    ];
  };
  const line = (name, meta, width, dash) => ({ name, meta, mode: "lines", line: { color: colour(meta), width, dash } });
  const dots = (size) => ({ mode: "lines+markers", marker: { size } });
  const ahead = (y) => ({ x: series.targets, y, ...hover(rounded(y)) });
  const ringSize = (value, step) => (value === series.adjusted[step] ? 0 : 6);
  const history = [
    series.reported && {
      ...observed(series.reported),
      name: "As reported",
      meta: "reported",
      mode: "markers",
      marker: { color: colour("reported"), size: series.reported.map(ringSize), symbol: "circle-open" },
    },
    { ...observed(series.adjusted), ...line(series.reported ? "Adjusted" : "Reported", "ink", 1.75), ...dots(3) },
  ];
  if (!series.targets.length) return present(history);
  return present([
    ...history,
    ...band("95% range", series.q025, series.q975, "band-95"),
    ...band("50% range", series.q250, series.q750, "band-50"),
    ...series.members.map(({ name, values, place }) => ({
      ...ahead(values),
      ...line(name, `member-${place % MEMBER_COLOURS}`, 1.75, MEMBER_DASHES[place % MEMBER_DASHES.length]),
    })),
    { ...ahead(series.q500), ...line("Forecast", "accent", 2.5), ...dots(series.targets.length > 12 ? 3 : 6) },
  ]);
}

function waveMarksOf({ waves, dates, targets }) {
  const inSight = (date) => date && date >= dates[0] && date <= (targets.at(-1) ?? dates.at(-1));
  const marks = waves.flatMap((wave) => [
    { date: wave.start_date, symbol: "▲", meaning: "Wave start", name: `Wave ${wave.wave} start` },
    wave.status === "over"
      ? { date: wave.peak_date, symbol: "◆", meaning: "Peak", name: `Wave ${wave.wave} peak` }
      : { date: wave.peak_date, symbol: "◇", meaning: "Estimated peak", name: `Wave ${wave.wave} estimated peak` },
  ]);
  return marks.filter(({ date }) => inSight(date));
}

function layoutOf(marks, period) {
  const axis = { fixedrange: true, automargin: true, gridcolor: colour("rule"), linecolor: colour("reported") };
  const line = { color: colour("wave"), width: 1, dash: "dot" };
  return {
    margin: { l: 8, r: 8, t: 20, b: 28 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(document.body).fontFamily, color: colour("muted"), size: 12 },
    showlegend: false,
    dragmode: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("ink") } },
    xaxis: {
      ...axis,
      type: "date",
      showgrid: false,
      showline: true,
      spikecolor: colour("reported"),
      spikethickness: 1,
      ticks: "outside",
      tickcolor: colour("reported"),
      hoverformat: period === "week" ? "Week to %-d %b %Y" : "%a %-d %b %Y",
      tickformatstops: [
        { dtickrange: [null, 27 * DAY_MS], value: "%-d %b\n%Y" },
        { dtickrange: [27 * DAY_MS, null], value: "%b\n%Y" },
      ],
    },
    yaxis: { ...axis, rangemode: "tozero", showline: false, zeroline: false, tickformat: ",~f" },
    shapes: marks.map(({ date }) => ({ type: "line", x0: date, x1: date, yref: "paper", y0: 0, y1: 1, line })),
    annotations: marks.map(({ date, symbol, name }) => ({
      x: date,
      y: 1,
      yref: "paper",
      yanchor: "bottom",
      yshift: -4,
      text: symbol,
      hovertext: `${name}: ${fullDate(date)}`,
      showarrow: false,
      font: { color: colour("wave") },
    })),
  };
}

function drawLegend(traces, marks) {
  const entry = (swatch, text) => element("li", {}, swatch, text);
  const swatch = ({ meta, line }) =>
    element("i", { class: `${meta} ${line?.dash ?? ""}`, style: `color: var(--${meta})` });
  const symbols = new Map(marks.map(({ symbol, meaning }) => [symbol, meaning]));
  $("#legend").replaceChildren(
    ...traces.filter(({ meta }) => meta).reverse().map((trace) => entry(swatch(trace), trace.name)),
    ...[...symbols].map(([symbol, meaning]) => entry(element("b", {}, symbol), meaning)),
  );
}

function drawChartTable(traces, marks, period) {
  const columns = traces.filter(({ meta }) => meta).reverse();
  const cells = columns.map(({ x, text }) => new Map(x.map((date, step) => [date, text[step]])));
  const dates = [...new Set(columns.flatMap(({ x }) => x))].sort().reverse();
  const marksIn = (end) =>
    marks.filter(({ date }) => date <= end && date > addDays(end, period === "week" ? -7 : -1)).map(({ name }) => name);
  const titles = [period === "week" ? "Week to" : "Day", ...columns.map(({ name }) => name), "Waves"];
  const row = (date) => {
    const texts = [...cells.map((column) => column.get(date)), marksIn(date).join(", ")];
    const heading = element("th", { scope: "row" }, fullDate(date));
    return element("tr", {}, heading, ...texts.map((text) => element("td", {}, text)));
  };
  $("#chart-table table").replaceChildren(
    element("thead", {}, element("tr", {}, ...titles.map((title) => element("th", { scope: "col" }, title)))),
    element("tbody", {}, ...dates.map(row)),
  );
}

function drawChart(series, kind, period) {
  const traces = tracesOf(series, kind);
  const marks = waveMarksOf(series);
  drawLegend(traces, marks);
  drawChartTable(traces, marks, period);
  const escaped = traces.map((trace) => ({ ...trace, name: plotlyText(trace.name ?? "") }));
  return Plotly.react("chart", escaped, layoutOf(marks, period), { displayModeBar: false, responsive: true });
}
