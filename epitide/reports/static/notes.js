// The region page's figures and sentences.
"use strict";

const paragraph = (...parts) => element("p", {}, ...parts);
const fact = (title, text) => element("li", {}, element("b", {}, `${title}: `), text);

const periodName = (date, period) =>
  period === "month" ? monthName(date) : `${period === "week" ? "the week to " : ""}${shortDate(date)}`;

function fill(section, parts) {
  $(`#${section} > div`).replaceChildren(...present(parts));
}

function summaryOf(view, region, notes) {
  const format = (value) => formatForecast(value, view);
  const when = (date) =>
    view.period === "month" ? `in ${monthName(date)}` : `${view.kind === "count" ? "in the week to" : "on"} ${shortDate(date)}`;
  const [median, low, high] = region.forecast.at(-1) ?? [];
  const origin = notes.forecast?.origin_date;
  const gaps = notes.problems.filter(({ kind }) => ["No forecast", "Fallback"].includes(kind));
  const chance = ({ threshold, probability, period, target_date, in_any }) =>
    `Threshold “${threshold}”: ${formatChance(probability)} chance ` +
    `for ${periodName(target_date, period)}` +
    (in_any == null ? "." : `, and ${formatChance(in_any)} for at least one forecast ${period}.`);
  const [estimate, least, most] = region.estimate;
  return present([
    estimate == null
      ? null
      : `The estimate is about ${format(estimate)} ${when(view.ended)}, which is not fully reported yet, ` +
        `with a 95% range of ${format(least)} to ${format(most)}.`,
    median == null
      ? "There is no current forecast."
      : `The forecast is about ${format(median)} ${when(view.targets.at(-1))}, ` +
        `with a 95% range of ${format(low)} to ${format(high)}.`,
    region.rise == null
      ? null
      : `The chance that it will be higher than the ${formatNumber(region.latest, view)} ${when(region.latestDate)} ` +
        `is ${formatChance(region.rise)}.`,
    origin && origin !== site.origin ? `This region was last forecast on ${fullDate(origin)}.` : null,
    ...gaps.map(({ detail }) => detail),
    ...notes.crossings.map(chance),
  ]).join(" ");
}

function showFigures(view, region, { trend }) {
  const figure = (title, value, note) =>
    element("div", {}, element("dt", {}, title), element("dd", {}, value, note && small(note)));
  const date = region.latestDate && `${view.kind === "count" ? "to" : "on"} ${fullDate(region.latestDate)}`;
  const [rt, low, high] = [trend.rt, trend.rt_low, trend.rt_high].map((value) => value?.toFixed(2));
  $("#figures").replaceChildren(
    ...present([
      figure(view.kind === "count" ? `Latest ${view.mainPeriod}` : "Latest", formatNumber(region.latest, view), date),
      figure("Change", formatChange(region.changePct), `in a ${view.mainPeriod}`),
      figure("Trend", trendBadge(region), trendNotes(region).join(", ") || (trend.reason && `The series ${trend.reason}.`)),
      rt && figure("Rt", rt, `90% range ${low}–${high}`),
      region.per100k == null ? null : figure("Rate", formatRate(region.per100k), "per 100,000 people"),
    ]),
  );
}

function showForecastChange(view, { forecastChange: change }) {
  if (change?.before == null || change.after == null) {
    return fill("forecast-change", [paragraph(`There is no earlier forecast of the same ${view.mainPeriod} to compare with.`)]);
  }
  const [before, after] = [change.before, change.after].map((value) => formatForecast(value, view));
  const amount = (value) => formatNumber(value, view);
  const course = before === after ? `stayed at ${after}` : `${change.after > change.before ? "risen" : "fallen"} from ${before} to ${after}`;
  const mean = view.kind === "count" ? "" : " on average";
  const expected = change.new_expected == null ? "" : `, where ${formatForecast(change.new_expected, view)} was forecast`;
  const nothingNew = view.hiddenBelow ? `no whole ${view.mainPeriod} that can be shown.` : "none.";
  const facts = [
    fact("New data", change.new ? `${counted(change.new, view.period)} brought ${amount(change.new_reported)}${mean} so far${expected}.` : nothingNew),
    fact(
      "Revised data",
      change.revised ? `${counted(change.revised, view.period)} went from ${amount(change.revised_from)} to ${amount(change.revised_to)}${mean}.` : "none.",
    ),
    fact("Models", site.previous.models.join(" ") || "no new fit."),
  ];
  fill("forecast-change", [
    paragraph(`Since ${shortDate(site.previous.origin)}, the forecast for ${periodName(change.target_date, view.mainPeriod)} has ${course}.`),
    element("ul", { class: "changes" }, ...facts),
  ]);
}

function showWave(view, region, { wave }) {
  $("#wave").hidden = view.kind !== "count";
  if (view.period === "month") return fill("wave", [paragraph("Waves and Rt need daily or weekly counts, and these are monthly.")]);
  if (!wave) return fill("wave", [paragraph("No wave has been found.")]);
  const estimate = (title, name, format, middle = (text) => text) => {
    const [value, low, high] = [wave[name], wave[`${name}_low`], wave[`${name}_high`]];
    if (value == null) return null;
    return fact(title, middle(format(value)) + (low == null || high == null ? "" : ` (${format(low)} to ${format(high)})`));
  };
  const count = (value) => formatForecast(value, view);
  const estimates = [
    estimate("Peak", "peak_date", fullDate),
    estimate("Height", "peak_height", count, (text) => `${text} a ${view.period}`),
    estimate("Size", "final_size", count),
    estimate("End", "end_date", fullDate),
  ];
  fill("wave", [
    paragraph(waveTag(region), ` Wave ${wave.wave} began about ${fullDate(wave.start_date)}.`),
    element("ul", { class: "changes" }, ...present(estimates)),
    paragraph(wave.fit_note),
  ]);
}

function showAlarms(view, { outbreaks }) {
  $("#alarms").hidden = !outbreaks.length;
  const item = ({ date, period, observed, expected, limit, alarm }) => {
    const baseline = expected == null ? "" : `, against ${(expected < 10 ? ONE_DECIMAL : WHOLE).format(expected)} expected and a limit of ${WHOLE.format(limit)}`;
    const when = period === "month" ? monthName(date) : `${period === "week" ? "Week to " : ""}${fullDate(date)}`;
    return fact(when, `${alarm ? "alarm" : "no alarm"}, at ${formatNumber(observed, view)}${baseline}.`);
  };
  const note = "The newest count as reported, and the last alarms of the past year.";
  fill("alarms", [paragraph(note), element("ul", { class: "changes" }, ...outbreaks.map(item))]);
}

function showProblems({ problems }) {
  const item = ({ kind, date, detail, fault, recent }) =>
    element("li", {}, tag(kind, fault && recent ? "warning" : ""), paragraph(date && element("b", {}, `${fullDate(date)}. `), detail));
  $("#problems").hidden = !problems.length;
  $("#problems ul").replaceChildren(...problems.map(item));
}

function showNotes(view, region, notes) {
  $("#chart-summary").textContent = summaryOf(view, region, notes);
  showFigures(view, region, notes);
  showForecastChange(view, notes);
  showWave(view, region, notes);
  showAlarms(view, notes);
  showRecord(view, notes);
  showProblems(notes);
}
