import datetime as dt

import pytest

from epitide.config.sources import SourceSettings
from epitide.errors import BadDeliveryError
from epitide.sources.parse import parse

WINTER = ["2023-12-31", "2024-01-31", "2024-02-29"]


def read(tmp_path, dates, header="date", signal=None, **settings):
    path = tmp_path / "months.csv"
    path.write_text(f"{header},n\n" + "".join(f"{date},{at + 1}\n" for at, date in enumerate(dates)), encoding="utf-8")
    signals = {"cases": signal or {"column": "n"}}
    source = SourceSettings(location=str(path), date="date", region_name="A", signals=signals, **settings)
    return parse(source, path).observations


def dated(rows):
    return set(rows["period"]), rows["date"].dt.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    "written",
    [
        "2023-12|2024-01|2024-02",
        "2023/12|2024/1|2024/2",
        "12/2023|01/2024|02/2024",
        "2023M12|2024M01|2024M02",
        "202312|202401|202402",
        "2023-12-01|2024-01-01|2024-02-01",
        "2023-12-31|2024-01-31|2024-02-29",
        "December 2023|Jan 2024|Feb-2024",
        "diciembre de 2023|ene. 2024|Febrero 2024",
        "dez/2023|janeiro de 2024|fev/2024",
        "déc. 2023|janv. 2024|février 2024",
        "Dezember 2023|Jänner 2024|Februar 2024",
        "2023 dic|2024 gen|2024 febbraio",
    ],
)
def test_a_month_is_dated_by_its_last_day(tmp_path, written):
    assert dated(read(tmp_path, written.split("|"))) == ({"month"}, WINTER)


@pytest.mark.parametrize("rows", [["2023,12", "2024,1", "2024,2"], ["2023,Dic", "2024,Ene", "2024,Feb"]])
def test_the_year_can_have_its_own_column(tmp_path, rows):
    assert dated(read(tmp_path, rows, "year,date", year_column="year")) == ({"month"}, WINTER)


def test_codes_that_could_be_weeks_need_the_period(tmp_path):
    with pytest.raises(BadDeliveryError, match="--period"):
        read(tmp_path, ["202401", "202402"])
    assert dated(read(tmp_path, ["202401", "202402"], period="month")) == ({"month"}, WINTER[1:])
    assert set(read(tmp_path, ["202401", "202402"], week_system="iso")["period"]) == {"week"}


def test_month_codes_are_never_read_as_weeks(tmp_path):
    with pytest.raises(BadDeliveryError, match="months, not weeks"):
        read(tmp_path, ["202311", "202312", "202401"], week_system="iso")


def test_days_are_not_taken_for_months(tmp_path):
    days = [dt.date(2024, 1, day) for day in range(1, 9)]
    assert dated(read(tmp_path, [*days, "2024-02"])) == ({"day"}, list(map(str, days)))
    with pytest.raises(BadDeliveryError, match="several dates in a month"):
        read(tmp_path, days, period="month")


def test_a_line_list_is_counted_by_month(tmp_path):
    rows = read(tmp_path, ["2023-12-03", "2023-12-09", "2024-02-29"], signal={"count_rows": True}, period="month")
    assert dated(rows) == ({"month"}, WINTER)
    assert rows["value"].tolist() == [2, 0, 1]
