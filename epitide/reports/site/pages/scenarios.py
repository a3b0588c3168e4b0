"""Scenarios and beds on a region's page: the lines of their charts, and a sentence for each."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any, Final

import pandas as pd

from epitide.reports.site.views import SignalView
from epitide.reports.site.wording import amount, percent, short_date
from epitide.translation import ENGLISH, _, decimal, language, ngettext, whole

Row = Mapping[Hashable, Any]

_LINES: Final = {0.5: "median", 0.05: "low", 0.95: "high"}


def describe_effect(effect: Row) -> str:
    """A row of `scenario_effects` in words."""
    span = {"first": short_date(effect["first_date"]), "last": short_date(effect["last_date"])}
    if max(abs(effect["averted_low"]), abs(effect["averted_high"])) < 0.5:
        return _("No change from {first} to {last}.", **span)
    sign = 1 if effect["averted_low"] + effect["averted_high"] >= 0 else -1
    low, high = map(_rough, sorted(sign * effect[f"averted_{end}"] for end in ("low", "high")))
    values = span | {"count": _rough(sign * effect["averted"]), "low": low, "high": high}
    values["share"] = percent(abs(effect["averted_pct"]))
    if sign > 0:
        total = _("{count} fewer from {first} to {last} (90% range {low} to {high}), or {share}.", **values)
    else:
        total = _("{count} more from {first} to {last} (90% range {low} to {high}), or {share}.", **values)
    return f"{total} {_height(round(effect['peak_change_pct']))} {_shift(round(effect['peak_shift_days'] / 7))}"


def _height(change_pct: int) -> str:
    if change_pct > 0:
        return _("The highest of those weeks is {share} higher.", share=percent(change_pct))
    if change_pct < 0:
        return _("The highest of those weeks is {share} lower.", share=percent(-change_pct))
    return _("The highest of those weeks is as high.")


def _shift(weeks: int) -> str:
    if weeks > 0:
        return ngettext("It comes {count} week later.", "It comes {count} weeks later.", weeks)
    if weeks < 0:
        return ngettext("It comes {count} week earlier.", "It comes {count} weeks earlier.", -weeks)
    return _("It does not move.")


def describe_beds(weeks: list[Row]) -> str:
    """One region's rows of `occupancy`, for one ward and scenario, in words."""
    last = weeks[-1]
    values = {
        "date": short_date(last["target_date"]),
        "low": _rough(last["beds_low"]),
        "high": _rough(last["beds_high"]),
    }
    beds = _("{beds} beds in use on {date} (90% range {low} to {high}).", beds=_rough(last["beds"]), **values)
    if pd.isna(last["capacity"]):
        return beds
    values = {"chance": percent(100 * last["probability_by_then"]), "capacity": whole(last["capacity"])}
    if not (likely := [week["target_date"] for week in weeks if week["likely"]]):
        return " ".join([beds, _("There is a {chance} chance of exceeding {capacity} by then.", **values)])
    values["date"] = short_date(likely[0])
    chance = _(
        "There is a {chance} chance of exceeding {capacity} by then, first likely in the week to {date}.", **values
    )
    return f"{beds} {chance}"


def _rough(value: float) -> str:
    return amount(round(value), "count", rough=True)


def scenario_notes(view: SignalView) -> defaultdict[int, list[dict[str, Any]]]:
    """By region: each scenario's weeks, sentence and assumptions."""
    found: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)
    if not (tables := view.content.projections):
        return found
    quantiles = view.rows_of(tables["scenarios"][tables["scenarios"]["quantile"].isin(list(_LINES))])
    lines: defaultdict[tuple[int, str], defaultdict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    quantiles = quantiles.sort_values("target_date", kind="stable")
    quantiles = quantiles.assign(target_date=quantiles["target_date"].astype("str"))
    columns = (quantiles[name].tolist() for name in ("row", "scenario", "target_date", "quantile", "value"))
    for row, name, target, level, value in zip(*columns, strict=True):
        lines[row, name][_LINES[level]].append(round(value, 1))
        if level == 0.5:
            lines[row, name]["targets"].append(target)
    for effect in view.rows_of(tables["scenario_effects"]).to_dict("records"):
        stated = effect["assumptions"] if language() == ENGLISH else _("Its assumptions are among the downloads.")
        words = {"name": effect["scenario"], "sentence": describe_effect(effect), "assumptions": stated}
        found[effect["row"]].append(words | lines[effect["row"], effect["scenario"]])
    return found


def bed_notes(view: SignalView) -> defaultdict[int, list[dict[str, Any]]]:
    """By region: a sentence for each ward that this signal fills, as forecast and in each scenario."""
    found: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)
    if not (tables := view.content.projections):
        return found
    groups: defaultdict[tuple[int, str, str], list[Row]] = defaultdict(list)
    rows = view.rows_of(tables["occupancy"]).fillna({"scenario": ""}).sort_values("target_date", kind="stable")
    for week in rows.to_dict("records"):
        groups[week["row"], week["ward"], week["scenario"]].append(week)
    for (row, ward, scenario), weeks in sorted(groups.items()):
        stay = decimal(weeks[0]["stay_days"], 1)
        found[row].append({"ward": ward, "scenario": scenario, "stay": stay, "sentence": describe_beds(weeks)})
    return found
