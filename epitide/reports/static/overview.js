// The overview. Its sentences and cards are already in the page, so only the table waits for data.
"use strict";

const table = new RegionTable();
let wantedView;

followAddress(async (key) => {
  const view = (wantedView = site.views.find((each) => each.key === key));
  await loadRegions(view);
  if (view === wantedView) table.show(view);
});
