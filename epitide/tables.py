"""The columns of the tables that pass between layers. Dates are `datetime64`, codes and names are text.

The longest tables of a publication are `coded`.
"""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Final

import pandas as pd
from pandas.api.types import union_categoricals

from epitide.problems import Problem
from epitide.vocabulary import QUANTILE_COLUMNS

Schema = Mapping[str, str]

DATE: Final = "datetime64[s]"

# What a source delivered: running totals are still totals, and a blank cell is NaN.
DELIVERED: Final[Schema] = {"region": "str", "signal": "str", "period": "str", "date": DATE, "value": "float64"}

# `alias` is another code for the region, by which other sources join it. An `aggregate` is a sum of other regions.
REGIONS: Final[Schema] = {
    "region": "str",
    "name": "str",
    "population": "float64",
    "parent": "str",
    "alias": "str",
    "aggregate": "bool",
}

TARGET_KEY: Final = ["region", "signal", "origin_date", "target_date", "period"]
TRUTH_KEY: Final = ["region", "signal", "period", "target_date"]
FORECAST_KEY: Final = ["model", *TARGET_KEY]
_FORECAST_KEY_TYPES: Final[Schema] = {
    "model": "str",
    "region": "str",
    "signal": "str",
    "origin_date": DATE,
    "target_date": DATE,
    "period": "str",
}

# One row a target. `horizon` counts from 1: the origin day, or the week that contains it. It is 0, -1 and so on for
# the periods that had ended without a report. `naive_mse` is the mean squared one-period change in the series' recent
# history, which scales RMSSE; it is NaN where that is flat.
FORECASTS: Final[Schema] = {
    **_FORECAST_KEY_TYPES,
    "horizon": "int16",
    "naive_mse": "float32",
    **dict.fromkeys(QUANTILE_COLUMNS, "float32"),
}

# NaN where a metric is undefined. Point errors are those of the median; `error` is median minus observed.
METRICS: Final = [
    "wis",
    "wis_log",
    "error",
    "absolute_error",
    "squared_error",
    "absolute_error_pct",
    "scaled_squared_error",
    "covered_50",
    "covered_95",
]

WAVE_KEY: Final = ["region", "signal", "wave"]

# `wave` numbers a series' waves from 1, withdrawn ones too. `rise_date` ends the week that opened the wave. The
# peak, size and end are observed once it is over. Until then they are empty unless the Richards fit can be trusted, and
# `_low` and `_high` bound their 90% intervals.
WAVES: Final[Schema] = {
    "region": "str",
    "signal": "str",
    "wave": "int32",
    "start_date": DATE,
    "first_detected": DATE,
    "status": "str",
    "peak_date": DATE,
    "peak_height": "float64",
    "final_size": "float64",
    "end_date": DATE,
    "fit_note": "str",
    "rise_date": DATE,
    "peak_date_low": DATE,
    "peak_date_high": DATE,
    "peak_height_low": "float64",
    "peak_height_high": "float64",
    "final_size_low": "float64",
    "final_size_high": "float64",
    "end_date_low": DATE,
    "end_date_high": DATE,
}

# One change of a wave's status. `previous_status` is empty at its first detection. Only news is worth a notification.
WAVE_EVENTS: Final[Schema] = {
    "origin_date": DATE,
    "region": "str",
    "signal": "str",
    "wave": "int32",
    "status": "str",
    "previous_status": "str",
    "start_date": DATE,
    "is_news": "bool",
}

# `growth_rate` is the change in the log count per day, around `date`. `_low` and `_high` bound a 90% interval. A row
# has a doubling or a halving time, whose `_high` is empty when the interval allows no change at all. A row whose
# verdict is `not estimable` has a `reason` and no figures.
TRENDS: Final[Schema] = {
    "region": "str",
    "signal": "str",
    "date": DATE,
    "verdict": "str",
    "reason": "str",
    "span_days": "float64",
    "growth_probability": "float64",
    **{
        f"{measure}{bound}": "float64"
        for measure in ("growth_rate", "doubling_days", "halving_days", "rt")
        for bound in ("", "_low", "_high")
    },
    "rt_date": DATE,
}

# `alarm` is `observed` over `limit`, and `is_new` unless it only continues an earlier one. `p_value` is the probability
# of so high a count by itself, and `chance` that of an alarm with no outbreak. A count that is not judged has no limit.
OUTBREAKS: Final[Schema] = {
    "region": "str",
    "signal": "str",
    "date": DATE,
    "observed": "float64",
    "expected": "float64",
    "limit": "float64",
    "alarm": "bool",
    "is_new": "bool",
    "p_value": "float32",
    "chance": "float32",
    "period": "str",
}

# `projection` is always true, and labels each row wherever it is copied to.
SCENARIOS: Final[Schema] = {
    "scenario": "str",
    **{key: _FORECAST_KEY_TYPES[key] for key in TARGET_KEY},
    "quantile": "float64",
    "value": "float32",
    "projection": "bool",
}

