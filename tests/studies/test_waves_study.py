import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from epitide.cli import app
from epitide.config.estimates import WaveSettings
from epitide.errors import InputError
from epitide.studies.options import StudyOptions
from epitide.studies.run import run_study
from epitide.studies.waves.analysis import FORECASTS, LAST_FITTED_DAY, PROVINCES, analyse, read_totals

DATES = pd.date_range("2021-02-01", "2021-10-31")


def simulated_totals(province):
    days = (DATES - pd.Timestamp(province.start)).days + 1
    return pd.Series(np.round(province.curve.cumulative(days)) + 20 * np.arange(len(DATES)), DATES)


@pytest.fixture
def data_file(tmp_path):
    tables = [
        pd.DataFrame({"date": DATES, "province": one.key, "total_cases": simulated_totals(one)}) for one in PROVINCES
    ]
    pd.concat(tables).to_csv(tmp_path / "java_provinces.csv", index=False)
    return tmp_path / "java_provinces.csv"


def test_the_command_writes_the_page_and_tables(data_file, tmp_path):
    arguments = ["study", "waves", "--data", str(tmp_path), "-w", str(tmp_path), "--quick", "--no-prefect"]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    out = tmp_path / "studies/waves"
    assert result.stdout.strip() == str(out / "index.html")
    errors = pd.read_csv(out / "tables/daily-error-14-days.csv", index_col="Province")
    assert errors.loc["DKI Jakarta", "Daily MAPE %: published curve"] < 3
    assert errors.loc["DKI Jakarta", "Daily MAPE %: last week's mean"] > 100


def test_later_days_change_no_date_fit_or_forecast():
    totals = simulated_totals(PROVINCES[1])
    changed = totals.where(totals.index <= LAST_FITTED_DAY, 2 * totals)
    first, second = (analyse(PROVINCES[1], series, WaveSettings()) for series in (totals, changed))
    for name in ("waves", "changepoints", "our_start", "outlook", "parameters", "end"):
        assert first[name] == second[name]
    pd.testing.assert_frame_equal(first["days"][list(FORECASTS)], second["days"][list(FORECASTS)])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda table: table.drop(columns="total_cases"), "needs the columns"),
        (lambda table: table.assign(date="1/2/2021"), "YYYY-MM-DD"),
        (lambda table: table.drop(index=100), "one total a day for 'Jawa Barat'"),
        (lambda table: table[table["province"] != "Banten"], "'Banten'.*has 0 rows"),
    ],
)
def test_a_damaged_file_is_explained(data_file, damage, message):
    damage(pd.read_csv(data_file)).to_csv(data_file, index=False)
    with pytest.raises(InputError, match=message):
        read_totals(data_file)


def test_the_papers_tables_are_rebuilt(real_data, tmp_path):
    run_study("waves", StudyOptions(real_data, tmp_path))
    fits = pd.read_csv(tmp_path / "tables/table-2-parameters.csv", index_col="Province").filter(like="ours")
    assert fits.loc["DKI Jakarta"].tolist() == pytest.approx([395_195, 0.1078, 0.5658, 17.856], rel=2e-3)
    assert fits.loc["East Java"].tolist() == pytest.approx([179_209, 0.1043, 0.1925, 4.46], rel=2e-3)
    errors = pd.read_csv(tmp_path / "tables/table-3-predictions.csv")["MAPE %: paper's curve rescored"]
    assert errors.tolist() == pytest.approx([8.5, 6.3, 9.6, 13.9, 13.3, 21.9], abs=0.06)
