"""The data and models page: problems in groups, and what the diagnostics and the networks have to show."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, Final

import pandas as pd

from epitide.reports.site.content import Fit, SeriesDiagnosis
from epitide.reports.site.drawing import Plot
from epitide.reports.site.problem_words import explain
from epitide.reports.site.views import FORECAST_GAPS
from epitide.reports.site.wording import listed, signal_label
from epitide.strata import region_of
from epitide.translation import N_, _

_MOST_CURVES: Final = 4
_BLOCKS: Final = {
    "private_stack": N_("Private stack"),
    "adapter": N_("Adapter"),
    "shared_stack": N_("Shared stack"),
    "private_encoder": N_("Private encoder"),
    "shared_encoder": N_("Shared encoder"),
    "private_decoder": N_("Private decoder"),
    "shared_decoder": N_("Shared decoder"),
}


def grouped_problems(problems: pd.DataFrame, names: Mapping[str, str]) -> list[dict[str, Any]]:
    """One entry for each distinct reason, as the page words it, with the regions that it concerns."""
    regions: defaultdict[tuple[str, str, str], set[str]] = defaultdict(set)
    columns = (problems[name].fillna("").tolist() for name in ("kind", "signal", "detail", "region"))
    for kind, signal, detail, region in zip(*columns, strict=True):
        regions[kind, signal, explain(kind, detail)].add(region)
    return [
        {
            "kind": kind,
            "signal": signal,
            "detail": detail,
            "regions": sorted(names.get(code, code) for code in codes if code),
        }
        for (kind, signal, detail), codes in regions.items()
    ]


def problem_kinds(problems: pd.DataFrame) -> list[dict[Any, Any]]:
    """Each kind of the regions' problems, most frequent first, with its newest example."""
    regional = problems.dropna(subset="region").sort_values("date", na_position="first", kind="stable")
    places = regional.assign(place=regional["region"].map(region_of))
    counts = places.groupby("kind").agg(count=("detail", "size"), regions=("place", "nunique"))
    newest = regional.drop_duplicates("kind", keep="last").join(counts, on="kind")
    newest["of_models"] = newest["kind"].str.startswith("model_") | newest["kind"].isin(FORECAST_GAPS)
    newest = newest.sort_values("count", ascending=False, kind="stable").astype(object)
    return newest.where(newest.notna(), None).to_dict("records")


def correlation_plot(found: SeriesDiagnosis, name: str) -> Plot:
    lags = pd.RangeIndex(1, len(found.acf) + 1, name=_("Lag"))
    table = pd.DataFrame({_("ACF"): found.acf, _("PACF"): found.pacf}, index=lags)
    note = _("Correlation by lag, after differencing. Noise stays between the dotted lines.")
    return Plot(f"{name} · {signal_label(found.signal)}", note, table, "bars", references=(-found.bound, found.bound))


def learning_plots(fit: Fit, names: Mapping[str, str]) -> list[Plot]:
    """A network's attributions, and the first few of its loss curves."""
    plots = []
    for kind, saliency in fit.learned.get("attributions", {}).items():
        part = _("Inputs") if kind == "inputs" else _("Blocks")
        table = pd.Series(saliency).rename(_part_label).sort_values(ascending=False).rename_axis(part)
        note = _("Saliency: how strongly the forecast responds. It does not show a cause.")
        plots.append(Plot(_("What it attends to") + f" · {part}", note, table.to_frame(_("Saliency")), "bars"))
    for number, team in enumerate(fit.learned.get("teams", [])[:_MOST_CURVES], 1):
        targets = listed([names.get(target, target) for target in team["targets"]], 2)
        note = _("For {regions}. Error on held-out days (RMSSE), by epoch.", regions=targets)
        title = _("Training network {number}", number=number)
        plots.append(_curves(title, note, {_("Validation"): team["validation_rmsse"]}))
    for network in fit.learned.get("networks", [])[:_MOST_CURVES]:
        parts = [_("Training"), signal_label(network["signal"]), names.get(network["region"], network["region"])]
        curves = {_("Training"): network["training_loss"], _("Validation"): network["validation_loss"]}
        plots.append(_curves(" · ".join(filter(None, parts)), _("Loss by epoch."), curves))
    return [plot for plot in plots if len(plot.table)]


def _part_label(name: str) -> str:
    return _(_BLOCKS[name]) if name in _BLOCKS else signal_label(name)


def _curves(title: str, note: str, curves: Mapping[str, list[float]]) -> Plot:
    table = pd.DataFrame({name: pd.Series(values, dtype=float) for name, values in curves.items() if values})
    return Plot(title, note, table.set_axis(pd.RangeIndex(1, len(table) + 1, name=_("Epoch"))))
