// Draws each figure of the accuracy and data pages from the table that stands behind it.
"use strict";

// A model keeps its colour from one figure to the next.
const places = new Map();

function styleOf(name, columns) {
  if (name === "ensemble" || columns.length === 1) return lineOf(name, "accent", 3);
  if (!places.has(name)) places.set(name, places.size);
  return memberLine(name, places.get(name));
}

function drawFigure(figure) {
  const { kind, axis, unit, references } = figure.dataset;
  const [, ...names] = $$("thead th", figure).map((cell) => cell.textContent);
  const rows = $$("tbody tr", figure).map((row) => [...row.cells]);
  const x = rows.map(([heading]) => plotlyText(heading.textContent));
  const traces = names.map((name, at) => {
    const cells = rows.map((row) => row[at + 1]);
    const style = styleOf(name, names);
    const y = cells.map(({ dataset }) => Number(dataset.value));
    const data = { x, y, text: cells.map((cell) => cell.textContent), hovertemplate: "%{text}" };
    if (kind === "lines") return { ...style, ...data, mode: x.length > 20 ? "lines" : "lines+markers" };
    if (kind === "shares" && axis === "date" && x.length > 1) {
      return { ...data, name, meta: style.meta, stackgroup: "all", mode: "none", fillcolor: style.line.color };
    }
    return { ...data, name, meta: style.meta, type: "bar", textposition: "none", marker: { color: style.line.color } };
  });
  figure.querySelector(".legend").replaceChildren(...(names.length > 1 ? legendEntries(traces) : []));
  return plot(figure.querySelector(".drawing"), traces, {
    xaxis: { type: axis, ...(axis === "date" && x.length < 5 && { tickvals: x, ticktext: x.map(shortDate) }) },
    yaxis: { ticksuffix: unit },
    barmode: kind === "shares" ? "stack" : "group",
    bargap: 0.3,
    shapes: JSON.parse(references).map(ruleAt),
  });
}

async function drawFigures() {
  const inSight = () => $$("figure.plot").filter((figure) => !figure.closest("[hidden]"));
  if (!inSight().length) return;
  await loadPlotly();
  for (const figure of inSight()) await drawFigure(figure);
}

followSignal(drawFigures);
DARK.addEventListener("change", drawFigures);
