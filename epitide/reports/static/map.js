// The map of the overview. The shapes of one class share one path, so that thousands of regions stay quick.
"use strict";

const MAP_KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const MAP_DRAG_PIXELS = 6;
const MAP_NAMES_LISTED = 500;

class RegionMap {
  constructor() {
    this.drawing = $("#map-drawing");
    this.pointers = new Map();
    $("#map-layer").addEventListener("change", ({ target }) => this.chooseLayer(target.value));
    $("#map-period").addEventListener("input", ({ target }) => this.choosePeriod(Number(target.value)));
    for (const button of $$("#map [data-step]")) {
      button.addEventListener("click", () => this.choosePeriod(this.period + Number(button.dataset.step)));
    }
    for (const button of $$("#map [data-zoom]")) {
      button.addEventListener("click", () => this.zoom(Number(button.dataset.zoom)));
    }
    for (const name of ["pointerdown", "pointermove", "pointerup", "pointercancel", "pointerleave", "wheel", "keydown", "focus"]) {
      this.drawing.addEventListener(name, (event) => this.layer && this[name](event), { passive: false });
    }
    $("#map-frame").addEventListener("focusout", ({ relatedTarget }) => {
      if (!this.isPinned && !$("#map-frame").contains(relatedTarget)) this.choose();
    });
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
    const items = regions.slice(0, MAP_NAMES_LISTED).map(link);
    if (more > 0) items.push(ngettext("{count} more", "{count} more", more));
    $("#map-unmatched").hidden = !regions.length;
    $("#map-unmatched summary").textContent = ngettext(
      "{count} region has no shape on the map",
      "{count} regions have no shape on the map",
      regions.length,
    );
    $("#map-unmatched p").replaceChildren(...items.flatMap((item) => ["; ", item]).slice(1));
  }

  /** Outline a shape and show its values, or none. A pinned one stays, so that its link can be tapped. */
  choose(shape, isPinned = false) {
    const [at, tip] = [this.placeOf?.get(shape), $("#map-tip")];
    this.chosen = at == null ? undefined : shape;
    this.isPinned = isPinned && at != null;
    for (const path of $$("#map-halo, #map-chosen")) {
      path.setAttribute("d", at == null ? "" : this.canvas.shapes.paths[shape]);
    }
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
    const sight = [Math.round(100 * zoom) / 100, Math.round(x), Math.round(y)].join("_");
    changeAddress({ zoom: zoom > 1 ? sight : null }, { replace: true });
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
      const from = this.canvas.shapes.centres[this.chosen] ?? this.canvas.sight.slice(1);
      const next = this.canvas.nextShape(from, MAP_KEYS[key], this.data.shapes);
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
