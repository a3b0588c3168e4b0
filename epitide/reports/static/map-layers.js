// What the map's colours mean.
"use strict";

const MAP_NO_DATA = { fill: "url(#map-hatching)", words: N_("No data") };
const MAP_TRENDS = {
  rising: { fill: "var(--trend-4)", words: N_("Rising") },
  "likely rising": { fill: "var(--trend-3)", words: N_("Likely rising") },
  flat: { fill: "var(--trend-2)", words: N_("No clear trend") },
  "likely falling": { fill: "var(--trend-1)", words: N_("Likely falling") },
  falling: { fill: "var(--trend-0)", words: N_("Falling") },
  mixed: { fill: "var(--trend-mixed)", words: N_("Mixed signs") },
};
const MAP_INTENSITIES = [
  N_("Below the epidemic threshold"),
  N_("Low intensity"),
  N_("Medium intensity"),
  N_("High intensity"),
  N_("Very high intensity"),
];
const MAP_CHANGES_PCT = [10, 50];

/** One signal in one period. Each layer gives its classes, a region's class, and the words for a region.
 * `blank` is the class of a shape that has no series. */
class MapLayers {
  constructor(view, data, regions, period) {
    Object.assign(this, { view, data, regions, period });
    this.values = data.values[period];
    this.noData = { ...MAP_NO_DATA, words: period > data.latest ? _("No forecast") : _(MAP_NO_DATA.words) };
    this.hidden = { fill: "url(#map-dots)", words: _("Hidden: under {limit}", { limit: view.hiddenBelow }) };
  }

  /** The class of a value that cannot be drawn, if it is one. */
  gap(value) {
    if (value == null) return this.noData;
    return isHidden(value, this.view) ? this.hidden : null;
  }

  dateWords(lag = 0) {
    const date = addDays(this.data.dates[this.period], -lag);
    if (this.view.period === "month") return monthName(date);
    return this.view.kind === "count" ? _("Week to {date}", { date: fullDate(date) }) : fullDate(date);
  }

  amountWords(at) {
    const { view, data, period } = this;
    const [value, ahead] = [this.values[at], period - data.latest - 1];
    if (value == null) return [this.noData.words];
    const rate = data.population?.[at] && !isHidden(value, view) ? (1e5 * value) / data.population[at] : null;
    const format = (number) => (ahead < 0 ? formatNumber : formatForecast)(number, view);
    const [low, high] = [data.lows, data.highs].map((ends) => format(ends[ahead]?.[at]));
    return present([
      _("{label}: {value}", { label: view.label, value: format(value) }),
      ahead < 0 ? null : _("95% range: {low} to {high}", { low, high }),
      rate == null ? null : _("{rate} per 100,000", { rate: formatRate(rate) }),
      ahead < 0 && data.lags?.[at] ? this.dateWords(data.lags[at]) : null,
    ]);
  }

  level() {
    const { breaks, population } = this.data;
    const ends = breaks.map(numberFormat({ maximumSignificantDigits: 6 }).format);
    const words = (step) => {
      const [low, high] = [ends[step - 1], ends[step]];
      if (step === 0) return _("Under {high}", { high });
      return step === breaks.length ? _("{low} or more", { low }) : _("{low} to under {high}", { low, high });
    };
    const fill = (step) => `var(--level-${Math.round((5 * step) / breaks.length)})`;
    const classes = [...breaks, null].map((end, step) => ({ fill: fill(step), words: words(step) }));
    const caution = _("Colours show the middle of each forecast. The outcome can be well above or below it.");
    const noPopulation = { fill: "var(--faint)", words: _("Population not known") };
    return {
      title: population ? _("{label} per 100,000", { label: this.view.label }) : this.view.label,
      note: this.period > this.data.latest ? caution : "",
      classes: classes.toReversed(),
      classOf: (at) => {
        const value = population ? (1e5 * this.values[at]) / population[at] : this.values[at];
        if (population && population[at] == null) return this.gap(this.values[at]) ?? noPopulation;
        return this.gap(this.values[at]) ?? classes[breaks.findLastIndex((low) => value >= low) + 1];
      },
      describe: (at) => this.amountWords(at),
    };
  }

  trend() {
    if (this.period < this.data.latest) return this.change();
    const translated = Object.entries(MAP_TRENDS).map(([direction, { fill, words }]) => [direction, { fill, words: _(words) }]);
    const classes = new Map(translated);
    const unknown = { ...MAP_NO_DATA, words: _("No trend can be estimated") };
    return {
      title: _("{label}: trend", { label: this.view.label }),
      note: _("Each region’s latest trend, as in the table."),
      classes: [...classes.values()],
      blank: unknown,
      classOf: (at) => classes.get(this.regions[at].direction) ?? (isHidden(this.values[at], this.view) ? this.hidden : unknown),
      describe: (at) => [this.regions[at].trendWords, ...this.amountWords(at)],
    };
  }

  /** A trend is judged only for the latest period, so an earlier one has its plain change. */
  change() {
    const [small, large] = MAP_CHANGES_PCT;
    const sizes = { small: formatPercent(small), large: formatPercent(large) };
    const classes = [
      _("Down {large} or more", sizes),
      _("Down {small} to {large}", sizes),
      _("Within {small}", sizes),
      _("Up {small} to {large}", sizes),
      _("Up {large} or more", sizes),
    ].map((words, step) => ({ fill: `var(--trend-${step})`, words }));
    const before = this.data.values[this.period - 1];
    const gap = (at) => this.gap(this.values[at]) ?? this.gap(before[at]);
    const change = (at) => (100 * (this.values[at] - before[at])) / Math.abs(before[at]) || 0;
    const steps = (pct) => Math.sign(pct) * MAP_CHANGES_PCT.filter((size) => Math.abs(pct) >= size).length;
    const label = { label: this.view.label };
    return {
      title:
        this.view.period === "month"
          ? _("{label}: change from the month before", label)
          : _("{label}: change from the week before", label),
      note: _("This is the plain change in today’s figures, not the trend as it was judged then. Small numbers swing by chance."),
      classes: classes.toReversed(),
      classOf: (at) => gap(at) ?? classes[2 + steps(change(at))],
      describe: (at) => [...this.amountWords(at), _("Before: {value}", { value: formatNumber(before[at], this.view) })],
    };
  }

  intensity() {
    const classes = MAP_INTENSITIES.map((words, step) => ({ fill: `var(--intensity-${step})`, words: _(words) }));
    const unjudged = { ...MAP_NO_DATA, words: _("Intensity not known") };
    const levels = this.data.intensities[this.period];
    const classOf = (at) => classes[levels[at]] ?? (isHidden(this.values[at], this.view) ? this.hidden : unjudged);
    return {
      title: _("{label}: intensity", { label: this.view.label }),
      note: _("Each region is judged against the peaks of its own earlier seasons."),
      classes: classes.toReversed(),
      blank: unjudged,
      classOf,
      describe: (at) => [classOf(at).words, ...this.amountWords(at)],
    };
  }
}
