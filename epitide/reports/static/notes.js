// The region page's figures and sentences.
"use strict";

const paragraph = (...parts) => element("p", {}, ...parts);
const fact = (title, text) => element("li", {}, element("b", {}, `${title}: `), text);

const periodLabel = (date, period) =>
  period === "month" ? monthName(date) : period === "week" ? _("Week to {date}", { date: fullDate(date) }) : fullDate(date);

function fill(section, parts) {
  $(`#${section} > div`).replaceChildren(...present(parts));
}

/** Which wording a value's date takes: a week's total, a month, or the value on one day. */
const wordingOf = (view, period = view.mainPeriod) => (period === "week" && view.kind !== "count" ? "day" : period);
const dateIn = (date, wording) => (wording === "month" ? monthName : shortDate)(date);

const SENTENCES = {
  estimate: {
    day: N_("The estimate is about {value} on {date}, which is not fully reported yet, with a 95% range of {low} to {high}."),
    week: N_("The estimate is about {value} in the week to {date}, which is not fully reported yet, with a 95% range of {low} to {high}."),
    month: N_("The estimate is about {value} in {date}, which is not fully reported yet, with a 95% range of {low} to {high}."),
  },
  forecast: {
    day: N_("The forecast is about {value} on {date}, with a 95% range of {low} to {high}."),
    week: N_("The forecast is about {value} in the week to {date}, with a 95% range of {low} to {high}."),
    month: N_("The forecast is about {value} in {date}, with a 95% range of {low} to {high}."),
  },
  rise: {
    day: N_("The chance that it will be higher than the {value} on {date} is {chance}."),
    week: N_("The chance that it will be higher than the {value} in the week to {date} is {chance}."),
    month: N_("The chance that it will be higher than the {value} in {date} is {chance}."),
  },
  crossing: {
    day: N_("The chance of exceeding {value} is {chance} on {date}."),
    week: N_("The chance of exceeding {value} is {chance} in the week to {date}."),
    month: N_("The chance of exceeding {value} is {chance} in {date}."),
  },
};

function summaryOf(view, region, notes) {
  const say = (name, date, values, wording = wordingOf(view)) => _(SENTENCES[name][wording], { date: dateIn(date, wording), ...values });
  const ranged = (name, date, numbers = []) => {
    const [value, low, high] = numbers.map((number) => formatForecast(number, view));
    return numbers[0] == null ? null : say(name, date, { value, low, high });
  };
  const crossing = ({ threshold, above, probability, period, target_date, in_any }) => [
    _("Threshold “{name}”.", { name: threshold }),
    say("crossing", target_date, { value: formatNumber(above, { ...view, hiddenBelow: 0 }), chance: formatChance(probability) }, wordingOf(view, period)),
    in_any == null ? null : _("The chance of that at least once in the forecast is {chance}.", { chance: formatChance(in_any) }),
  ];
  const origin = notes.forecast?.origin_date;
  return present([
    ranged("estimate", view.ended, region.estimate),
    ranged("forecast", view.targets.at(-1), region.forecast.at(-1)) ?? _("There is no current forecast."),
    region.rise == null ? null : say("rise", region.latestDate, { value: formatNumber(region.latest, view), chance: formatChance(region.rise) }),
    origin && origin !== site.origin ? _("This region was last forecast on {date}.", { date: fullDate(origin) }) : null,
    ...notes.modelNotes.filter(({ kind }) => ["no_forecast", "fallback"].includes(kind)).map(({ detail }) => detail),
    ...notes.crossings.flatMap(crossing),
  ]).join(" ");
}

function showFigures(view, region, { trend }) {
  const figure = (title, value, note) => element("div", {}, element("dt", {}, title), element("dd", {}, value, note ? small(note) : null));
  const [rt, low, high] = [trend.rt, trend.rt_low, trend.rt_high].map((value) => (value == null ? null : TWO_DECIMALS.format(value)));
  // A reason is stored in English, and comes only with English pages.
  const reason = trend.reason && view.kind === "count" && view.period !== "month" ? `The series ${trend.reason}.` : null;
  const hasTrend = region.direction !== "not estimable" || reason;
  $("#figures").replaceChildren(
    ...present([
      figure(_("Latest"), formatNumber(region.latest, view), region.latestDate && periodLabel(region.latestDate, wordingOf(view))),
      figure(_("Change"), formatChange(region.changePct), view.period === "month" ? _("in a month") : _("in a week")),
      hasTrend ? figure(_("Trend"), trendBadge(region), trendNotes(region).join(", ") || reason) : null,
      rt && figure("Rt", rt, _("90% range {low}–{high}", { low, high })),
      region.per100k == null ? null : figure(_("Rate"), formatRate(region.per100k), _("per 100,000 people")),
    ]),
  );
}

