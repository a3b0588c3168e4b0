// A region's strata side by side, each with its forecast, on one scale.
"use strict";

const GROUP_HISTORY_STEPS = 12;

function groupTraces(series, scale, formats) {
  const scaled = (values) => values.map((value) => (value == null ? null : value * scale));
  const [dates, adjusted] = [series.dates, scaled(series.adjusted)].map((steps) => steps.slice(-GROUP_HISTORY_STEPS));
  const ahead = { targets: series.targets, ...Object.fromEntries(QUANTILES.map((name) => [name, scaled(series[name])])) };
  const past = { x: dates, y: adjusted, ...lineOf(_("So far"), "ink", 1.75), ...dots(3), ...hover(adjusted.map(formats.past)) };
  if (!ahead.targets.length) return [past];
  return [
    ...bridgeOf({ dates, adjusted, ...ahead }),
    ...bandOf(_("95% range"), ahead.targets, ahead.q025, ahead.q975, "band-95", formats.ahead),
    ...bandOf(_("50% range"), ahead.targets, ahead.q250, ahead.q750, "band-50", formats.ahead),
    past,
    { x: ahead.targets, y: ahead.q500, ...lineOf(_("Forecast"), "accent", 2), ...dots(4), ...hover(ahead.q500.map(formats.ahead)) },
  ];
}

/** Groups differ in size, so rates are compared where they can be. The stand-in for a hidden count has no rate. */
function drawGroups(groups, view) {
  $("#groups").hidden = groups.length < 2;
  if (groups.length < 2) return null;
  const people = ({ data, at }) => data.population[at];
  const hasRates = view.kind !== "rate" && !view.hiddenBelow && groups.filter(people).length > 1;
  const plain = { past: (value) => formatNumber(value, view), ahead: (value) => formatForecast(value, view) };
  const charts = groups.map((group) => {
    const isRate = hasRates && Boolean(people(group));
    const series = seriesOf(group.data, group.at, { period: view.mainPeriod });
    const traces = isRate ? groupTraces(series, 1e5 / people(group), { past: formatRate, ahead: formatRate }) : groupTraces(series, 1, plain);
    return { row: group.row, traces, isApart: hasRates && !isRate };
  });
  const dates = charts.flatMap(({ traces }) => traces.flatMap(({ x }) => x)).sort();
  const range = [addDays(dates[0], -2), addDays(dates.at(-1), 2)];
  const shared = heightsOf(charts.filter(({ isApart }) => !isApart).flatMap(({ traces }) => traces), range);
  $("#groups .lead").textContent = hasRates ? _("Per 100,000 people of each group, on one scale.") : _("All on one scale.");
  $("#groups .legend").replaceChildren(...legendEntries([...charts[0].traces].reverse()));
  const draws = charts.map(({ row, traces, isApart }) => {
    const note = isApart ? _("Not per 100,000, and on its own scale") : row.direction === "not estimable" ? "" : row.trendWords;
    const xaxis = { range: [...range], hoverformat: HOVER_FORMATS[view.mainPeriod], nticks: 4, tickangle: 0, ...ticksOf(view.mainPeriod, range, 3) };
    const yaxis = { range: isApart ? heightsOf(traces, range) : [...shared], nticks: 5 };
    return drawBeside(row.stratum, note, traces, { xaxis, yaxis }, $("#groups .plots"));
  });
  return Promise.all(draws.map((draw) => draw()));
}
