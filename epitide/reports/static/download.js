// What the forecast's chart shows, as a CSV file. Like every exported table, it is in English.
"use strict";

const LONGEST_NAME_PART = 40;
const DOWNLOAD_COLUMNS = [
  ...["region", "name", "signal", "period", "date", "reported", "adjusted", ...QUANTILES, "projection", "simulated", "stratum"],
  ...["model", "origin_date", "expected", "limit", "alarm"],
];

/** Text that a spreadsheet would run as a formula goes behind an apostrophe. */
const csvText = (text) => `"${text.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`;

/** Only letters and digits of any script are kept, and few enough for any file system. */
function fileNameOf(total, region, view, period) {
  const safe = (text, most = LONGEST_NAME_PART) => [...(text.match(/[\p{L}\p{M}\p{N}]+/gu) ?? []).join("-")].slice(0, most).join("");
  const stratum = region.stratum === "all" ? "" : safe(region.stratum, 12);
  return `${[safe(total.name) || safe(total.region) || "region", stratum, safe(view.key, 20), period, site.origin].filter(Boolean).join("_")}.csv`;
}

function rowsOf(series) {
  const { dates, targets, notes, period } = series;
  const forecast = (model, origin, date, values) => ({
    model,
    origin_date: origin,
    date,
    projection: date >= addDays(origin, site.projectionDays[period]),
    ...values,
  });
  const pick = (names, step) => Object.fromEntries(names.map((name) => [name, series[name][step]]));
  const alarmAt = (step) => (series.alarm[step] == null ? null : Boolean(series.alarm[step]));
  const origin = notes.forecast?.origin_date;
  return [
    ...dates.map((date, step) => ({ date, ...pick(["reported", "adjusted", "expected", "limit"], step), alarm: alarmAt(step) })),
    ...targets.map((date, step) => forecast("ensemble", origin, date, pick(QUANTILES, step))),
    ...series.members.flatMap(({ name, values }) => targets.map((date, step) => forecast(name, origin, date, { q500: values[step] }))),
    ...series.earlier.flatMap(({ values: [median, low, high], ...made }) =>
      made.targets.map((date, step) => forecast("ensemble", made.origin, date, { q500: median[step], q025: low[step], q975: high[step] })),
    ),
  ].filter((row) => !row.model || row.q500 != null);
}

function download({ view, region, total }, series, range) {
  const shared = { region: region.region, name: region.name, signal: view.key, period: series.period, simulated: site.simulated, stratum: region.stratum };
  const cell = (name, value) => {
    if (typeof value === "string") return csvText(value);
    return value == null || (["reported", "adjusted", ...QUANTILES].includes(name) && isHidden(value, view)) ? "" : value;
  };
  const rows = rowsOf(series).filter(({ date }) => isWithin(date, range));
  const lines = [DOWNLOAD_COLUMNS, ...rows.map((row) => DOWNLOAD_COLUMNS.map((name) => cell(name, shared[name] ?? row[name])))];
  const href = `data:text/csv;charset=utf-8,${encodeURIComponent(`\ufeff${lines.join("\n")}\n`)}`;
  element("a", { href, download: fileNameOf(total, region, view, series.period) }).click();
}
