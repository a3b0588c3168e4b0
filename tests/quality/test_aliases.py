import pandas as pd

from epitide import tables
from epitide.quality.prepare import find_aliases, merge_regions


def regions(*rows):
    table = pd.DataFrame(rows, columns=["region", "name", "alias", "population"])
    return tables.conform(table.assign(aggregate=False), tables.REGIONS)


def test_a_code_joins_by_alias_or_name_and_fills_only_blanks():
    table = regions(
        ("Namibia", "Namibia", "NA", None),
        ("NA", "Other name", None, 3),
        ("Peru", None, None, 30),
        ("PER", "Peru", None, 99),
    )
    aliases = find_aliases(table, {"Namibia", "Peru"})
    assert aliases == {"NA": "Namibia", "PER": "Peru"}
    merged = merge_regions(table, aliases)[["region", "name", "population"]]
    assert merged.to_numpy().tolist() == [["Namibia", "Namibia", 3], ["Peru", "Peru", 30]]


def test_a_contested_or_forecast_code_joins_nothing():
    table = regions(
        ("A", None, "X", 1), ("B", None, "X", 1), ("C", None, "A", 1), ("Y", "C", None, 1), ("Z", "C", None, 1)
    )
    assert find_aliases(table, {"A", "B", "C"}) == {}
