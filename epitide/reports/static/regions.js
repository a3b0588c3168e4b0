// The table of regions. Only the rows in sight are drawn, so that thousands of regions stay quick.
"use strict";

const FIRST_ROWS = 20;
const FIRST_SORT = { id: "trend", descending: true };
const MORE_ROWS = 100;
const WAVE_URGENCY = ["over", "past_peak", "provisional", "confirmed"];
const DIRECTIONS = ["not estimable", "falling", "likely falling", "flat", "mixed", "likely rising", "rising"];
const BY_NAME = new Intl.Collator("en-GB");

function sparkline(values) {
  const top = Math.max(...present(values)) || 1;
  const point = (value, at) => [3 + (at * 84) / (values.length - 1), 25 - (22 * value) / top];
  const step = (value, at) => (value == null ? "" : `${values[at - 1] == null ? "M" : "L"}${point(value, at)}`);
  const [cx, cy] = point(values.at(-1), values.length - 1);
  return element(
    "svg",
    { class: "sparkline", viewBox: "0 0 90 28", "aria-hidden": true },
    element("path", { d: values.map(step).join("") }),
    values.at(-1) == null ? null : element("circle", { cx, cy, r: 2.4 }),
  );
}

function forecastColumn(view, date, week) {
  const format = (value) => formatForecast(value, view);
  return {
    id: `week-${week}`,
    title: "Forecast",
    note: view.period === "month" ? monthName(date) : `${view.kind === "count" ? "week to " : ""}${shortDate(date)}`,
    value: (region) => region.forecast[week][0],
    cell: (region) => {
      const [median, low, high] = region.forecast[week];
      if (median == null) return [element("small", {}, "No forecast")];
      return [format(median), element("small", {}, `${format(low)}–${format(high)}`)];
    },
  };
}

function columnsOf(view) {
  const daily = view.period === "day";
  return present([
    {
      id: "name",
      title: "Region",
      value: (region) => region.name,
      cell: (region) => [
        element("a", { href: linkTo(view, region.region) }, element("bdi", {}, region.name)),
        region.aggregate ? small("sum of regions") : null,
        region.fallback ? small("fallback forecast") : null,
      ],
    },
    { id: "history", title: `${view.regions[0].weeks.length} ${view.mainPeriod}s`, cell: (region) => [sparkline(region.weeks)] },
    {
      id: "trend",
      title: "Trend",
      value: ({ direction }) => DIRECTIONS.indexOf(direction),
      cell: (region) => [
        trendBadge(region),
        ...trendNotes(region).map((note) => small(note)),
      ],
    },
    {
      id: "latest",
      title: view.kind !== "count" ? "Latest" : daily ? "Last 7 days" : `Last ${view.period}`,
      note: `to ${shortDate(view.lastDate)}`,
      value: (region) => region.latest,
      cell: ({ latest, latestDate }) => [
        formatNumber(latest, view),
        latestDate && latestDate !== view.lastDate ? small(`to ${fullDate(latestDate)}`) : null,
      ],
    },
    {
      id: "change",
      title: "Change",
      note: `in a ${view.mainPeriod}`,
      value: (region) => region.changePct,
      cell: (region) => [formatChange(region.changePct)],
    },
    view.regions.every(({ per100k }) => per100k == null) ? null : {
      id: "rate",
      title: "Rate",
      note: "per 100,000",
      value: (region) => region.per100k,
      cell: (region) => [formatRate(region.per100k)],
    },
    ...view.targets.map((date, week) => forecastColumn(view, date, week)),
    view.regions.every(({ rise }) => rise == null) ? null : {
      id: "rise",
      title: "Chance",
      note: "of a rise",
      value: (region) => region.rise,
      cell: (region) => [formatChance(region.rise, true)],
    },
    {
      id: "wave",
      title: "Wave",
      value: ({ wave }) => (wave ? WAVE_URGENCY.indexOf(wave) : null),
      cell: (region) => [region.wave && waveTag(region)],
    },
    {
      id: "warnings",
      title: "Data",
      note: "warnings",
      value: (region) => region.warnings,
      cell: ({ warnings }) => [warnings ? tag(WHOLE.format(warnings), "warning") : null],
    },
  ]);
}

class RegionTable {
  sort = FIRST_SORT;
  limit = FIRST_ROWS;

  constructor() {
    $("#search").addEventListener("input", () => {
      this.limit = FIRST_ROWS;
      this.drawRows();
    });
    $("#more").addEventListener("click", () => {
      this.limit += MORE_ROWS;
      this.drawRows();
    });
  }

  show(view) {
    if (view !== this.view) {
      this.view = view;
      this.columns = columnsOf(view);
      if (!this.columns.some(({ id }) => id === this.sort.id)) this.sort = FIRST_SORT;
      $("#regions-title").textContent = `${view.label} by region`;
      $("#region-table thead").replaceChildren(element("tr", {}, ...this.columns.map((column) => this.header(column))));
    }
    this.drawRows();
  }

  header({ id, title, note, value }) {
    const text = [element("span", {}, title), note && element("small", {}, note)];
    if (!value) return element("th", { scope: "col", class: id }, ...text);
    const button = element("button", { type: "button" }, ...text);
    button.addEventListener("click", () => {
      this.sort = { id, descending: this.sort.id === id ? !this.sort.descending : id !== "name" };
      this.drawRows();
    });
    return element("th", { scope: "col", class: id }, button);
  }

  matches() {
    const words = searchable($("#search").value.trim());
    const { value } = this.columns.find(({ id }) => id === this.sort.id);
    const sign = this.sort.descending ? -1 : 1;
    const compare = (a, b) => {
      if (a == null || b == null) return (a == null) - (b == null);
      return sign * (typeof a === "string" ? BY_NAME.compare(a, b) : a - b);
    };
    const found = this.view.regions.filter(({ searchText }) => searchText.includes(words));
    return found.sort((a, b) => compare(value(a), value(b)) || (b.latest ?? -1) - (a.latest ?? -1));
  }

  drawRows() {
    if (!this.view) return;
    const matches = this.matches();
    const shown = matches.slice(0, this.limit);
    $("#region-table tbody").replaceChildren(...shown.map((region) => this.row(region)));
    for (const header of $$("#region-table thead th")) {
      header.ariaSort = header.className !== this.sort.id ? null : this.sort.descending ? "descending" : "ascending";
    }
    $("#more").hidden = shown.length === matches.length;
    $("#region-count").textContent = matches.length
      ? `Showing ${WHOLE.format(shown.length)} of ${WHOLE.format(matches.length)}`
      : "No region matches.";
  }

  row(region) {
    const cells = this.columns.map(({ id, cell }) =>
      element(id === "name" ? "th" : "td", { class: id, scope: id === "name" ? "row" : null }, ...cell(region)),
    );
    return element("tr", {}, ...cells);
  }
}
