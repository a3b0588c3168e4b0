"""Nothing that became known after an origin may change what the default models make from it."""

import numpy as np
import pandas as pd
import pytest

from epitide.models.registry import DEFAULT_MEMBERS
from epitide.pipeline.ingest import ingest_source
from epitide.pipeline.score import score
from epitide.vocabulary import ENSEMBLE, Vantage
from tests.helpers import TinyWorkspace, day, track_record_of
from tests.models.test_contract import QUICK_SETTINGS

WEEKS = 44
ORIGIN = 7 * 40
EARLIER_ORIGINS = [ORIGIN - 14, ORIGIN - 7]


def archive():
    """Weekly waves in three regions and their total. A week's first report is short, and is revised a week later."""
    mean = np.outer([200, 400, 700], np.exp(np.sin(np.arange(WEEKS) / 4)))
    parts = np.random.default_rng(0).poisson(mean)
    return [
        (region, 7 * week + 6, int(share * count), 7 * (week + delay))
        for region, counts in zip("ABCT", [*parts, parts.sum(axis=0)], strict=True)
        for week, count in enumerate(counts)
        for delay, share in [(1, 0.9), (2, 1)]
    ]


def corrupted(rows):
    """Later reports are garbage. From the very next day, so is every earlier week, and there is a new region."""
    garbage = iter(np.random.default_rng(1).integers(0, 9999, 2 * len(rows)))
    later = [(region, date, value if known <= ORIGIN else next(garbage), known) for region, date, value, known in rows]
    return later + [(region, date, next(garbage), ORIGIN + 1) for region in "ABCTZ" for date in range(6, ORIGIN, 7)]


def deliver_events(space, periods, as_of):
    rows = "".join(f"A,{day(start)},{day(end)}\n" for start, end in periods)
    (space.root / "rules.csv").write_text("region,from,to\n" + rows)
    assert ingest_source(space, "rules", day(as_of)).status == "accepted"


def workspace(root, rows, settings=""):
    space = TinyWorkspace(root, "[forecast]\nweeks = 2\n[training]\nworkers = 1\n" + settings)
    space.now = 7 * (WEEKS + 2)
    for name in set(DEFAULT_MEMBERS) & set(QUICK_SETTINGS):
        space.declare("models", name, **QUICK_SETTINGS[name])
    space.deliver(rows)
    events = {"name": "rules", "start": "from", "end": "to"}
    space.declare("sources", "rules", location="rules.csv", region="region", events=events)
    deliver_events(space, [(70, 100), (ORIGIN - 10, ORIGIN + 3)], as_of=60)
    return space


def made_at_origin(space, known_on=ORIGIN):
    data = space.forecast(vantage=Vantage(day(ORIGIN), day(known_on)))
    weights = space.export("weights")
    return {
        "events": {name: values.tobytes() for name, values in data.panels[0].events.items()},
        "record": track_record_of(data),
        "forecasts": space.export("forecasts", ORIGIN),
        "weights": weights[weights["origin_date"] == pd.Timestamp(day(ORIGIN))].reset_index(drop=True),
        "models": {key.partition("/")[0]: version for key, version in space.batch.model_versions.items()},
    }


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """A workspace in which nothing later ever arrived."""
    space = workspace(tmp_path_factory.mktemp("clean"), [row for row in archive() if row[-1] <= ORIGIN])
    for origin in EARLIER_ORIGINS:
        space.forecast(origin)
    return made_at_origin(space)


@pytest.fixture(scope="module")
def strict_and_peeking(tmp_path_factory):
    """The garbage is stored before the first forecast, and a later origin and the scores have already used it."""
    late = f"name = 'fair'\nstart = {day(200)}\nend = {day(ORIGIN + 9)}\nknown_from = {day(ORIGIN + 1)}\n"
    space = workspace(tmp_path_factory.mktemp("corrupted"), corrupted(archive()), "[[calendar.events]]\n" + late)
    deliver_events(space, [(20, 40), (150, 220), (ORIGIN + 2, ORIGIN + 30)], as_of=ORIGIN + 1)
    for origin in [*EARLIER_ORIGINS, ORIGIN + 7]:
        space.forecast(origin)
    assert score(space) > 0
    return made_at_origin(space), made_at_origin(space, known_on=ORIGIN + 1)


def test_every_default_model_takes_part_and_has_a_track_record(clean):
    models = {"baseline", *DEFAULT_MEMBERS, ENSEMBLE}
    assert set(clean["forecasts"]["model"]) == set(clean["record"]["model"]) == set(clean["models"]) == models
    assert set(clean["weights"]["model"]) == set(DEFAULT_MEMBERS)
    assert clean["record"]["origin_date"].nunique() == len(EARLIER_ORIGINS)


def test_nothing_known_after_an_origin_changes_a_bit(clean, strict_and_peeking):
    strict, _ = strict_and_peeking
    for table in ("record", "forecasts", "weights"):
        pd.testing.assert_frame_equal(strict[table], clean[table], check_exact=True)
    assert strict["events"] == clean["events"]
    assert strict["models"] == clean["models"]


def test_one_day_of_hindsight_would_be_caught(clean, strict_and_peeking):
    _, peeking = strict_and_peeking
    for table in ("record", "forecasts", "weights"):
        assert not peeking[table].equals(clean[table]), table
    assert peeking["events"] != clean["events"]
    assert peeking["models"][ENSEMBLE] != clean["models"][ENSEMBLE]
