// What every page shares. Text only ever enters a page as text nodes, so that no name can become markup.
"use strict";

const DAY_MS = 86_400_000;
const $ = (selector) => document.querySelector(selector);
const $$ = (selector, within = document) => [...within.querySelectorAll(selector)];
const site = JSON.parse($("#site").textContent);
const present = (values) => values.filter((value) => value != null);

function element(tag, attributes, ...children) {
  const node = ["svg", "path", "circle"].includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
  node.append(...present(children));
  return node;
}

const LOCALE = document.documentElement.lang;
const withValues = (message, values) => message.replace(/\{(\w+)\}/g, (_, name) => values[name]);
const _ = (message, values = {}) => withValues(MESSAGES.texts[message] ?? message, values);
// Marks a constant for the catalogues. `_` translates it where it is used.
const N_ = (message) => message;

/** `{count}` is filled in. */
function ngettext(singular, plural, count, values = {}) {
  const form = MESSAGES.forms[count < 100 ? Math.round(count) : 100 + (Math.round(count) % 100)];
  const message = MESSAGES.texts[singular]?.[form] ?? (count === 1 ? singular : plural);
  return withValues(message, { count: WHOLE.format(count), ...values });
}

// As on the server, thousands are always grouped, and a half goes to the even neighbour.
const numberFormat = (options) => new Intl.NumberFormat(LOCALE, { useGrouping: "always", roundingMode: "halfEven", ...options });
const WHOLE = numberFormat({ maximumFractionDigits: 0 });
const THREE_FIGURES = numberFormat({ maximumSignificantDigits: 3 });
const ONE_DECIMAL = numberFormat({ minimumFractionDigits: 1, maximumFractionDigits: 1 });
const TWO_DECIMALS = numberFormat({ minimumFractionDigits: 2, maximumFractionDigits: 2 });

const formatPercent = (pct) => _("{number}%", { number: WHOLE.format(pct) });

function formatRate(per100k) {
  if (per100k == null) return "–";
  return per100k > 0 && per100k < 0.05 ? `<${ONE_DECIMAL.format(0.1)}` : ONE_DECIMAL.format(per100k);
}

// A hidden count arrives as a stand-in, which is the same for all of them.
const isHidden = (value, { hiddenBelow }) => value != null && value !== 0 && Math.abs(value) < hiddenBelow;

function formatNumber(value, view) {
  if (value == null) return "–";
  if (isHidden(value, view)) return `<${view.hiddenBelow}`;
  return (view.kind === "count" || Math.abs(value) >= 100 ? WHOLE : THREE_FIGURES).format(value);
}

// More figures than three would claim a precision that no forecast has.
function formatForecast(value, view) {
  return Math.abs(value) >= 100 && !isHidden(value, view) ? THREE_FIGURES.format(value) : formatNumber(value, view);
}

function formatChange(pct) {
  if (pct == null) return "–";
  const size = formatPercent(Math.abs(pct));
  if (size === formatPercent(0)) return size;
  return element("span", { class: pct > 0 ? "up" : "down" }, `${pct > 0 ? "+" : "−"}${size}`);
}

const small = (text) => element("small", {}, text);
const tag = (text, tone = "") => element("span", { class: `tag ${tone}` }, text);

// Plain `en` would put the month first.
const dateFormat = (options) => {
  const format = new Intl.DateTimeFormat(LOCALE === "en" ? "en-GB" : LOCALE, { ...options, timeZone: "UTC" });
  return (date) => format.format(new Date(date)).replace(/\bSept\b/, "Sep");
};
const dayAndMonth = dateFormat({ day: "numeric", month: "short" });
// Some languages put a stop after a short month, and a sentence's own may follow.
const shortDate = (date) => dayAndMonth(date).replace(/\.$/, "");
const fullDate = dateFormat({ day: "numeric", month: "short", year: "numeric" });
const monthName = dateFormat({ month: "long", year: "numeric" });
const addDays = (date, days) => new Date(Date.parse(date) + days * DAY_MS).toISOString().slice(0, 10);

const searchable = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").replaceAll("’", "'").toLowerCase();

async function loadRegions(view) {
  const columns = await loadData(`table-${view.number}`);
  const entries = Object.entries(columns);
  view.regions ??= columns.region.map((code, row) => {
    const region = { row, searchText: searchable(`${columns.name[row]} ${code}`) };
    for (const [name, values] of entries) region[name] = values[row];
    return region;
  });
  return view.regions;
}

const LONGEST_DOUBLING_DAYS = 60;
const ARROWS = { rising: "▲ ", "likely rising": "△ ", "likely falling": "▽ ", falling: "▼ " };

// The words come with the data, so that every page and message has the same ones.
const trendBadge = ({ direction, trendWords }) =>
  element("span", { class: direction.replace(" ", "-") }, (ARROWS[direction] ?? "") + trendWords);

const waveTag = ({ wave, waveWords, waveDoubted }) =>
  tag(waveWords, wave === "past_peak" && waveDoubted ? "provisional" : wave.replace("_", "-"));

function paceOf({ direction, doublingDays, halvingDays }) {
  const days = direction === "rising" ? doublingDays : direction === "falling" ? halvingDays : null;
  if (days == null || days > LONGEST_DOUBLING_DAYS) return null;
  return direction === "rising"
    ? ngettext("doubling in {count} day", "doubling in {count} days", days)
    : ngettext("halving in {count} day", "halving in {count} days", days);
}

// A trend over more than a week can point the other way from the change in one.
const trendNotes = (region) =>
  present([paceOf(region), region.spanDays > 7 ? _("from {days}-day totals", { days: region.spanDays }) : null]);

/** Nothing is known beyond a forecast's outermost quantiles. A table has signs in place of the words. */
function formatChance(probability, inSigns = false) {
  if (probability == null) return "–";
  const chance = formatPercent(100 * probability);
  if (probability <= 0.01) return inSigns ? `≤${chance}` : _("at most {chance}", { chance });
  if (probability >= 0.99) return inSigns ? `≥${chance}` : _("at least {chance}", { chance });
  return chance;
}

/** Each table that is wider than its box says so. */
function hintAtScrolling() {
  for (const box of $$(".scroll")) {
    if (!box.previousElementSibling?.matches(".scroll-hint")) {
      box.before(element("p", { class: "scroll-hint", hidden: "" }, _("Scroll the table sideways for more →")));
      for (const part of [box, ...box.children]) WIDTHS.observe(part);
    }
    box.previousElementSibling.hidden = box.scrollWidth <= box.clientWidth + 1;
  }
}

const WIDTHS = new ResizeObserver(() => requestAnimationFrame(hintAtScrolling));
WIDTHS.observe(document.body);

// The page may be opened, or left open, long after it was published.
function showAge() {
  const { newest, age, freshFor } = $("#stale").dataset;
  const now = new Date();
  const today = Date.UTC(now.getFullYear(), now.getMonth(), now.getDate());
  const days = Math.max(Number(age), (today - Date.parse(newest)) / DAY_MS);
  $("#stale strong").textContent = ngettext("This data is {count} day old.", "This data is {count} days old.", days);
  $("#stale").hidden = days <= Number(freshFor);
}

showAge();
document.addEventListener("visibilitychange", showAge);
