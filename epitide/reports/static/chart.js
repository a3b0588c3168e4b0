// One region's fan chart, its legend, and the table behind it.
"use strict";

const STEP_DAYS = { day: 1, week: 7, month: 31 };
const DATE_HEADINGS = { day: _("Day"), week: _("Week to"), month: _("Month") };
const HOVER_FORMATS = { day: "%a %-d %b %Y", week: _("Week to {date}", { date: "%-d %b %Y" }), month: "%B %Y" };
// A threshold stays in sight up to this multiple of everything else.
const THRESHOLD_HEADROOM = 3;
// A 95% range that reaches beyond this multiple of everything else runs off the top, rather than flatten the past.
const HEADROOM = 1.5;
const QUANTILES = ["q500", "q250", "q750", "q025", "q975"];
const MARKS = {
  start: { symbol: "▲", name: _("Wave start"), tone: "wave" },
  peak: { symbol: "◆", name: _("Peak"), tone: "wave" },
  estimate: { symbol: "◇", name: _("Estimated peak"), tone: "wave" },
  problem: { symbol: "×", name: _("Data problem"), tone: "ink" },
  alarm: { symbol: "!", name: _("Alarm on a single day"), tone: "alarm" },
  holiday: { symbol: "•", name: _("Holiday"), tone: "muted" },
};

/** One region's share of a data file. */
function seriesOf(data, at, { period, members, earlier }) {
  const chart = data.charts[period];
  const padded = (values = []) => chart.dates.map((date, step) => values[step - chart.dates.length + values.length] ?? null);
  const forecast = (values) => values.filter((_, step) => chart.ensemble[at][0][step] != null);
  const [expected, limit, alarm] = [0, 1, 2].map((place) => padded(chart.limits?.[at][place]));
  const medians = chart.members.map((values, place) => ({ name: data.members[place], place, values: forecast(values[at]) }));
  return {
    period,
    dates: chart.dates,
    adjusted: chart.adjusted[at],
    reported: chart.reported[at],
    nowcastSd: padded(chart.nowcastSd?.[at]),
    expected,
    limit,
    alarm,
    kinds: data.kinds,
    targets: forecast(chart.targets),
    ...Object.fromEntries(QUANTILES.map((name, place) => [name, forecast(chart.ensemble[at][place])])),
    members: medians.filter(({ values }) => members && present(values).length),
    earlier: data.earlier
      .map((made) => ({ ...made, values: made.values[at] }))
      .filter(({ values }) => earlier && period !== "day" && present(values[0]).length),
    notes: data.notes[at],
  };
}

const hover = (text) => ({ text, hovertemplate: "%{text}" });
const dots = (size) => ({ mode: "lines+markers", marker: { size } });

/** A `loose` trace may run off the top of the chart. */
function bandOf(name, x, low, high, fill, format) {
  const edge = { x, mode: "lines", line: { width: 0 }, loose: fill === "band-95" };
  const ranges = low.map((value, step) => `${format(value)}–${format(high[step])}`);
  // A lone target has no area to fill, so its range is drawn as a bar.
  const bar = { symmetric: false, array: [high[0] - low[0]], color: colour(fill), thickness: 16, width: 0 };
  return [
    { ...edge, y: low, hoverinfo: "skip", error_y: { ...bar, visible: low.length === 1 } },
    { ...edge, y: high, name, meta: fill, fill: "tonexty", fillcolor: colour(fill), ...hover(ranges) },
  ];
}

function historyTraces({ dates, adjusted, reported, nowcastSd }, view) {
  const observed = (steps, values) => ({
    x: steps.map((step) => dates[step]),
    y: steps.map((step) => values[step]),
    ...hover(steps.map((step) => formatNumber(values[step], view))),
  });
  const every = [...dates.keys()];
  const changed = every.filter((step) => reported[step] != null && reported[step] !== adjusted[step]);
  const estimated = every.filter((step) => nowcastSd[step] > 0 && adjusted[step] != null);
  const reach = (sign) => estimated.map((step) => adjusted[step] * Math.abs(Math.exp(sign * 1.96 * nowcastSd[step]) - 1));
  const isAdjusted = every.some((step) => reported[step] !== adjusted[step]);
  const marker = (tone, symbol, size) => ({ meta: tone, mode: "markers", marker: { color: colour(tone), size, symbol } });
  return [
    changed.length ? { ...observed(changed, reported), name: _("As reported"), ...marker("reported", "circle-open", 6) } : null,
    { ...observed(every, adjusted), ...lineOf(isAdjusted ? _("Adjusted") : _("Reported"), "ink", 1.75), ...dots(3) },
    !estimated.length ? null : {
      ...observed(estimated, adjusted),
      name: _("Nowcast, for late reports"),
      reach: reach(1).map((more, at) => more + adjusted[estimated[at]]),
      ...marker("nowcast", "square", 6),
      error_y: { array: reach(1), arrayminus: reach(-1), symmetric: false, color: colour("nowcast"), thickness: 1.5, width: 0 },
    },
  ];
}

