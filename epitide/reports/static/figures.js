// Draws each figure of the accuracy and data pages from the table that stands behind it.
"use strict";

function ratioAxis(traces) {
  const ratios = [1, ...traces.flatMap(({ y }) => y).filter((ratio) => ratio > 0)];
  const isWide = Math.max(...ratios) / Math.min(...ratios) > 4;
  return { type: "log", tickvals: isWide ? [0.01, 0.1, 0.25, 0.5, 1, 2, 4, 10, 100] : [0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.25, 1.5, 2, 3] };
}

// A featured model keeps its colour from one figure to the next, within its signal.
const placesBySignal = new Map();

function placeOf(name, figure) {
  const signal = figure.closest("[data-signal]");
  if (!placesBySignal.has(signal)) placesBySignal.set(signal, []);
  const places = placesBySignal.get(signal);
  if (!places.includes(name)) places.push(name);
  return places.indexOf(name);
}

function styleOf(name, names, figure) {
  const featured = JSON.parse(figure.dataset.featured);
  if (!featured.length) return lineOf(name, name === names[0] ? "accent" : "member-2", 2);
  if (name === "ensemble") return lineOf(name, "accent", 3);
  if (featured.includes(name)) return memberLine(name, placeOf(name, figure));
  return { ...lineOf(name, "faint", 1), legend_name: _("other models") };
}

function drawFigure(figure) {
  const { kind, axis, unit, references, ratios } = figure.dataset;
  const [, ...names] = $$("thead th", figure).map((cell) => cell.textContent);
  const rows = $$("tbody tr", figure).map((row) => [...row.cells]);
  const x = rows.map(([heading]) => plotlyText(heading.textContent));
  const traces = names.map((name, at) => {
    const cells = rows.map((row) => row[at + 1]);
    const { line, mode, ...identity } = styleOf(name, names, figure);
    const y = cells.map(({ dataset }) => Number(dataset.value));
    const data = { ...identity, x, y, text: cells.map((cell) => cell.textContent), hovertemplate: "%{text}" };
    const marker = { color: line.color, size: 3 + (kind === "dots" ? 3 : 1.5) * line.width };
    if (kind === "dots") return { ...data, mode: "markers", marker };
    if (kind === "lines") return { ...data, line, marker, mode: x.length > 20 ? "lines" : "lines+markers" };
    if (kind === "shares" && axis === "date" && x.length > 1) {
      return { ...data, stackgroup: "all", mode: "none", fillcolor: line.color };
    }
    return { ...data, type: "bar", textposition: "none", marker: { color: line.color } };
  });
  // Later traces are drawn over earlier ones.
  const prominence = ({ meta }) => (meta === "faint" ? 0 : meta === "accent" ? 2 : 1);
  const leading = [...traces].sort((a, b) => prominence(b) - prominence(a));
  figure.querySelector(".legend").replaceChildren(...(names.length > 1 ? legendEntries(leading) : []));
  return plot(figure.querySelector(".drawing"), ["lines", "dots"].includes(kind) ? leading.reverse() : leading, {
    xaxis: { type: axis, ...(axis === "date" && x.length < 5 && { tickvals: x, ticktext: x.map(shortDate) }) },
    yaxis: ratios == null ? { ticksuffix: unit } : ratioAxis(traces),
    barmode: kind === "shares" ? "stack" : "group",
    bargap: 0.3,
    scattermode: kind === "dots" ? "group" : "overlay",
    scattergap: 0.45,
    shapes: JSON.parse(references).map(ruleAt),
  });
}

async function drawFigures() {
  const inSight = () => $$("figure.plot").filter((figure) => !figure.closest("[hidden]"));
  if (!inSight().length) return;
  await loadPlotly();
  for (const figure of inSight()) await drawFigure(figure);
}

followAddress(drawFigures);
DARK.addEventListener("change", drawFigures);
