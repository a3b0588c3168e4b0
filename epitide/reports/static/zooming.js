// Which dates the forecast's chart shows. A range is its first and last day.
"use strict";

// The history that the chart opens on, as a multiple of the forecast's length.
const HISTORY_MULTIPLES = { narrow: 1.75, wide: 4.5 };
const NARROW_CHART_PX = 520;
const FEWEST_STEPS = 4;
const ZOOM_FACTOR = 2;
const DRAG_PX = 8;
const WHEEL_REST_MS = 250;

const daysBetween = (first, last) => (Date.parse(last) - Date.parse(first)) / DAY_MS;
const askedSpan = () => ["year", "all"].find((span) => span === address().get("span")) ?? "recent";

function askedRange() {
  const range = ["from", "to"].map((name) => address().get(name));
  return range.every((date) => /^\d{4}-\d\d-\d\d$/.test(date)) && daysBetween(...range) > 0 ? range : null;
}

/** All that there is, with room for the outermost markers. */
function extentOf({ dates, adjusted, reported, targets, period }) {
  const known = dates.find((date, step) => adjusted[step] != null || reported[step] != null);
  const room = Math.ceil(STEP_DAYS[period] / 4);
  const last = [...dates.slice(-1), ...targets].sort().at(-1) ?? site.origin;
  return [addDays(known ?? targets[0] ?? last, -room), addDays(last, room)];
}

/** The range of `days` from `first`, moved and cut to lie within the series. */
function confined(first, days, series) {
  const [start, end] = extentOf(series);
  const all = daysBetween(start, end);
  const length = Math.min(Math.max(Math.round(days), FEWEST_STEPS * STEP_DAYS[series.period]), all);
  const offset = Math.min(Math.max(daysBetween(start, first), 0), all - length);
  return [addDays(start, offset), addDays(start, offset + length)];
}

function rangeOf(series, width) {
  const [asked, extent, step] = [askedRange(), extentOf(series), STEP_DAYS[series.period]];
  if (asked) return confined(asked[0], daysBetween(...asked), series);
  if (askedSpan() === "all") return extent;
  const ahead = Math.max(series.targets.length, 3) * step;
  const recent = ahead * HISTORY_MULTIPLES[width < NARROW_CHART_PX ? "narrow" : "wide"];
  const days = ahead + (askedSpan() === "year" ? 365 : recent) + step / 2;
  return confined(addDays(extent[1], -days), days, series);
}

/** Stretched by `factor` about `pivot`, and moved by `shift`. Both are shares of the chart's width. */
function moved(range, series, { factor = 1, pivot = 0.5, shift = 0 }) {
  const days = daysBetween(...range);
  return confined(addDays(range[0], Math.round(days * (pivot * (1 - factor) + shift))), days * factor, series);
}

/** A plain wheel and an upright swipe are left to scroll the page. `preview` draws a gesture until it ends. */
function followZooming(node, buttons, { series, range, preview }) {
  const pointers = new Map();
  let gesture = null;
  let rest;
  const keep = ([from, to]) => changeAddress({ from, to, span: null });
  const shareAt = (x) => (x - plotAreaOf(node).left) / plotAreaOf(node).width;
  const grip = () => {
    const places = [...pointers.values()];
    return { middle: (places[0] + places.at(-1)) / 2, gap: Math.max(Math.abs(places[0] - places.at(-1)), 4 * DRAG_PX) };
  };
  const begin = () => (gesture = { start: gesture?.now ?? range(), now: gesture?.now, factor: 1, shift: 0, ...grip() });
  const show = (change) => {
    gesture.now = moved(gesture.start, series(), change);
    gesture.frame ??= requestAnimationFrame(() => {
      if (!gesture?.now) return;
      gesture.frame = null;
      preview(gesture.now);
    });
  };
  const end = () => {
    const reached = gesture?.now;
    gesture = null;
    if (!reached) return;
    preview(reached);
    keep(reached);
  };

  node.addEventListener("pointerdown", (event) => {
    if (!node.dataset.drawn || event.button) return;
    pointers.set(event.pointerId, event.clientX);
    begin();
  });
  addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId) || !gesture) return;
    pointers.set(event.pointerId, event.clientX);
    const { middle, gap } = grip();
    if (!gesture.now && pointers.size === 1 && Math.abs(middle - gesture.middle) < DRAG_PX) return;
    show({ factor: gesture.gap / gap, pivot: shareAt(middle), shift: shareAt(gesture.middle) - shareAt(middle) });
  });
  for (const name of ["pointerup", "pointercancel"]) {
    addEventListener(name, (event) => pointers.delete(event.pointerId) && (pointers.size ? begin() : end()));
  }

  const onWheel = (event) => {
    const isZoom = event.ctrlKey || event.metaKey;
    if (!node.dataset.drawn || (!isZoom && Math.abs(event.deltaX) <= Math.abs(event.deltaY))) return;
    event.preventDefault();
    if (!gesture) begin();
    if (isZoom) gesture.factor *= Math.exp(event.deltaY / 200);
    else gesture.shift += event.deltaX / node.clientWidth;
    show({ factor: gesture.factor, pivot: shareAt(event.clientX), shift: gesture.shift });
    clearTimeout(rest);
    rest = setTimeout(end, WHEEL_REST_MS);
  };
  node.addEventListener("wheel", onWheel, { passive: false });

  const steps = { earlier: { shift: -0.5 }, later: { shift: 0.5 }, in: { factor: 1 / ZOOM_FACTOR }, out: { factor: ZOOM_FACTOR } };
  buttons.addEventListener("click", ({ target }) => {
    if (!target.value || !node.dataset.drawn) return;
    // The forecast stays in sight while it is at the edge.
    const pivot = range()[1] === extentOf(series())[1] ? 1 : 0.5;
    keep(moved(range(), series(), { pivot, ...steps[target.value] }));
  });
}
