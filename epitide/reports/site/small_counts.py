"""Keeping small counts out of a publication. docs/reference/pages.md says what can still be inferred."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Final

import numpy as np
import pandas as pd

from epitide.panel import Flags, Floats, Ints, Panel
from epitide.reports.site.weeks import weekly_panel
from epitide.strata import ALL, region_of, regional_parents, stratum_of
from epitide.vocabulary import BASELINE, QUANTILE_COLUMNS

# A growth rate compares two spans of up to a fortnight each, so it and one of them would give away the other.
TREND_WEEKS: Final = 5
# The mean error of fewer forecasts than this comes close to giving away their outcomes.
FEWEST_SCORES: Final = 10

_WAVE_SIZES: Final = ["final_size", "final_size_low", "final_size_high"]
# A peak's height can be that of a single day.
_NO_HEIGHTS: Final = dict.fromkeys(["peak_height", "peak_height_low", "peak_height_high"], np.nan)
_NOT_COUNTS: Final = r"\d{4}-\d\d-\d\d|\d[\d,.]*(?:%| (?:days?|weeks?|regions?|series)\b)"
_NUMBER: Final = re.compile(rf"({_NOT_COUNTS})|\d+(?:[,.]\d+)*")


@dataclass(frozen=True)
class SmallCounts:
    """A value is small when it is not zero and its size is under `below`. The signals in `rates` have no such values.

    Tables get a blank in its place. Pages get the same stand-in for every one, which they can draw, and write as `<5`.
    `aggregates` are the regions that are sums of others, and `parents` maps a part to its total, where that is known.
    """

    below: int = 0
    rates: Collection[str] = ()
    aggregates: Collection[str] = ()
    parents: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def totals(self) -> set[str]:
        return {*self.aggregates, *self.parents.values(), *regional_parents(self.parents, self.parents).values()}

    def limit(self, signal: str) -> int:
        return 0 if signal in self.rates else self.below

    def in_panel(self, panel: Panel, last_weekday: int) -> Panel:
        """With stand-ins, and in whole weeks: a hidden day would be its week's total less the other days."""
        if not self.below:
            return panel
        panel = weekly_panel(panel, last_weekday)
        signals = {}
        for name, signal in panel.signals.items():
            limit, sd = self.limit(name), signal.nowcast_sd
            small = is_small(signal.values, limit) | is_small(signal.reported, limit)
            telling = self._telling_totals(panel.regions, small)
            # An adjusted value follows closely from the reported one, so it goes too.
            values = np.where(small & ~np.isnan(signal.values), limit / 2, signal.values)
            reported = np.where(is_small(signal.reported, limit), limit / 2, signal.reported)
            signals[name] = replace(
                signal,
                values=np.where(telling, np.nan, values),
                reported=np.where(telling, np.nan, reported),
                nowcast_sd=None if sd is None else np.where(small | telling, 0, sd),
            )
        return replace(panel, signals=signals)

    def has_small(self, panel: Panel, signal: str, periods: int) -> Flags:
        """[region]: whether any of the last `periods` is small, or is a total that may have been withheld."""
        data, limit = panel.signals[signal], self.limit(signal)
        small = is_small(data.values[:, -periods:], limit) | is_small(data.reported[:, -periods:], limit)
        is_total = pd.Index(panel.regions).isin(list(self.totals)) & bool(limit)
        return np.asarray(small.any(axis=1) | (is_total & np.isnan(data.reported[:, -periods:]).any(axis=1)))

    def drawn_forecasts(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        return self.stood_in(forecasts[~_repeats_counts(forecasts)], QUANTILE_COLUMNS) if self.below else forecasts

    def in_scores(self, scores: pd.DataFrame) -> pd.DataFrame:
        """Those that may be summarised. A total's outcome, less those of its other parts, would give a hidden one."""
        if not self.below:
            return scores
        # A median is its error plus the outcome, and the baseline's median is an earlier count.
        outcomes = scores.assign(median=(scores["observed"] + scores["error"]).round(3))
        is_total = scores["region"].isin(list(self.totals)) & ~scores["signal"].isin(list(self.rates))
        return scores[~(is_total | np.asarray(self._small(outcomes, ["observed", "median"]).any(axis=1)))]

    def stood_in(self, table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
        return self._replaced(table, columns, self.below / 2)

    def blanked(self, table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
        return self._replaced(table, columns, np.nan)

    def in_text(self, text: str) -> str:
        """Without any number that could be a count, since even large ones can differ by a small one."""
        return _NUMBER.sub(lambda found: found[1] or "…", text) if self.below else text

    def in_tables(self, tables: Mapping[str, pd.DataFrame], panels: Sequence[Panel]) -> dict[str, pd.DataFrame]:
        """A publication's tables. `panels` come from `in_panel`."""
        if not self.below:
            return dict(tables)
        accuracy, problems, waves = (tables[name] for name in ("accuracy", "problems", "waves"))
        forecasts, scores = self.blanked(tables["forecasts"], QUANTILE_COLUMNS), self.in_scores(tables["scores"])
        forecasts.loc[_repeats_counts(forecasts), QUANTILE_COLUMNS] = np.nan
        return {
            **tables,
            "forecasts": forecasts.assign(naive_mse=np.float32("nan")),
            "waves": self.blanked(waves, _WAVE_SIZES).assign(fit_note=self._in_texts(waves["fit_note"]), **_NO_HEIGHTS),
            "trends": self._in_trends(tables["trends"], panels),
            "scores": scores[~_repeats_counts(scores)],
            "accuracy": accuracy[accuracy["forecasts"] >= FEWEST_SCORES],
            "problems": problems.assign(detail=self._in_texts(problems["detail"])),
            "recent": self.blanked(tables["recent"], ["reported", "adjusted"]),
        }

    def in_manifest(self, part: Any) -> Any:
        """An override's `value` is a count, and any `reason` can quote one."""
        if self.below and isinstance(part, list):
            return [self.in_manifest(item) for item in part]
        if not (self.below and isinstance(part, dict)):
            return part
        return {
            key: self.in_text(item) if key == "reason" and isinstance(item, str) else self.in_manifest(item)
            for key, item in part.items()
            if not (key == "value" and part.get("action") == "replace")
        }

    def _telling_totals(self, regions: Sequence[str], small: Flags) -> Flags:
        """[region, week]: the totals with just one hidden part, which subtracting the other parts would give away.

        A total whose parts are not known could hold any region.
        """
        keys, parents = pd.Index(regions), regional_parents(self.parents, regions)
        totals = [region_of(key) if stratum_of(key) != ALL else "" for key in regions]
        nestings = [keys.get_indexer(pd.Index(above)) for above in (totals, [parents.get(key, "") for key in regions])]
        is_unparted = keys.isin(list({*self.aggregates} - {*parents.values()}))
        hidden = small | (is_unparted[:, None] & small.any(axis=0))
        while True:  # A withheld total is in turn a hidden part of its own parent.
            found = np.any([_hidden_parts(hidden, above) == 1 for above in nestings], axis=0) & ~hidden
            if not found.any():
                return np.asarray(hidden & ~small)
            hidden = hidden | found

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
        small = {
            (panel.regions[row], name)
            for panel in panels
            for name in panel.signals
            for row in np.flatnonzero(self.has_small(panel, name, TREND_WEEKS))
        }
        hidden = np.array([key in small for key in zip(trends["region"], trends["signal"], strict=True)], dtype=bool)
        shown = trends.assign(reason=self._in_texts(trends["reason"]))
        shown.loc[hidden, list(trends.select_dtypes("float").columns)] = np.nan
        shown.loc[hidden, ["verdict", "reason"]] = ["not estimable", "could give away hidden counts"]
        return shown


def _hidden_parts(hidden: Flags, above: Ints) -> Ints:
    counts = np.zeros(hidden.shape, dtype=int)
    np.add.at(counts, above[above >= 0], hidden[above >= 0])
    return counts


def _repeats_counts(forecasts: pd.DataFrame) -> "pd.Series[bool]":
    """The baseline is the last seven days over again, and any forecast of single days can follow them closely."""
    return (forecasts["model"] == BASELINE) | (forecasts["period"] == "day")


def is_small(values: Floats, below: int) -> Flags:
    return np.asarray((values != 0) & (np.abs(values) < below))
