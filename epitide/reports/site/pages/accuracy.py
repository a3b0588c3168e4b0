"""The accuracy page: for each signal, a report on each basis, so that live and replayed scores are never mixed."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Final

import pandas as pd
from markupsafe import Markup

from epitide.reports.critical_difference import critical_difference_diagram
from epitide.reports.site.content import Content, Leaderboard
from epitide.reports.site.drawing import Plot
from epitide.reports.site.pages.record import FEWEST_IN_A_REGION
from epitide.reports.site.pages.verdicts import Reach, evidence, verdict
from epitide.reports.site.views import calendar_label, region_names
from epitide.reports.site.wording import basis
from epitide.strata import ALL, stratum_of
from epitide.translation import _, ngettext
from epitide.vocabulary import BASELINE, ENSEMBLE

_REGIONS_AT_EACH_END: Final = 5
# More colours than this cannot be told apart, so the other models are grey.
_FEATURED_LINES: Final = 3
_FEATURED_SHARES: Final = 5

Rows = list[dict[Any, Any]]


@dataclass(frozen=True)
class Breakdown:
    """`regions` has the best and worst of the `regions_judged`, which have enough scores."""

    board: Leaderboard
    plots: list[Plot]
    regions: Rows
    regions_won: int
    regions_judged: int
    diagram: Markup | None


@dataclass(frozen=True)
class Report:
    """`scores` has the rows of the `accuracy` table by period. The verdict is from the first period's."""

    content: Content
    signal: str
    mode: str
    revised: bool
    scores: dict[str, Rows]

    @property
    def basis(self) -> str:
        return basis(self.mode, self.revised)

    @property
    def is_live(self) -> bool:
        return self.mode == "live"

    @property
    def period(self) -> str:
        return next(iter(self.scores))

    @property
    def models(self) -> Rows:
        return self.scores[self.period]

    @property
    def verdict(self) -> str:
        if self.models[0]["model"] != ENSEMBLE:
            return _("The ensemble has not been scored yet.")
        return verdict(self.models[0], self.period == "month", self._reach)

    @property
    def evidence(self) -> str:
        if self.models[0]["model"] != ENSEMBLE:
            return ""
        return evidence(self.models[0], self.period == "month", self._reach)

    @cached_property
    def breakdown(self) -> Breakdown | None:
        return _breakdown(self._board, [row["model"] for row in self.models], self.content) if self._board else None

    @cached_property
    def _board(self) -> Leaderboard | None:
        own = self.signal, self.mode, self.revised
        return next((one for one in self.content.leaderboards if (one.signal, one.mode, one.revised) == own), None)

    @cached_property
    def _reach(self) -> Reach | None:
        """Unknown where some of the single scores are not published."""
        if self._board is None:
            return None
        dates, horizons = (self._board.by[by].query(f"model == '{ENSEMBLE}'") for by in ("target_date", "horizon"))
        if dates["forecasts"].sum() != self.models[0]["forecasts"]:
            return None
        return Reach(len(dates), int(horizons["horizon"].max()))


def accuracy_reports(content: Content) -> list[Report]:
    """Live comes before replayed, and weeks before days. In a table the ensemble leads, then the best member."""
    if content.accuracy.empty:
        return []
    rows = content.accuracy.assign(member=content.accuracy["model"] != ENSEMBLE)
    order = ["signal", "mode", "revised", "period", "member", "relative_wis"]
    found: dict[tuple[str, str, bool], dict[str, Rows]] = {}
    for row in rows.sort_values(order, ascending=[key != "period" for key in order]).to_dict("records"):
        found.setdefault((row["signal"], row["mode"], row["revised"]), {}).setdefault(row["period"], []).append(row)
    return [Report(content, *key, scores) for key, scores in found.items()]


