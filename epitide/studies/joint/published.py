"""The groups, models and results of Nur, Amin and Yusuf (2022)."""

import datetime as dt
from dataclasses import dataclass
from typing import Final

from epitide.models.forecasters.papers.joint.settings import Variant

FIRST_DAY, LAST_DAY = dt.date(2020, 3, 20), dt.date(2021, 3, 20)
COUNTS: Final = ("Active", "Recovered", "Dead")
POOLED: Final = "Pooled"

MAIN, PLAIN, PRIVATE = "Main", "B1 plain LSTM", "B6 all private"
NETWORKS: Final[dict[str, Variant]] = {
    MAIN: "main",
    PLAIN: "plain_lstm",
    "B2 no convolutions": "no_convolutions",
    "B3 one source": "longest_source",
    "B4 no clustering": "no_clustering",
    "B5 all shared": "all_shared",
    PRIVATE: "all_private",
}
ARIMA_SIRD, SIRD = "ARIMA-SIRD", "SIRD"
MODELS: Final = (*NETWORKS, ARIMA_SIRD, SIRD)

# The holidays in the data that Table 2 leaves out.
UNUSED_HOLIDAYS: Final = ("kenaikan_isa", "libur_semester_genap")


@dataclass(frozen=True)
class RankTests:
    """One of Tables 4 to 7 and 10. Values are for active, recovered, dead and the three pooled."""

    table: int
    chi_squared: tuple[float, ...]
    f: tuple[float, ...]
    p: tuple[float, ...]
    critical_difference: tuple[float | None, ...]


@dataclass(frozen=True)
class Group:
    """Each region's first `days` days, up to `last_day`. `below_one` is Table 8 as counts, for each of `MODELS`."""

    name: str
    days: int
    last_day: dt.date
    k: int
    silhouette: float
    targets: tuple[str, ...]
    tests: RankTests
    below_one: tuple[int, ...]


GROUPS: Final = (
    Group(
        "90 days", 90, LAST_DAY, 4, 0.2667, ("KAB. TUBAN", "KAB. BOJONEGORO", "KOTA MADIUN", "KAB. SAMPANG"),
        RankTests(
            4, (9.6, 12.5333, 9.6667, 24.2444), (1.2857, 1.9315, 1.2985, 3.7166),
            (0.2969, 0.1016, 0.2908, 0.0009), (None, None, None, 3.0455),
        ),
        (4, 2, 3, 5, 2, 3, 3, 1, 0),
    ),
    Group(
        "180 days", 180, LAST_DAY, 4, 0.5383, ("KAB. TUBAN", "KAB. SAMPANG", "KOTA PASURUAN"),
        RankTests(
            5, (18.6667, 17.2444, 18.6667, 38.9037), (7.0, 5.1053, 7.0, 9.4038),
            (0.0005, 0.0028, 0.0005, 0.0), (6.091, 6.091, 6.091, 3.5167),
        ),
        (0, 1, 1, 0, 0, 2, 0, 0, 0),
    ),
    Group(
        "366 days", 366, LAST_DAY, 4, 0.4075, ("KAB. TUBAN", "KAB. SAMPANG", "KOTA PASURUAN"),
        RankTests(
            6, (15.2889, 13.7778, 16.5333, 35.1111), (3.5102, 2.6957, 4.4286, 7.6145),
            (0.0156, 0.0435, 0.0055, 0.0), (6.091, 6.091, 6.091, 3.5167),
        ),
        (1, 1, 1, 0, 1, 1, 0, 0, 0),
    ),
    Group(
        "Before vaccination", 366, dt.date(2021, 1, 21), 2, 0.4734, ("KAB. SAMPANG", "KOTA PASURUAN"),
        RankTests(
            7, (10.2667, 11.6, 9.4667, 16.4889), (1.7907, 2.6364, 1.449, 2.6164),
            (0.2138, 0.096, 0.3061, 0.021), (None, None, None, 4.307),
        ),
        (0, 0, 0, 0, 0, 0, 0, 0, 0),
    ),
)  # fmt: skip
WHOLE_YEAR: Final = GROUPS[2]
ALL_GROUPS: Final = RankTests(
    10,
    (29.8444, 36.7542, 40.4, 91.6815),
    (4.9624, 6.824, 7.9928, 16.3451),
    (0.0,) * 4,
    (3.0455, 3.0455, 3.0455, 1.7583),
)
# Table 9 as counts, for each of `MODELS`.
BELOW_ONE_BY_COUNT: Final = {
    "Active": (1, 0, 1, 1, 1, 1, 1, 0, 0),
    "Recovered": (3, 3, 3, 3, 2, 3, 1, 0, 0),
    "Dead": (1, 1, 1, 1, 0, 2, 1, 1, 0),
}
