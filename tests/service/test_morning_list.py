import datetime as dt

import pandas as pd

from epitide.reports.site.pages.alarms import morning_list
from epitide.strata import SEPARATOR


def test_an_unknown_stratum_or_place_is_ranked_last():
    keys = [f"A{SEPARATOR}unknown", f"A{SEPARATOR}0-4", "NA", "99"]
    origin = dt.date(2024, 3, 4)
    outbreaks = pd.DataFrame({"region": keys, "p_value": [1e-9, 1e-3, 1e-5, 1e-8]}).assign(
        signal="cases", date=pd.Timestamp(origin), period="week", observed=20, chance=0.01, alarm=True
    )
    listed = morning_list(outbreaks, ["cases"], origin, {"99": "Unassigned, North"})
    assert listed.alarms["region"].tolist() == ["NA", keys[1], keys[0], "99"]
