// A region's scenarios beside its forecast, and the beds that each would fill.
"use strict";

const SCENARIO_HISTORY_WEEKS = 8;

function showScenarios({ scenarios, beds }) {
  $("#scenarios").hidden = !scenarios.length;
  $("#scenario-list").replaceChildren(
    ...scenarios.map(({ name, sentence, assumptions }) =>
      element("li", {}, element("strong", {}, element("bdi", {}, name)), " · ", sentence, element("p", { class: "small" }, assumptions)),
    ),
  );
  $("#beds").hidden = !beds.length;
  $("#beds ul").replaceChildren(
    ...beds.map(({ ward, scenario, stay, sentence }) => {
      const basis = scenario ? _("With {scenario}.", { scenario }) : _("As forecast, with a mean stay of {days} days.", { days: stay });
      return element("li", {}, element("strong", {}, element("bdi", {}, ward)), " · ", basis, " ", sentence);
    }),
  );
}

function drawScenarios(data, at, view) {
  const { scenarios } = data.notes[at];
  if (!scenarios.length) return null;
  const series = seriesOf(data, at, { period: "week" });
  const format = (value) => formatForecast(value, view);
  const [dates, values] = [series.dates, series.adjusted].map((steps) => steps.slice(-SCENARIO_HISTORY_WEEKS));
  const traces = [
    ...bridgeOf(series),
    ...bandOf(_("95% range"), series.targets, series.q025, series.q975, "band-95", format),
    { x: dates, y: values, ...lineOf(_("So far"), "ink", 1.75), ...dots(3), ...hover(values.map((value) => formatNumber(value, view))) },
    ...scenarios.map(({ name, targets, median, low, high }, place) => ({
      x: targets,
      y: median,
      ...memberLine(name, place),
      ...dots(5),
      ...hover(median.map((value, step) => `${format(value)} (${format(low[step])}–${format(high[step])})`)),
    })),
    { x: series.targets, y: series.q500, ...lineOf(_("Forecast"), "accent", 2.5), ...dots(6), ...hover(series.q500.map(format)) },
  ];
  $("#scenarios .legend").replaceChildren(...legendEntries([...traces].reverse()));
  const range = [dates[0], scenarios.flatMap(({ targets }) => targets).sort().at(-1)];
  drawChartTable(traces, { marks: [], spans: [] }, "week", range, $("#scenarios table"));
  return plot($("#scenario-chart"), traces, { xaxis: { hoverformat: HOVER_FORMATS.week }, yaxis: heightAxis(heightsOf(traces, range), view) });
}