function alarmTraces({ dates, reported, expected, limit, alarm }, view) {
  const first = alarm.findIndex((value) => value != null);
  if (first < 0) return [];
  const format = (value) => (value == null ? "–" : (value < 10 && value % 1 ? ONE_DECIMAL : WHOLE).format(value));
  const lineFor = (values, style) =>
    present(values).length ? { x: dates.slice(first), y: values.slice(first), ...style, ...hover(values.slice(first).map(format)), loose: true } : null;
  const steps = [...dates.keys()].filter((step) => alarm[step]);
  const alarms = {
    x: steps.map((step) => dates[step]),
    y: steps.map((step) => reported[step]),
    ...hover(steps.map((step) => formatNumber(reported[step], view))),
    name: _("Alarm"),
    meta: "alarm",
    mode: "markers",
    marker: { color: colour("alarm"), size: 10, line: { color: colour("card"), width: 1 } },
  };
  return [
    lineFor(expected, lineOf(_("Expected"), "reported", 1.25, "dot")),
    lineFor(limit, lineOf(_("Alarm limit"), "alarm", 1, "dash")),
    steps.length ? alarms : null,
  ];
}

/** Joins the history to the forecast. It has no `meta`, so stays out of the legend and the table. */
function bridgeOf({ dates, adjusted, targets, q500, q025, q975 }) {
  const last = adjusted.findLastIndex((value, step) => value != null && dates[step] < targets[0]);
  if (last < 0) return [];
  const [from, to, start] = [dates[last], targets[0], adjusted[last]];
  const quiet = { mode: "lines", hoverinfo: "skip", loose: true };
  return [
    { ...quiet, x: [from, to, to], y: [start, q025[0], q975[0]], fill: "toself", fillcolor: colour("band-95"), line: { width: 0 } },
    { ...quiet, x: [from, to], y: [start, q500[0]], line: { color: colour("accent"), width: 1.5, dash: "dot" } },
  ];
}

function tracesOf(series, view) {
  const format = (value) => formatForecast(value, view);
  const ahead = (y) => ({ x: series.targets, y, ...hover(y.map(format)) });
  const earlier = series.earlier.map(({ origin, mode, targets, values: [median, low, high] }) => ({
    ...lineOf(_("Forecast from {date}", { date: shortDate(origin) }), "earlier", 1.5, mode === "live" ? "solid" : "dot"),
    ...dots(4),
    legend_name: mode === "live" ? _("Earlier forecast") : _("Earlier forecast, replayed"),
    x: targets,
    y: median,
    ...hover(median.map((value, step) => `${format(value)} (${format(low[step])}–${format(high[step])})`)),
  }));
  const history = present([...earlier, ...historyTraces(series, view), ...alarmTraces(series, view)]);
  if (!series.targets.length) return history;
  const ended = series.targets.filter((date) => date < series.notes.forecast.origin_date).length;
  const medians = (from, to) => {
    const y = series.q500.slice(from, to);
    return { x: series.targets.slice(from, to), y, ...hover(y.map(format)) };
  };
  const size = series.targets.length > 12 ? 3 : 6;
  // Only the markers have a name, so the line that joins them to the forecast stays out of the table.
  const estimates = [
    { ...medians(0, ended + 1), mode: "lines", hoverinfo: "skip", hovertemplate: null, line: { color: colour("accent"), width: 1.5, dash: "dot" } },
    { ...medians(0, ended), name: _("Estimate, not fully reported yet"), meta: "accent", mode: "markers", marker: { color: colour("accent"), size: size + 3, symbol: "circle-open" } },
  ];
  return [
    ...bridgeOf(series),
    ...history,
    ...bandOf(_("95% range"), series.targets, series.q025, series.q975, "band-95", format),
    ...bandOf(_("50% range"), series.targets, series.q250, series.q750, "band-50", format),
    ...series.members.map(({ name, values, place }) => ({ ...ahead(values), ...memberLine(name, place) })),
    ...(ended ? estimates : []),
    { ...medians(ended), ...lineOf(_("Forecast"), "accent", 2.5), ...dots(size) },
  ];
}

