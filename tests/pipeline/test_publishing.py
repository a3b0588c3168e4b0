import csv
import io
import shutil
import stat

import duckdb
import numpy as np
import pandas as pd
import pytest

from epitide.api.frames import with_plain_types
from epitide.errors import InputError
from epitide.pipeline import publish as publishing
from epitide.pipeline.ingest import ingest_source, reporting_failures
from epitide.pipeline.origins import choose_vantage
from epitide.reports.exports.tables import write_csv
from epitide.storage.publications import latest_origin, read_manifest
from tests.helpers import day, flat
from tests.reports.sites import Site


def test_a_rerun_makes_no_second_publication_even_on_a_later_day(space):
    outcomes = []
    for space.now in (50, 50, 51):
        space.deliver(flat(5, range(21)))
        outcomes.append(space.run())
    assert [(one.origin, one.is_new) for one in outcomes] == [(day(21), True), (day(21), False), (day(21), False)]
    assert space.publications() == [read_manifest(space.latest)["publication"]]


def test_latest_never_goes_back(space):
    space.deliver(flat(5, range(18)))
    space.run()
    replayed = space.run(14)
    assert (replayed.is_latest, replayed.page.is_file(), latest_origin(space)) == (False, True, day(21))
    space.now = 60
    assert choose_vantage(space).origin == day(21)


def test_a_failure_while_publishing_leaves_the_last_publication(space, monkeypatch):
    space.deliver(flat(5, range(21)))
    space.run()
    before, space.now = space.publications(), 22
    with monkeypatch.context() as patch:
        patch.setattr(publishing, "write_site", lambda content, folder: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            space.run()
    assert (space.publications(), latest_origin(space)) == (before, day(21))
    assert (space.run().is_new, latest_origin(space)) == (True, day(22))


def test_a_run_of_some_regions_carries_the_others_forward(space):
    space.deliver(flat(5, range(21), "AB"))
    space.forecast()
    space.now = 22
    space.deliver(flat(9, range(22), "AB"))
    space.run(regions=["B"])
    medians = space.export("forecasts").query("period == 'day' and quantile == 0.5")
    assert set(zip(medians["region"], medians["origin_date"], medians["value"], strict=True)) == {
        ("A", day(21), 5),
        ("B", day(22), 9),
    }
    assert space.export("problems").query("kind == 'fallback'")["region"].tolist() == ["A", "B"]


def test_odd_region_codes_reach_the_exports_and_the_read_only_snapshot(space):
    codes = ["01001", "=1+1", "NA", "O'Brien"]
    space.deliver(flat(5, range(21), codes))
    space.run()
    for table in ("observations", "forecasts", "problems"):
        rows, file = space.export(table), io.BytesIO()
        assert sorted(set(rows["region"])) == codes
        write_csv(rows, file)
        written = {row["region"] for row in csv.DictReader(io.StringIO(file.getvalue().decode()))}
        assert written == {"01001", "'=1+1", "NA", "O'Brien"}
    snapshot = space.latest / "epitide.duckdb"
    assert stat.S_IMODE(snapshot.stat().st_mode) == 0o444
    with duckdb.connect(snapshot, read_only=True) as connection:
        long = connection.execute("FROM forecasts").fetchall()
    assert len(long) == 2 * 4 * 4 * 23
    assert sorted(long) == sorted(space.export("forecasts").itertuples(index=False, name=None))


def test_a_missing_optional_source_and_a_short_series_are_stated_and_stop_nothing(space):
    space.declare_source("extra", optional=True)
    outcomes = [ingest_source(space, "extra", day(21)), space.deliver(flat(5, range(21)) + flat(5, [20], "B"))]
    with reporting_failures(outcomes):
        published = space.run()
    assert (published.regions_forecast, published.series_without_forecast) == (1, 1)
    assert "source_unavailable" in (space.latest / "problems.csv").read_text()
    assert "main.csv" not in str(read_manifest(space.latest)["config"])


def test_nothing_is_published_when_no_region_can_be_forecast(space):
    space.deliver(flat(5, [19, 20]))
    with pytest.raises(InputError, match=r"nothing was published\. Too little history"):
        space.run()
    assert latest_origin(space) is None


def test_a_copy_that_turned_latest_into_a_folder_can_still_publish(space):
    space.deliver(flat(5, range(21)))
    space.run()
    published = space.latest.resolve()
    space.latest.unlink()
    shutil.copytree(published, space.latest)
    space.now = 22
    space.deliver(flat(5, range(22)))
    space.run()
    assert latest_origin(space) == day(22)


def test_a_rise_is_from_the_last_seven_days_and_a_past_day_gives_what_was_published(space):
    space.now = 24
    space.deliver([("A", n, 50 + n) for n in range(24)])
    space.run()
    published = with_plain_types(space.export("rises"))
    (row,) = published.itertuples()
    assert (row.reference_date.date(), row.reference, row.target_date.date()) == (day(23), 490, day(27))
    quantiles = space.export("forecasts").query("model == 'ensemble' and period == 'week'")
    assert row.probability == pytest.approx(1 - np.interp(490, quantiles["value"], quantiles["quantile"]), abs=1e-4)
    assert Site(space.latest).columns["rise"] == [round(row.probability, 2)]
    space.now = 26
    space.deliver(flat(90, range(26)))
    pd.testing.assert_frame_equal(with_plain_types(space.export("rises", 25)), published)
