// What part of the map is in sight, and which shape lies where.
"use strict";

const MAP_MOST_ZOOM = 32;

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
    for (const pattern of $$("pattern", this.svg)) {
      pattern.setAttribute("patternTransform", `scale(${1 / pixels}) rotate(-45)`);
    }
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
