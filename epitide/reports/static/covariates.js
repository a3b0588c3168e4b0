// What each covariate did to a region's forecast.
"use strict";

function effectOf({ models, median, without }, view) {
  if (!models) return _("No model reports using it.");
  const values = { median: formatForecast(median, view), without: formatForecast(without, view) };
  if (values.median === values.without) return _("It had no visible effect: the forecast is {median} with or without it.", values);
  return median > without
    ? _("It raised the forecast from {without} to {median}.", values)
    : _("It lowered the forecast from {without} to {median}.", values);
}

function showCovariates(view, { covariates }) {
  $("#covariates").hidden = !covariates.length;
  if (!covariates.length) return;
  const item = (effect) => {
    // A share of a small count would disagree with the two rounded figures beside it.
    const hasShare = effect.models && effect.without > (view.kind === "count" ? 100 : 0);
    const change = hasShare ? formatChange(100 * (effect.median / effect.without - 1)) : null;
    const isVisible = formatForecast(effect.median, view) !== formatForecast(effect.without, view);
    const users = effect.models ? small(_("Used by: {models}.", effect)) : null;
    return element("li", {}, element("strong", {}, effect.covariate, " ", isVisible ? change : null), element("div", {}, effectOf(effect, view), users));
  };
  const [{ target_date: date }] = covariates;
  const unmeasured = [...new Set(covariates.flatMap((one) => one.unmeasured.split(", ")))].filter(Boolean).join(", ");
  $("#covariates .unit").textContent = periodLabel(date, wordingOf(view));
  $("#covariates ul").replaceChildren(...covariates.map(item));
  $("#covariates .small").textContent = unmeasured ? _("Their effect through these models is not measured: {models}.", { models: unmeasured }) : "";
}
