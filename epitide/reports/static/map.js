// The map of the overview. The shapes of one class share one path, so that thousands of regions stay quick.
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
const MAP_INTENSITIES = [N_("Below the epidemic threshold"), N_("Low intensity"), N_("Medium intensity"), N_("High intensity"), N_("Very high intensity")];
const MAP_CHANGES_PCT = [10, 50];
const MAP_KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const MAP_MOST_ZOOM = 32;
const MAP_DRAG_PIXELS = 6;
const MAP_NAMES_LISTED = 500;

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
    return present([
      _("{label}: {value}", { label: view.label, value: format(value) }),
      ahead < 0 ? null : _("95% range: {low} to {high}", { low: format(data.lows[ahead][at]), high: format(data.highs[ahead][at]) }),
      rate == null ? null : _("{rate} per 100,000", { rate: formatRate(rate) }),
      ahead < 0 && data.lags?.[at] ? this.dateWords(data.lags[at]) : null,
    ]);
  }

  level() {
    const { breaks, population } = this.data;
    const words = (step) => {
      const [low, high] = [breaks[step - 1], breaks[step]].map((value) => numberFormat({ maximumSignificantDigits: 6 }).format(value));
      if (step === 0) return _("Under {high}", { high });
      return step === breaks.length ? _("{low} or more", { low }) : _("{low} to under {high}", { low, high });
    };
    const classes = [...breaks, null].map((end, step) => ({ fill: `var(--level-${Math.round((5 * step) / breaks.length)})`, words: words(step) }));
    const noPopulation = { fill: "var(--faint)", words: _("Population not known") };
    return {
      title: population ? _("{label} per 100,000", { label: this.view.label }) : this.view.label,
      note: this.period > this.data.latest ? _("Colours show the middle of each forecast. The outcome can be well above or below it.") : "",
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
    const label = { label: this.view.label };
    return {
      title: this.view.period === "month" ? _("{label}: change from the month before", label) : _("{label}: change from the week before", label),
      note: _("This is the plain change in today’s figures, not the trend as it was judged then. Small numbers swing by chance."),
      classes: classes.toReversed(),
      classOf: (at) => gap(at) ?? classes[2 + Math.sign(change(at)) * MAP_CHANGES_PCT.filter((size) => Math.abs(change(at)) >= size).length],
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

/** What part of the map is in sight, and which shape lies where. */
class MapCanvas {
  constructor(shapes) {
    this.shapes = shapes;
    this.svg = $("#map-drawing svg");
    this.outlines = [];
    this.context = document.createElement("canvas").getContext("2d");
    const boxes = shapes.insets.map(([left, top, right, bottom]) => `M${left} ${top}H${right}V${bottom}H${left}z`);
    $("#map-backdrop").setAttribute("d", shapes.backdrop + boxes.join(""));
    new ResizeObserver(() => this.look(this.sight)).observe($("#map-drawing"));
  }

  /** The zoom and the centre, kept within the map. */
  bounded([zoom, ...centre] = []) {
    const times = Math.min(Math.max(zoom || 1, 1), MAP_MOST_ZOOM);
    const within = (side, axis) => Math.min(Math.max(centre[axis] || 0, side / times / 2), side - side / times / 2);
    return [times, ...this.shapes.size.map(within)];
  }

  look(sight) {
    const [zoom, x, y] = (this.sight = this.bounded(sight));
    // Any change to the drawing, even to the same value, would have all of it painted again.
    const seen = [this.sight, $("#map-drawing").clientWidth, $("#map-drawing").clientHeight].join();
    if (seen === this.seen) return;
    this.seen = seen;
    const [width, height] = this.shapes.size.map((side) => side / zoom);
    this.svg.setAttribute("viewBox", [x - width / 2, y - height / 2, width, height].join(" "));
    const pixels = this.svg.getScreenCTM()?.a || 1;
    const shapePixels = pixels * Math.sqrt((this.shapes.size[0] * this.shapes.size[1]) / this.shapes.paths.length);
    this.svg.style.setProperty("--border-width", Math.min(shapePixels / 45, 0.8));
    for (const pattern of $$("pattern", this.svg)) pattern.setAttribute("patternTransform", `scale(${1 / pixels}) rotate(-45)`);
    $("#map-drawing").classList.toggle("zoomed", zoom > 1);
    $("#map [data-zoom='0.5']").ariaDisabled = zoom === 1;
    $("#map [data-zoom='2']").ariaDisabled = zoom === MAP_MOST_ZOOM;
  }

  /** The point `around` stays where it is on the screen. */
  zoom(factor, around = this.sight.slice(1)) {
    const [zoom, ...centre] = this.sight;
    const [times] = this.bounded([zoom * factor]);
    this.look([times, ...centre.map((value, axis) => around[axis] + ((value - around[axis]) * zoom) / times)]);
  }

  inSight([x, y]) {
    const box = this.svg.viewBox.baseVal;
    return x >= box.x && x <= box.x + box.width && y >= box.y && y <= box.y + box.height;
  }

  pointOf({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    return [x, y];
  }

  screenPointOf(shape) {
    return new DOMPoint(...this.shapes.centres[shape]).matrixTransform(this.svg.getScreenCTM());
  }

  /** The nearest are tried first, so few outlines are ever built. */
  shapeAt([x, y], candidates) {
    const distances = this.shapes.centres.map(([east, south]) => Math.hypot(east - x, south - y));
    const holds = (shape) => this.context.isPointInPath((this.outlines[shape] ??= new Path2D(this.shapes.paths[shape])), x, y);
    return candidates.toSorted((a, b) => distances[a] - distances[b]).find(holds);
  }

  /** The nearest in a direction. A step to the side counts for more than a step ahead. */
  nextShape([x, y], [right, down], candidates) {
    let [best, least] = [undefined, Infinity];
    for (const shape of candidates) {
      const [east, south] = [this.shapes.centres[shape][0] - x, this.shapes.centres[shape][1] - y];
      const [ahead, aside] = [east * right + south * down, Math.abs(east * down - south * right)];
      if (ahead > 0 && ahead + 2 * aside < least) [best, least] = [shape, ahead + 2 * aside];
    }
    return best;
  }
}

class RegionMap {
  constructor() {
    this.drawing = $("#map-drawing");
    this.pointers = new Map();
    $("#map-layer").addEventListener("change", ({ target }) => this.chooseLayer(target.value));
    $("#map-period").addEventListener("input", ({ target }) => this.choosePeriod(Number(target.value)));
    for (const button of $$("#map [data-step]")) button.addEventListener("click", () => this.choosePeriod(this.period + Number(button.dataset.step)));
    for (const button of $$("#map [data-zoom]")) button.addEventListener("click", () => this.zoom(Number(button.dataset.zoom)));
    for (const name of ["pointerdown", "pointermove", "pointerup", "pointercancel", "pointerleave", "wheel", "keydown", "focus"]) {
      this.drawing.addEventListener(name, (event) => this.layer && this[name](event), { passive: false });
    }
    $("#map-frame").addEventListener("focusout", ({ relatedTarget }) => this.isPinned || $("#map-frame").contains(relatedTarget) || this.choose());
  }

  async show(key) {
    const view = (this.wanted = site.views.find((each) => each.key === key));
    const [shapes, data, regions] = await Promise.all([loadData("shapes"), loadData(`map-${view.number}`), loadRegions(view)]);
    if (view !== this.wanted) return;
    this.canvas ??= new MapCanvas(shapes);
    if (view !== this.view) {
      Object.assign(this, { view, data, regions: data.rows.map((row) => regions[row]) });
      this.placeOf = new Map(data.shapes.map((shape, at) => [shape, at]));
      this.listUnmatched(data.unmatched.map((row) => regions[row]));
    }
    this.readAddress();
    this.canvas.look(address().get("zoom")?.split("_").map(Number));
    const drawn = [key, this.layerName, this.period].join();
    if (drawn !== this.drawn) this.draw();
    this.drawn = drawn;
    this.choose(this.chosen, this.isPinned);
  }

  /** Level and forecast are one scale, on the two sides of the latest period. */
  readAddress() {
    const { dates, latest, intensities } = this.data;
    this.offered = { level: true, trend: true, intensity: intensities != null, forecast: dates.length > latest + 1 };
    const layer = this.offered[address().get("layer")] === true ? address().get("layer") : "level";
    this.span = layer === "trend" ? [Math.min(1, latest), latest] : [0, dates.length - 1];
    const asked = dates.indexOf(address().get("week"));
    this.period = asked >= this.span[0] && asked <= this.span[1] ? asked : latest + Number(layer === "forecast");
    this.layerName = layer === "trend" || layer === "intensity" ? layer : this.period > latest ? "forecast" : "level";
  }

  chooseLayer(layer) {
    const staysInPeriod = layer === "intensity" || this.period > this.data.latest === (layer === "forecast");
    changeAddress({ layer, week: staysInPeriod && this.period !== this.data.latest ? this.data.dates[this.period] : null });
  }

  choosePeriod(period) {
    if (!this.layer || period < this.span[0] || period > this.span[1]) return;
    const { dates, latest } = this.data;
    const layer = ["level", "forecast"].includes(this.layerName) ? (period > latest ? "forecast" : "level") : this.layerName;
    changeAddress({ layer, week: period === latest ? null : dates[period] }, { replace: true });
  }

  draw() {
    const layers = new MapLayers(this.view, this.data, this.regions, this.period);
    const layer = (this.layer = layers[this.layerName === "forecast" ? "level" : this.layerName]());
    const outlines = new Map(layer.classes.map((one) => [one, ""]));
    this.canvas.shapes.paths.forEach((path, shape) => {
      const found = this.placeOf.has(shape) ? layer.classOf(this.placeOf.get(shape)) : (layer.blank ?? layers.noData);
      outlines.set(found, (outlines.get(found) ?? "") + path);
    });
    const filled = (d, { fill }) => element("path", { d, style: `fill: ${fill}` });
    $("#map-classes").replaceChildren(...[...outlines].map(([one, d]) => filled(d, one)));
    $("#map-legend").replaceChildren(...[...outlines.keys()].map((one) => element("li", {}, this.swatch(one), one.words)));
    const date = layers.dateWords();
    const when = this.period > this.data.latest ? _("{date}, forecast", { date }) : date;
    $("#map-title strong").textContent = layer.title;
    $("#map-title span").textContent = when;
    $("#map-note").textContent = layer.note;
    for (const input of $$("#map-layer input")) {
      input.checked = input.value === this.layerName;
      input.parentElement.hidden = !this.offered[input.value];
    }
    Object.assign($("#map-period"), { min: this.span[0], max: this.span[1], value: this.period, ariaValueText: when });
    $$("#map [data-step]").forEach((button, end) => (button.ariaDisabled = this.period === this.span[end]));
  }

  swatch({ fill }) {
    return element("i", fill.startsWith("url") ? { class: fill.slice(5, -1) } : { style: `background: ${fill}` });
  }

  listUnmatched(regions) {
    const link = ({ region, name }) => element("a", { href: linkTo(this.view, region) }, element("bdi", {}, name));
    const more = regions.length - MAP_NAMES_LISTED;
    const items = regions.slice(0, MAP_NAMES_LISTED).map(link).concat(more > 0 ? [ngettext("{count} more", "{count} more", more)] : []);
    $("#map-unmatched").hidden = !regions.length;
    $("#map-unmatched summary").textContent = ngettext("{count} region has no shape on the map", "{count} regions have no shape on the map", regions.length);
    $("#map-unmatched p").replaceChildren(...items.flatMap((item) => ["; ", item]).slice(1));
  }

  /** Outline a shape and show its values, or none. A pinned one stays, so that its link can be tapped. */
  choose(shape, isPinned = false) {
    const [at, tip] = [this.placeOf?.get(shape), $("#map-tip")];
    this.chosen = at == null ? undefined : shape;
    this.isPinned = isPinned && at != null;
    for (const path of $$("#map-halo, #map-chosen")) path.setAttribute("d", at == null ? "" : this.canvas.shapes.paths[shape]);
    this.drawing.classList.toggle("pointing", at != null);
    tip.hidden = at == null;
    if (at == null) return;
    const { region, name } = this.regions[at];
    const link = element("a", { href: linkTo(this.view, region), tabindex: -1 }, element("bdi", {}, name));
    tip.replaceChildren(link, ...this.layer.describe(at).map((words) => element("span", {}, words)));
    tip.classList.toggle("pinned", this.isPinned);
    const [point, frame] = [this.canvas.screenPointOf(shape), $("#map-frame").getBoundingClientRect()];
    const within = (value, most) => `${Math.max(Math.min(value, most), 0)}px`;
    const above = point.y - frame.top - tip.offsetHeight - 18;
    tip.style.left = within(point.x - frame.left - tip.offsetWidth / 2, frame.width - tip.offsetWidth);
    tip.style.top = within(above >= 0 ? above : point.y - frame.top + 18, frame.height);
  }

  speak(shape) {
    this.choose(shape);
    $("#map-spoken").textContent = [...$("#map-tip").children].map((part) => part.textContent).join(". ");
    if (this.canvas.inSight(this.canvas.shapes.centres[shape])) return;
    this.canvas.look([this.canvas.sight[0], ...this.canvas.shapes.centres[shape]]);
    this.keepSight();
  }

  zoom(factor) {
    this.canvas?.zoom(factor, this.canvas.shapes.centres[this.chosen]);
    if (this.canvas) this.keepSight();
  }

  keepSight() {
    const [zoom, x, y] = this.canvas.sight;
    changeAddress({ zoom: zoom > 1 ? [Math.round(100 * zoom) / 100, Math.round(x), Math.round(y)].join("_") : null }, { replace: true });
  }

  open() {
    if (this.chosen != null) location.href = $("#map-tip a").href;
  }

  focus() {
    if (!this.drawing.matches(":focus-visible") || !this.data.shapes.length) return;
    const [, x, y] = this.canvas.sight;
    const distance = (shape) => Math.hypot(this.canvas.shapes.centres[shape][0] - x, this.canvas.shapes.centres[shape][1] - y);
    this.speak(this.chosen ?? this.data.shapes.reduce((best, shape) => (distance(shape) < distance(best) ? shape : best)));
  }

  keydown(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const { key } = event;
    if (key in MAP_KEYS) {
      const next = this.canvas.nextShape(this.canvas.shapes.centres[this.chosen] ?? this.canvas.sight.slice(1), MAP_KEYS[key], this.data.shapes);
      if (next != null) this.speak(next);
    } else if (["+", "=", "-"].includes(key)) this.zoom(key === "-" ? 0.5 : 2);
    else if (key === "Enter") this.open();
    else if (key === "Escape") this.choose();
    else return;
    event.preventDefault();
  }

  /** The wheel alone scrolls the page. A pinch on a touchpad arrives with the Control key. */
  wheel(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    this.choose();
    this.canvas.zoom(Math.exp(-Math.max(Math.min(event.deltaY, 40), -40) / 100), this.canvas.pointOf(event));
    clearTimeout(this.resting);
    this.resting = setTimeout(() => this.keepSight(), 200);
  }

  pointerdown(event) {
    if (event.button !== 0) return;
    this.pointers.set(event.pointerId, event);
    this.isDragging = this.pointers.size > 1;
  }

  pointermove(event) {
    const before = this.pointers.get(event.pointerId);
    if (!before) return this.choose(this.canvas.shapeAt(this.canvas.pointOf(event), this.data.shapes));
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    if (!this.isDragging && apart(before, event) < MAP_DRAG_PIXELS) return;
    this.isDragging = true;
    this.drawing.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, event);
    this.choose();
    const other = [...this.pointers.values()].find((pointer) => pointer !== event);
    if (other) return this.canvas.zoom(apart(event, other) / apart(before, other), this.canvas.pointOf(other));
    const [from, to, [zoom, x, y]] = [this.canvas.pointOf(before), this.canvas.pointOf(event), this.canvas.sight];
    this.canvas.look([zoom, x + from[0] - to[0], y + from[1] - to[1]]);
  }

  pointerup(event) {
    if (!this.pointers.delete(event.pointerId)) return;
    if (this.isDragging) return this.keepSight();
    this.choose(this.canvas.shapeAt(this.canvas.pointOf(event), this.data.shapes), event.pointerType !== "mouse");
    if (event.pointerType === "mouse") this.open();
  }

  pointercancel(event) {
    this.pointers.delete(event.pointerId);
    this.keepSight();
  }

  pointerleave(event) {
    this.pointers.delete(event.pointerId);
    if (!this.isPinned) this.choose();
  }
}

if ($("#map")) {
  const map = new RegionMap();
  followAddress((key) => map.show(key));
}
