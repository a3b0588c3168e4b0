// How accurate the forecasts of one region have been.
"use strict";

const percent = (share) => `${WHOLE.format(100 * share)}%`;

function recordOf([basis, forecasts, relative, half, most]) {
  const shares = { relative: formatPercent(relative), half: formatPercent(half), most: formatPercent(most) };
  const sentences = present([
    ngettext("{count} forecast was scored.", "{count} forecasts were scored.", forecasts),
    half == null ? _("That is too few to judge.") : null,
    relative == null ? null : _("The error was {relative} of the baseline’s, on the natural scale.", shares),
    half == null ? null : _("The 50% range held {half} of the outcomes, and the 95% range {most}.", shares),
  ]);
  return element("li", {}, element("b", {}, `${basis}. `), sentences.join(" "));
}

function showRecord(view, { record = [] }) {
  const none = view.hiddenBelow ? _("There is no score that can be shown.") : _("No forecast has been scored yet.");
  fill("record", [record.length ? element("ul", { class: "changes" }, ...record.map(recordOf)) : element("p", {}, none)]);
}
