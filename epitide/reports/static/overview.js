// The overview. It comes with the first signal's summary, and loads any other's when that is chosen.
"use strict";

const regionTable = new RegionTable();
const summaryParts = $$("[data-part]");
const firstSummary = Object.fromEntries(summaryParts.map((part) => [part.dataset.part, part.innerHTML]));
const foldedSignals = $$("#all-signals tr[hidden]");
let summarisedView = site.views[0];
let wantedOverview;

/** A summary is markup from the same templates as the page, in which every name is already escaped. */
function showSummary(view, summary) {
  if (view === summarisedView) return;
  summarisedView = view;
  for (const part of summaryParts) part.innerHTML = summary[part.dataset.part];
}

function showSignalRows(key) {
  const showsAll = address().get("signals") === "all";
  for (const row of foldedSignals) row.hidden = !showsAll && row.dataset.key !== key;
  for (const row of $$("#all-signals tbody tr")) row.classList.toggle("selected", row.dataset.key === key);
  if ($("#every-signal")) $("#every-signal").hidden = showsAll;
}

$("#every-signal")?.addEventListener("click", () => changeAddress({ signals: "all" }));

for (const link of $$("#all-signals a")) {
  link.addEventListener("click", (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    changeAddress({ signal: link.closest("tr").dataset.key });
    $("#where").scrollIntoView();
  });
}

followAddress(async (key) => {
  const view = (wantedOverview = site.views.find((each) => each.key === key));
  showSignalRows(key);
  // Nothing of one signal stays in sight under the name of another.
  for (const part of summaryParts) part.classList.toggle("waiting", view !== summarisedView);
  $("#regions").classList.toggle("waiting", view !== regionTable.view);
  const loadingSummary = view === site.views[0] ? firstSummary : loadData(`summary-${view.number}`);
  const [summary] = await Promise.all([loadingSummary, loadRegions(view)]);
  if (view !== wantedOverview) return;
  showSummary(view, summary);
  regionTable.show(view);
  for (const part of [...summaryParts, $("#regions")]) part.classList.remove("waiting");
});
