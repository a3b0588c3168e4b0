// The table of regions. Only the rows in sight are drawn, so that thousands of regions stay quick.
"use strict";

const FIRST_ROWS = 20;
const MORE_ROWS = 100;
const WAVE_URGENCY = ["over", "past_peak", "provisional", "confirmed"];
const DIRECTIONS = ["not estimable", "falling", "likely falling", "flat", "mixed", "likely rising", "rising"];
const BY_NAME = new Intl.Collator(LOCALE, { numeric: true });
const FEWEST_FOR_INCIDENCE = Number($("#region-table")?.dataset.fewest);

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

function periodHeading(view, date) {
  if (view.period === "month") return monthName(date);
  return view.kind === "count" ? _("week to {date}", { date: shortDate(date) }) : shortDate(date);
}

function forecastColumn(view, date, week) {
  const format = (value) => formatForecast(value, view);
  return {
    id: `week-${week}`,
    title: _("Forecast"),
    note: periodHeading(view, date),
    value: (region) => region.forecast[week][0],
    cell: (region) => {
      const [median, low, high] = region.forecast[week];
      if (median == null) return [small(_("No forecast"))];
      return [format(median), element("small", {}, `${format(low)}–${format(high)}`)];
    },
  };
}

/** A value that `isDoubtful` never leads a sort from the highest. */
function columnsOf(view) {
  const monthly = view.period === "month";
  const hasFew = ({ latest }) => latest > 0 && latest < FEWEST_FOR_INCIDENCE;
  return present([
    {
      id: "name",
      title: _("Region"),
      value: (region) => region.name,
      cell: (region) => [
        element("a", { href: linkTo(view, region.region) }, element("bdi", {}, region.name)),
        region.aggregate ? small(_("sum of regions")) : null,
        region.fallback ? small(_("fallback forecast")) : null,
      ],
    },
    view.regions.every(({ per100k }) => per100k == null) ? null : {
      id: "rate",
      title: _("Incidence"),
      note: _("per 100,000"),
      value: (region) => region.per100k,
      isDoubtful: ({ latest }) => latest < FEWEST_FOR_INCIDENCE,
      cell: (region) => [formatRate(region.per100k), region.per100k && hasFew(region) ? small(_("small count")) : null],
    },
    {
      id: "latest",
      title: _("Latest"),
      note: periodHeading(view, view.lastDate),
      value: (region) => region.latest,
      cell: ({ latest, latestDate }) => [
        formatNumber(latest, view),
        latestDate && latestDate !== view.lastDate ? small(fullDate(latestDate)) : null,
      ],
    },
    {
      id: "change",
      title: _("Change"),
      note: monthly ? _("in a month") : _("in a week"),
      value: (region) => region.changePct,
      cell: (region) => [formatChange(region.changePct)],
    },
    {
      id: "trend",
      title: _("Trend"),
      value: ({ direction }) => DIRECTIONS.indexOf(direction),
      cell: (region) => [trendBadge(region), ...trendNotes(region).map((note) => small(note))],
    },
    {
      id: "history",
      title: monthly
        ? ngettext("{count} month", "{count} months", view.regions[0].weeks.length)
        : ngettext("{count} week", "{count} weeks", view.regions[0].weeks.length),
      cell: (region) => [sparkline(region.weeks)],
    },
    ...view.targets.map((date, week) => forecastColumn(view, date, week)),
    view.regions.every(({ rise }) => rise == null) ? null : {
      id: "rise",
      title: _("Chance of a rise"),
      value: (region) => region.rise,
      cell: (region) => [formatChance(region.rise, true)],
    },
    view.regions.every(({ wave }) => wave == null) ? null : {
      id: "wave",
      title: _("Wave"),
      value: ({ wave }) => (wave ? WAVE_URGENCY.indexOf(wave) : null),
      cell: (region) => [region.wave && waveTag(region)],
    },
    view.regions.every(({ warnings }) => !warnings) ? null : {
      id: "warnings",
      title: _("Data warnings"),
      value: (region) => region.warnings,
      cell: ({ warnings }) => [warnings ? tag(WHOLE.format(warnings), "warning") : null],
    },
  ]);
}

/** The address has its `search`, its number of `rows` and its `sort`: a column, after a minus if it descends. */
class RegionTable {
  constructor() {
    $("#search").addEventListener("input", ({ target }) => {
      const isEditing = address().has("search") && target.value !== "";
      changeAddress({ search: target.value, rows: null }, { replace: isEditing });
    });
    $("#more").addEventListener("click", () => changeAddress({ rows: this.limit + MORE_ROWS }, { replace: true }));
  }

  get limit() {
    return Math.max(FIRST_ROWS, Number.parseInt(address().get("rows"), 10) || 0);
  }

  get sort() {
    const asked = address().get("sort") ?? "";
    const column = this.columns.find(({ id, value }) => value && id === asked.replace(/^-/, ""));
    if (column) return { column, descending: asked.startsWith("-") };
    return { column: this.columns.find(({ id }) => id === (this.view.byIncidence ? "rate" : "latest")), descending: true };
  }

  show(view) {
    if (view !== this.view) {
      this.view = view;
      this.columns = columnsOf(view);
      $("#regions-title").textContent = _("{signal} by region", { signal: view.label });
      $("#region-table thead").replaceChildren(element("tr", {}, ...this.columns.map((column) => this.header(column))));
    }
    const search = address().get("search") ?? "";
    if ($("#search").value !== search) $("#search").value = search;
    this.drawRows(this.matches(search));
  }

  header({ id, title, note, value }) {
    const text = [element("span", {}, title), note && element("small", {}, note)];
    if (!value) return element("th", { scope: "col", class: id }, ...text);
    const button = element("button", { type: "button" }, ...text);
    button.addEventListener("click", () => {
      const { column, descending } = this.sort;
      changeAddress({ sort: (column.id === id ? !descending : id !== "name") ? `-${id}` : id });
    });
    return element("th", { scope: "col", class: id }, button);
  }

  matches(search) {
    const words = searchable(search.trim());
    const { column, descending } = this.sort;
    const doubt = (region) => (column.value(region) == null ? 2 : Number(descending && Boolean(column.isDoubtful?.(region))));
    const compare = (a, b) => (descending ? -1 : 1) * (typeof a === "string" ? BY_NAME.compare(a, b) : a - b);
    const found = this.view.regions.filter(({ searchText }) => searchText.includes(words));
    return found.sort(
      (a, b) => doubt(a) - doubt(b) || compare(column.value(a), column.value(b)) || (b.latest ?? -1) - (a.latest ?? -1),
    );
  }

  drawRows(matches) {
    const shown = matches.slice(0, this.limit);
    const { column, descending } = this.sort;
    $("#region-table tbody").replaceChildren(...shown.map((region) => this.row(region)));
    for (const header of $$("#region-table thead th")) {
      header.ariaSort = header.className !== column.id ? null : descending ? "descending" : "ascending";
    }
    $("#more").hidden = shown.length === matches.length;
    $("#region-count").textContent = matches.length
      ? _("Showing {number} of {total}", { number: WHOLE.format(shown.length), total: WHOLE.format(matches.length) })
      : _("No region matches.");
  }

  row(region) {
    const cells = this.columns.map(({ id, cell }) =>
      element(id === "name" ? "th" : "td", { class: id, scope: id === "name" ? "row" : null }, ...cell(region)),
    );
    return element("tr", {}, ...cells);
  }
}