function showForecastChange(view, { forecastChange: change }) {
  $("#forecast-change").hidden = change?.before == null || change.after == null;
  if ($("#forecast-change").hidden) return;
  const [before, after] = [change.before, change.after].map((value) => formatForecast(value, view));
  const amount = (value) => formatNumber(value, view);
  const values = { date: shortDate(site.previous.origin), before, after };
  const course =
    before === after ? _("Since {date}, the forecast has stayed at {after}.", values)
    : change.after > change.before ? _("Since {date}, the forecast has risen from {before} to {after}.", values)
    : _("Since {date}, the forecast has fallen from {before} to {after}.", values);
  const length = (count) =>
    view.period === "day" ? ngettext("{count} day", "{count} days", count)
    : view.period === "week" ? ngettext("{count} week", "{count} weeks", count)
    : ngettext("{count} month", "{count} months", count);
  const fresh = { value: amount(change.new_reported), expected: formatForecast(change.new_expected, view) };
  const brought = change.new_expected == null ? _("{value} so far.", fresh) : _("{value} so far, where {expected} was forecast.", fresh);
  const revised = _("From {before} to {after}.", { before: amount(change.revised_from), after: amount(change.revised_to) });
  const over = (count, sentence) => `${length(count)} · ${sentence}`;
  const facts = [
    fact(_("New data"), change.new ? over(change.new, brought) : view.hiddenBelow ? _("None that can be shown.") : _("None.")),
    fact(_("Revised data"), change.revised ? over(change.revised, revised) : _("None.")),
    fact(_("Models"), site.previous.models.join(" ") || _("No new fit.")),
  ];
  fill("forecast-change", [
    paragraph(element("b", {}, periodLabel(change.target_date, wordingOf(view))), " · ", course),
    element("ul", { class: "changes" }, ...facts),
    view.kind === "count" ? null : small(_("New and revised values are averages.")),
  ]);
}

function showWave(view, region, { wave }) {
  $("#wave").hidden = !wave;
  if (!wave) return;
  const estimate = (title, name, format) => {
    const [value, low, high] = [wave[name], wave[`${name}_low`], wave[`${name}_high`]];
    if (value == null) return null;
    return fact(title, low == null || high == null ? format(value) : `${format(value)} (${format(low)} – ${format(high)})`);
  };
  const count = (value) => formatForecast(value, view);
  const estimates = [
    estimate(_("Peak"), "peak_date", fullDate),
    estimate(view.period === "day" ? _("Highest day") : _("Highest week"), "peak_height", count),
    estimate(_("Size"), "final_size", count),
    estimate(_("End"), "end_date", fullDate),
  ];
  fill("wave", [
    paragraph(waveTag(region), " ", _("Wave {number} began about {date}.", { number: wave.wave, date: fullDate(wave.start_date) })),
    element("ul", { class: "changes" }, ...present(estimates)),
    paragraph(wave.fit_note),
  ]);
}

function showAlarms(view, { outbreaks }) {
  $("#alarms").hidden = !outbreaks.length;
  const item = ({ date, period, observed, expected, limit, alarm }) => {
    const value = formatNumber(observed, view);
    const values = { value, expected: (expected < 10 ? ONE_DECIMAL : WHOLE).format(expected), limit: WHOLE.format(limit) };
    const figures = expected == null ? value : _("{value}, against {expected} expected and a limit of {limit}.", values);
    const verdict = alarm ? tag(_("Alarm"), "warning") : tag(_("No alarm"));
    return element("li", {}, element("b", {}, periodLabel(date, period)), " ", verdict, element("br", {}), figures);
  };
  const note = _("The newest count as reported, and the last alarms of the past year.");
  fill("alarms", [paragraph(note), element("ul", { class: "changes" }, ...outbreaks.map(item))]);
}

const PROBLEMS_UNFOLDED = 8;

function showProblems({ problems }, { kinds }) {
  const item = ({ kind, date, detail, fault, recent }) =>
    element("li", {}, tag(kinds[kind], fault && recent ? "warning" : ""), paragraph(date && element("b", {}, `${fullDate(date)}. `), detail));
  const [newest, older] = $$("#problems ul");
  const more = problems.slice(PROBLEMS_UNFOLDED);
  $("#problems").hidden = !problems.length;
  $("#problems details").hidden = !more.length;
  $("#problems summary").textContent = ngettext("{count} more", "{count} more", more.length);
  newest.replaceChildren(...problems.slice(0, PROBLEMS_UNFOLDED).map(item));
  older.replaceChildren(...more.map(item));
}

function showModels({ modelNotes }, { kinds, models }) {
  const note = ({ kind, detail }) => paragraph(tag(kinds[kind], "warning"), " ", detail);
  const item = (name, description, notes) =>
    element("li", {}, element("strong", {}, name), element("div", {}, description ? paragraph(description) : null, ...notes.map(note)));
  const general = modelNotes.filter(({ model }) => model == null);
  const items = Object.entries(models).map(([name, description]) => item(name, description, modelNotes.filter(({ model }) => model === name)));
  $("#models").hidden = !items.length && !general.length;
  $("#models ul").replaceChildren(...(general.length ? [item(_("Forecast"), null, general)] : []), ...items);
}

function showNotes(view, region, notes, data) {
  $("#chart-summary").textContent = summaryOf(view, region, notes);
  showFigures(view, region, notes);
  showForecastChange(view, notes);
  showWave(view, region, notes);
  showRecord(view, notes);
  showProblems(notes, data);
  showModels(notes, data);
}
