"""A workspace stored by a release opens, whole."""

import pandas as pd

from epitide import api


def test_it_exports_the_same_rows(released):
    files = sorted((released.root.parent / "exports").iterdir())
    assert len(files) == 14
    for file in files:
        name, _, day = file.stem.partition("-as-of-")
        then, now = pd.read_parquet(file), api.open_workspace(released.root).table(name, day or None)
        assert len(then), file.name
        assert now[then.columns].to_csv() == then.to_csv(), file.name
