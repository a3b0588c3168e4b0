"""Keeping small counts out of a publication. docs/reference/pages.md says what can still be inferred."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Final, Self

import numpy as np
import pandas as pd

from epitide.panel import Flags, Floats, Panel, Signal
from epitide.reports.site.disclosure.outbreaks import shown_outbreaks
from epitide.reports.site.disclosure.signals import restating
from epitide.reports.site.disclosure.sums import Sums, is_small
from epitide.reports.site.weeks import weekly_panel
from epitide.strata import regional_parents
from epitide.tables import PROJECTIONS
from epitide.vocabulary import BASELINE, QUANTILE_COLUMNS

# A growth rate compares two spans of up to a fortnight each, so it and one of them would give away the other.
TREND_WEEKS: Final = 5
# The mean error of fewer forecasts than this comes close to giving away their outcomes.
FEWEST_SCORES: Final = 10

# An exact chance of crossing a threshold is an equation in two quantiles.
_CHANCE_STEP: Final = 0.05

_SEASON_TABLES: Final = ["seasons", "peaks", "season_summaries", "season_scores"]
_WAVE_SIZES: Final = ["final_size", "final_size_low", "final_size_high"]
# A peak's height can be that of a single day.
_NO_HEIGHTS: Final = dict.fromkeys(["peak_height", "peak_height_low", "peak_height_high"], np.nan)
_NOT_COUNTS: Final = r"\d{4}-\d\d-\d\d|\d[\d,.]*(?:%| (?:days?|weeks?|regions?|series)\b)|(?:[Dd]elivery|withdraw) \d+"
_NUMBER: Final = re.compile(rf"({_NOT_COUNTS})|\d+(?:[,.]\d+)*")


@dataclass(frozen=True)
class SmallCounts:
    """A value is small when it is not zero and its size is under `below`. The signals in `rates` have no such values.

    Tables get a blank in its place. Pages get the same stand-in for every one, which they can draw, and write as `<5`.
    `aggregates` are the regions that are sums of others, and `parents` maps a part to its total, where that is known.
    `withheld` has the true values that `in_panels` took out, by region and signal, so that no forecast repeats one.
    """

    below: int = 0
    rates: Collection[str] = ()
    aggregates: Collection[str] = ()
    parents: Mapping[str, str] = field(default_factory=dict)
    withheld: Mapping[tuple[str, str], Floats] = field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def totals(self) -> set[str]:
        return {*self.aggregates, *self.parents.values(), *regional_parents(self.parents, self.parents).values()}

    def limit(self, signal: str) -> int:
        return 0 if signal in self.rates else self.below

    def in_panels(self, panels: Sequence[Panel], last_weekday: int) -> tuple[list[Panel], Self]:
        """With stand-ins, and in whole weeks: a hidden day would be its week's total less the other days.

        Also returns itself with `withheld`, for everything else in the same publication.
        """
        if not self.below:
            return list(panels), self
        weekly, shown, withheld = [weekly_panel(panel, last_weekday) for panel in panels], [], {}
        for panel in weekly:
            small = {name: self._small_cells(name, signal) for name, signal in panel.signals.items()}
            telling = {name: self._telling_totals(panel, name, weekly) for name in panel.signals}
            related = restating(panel, {name: small[name] | telling[name] for name in small}, self.below)
            signals = {}
            for name, signal in panel.signals.items():
                gone = (telling[name] | related[name]) & ~is_small(signal.reported, self.limit(name))
                signals[name] = _hidden(signal, small[name], gone, self.limit(name))
                for row in np.flatnonzero(gone.any(axis=1)):
                    values = signal.values[row, gone[row]], signal.reported[row, gone[row]]
                    withheld[panel.regions[row], name] = np.concatenate(values)
            shown.append(replace(panel, signals=signals))
        return shown, replace(self, withheld=withheld)

    def has_small(self, panel: Panel, signal: str, periods: int) -> Flags:
        """[region]: whether any of the last `periods` is small, or is a total that may have been withheld."""
        data, limit = panel.signals[signal], self.limit(signal)
        small = is_small(data.values[:, -periods:], limit) | is_small(data.reported[:, -periods:], limit)
        is_total = pd.Index(panel.regions).isin(list(self.totals)) & bool(limit)
        return np.asarray(small.any(axis=1) | (is_total & np.isnan(data.reported[:, -periods:]).any(axis=1)))

    def drawn_forecasts(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        """For the pages. Any table of forecasts will do that has the median and the keys of its series and target."""
        if not self.below:
            return forecasts
        return self._replaced(forecasts[~self._telling_forecasts(forecasts)], _quantiles_of(forecasts), self.below / 2)

    def in_scores(self, scores: pd.DataFrame) -> pd.DataFrame:
        """Those that may be summarised. A total's outcome, less those of its other parts, would give a hidden one."""
        if not self.below:
            return scores
        # A median is its error plus the outcome, and the baseline's median is an earlier count.
        outcomes = scores.assign(median=(scores["observed"] + scores["error"]).round(3))
        is_total = scores["region"].isin(list(self.totals)) & ~scores["signal"].isin(list(self.rates))
        is_withheld = pd.MultiIndex.from_frame(scores[["region", "signal"]]).isin(list(self.withheld))
        is_hidden = np.asarray(self._small(outcomes, ["observed", "median"]).any(axis=1))
        # The scale of that error is made of all the series' changes, the hidden ones too.
        return scores[~(is_total | is_withheld | is_hidden)].assign(scaled_squared_error=np.float32("nan"))

    def blanked(self, table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
        return self._replaced(table, columns, np.nan)

    def in_text(self, text: str) -> str:
        """Without any number that could be a count, since even large ones can differ by a small one."""
        return _NUMBER.sub(lambda found: found[1] or "…", text) if self.below else text

    def in_tables(self, tables: Mapping[str, pd.DataFrame], panels: Sequence[Panel]) -> dict[str, pd.DataFrame]:
        """Every table of a publication passes through here. `panels` come from `in_panels`.

        A table without a rule is an error even where nothing is hidden, so that a new one fails its first test.
        """
        rules: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
            "forecasts": self._in_forecasts,
            "waves": self._in_waves,
            "trends": lambda trends: self._in_trends(trends, panels),
            "scores": lambda scores: self.in_scores(scores[~_repeats_counts(scores)]),
            "accuracy": lambda accuracy: accuracy[accuracy["forecasts"] >= FEWEST_SCORES],
            "problems": lambda problems: problems.assign(detail=self._in_texts(problems["detail"])),
            **dict.fromkeys(["recent", "observations"], lambda values: self.blanked(values, ["reported", "adjusted"])),
            "earlier_forecasts": lambda earlier: self.blanked(self.drawn_forecasts(earlier), _quantiles_of(earlier)),
            "rises": lambda rises: self.blanked(rises, ["reference"]).dropna(subset="reference"),
            "crossings": _in_crossings,
            "outbreaks": lambda outbreaks: shown_outbreaks(outbreaks, panels, self.below),
            **dict.fromkeys(_SEASON_TABLES, lambda seasons: self._in_seasons(seasons, panels)),
            **dict.fromkeys(PROJECTIONS, lambda restating_forecasts: restating_forecasts[:0]),
            **dict.fromkeys(["regions", "wave_events", "weights"], lambda without_counts: without_counts),
        }
        if unruled := sorted(tables.keys() - rules.keys()):
            raise ValueError(f"The table '{unruled[0]}' needs a rule in SmallCounts.in_tables to be published.")
        return {name: rules[name](table) if self.below else table for name, table in tables.items()}

    def in_manifest(self, part: Any) -> Any:
        """An override's `value` is a count, and any `reason` or model's failure can quote one."""
        if self.below and isinstance(part, list):
            return [self.in_manifest(item) for item in part]
        if not (self.below and isinstance(part, dict)):
            return part
        for failures in part.keys() & {"failed_models", "failed_analyses"}:
            part = part | {failures: [self.in_text(text) for text in part[failures]]}
        return {
            key: self.in_text(item) if key == "reason" and isinstance(item, str) else self.in_manifest(item)
            for key, item in part.items()
            if not (key == "value" and part.get("action") == "replace")
        }

    def _small_cells(self, name: str, signal: Signal) -> Flags:
        """An adjusted value follows closely from the reported one, so it goes with it."""
        return is_small(signal.values, self.limit(name)) | is_small(signal.reported, self.limit(name))

    def _telling_totals(self, panel: Panel, name: str, panels: Sequence[Panel]) -> Flags:
        """[region, period]. A total's parts can be in another panel, as when only the nation reports daily."""
        if not self.limit(name) or not self.totals or not len(panel.dates):
            return np.zeros(panel.signals[name].values.shape, dtype=bool)
        alike = [panel, *(one for one in panels if one is not panel and one.period == panel.period)]
        values, reported = (_gathered(alike, name, which) for which in ("values", "reported"))
        small = is_small(reported.to_numpy(), self.below)
        sums = Sums(list(values.index), self.parents, self.aggregates)
        telling = sums.telling(reported.to_numpy(), small, self.below)
        telling |= sums.telling(values.to_numpy(), small | is_small(values.to_numpy(), self.below), self.below)
        return pd.DataFrame(telling, values.index).reindex(list(panel.regions), fill_value=False).to_numpy(dtype=bool)

    def _telling_forecasts(self, forecasts: pd.DataFrame) -> Flags:
        """By row. A total's median is the sum of its parts', and a simple model's is the last value over again."""
        rows = forecasts.reset_index(drop=True)
        telling = _repeats_counts(rows).to_numpy().copy()
        # Parts that have reported an ended period enter their total's estimate with their very counts.
        is_total = rows["region"].isin(list(self.totals)) & ~rows["signal"].isin(list(self.rates))
        has_ended = (rows["target_date"] < rows["origin_date"]).to_numpy()
        one_forecast = [name for name in ("model", "origin_date", "mode") if name in rows]
        for signal, of_signal in rows[~telling].groupby("signal", observed=True):
            ahead = of_signal[~has_ended[of_signal.index]]
            if self.limit(str(signal)) and self.totals and len(ahead):
                series, keys = pd.factorize(ahead["region"])
                targets = ahead.groupby([*one_forecast, "period", "target_date"], observed=True).ngroup().to_numpy()
                medians = np.full((len(keys), targets.max() + 1), np.nan)
                medians[series, targets] = ahead["q500"]
                sums = Sums(list(keys), self.parents, self.aggregates)
                telling[ahead.index] = sums.telling(medians, is_small(medians, self.below), self.below)[series, targets]
            for region, places in of_signal.groupby("region", observed=True).groups.items():
                if (values := self.withheld.get((str(region), str(signal)))) is not None:
                    repeats = np.isclose(rows["q500"].to_numpy()[places, None], values[values != 0], rtol=1e-5)
                    telling[places] |= repeats.any(axis=1)
        # A series goes as a whole, since its other targets are near the withheld one.
        by = [rows[name] for name in (*one_forecast, "region", "signal", "period")]
        wholly = pd.Series(telling).groupby(by, observed=True).transform("any").to_numpy(dtype=bool)
        return np.asarray(wholly | (has_ended & is_total.to_numpy()))

    def _in_forecasts(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        shown = self.blanked(forecasts, QUANTILE_COLUMNS).assign(naive_mse=np.float32("nan"))
        shown.loc[self._telling_forecasts(forecasts), QUANTILE_COLUMNS] = np.nan
        return shown

    def _in_waves(self, waves: pd.DataFrame) -> pd.DataFrame:
        # An observed size, less the weeks that are shown, would be the hidden ones.
        waves = waves.assign(final_size=waves["final_size"].mask(waves["status"] == "over"))
        return self.blanked(waves, _WAVE_SIZES).assign(fit_note=self._in_texts(waves["fit_note"]), **_NO_HEIGHTS)

    def _in_seasons(self, table: pd.DataFrame, panels: Sequence[Panel]) -> pd.DataFrame:
        """A series that ever hid a count has none: a season's total, less its other weeks, would be that count."""
        hidden = self._series_with_small(panels) | self.withheld.keys()
        shown = table[~pd.MultiIndex.from_frame(table[["region", "signal"]]).isin(list(hidden))]
        return self.blanked(shown, ["value"]) if "value" in shown else shown

    def _series_with_small(self, panels: Sequence[Panel], periods: int | None = None) -> set[tuple[str, str]]:
        return {
            (panel.regions[row], name)
            for panel in panels
            for name in panel.signals
            for row in np.flatnonzero(self.has_small(panel, name, periods or len(panel.dates)))
        }

    def _small(self, table: pd.DataFrame, columns: Sequence[str]) -> Flags:
        is_count = ~table["signal"].isin(list(self.rates)).to_numpy()
        return np.asarray(is_small(table[list(columns)].to_numpy(), self.below) & is_count[:, None])

    def _replaced(self, table: pd.DataFrame, columns: Sequence[str], value: float) -> pd.DataFrame:
        if not self.below:
            return table
        small = self._small(table, columns)
        return table.assign(**{name: table[name].mask(small[:, at], value) for at, name in enumerate(columns)})

    def _in_texts(self, texts: "pd.Series[str]") -> "pd.Series[str]":
        return texts.map({text: self.in_text(text) for text in texts.dropna().unique()}).astype("str")

    def _in_trends(self, trends: pd.DataFrame, panels: Sequence[Panel]) -> pd.DataFrame:
        small = self._series_with_small(panels, TREND_WEEKS)
        hidden = np.array([key in small for key in zip(trends["region"], trends["signal"], strict=True)], dtype=bool)
        shown = trends.assign(reason=self._in_texts(trends["reason"]))
        shown.loc[hidden, list(trends.select_dtypes("float").columns)] = np.nan
        shown.loc[hidden, ["verdict", "reason"]] = ["not estimable", "could give away hidden counts"]
        return shown


def _hidden(signal: Signal, small: Flags, withheld: Flags, limit: int) -> Signal:
    values = np.where(small & ~np.isnan(signal.values), limit / 2, signal.values)
    reported, sd = np.where(is_small(signal.reported, limit), limit / 2, signal.reported), signal.nowcast_sd
    return replace(
        signal,
        values=np.where(withheld, np.nan, values),
        reported=np.where(withheld, np.nan, reported),
        nowcast_sd=None if sd is None else np.where(small | withheld, 0, sd),
    )


def _gathered(panels: Sequence[Panel], name: str, which: str) -> pd.DataFrame:
    """[region, date] on the first panel's dates, for the regions that report a signal in any of them."""
    parts = []
    for panel in (panel for panel in panels if name in panel.signals):
        signal = panel.signals[name]
        table = pd.DataFrame(getattr(signal, which), list(panel.regions), panel.dates, dtype=float)
        parts.append(
            table.iloc[np.flatnonzero(~np.isnan(signal.reported).all(axis=1))].reindex(columns=panels[0].dates)
        )
    gathered = pd.concat(parts)
    return gathered[~gathered.index.duplicated()]


def _quantiles_of(forecasts: pd.DataFrame) -> list[str]:
    return [name for name in QUANTILE_COLUMNS if name in forecasts]


def _in_crossings(crossings: pd.DataFrame) -> pd.DataFrame:
    steps = (crossings.filter(like="probability") / _CHANCE_STEP).round()
    return crossings.assign(**{name: (steps[name] * _CHANCE_STEP).round(2).clip(0.01, 0.99) for name in steps.columns})


def _repeats_counts(forecasts: pd.DataFrame) -> "pd.Series[bool]":
    """The baseline is the last seven days over again, and any forecast of single days can follow them closely."""
    is_of_days = forecasts["period"] == "day"
    return is_of_days | (forecasts["model"] == BASELINE) if "model" in forecasts else is_of_days
