from epitide import tables
from epitide.storage import effects
from epitide.storage.database.connection import open_store
from tests.helpers import TinyWorkspace, flat


def test_a_backtest_does_not_push_out_the_effects_of_the_newest_origin(tmp_path, monkeypatch):
    monkeypatch.setattr(effects, "_BATCHES_KEPT", 2)
    space = TinyWorkspace(tmp_path)
    space.deliver(flat(10, range(21)))
    space.forecast()
    newest, target = space.batch.batch, space.export("forecasts", 21).head(1)
    one_row = target.assign(covariate="rain", without=9, models="boosted", unmeasured="")
    with open_store(space) as db:
        effects.add_effects(db, newest, tables.conform(one_row, tables.COVARIATE_EFFECTS))
    space.backtest(15, 16, 17)
    with open_store(space) as db:
        assert list(effects.read_effects(db, [newest])["covariate"]) == ["rain"]