# A scenario against the forecast, from `first_date` to `last_date`: medians over the paths, and 90% intervals.
# `averted` is negative where it adds. The peak is the highest of those weeks.
SCENARIO_EFFECTS: Final[Schema] = {
    **{key: SCENARIOS[key] for key in ("scenario", "region", "signal", "origin_date")},
    "first_date": DATE,
    "last_date": DATE,
    **dict.fromkeys(["averted", "averted_low", "averted_high", "averted_pct"], "float32"),
    **dict.fromkeys(["peak_shift_days", "peak_shift_days_low", "peak_shift_days_high", "peak_change_pct"], "float32"),
    "assumptions": "str",
}

# Beds in use on a week's last day, with a 90% interval. `signal` is the admissions, and `scenario` is empty for the
# forecast itself. The chances are of exceeding `capacity` on that day, and at any week's end up to it.
OCCUPANCY: Final[Schema] = {
    "ward": "str",
    **{key: SCENARIOS[key] for key in ("scenario", "region", "signal", "origin_date", "target_date")},
    **dict.fromkeys(["beds", "beds_low", "beds_high", "stay_days"], "float32"),
    **dict.fromkeys(["capacity", "probability", "probability_by_then"], "float64"),
    "likely": "bool",
}

PROJECTIONS: Final = {"scenarios": SCENARIOS, "scenario_effects": SCENARIO_EFFECTS, "occupancy": OCCUPANCY}

# The members' shares of the ensemble, by week ahead, in a series that all of them forecast.
WEIGHTS: Final[Schema] = {
    "origin_date": DATE,
    "calendar": "str",
    "signal": "str",
    "model": "str",
    "horizon": "int16",
    "weight": "float64",
}

# `without` is the ensemble's median when `models` are not told the covariate's recent values, and is empty if there
# are none. The `unmeasured` members may use the covariate too, but do not say to what effect.
COVARIATE_EFFECTS: Final[Schema] = {
    **{key: _FORECAST_KEY_TYPES[key] for key in TARGET_KEY},
    "covariate": "str",
    "without": "float32",
    "models": "str",
    "unmeasured": "str",
}

PROBLEMS: Final[Schema] = {
    "region": "str",
    "signal": "str",
    "date": DATE,
    "kind": "str",
    "detail": "str",
    "model": "str",
}


def empty(schema: Schema) -> pd.DataFrame:
    return _empty(*schema.items()).copy()


@cache
def _empty(*columns: tuple[str, str]) -> pd.DataFrame:
    return pd.DataFrame({column: pd.Series(dtype=dtype) for column, dtype in columns})


def conform(table: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Return exactly the schema's columns, in its order and types; an absent column is empty."""
    table = table.reindex(columns=list(schema))
    # Casting takes a millisecond a column, even where there is nothing to cast.
    differing = {column: kind for column, now in table.dtypes.items() if str(now) != (kind := schema[str(column)])}
    return table.astype(differing) if differing else table


def coded(table: pd.DataFrame) -> pd.DataFrame:
    """With its text as categories, which take a tenth of the memory where rows repeat it, and sort as it does."""
    return table.astype({name: "category" for name, kind in table.dtypes.items() if isinstance(kind, pd.StringDtype)})


def decoded(table: pd.DataFrame) -> pd.DataFrame:
    categorical = [str(name) for name, kind in table.dtypes.items() if isinstance(kind, pd.CategoricalDtype)]
    texts = {name: table[name].cat.categories.astype("str").array for name in categorical}
    return table.assign(**{name: texts[name].take(table[name].cat.codes.to_numpy(), allow_fill=True) for name in texts})


def stacked(parts: Sequence[pd.DataFrame], schema: Schema) -> pd.DataFrame:
    """`coded` parts as one table. `pd.concat` would decode those whose categories differ."""
    parts = [part for part in parts if len(part)] or [coded(empty(schema))]
    columns = {
        name: union_categoricals([part[name] for part in parts], sort_categories=True)
        if kind == "str"
        else pd.concat([part[name] for part in parts], ignore_index=True)
        for name, kind in schema.items()
    }
    return pd.DataFrame(columns, copy=False)


def problem_table(problems: Iterable[Problem]) -> pd.DataFrame:
    rows = [[getattr(problem, column) for column in PROBLEMS] for problem in problems]
    return conform(pd.DataFrame(rows, columns=list(PROBLEMS), dtype=object), PROBLEMS)


def with_plain_types(table: pd.DataFrame) -> pd.DataFrame:
    """Dates as `datetime64` and codes as text, whichever file or query the table came from."""
    dates = [name for name in table if len(table) and isinstance(table[name].iloc[0], dt.date)]
    codes = table.select_dtypes("category").columns
    return table.astype({**dict.fromkeys(dates, DATE), **dict.fromkeys(codes, "str")}).reset_index(drop=True)


def series_of(table: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[["region", "signal"]])