/** `marks` stand on one date, and `spans` cover several. */
function annotationsOf({ notes, kinds, targets, period }, [first, last]) {
  const holidays = notes.events.filter(([name]) => name === "Holiday" && period === "day");
  const marks = [
    ...notes.waves.flatMap(({ status, start_date, peak_date }) => [
      { ...MARKS.start, date: start_date },
      { ...(status === "over" ? MARKS.peak : MARKS.estimate), date: peak_date },
    ]),
    ...notes.problems.filter(({ fault }) => fault).map(({ kind, date }) => ({ ...MARKS.problem, date, detail: kinds[kind] })),
    ...notes.outbreaks.filter((one) => one.alarm && one.period !== period).map(({ date }) => ({ ...MARKS.alarm, date })),
    ...holidays.map(([, date]) => ({ ...MARKS.holiday, date })),
  ];
  const projected = targets.filter((date) => date >= addDays(notes.forecast.origin_date, site.projectionDays[period]));
  const spans = [
    ...notes.events.filter(([name]) => name !== "Holiday"),
    ...(projected.length ? [[_("Projection"), projected[0], targets.at(-1), true]] : []),
  ];
  return {
    marks: marks.filter(({ date }) => date && date >= first && date <= last),
    spans: spans
      .filter(([, start, end]) => end >= first && start <= last)
      .map(([name, start, end, isFar]) => ({ name, isFar, start: start < first ? first : start, end: end > last ? last : end })),
  };
}

function layoutOf({ marks, spans }, period) {
  const tall = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  const line = { color: colour("wave"), width: 1, dash: "dot" };
  const label = { yref: "paper", showarrow: false };
  return {
    margin: { l: 8, r: 8, t: 20, b: 28 },
    xaxis: { hoverformat: HOVER_FORMATS[period] },
    shapes: [
      ...marks.filter(({ tone }) => tone === "wave").map(({ date }) => ({ ...tall, type: "line", x0: date, x1: date, line })),
      ...spans.map(({ start, end }) => ({ ...tall, type: "rect", x0: start, x1: addDays(end, 1), fillcolor: colour("span"), line: { width: 0 } })),
    ],
    annotations: [
      ...marks.map(({ date, symbol, name, detail, tone }) => ({
        ...label,
        x: date,
        ...(tone === "wave" ? { y: 1, yanchor: "bottom", yshift: -4 } : { y: 0, yanchor: "middle" }),
        text: symbol,
        hovertext: plotlyText(`${detail ?? name} · ${fullDate(date)}`),
        font: { color: colour(tone), size: tone === "wave" ? 12 : 16 },
      })),
      ...spans.map(({ name, start }, at) => ({
        ...label,
        x: start,
        y: 1,
        xanchor: "left",
        yanchor: "top",
        yshift: -14 * (at % 3),
        text: plotlyText(name),
        font: { size: 11 },
      })),
    ],
  };
}

function drawLegend(traces, { marks, spans }, more) {
  const symbols = new Map(marks.map((mark) => [mark.symbol, mark]));
  const entry = ({ symbol, name, tone }) => element("li", {}, element("b", { style: `color: var(--${tone})` }, symbol), name);
  const projection = _("Projection: too far ahead to count as a forecast");
  $("#legend").replaceChildren(
    ...legendEntries([...traces].reverse()),
    ...[...symbols.values()].map(entry),
    ...(spans.some(({ isFar }) => isFar) ? [element("li", {}, element("i", { class: "bar", style: "color: var(--span)" }), projection)] : []),
    ...present(more),
  );
}

function notesOn(end, period, { marks, spans }) {
  const before = addDays(end, -{ day: 1, week: 7, month: Number(end.slice(8)) }[period]);
  const found = [
    ...marks.filter(({ date }) => date <= end && date > before),
    ...spans.filter((span) => span.start <= end && span.end > before),
  ];
  return [...new Set(found.map(({ name, detail }) => detail ?? name))].join(", ");
}

const isWithin = (date, [first, last]) => date >= first && date <= last;
const tracesWithin = (traces, range) => traces.filter(({ x }) => x.some((date) => isWithin(date, range)));