def weight_plots(weights: pd.DataFrame, signal: str) -> list[Plot]:
    own = weights[weights["signal"] == signal]
    plots = []
    for calendar, rows in own.groupby("calendar"):
        suffix = f" ({calendar_label(str(calendar))})" if own["calendar"].nunique() > 1 else ""
        newest = rows[rows["origin_date"] == rows["origin_date"].max()]
        over_time = 100 * _spread(rows, "weight", "origin_date").rename_axis(_("Forecast from"))
        ahead = 100 * _by_horizon(_spread(newest, "weight", "horizon"), calendar == "month")
        heaviest = tuple(ahead.mean().nlargest(_FEATURED_SHARES).index)
        shares = partial(Plot, kind="shares", unit="%", featured=heaviest)
        plots += [
            shares(_("Weights over time") + suffix, _("Each model’s mean share of the ensemble."), over_time),
            shares(_("Weights now") + suffix, _("Each model’s share, by how far ahead it looks."), ahead),
        ]
    return plots


def _spread(rows: pd.DataFrame, metric: str, by: str) -> pd.DataFrame:
    """A column for each model."""
    return rows.groupby([by, "model"])[metric].mean().unstack()


def _by_horizon(table: pd.DataFrame, is_monthly: bool) -> pd.DataFrame:
    def name(horizon: int) -> str:
        if horizon > 0:
            return _("Month {number}", number=horizon) if is_monthly else _("Week {number}", number=horizon)
        if is_monthly:
            return ngettext("{count} month ago (estimate)", "{count} months ago (estimate)", 1 - horizon)
        return ngettext("{count} week ago (estimate)", "{count} weeks ago (estimate)", 1 - horizon)

    return table.rename(name).rename_axis(_("Ahead"))


def _breakdown(board: Leaderboard, best_first: list[str], content: Content) -> Breakdown:
    regions = board.by["region"]
    regions = regions[(regions["model"] == ENSEMBLE) & (regions["forecasts"] >= FEWEST_IN_A_REGION)]
    regions = regions[regions["region"].map(stratum_of) == ALL].dropna(subset="relative_wis")
    shown = regions = regions.sort_values("relative_wis")
    if len(regions) > 4 * _REGIONS_AT_EACH_END:
        shown = pd.concat([regions.head(_REGIONS_AT_EACH_END), regions.tail(_REGIONS_AT_EACH_END)])
    ranking, diagram, names = board.ranking, None, region_names(content)
    if ranking and ENSEMBLE in ranking.mean_ranks:
        diagram = critical_difference_diagram(
            ranking.mean_ranks, ranking.critical_difference, ENSEMBLE, ranking.significant
        )
    return Breakdown(
        board=board,
        plots=_plots(board, tuple(model for model in best_first if model != BASELINE)[: 1 + _FEATURED_LINES]),
        regions=[row | {"name": names.get(row["region"], row["region"])} for row in shown.to_dict("records")],
        regions_won=int((regions["relative_wis"] < 1).sum()),
        regions_judged=len(regions),
        diagram=diagram,
    )


def _plots(board: Leaderboard, featured: tuple[str, ...]) -> list[Plot]:
    def table(by: str, metric: str = "relative_wis") -> pd.DataFrame:
        return _spread(board.by[by], metric, by).drop(columns=BASELINE, errors="ignore")

    ahead = partial(_by_horizon, is_monthly=board.period == "month")
    lower = _("Error against the baseline’s, on the natural scale. Below 1 is better.")
    ensemble = board.by["horizon"].set_index("horizon").loc[lambda rows: rows["model"] == ENSEMBLE]
    coverage = 100 * ensemble[["coverage_50", "coverage_95"]].set_axis([_("50% range"), _("95% range")], axis=1)
    phases = {"Rising": _("After a rise"), "Steady": _("After little change"), "Falling": _("After a fall")}
    relative = partial(Plot, references=(1,), featured=featured, ratios=True)
    plots = [
        relative(_("By how far ahead"), lower, ahead(table("horizon"))),
        relative(_("Over time"), lower, table("target_date").rename_axis(_("Date"))),
        relative(_("By phase"), lower, table("phase").rename(phases).rename_axis(_("Phase")), "dots"),
        Plot(
            _("Do the ranges hold?"),
            _("Outcomes inside the ensemble’s ranges. The dotted lines are the aim."),
            ahead(coverage),
            unit="%",
            references=(50, 95),
        ),
        Plot(
            _("Too high or too low?"),
            _("Bias, as a share of what was reported. Above zero is too high."),
            ahead(table("horizon", "bias_pct")),
            unit="%",
            references=(0,),
            featured=featured,
        ),
    ]
    return [plot for plot in plots if plot.table.notna().any(axis=None)]
