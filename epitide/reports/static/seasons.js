// A region's season under way, drawn over the earlier ones.
"use strict";

function showSeason(view, { season }) {
  $("#season").hidden = !season;
  $("#season-summary").textContent = season?.outlook ?? "";
  $("#season-so-far").textContent = season?.soFar ?? "";
  $("#peak").hidden = !season?.peaks.length;
}

/** Shaded from each threshold to the next. One that starts above the chart is named in the legend alone. */
function intensityBands(bands, top, view) {
  const drawn = bands
    .map(([name, start], place) => ({ name, start, end: Math.min(bands[place + 1]?.[1] ?? top, top), fill: `intensity-${place}` }))
    .filter(({ start }, place) => start !== bands[place + 1]?.[1])
    .map((band) => ({ ...band, words: _("{level}: from {value}", { level: band.name, value: formatNumber(band.start, view) }) }));
  const rectangle = { type: "rect", xref: "paper", x0: 0, x1: 1, layer: "below", line: { width: 0 } };
  return {
    shapes: drawn.filter(({ start }) => start < top).map(({ start, end, fill }) => ({ ...rectangle, y0: start, y1: end, fillcolor: colour(fill) })),
    legend: drawn.map(({ fill, words }) => element("li", {}, element("i", { class: "bar", style: `color: var(--${fill})` }), words)),
  };
}

function drawSeasons(data, at, view) {
  const { season } = data.notes[at];
  if (!season) return null;
  const period = view.mainPeriod;
  const series = seriesOf(data, at, { period });
  const known = new Map(series.dates.map((date, step) => [date, series.adjusted[step]]));
  const current = season.drawn.at(-1);
  // Earlier seasons take the dates of this one, period by period.
  const dateOf = ({ first_date: first }, step) =>
    period === "month"
      ? new Date(Date.UTC(Number(first.slice(0, 4)), Number(first.slice(5, 7)) + step, 0)).toISOString().slice(0, 10)
      : addDays(first, 7 * step);
  const steps = Array.from({ length: 53 }, (_, step) => step).filter((step) => dateOf(current, step) <= current.last_date);
  const x = steps.map((step) => dateOf(current, step));
  const lines = season.drawn.map((one, place) => {
    const y = steps.map((step) => known.get(dateOf(one, step)) ?? null);
    const style = one === current ? { ...lineOf(one.season, "ink", 3), ...dots(4) } : lineOf(one.season, `member-${place}`, 1.25);
    return { x, y, ...style, ...hover(y.map((value) => formatNumber(value, view))) };
  });
  const format = (value) => formatForecast(value, view);
  const ahead = [
    ...bandOf(_("95% range"), series.targets, series.q025, series.q975, "band-95", format),
    { x: series.targets, y: series.q500, ...lineOf(_("Forecast"), "accent", 2.5), ...dots(5), ...hover(series.q500.map(format)) },
  ];
  const range = [x[0], x.at(-1)];
  const traces = [...lines, ...tracesWithin(ahead, range)];
  const heights = heightsOf(traces, range, season.bands.map(([, start]) => 1.1 * start).slice(0, 3));
  const bands = intensityBands(season.bands, heights[1], view);
  $("#season-legend").replaceChildren(...legendEntries([...traces].reverse()));
  $("#intensities").replaceChildren(...(bands.legend.length ? [element("li", {}, element("b", {}, _("Intensity"))), ...bands.legend] : []));
  const name = _("Chance of the peak");
  const chances = { x, y: season.peaks.map((chance) => 100 * chance), name, ...hover(season.peaks.map((chance) => formatChance(chance, true))) };
  const columns = [...lines, ...(season.peaks.length ? [chances] : [])];
  const rows = x.map((date, step) => [dateIn(date, period), ...columns.map(({ text }) => text[step])]);
  fillTable($("#season table"), [DATE_HEADINGS[period], ...columns.map(({ name }) => name)], rows);
  // One margin and one range for both, so that each bar stands under its own week.
  const margin = { l: 56, r: 8, t: 8, b: 28 };
  const padded = [addDays(range[0], -STEP_DAYS[period] / 2), addDays(range[1], Math.ceil(STEP_DAYS[period] / 2))];
  const xaxis = () => ({ range: [...padded], hoverformat: period === "month" ? "%B" : "%-d %b", tickformat: "%b", tickformatstops: [], ...ticksOf(period, range, 6) });
  const bars = { ...chances, type: "bar", textposition: "none", marker: { color: colour("accent") } };
  return Promise.all([
    plot($("#season-chart"), traces, { margin, xaxis: xaxis(), yaxis: heightAxis(heights, view), shapes: bands.shapes }),
    season.peaks.length && plot($("#peak-chart"), [bars], { margin, xaxis: xaxis(), yaxis: { ticksuffix: _("{number}%", { number: "" }), nticks: 4 } }),
  ]);
}