function drawChartTable(traces, annotations, period, range, table) {
  const columns = tracesWithin(traces, range).filter(({ meta }) => meta).reverse();
  const cells = columns.map(({ x, text }) => new Map(x.map((date, step) => [date, text[step]])));
  const dates = [...new Set(columns.flatMap(({ x }) => x))].filter((date) => isWithin(date, range)).sort().reverse();
  const notes = dates.map((date) => notesOn(date, period, annotations));
  const ifNoted = (text) => (notes.some(Boolean) ? [text] : []);
  fillTable(
    table,
    [DATE_HEADINGS[period], ...columns.map(({ name }) => name), ...ifNoted(_("Notes"))],
    dates.map((date, at) => [(period === "month" ? monthName : fullDate)(date), ...cells.map((column) => column.get(date)), ...ifNoted(notes[at])]),
  );
}

/** The vertical range for what lies between two dates. `levels` are lines across the chart. */
function heightsOf(traces, range, levels = []) {
  const values = (some) => some.flatMap(({ x, y, reach }) => present((reach ?? y).filter((value, step) => isWithin(x[step], range))));
  const firm = values(traces.filter(({ loose }) => !loose));
  const [most, furthest] = [Math.max(0, ...firm), Math.max(0, ...values(traces))];
  const top = Math.max(most > 0 ? Math.min(furthest, HEADROOM * most) : furthest, ...levels.filter((level) => level <= THRESHOLD_HEADROOM * most));
  return [Math.min(0, ...firm), 1.06 * (top || 1)];
}

/** A month is drawn at its last day, so the usual tick on the first would give it the next month's name. */
function ticksOf(period, range, most) {
  if (period !== "month") return {};
  const months = daysBetween(...range) / STEP_DAYS.month;
  return { tick0: "2000-01-28", dtick: `M${[1, 2, 3, 6, 12, 24].find((step) => months / step <= most) ?? 60}` };
}

/** Whole counts get no ticks between them. */
const heightAxis = (range, view) => ({ range, ...(view.kind === "count" && range[1] < 6 && { dtick: 1 }) });

const thresholdsOf = ({ notes, period }) => notes.crossings.filter((one) => one.period === period && one.above != null);

/** A threshold that is above the chart is named in the legend alone. */
function thresholdDrawings(thresholds, top, view) {
  const words = ({ above, probability, in_any }) =>
    _("Threshold {value}: {chance} chance", { value: formatNumber(above, { ...view, hiddenBelow: 0 }), chance: formatChance(in_any ?? probability, true) });
  const drawn = thresholds.filter(({ above }) => above <= top);
  const label = { xref: "paper", x: 0, xanchor: "left", yanchor: "bottom", showarrow: false, bgcolor: colour("card"), font: { color: colour("wave") } };
  return {
    shapes: drawn.map(({ above }) => ({ ...ruleAt(above), name: "threshold", line: { color: colour("wave"), width: 1.5, dash: "longdash" } })),
    annotations: drawn.map((one) => ({ ...label, y: one.above, yshift: 2, text: plotlyText(words(one)) })),
    legend: thresholds.filter(({ above }) => above > top).map((one) => element("li", {}, "↑ ", words(one))),
  };
}

function drawChart(series, view, range) {
  const traces = tracesOf(series, view);
  const [annotations, thresholds] = [annotationsOf(series, range), thresholdsOf(series)];
  const heights = heightsOf(traces, range, thresholds.map(({ above }) => 1.05 * above));
  const [layout, ruled] = [layoutOf(annotations, series.period), thresholdDrawings(thresholds, heights[1], view)];
  const furthest = Math.max(...series.q975.filter((value, step) => isWithin(series.targets[step], range)));
  const beyond = _("The 95% range goes on to {value}", { value: formatForecast(furthest, view) });
  drawLegend(tracesWithin(traces, range), annotations, [...ruled.legend, furthest > heights[1] ? element("li", {}, "↑ ", beyond) : null]);
  drawChartTable(traces, annotations, series.period, range, $("#chart-table table"));
  return plot($("#chart"), traces, {
    ...layout,
    xaxis: { ...layout.xaxis, range: [...range], ...ticksOf(series.period, range, $("#chart").clientWidth / 60) },
    yaxis: heightAxis(heights, view),
    shapes: [...layout.shapes, ...ruled.shapes],
    annotations: [...layout.annotations, ...ruled.annotations],
  });
}
