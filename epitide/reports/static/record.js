// How accurate the forecasts of one region have been.
"use strict";

const percent = (share) => `${WHOLE.format(100 * share)}%`;

function showRecord(view, { record }) {
  const sentence = ({ basis, forecasts, relative_wis: relative, coverage_95: held }) => {
    const error = relative == null ? "" : `the error was ${percent(Math.abs(relative - 1))} ${relative <= 1 ? "smaller" : "larger"} than the baseline’s, and `;
    return fact(basis, `over ${counted(forecasts, `${view.mainPeriod}ly forecast`)} that all models made, ${error}the 95% range held ${percent(held)} of the outcomes.`);
  };
  const none = view.hiddenBelow ? "There is no score that can be shown." : "No forecast has been scored yet.";
  fill("record", [record.length ? element("ul", { class: "changes" }, ...record.map(sentence)) : paragraph(none)]);
}
