"""Publish every series of the corpus at three origins, and count the statements that contradict their own page.

`contradictions` reads only a publication's files, and shares no code with the wording that it checks.
"""

import argparse
import datetime as dt
import json
import re
import tempfile
from collections.abc import Iterator
from html import unescape
from pathlib import Path
from typing import Any

from epitide import tables
from epitide.models.forecasting import ForecastStep, Setup
from epitide.pipeline.detect import bare_content, find_waves
from epitide.quality.prepare import Prepared
from epitide.reports.site.content import Content
from epitide.reports.site.drawing import read_script
from epitide.reports.site.writing import write_site

# A chance from which a reader would call an outcome likely, and a change that nobody would call level.
LIKELY = 2 / 3
CLEAR_CHANGE_PCT = 15
UP, DOWN = ("rising", "likely rising"), ("falling", "likely falling")

Region = dict[str, Any]


def contradictions(folder: Path) -> list[str]:
    """A sentence for each pair of statements in a publication that cannot both be believed."""
    index, briefing = ((folder / f"{page}.html").read_text(encoding="utf-8") for page in ("index", "briefing"))
    site = json.loads(re.findall(r'id="site">(.*?)</script>', index)[0])
    first = "".join(re.findall(r'<section id="where">.*?<div id="regions"', index, re.DOTALL))
    others = [read_script(folder / "data", f"summary-{view['number']}") for view in site["views"][1:]]
    sections = [first, *(parts["lead"] + parts["ranking"] for parts in others)]
    found, has_nowcast = [], False
    for totals, section in zip(site["views"], sections, strict=False):
        [headline] = re.findall(r'class="headline">(.*?)</h3>', section)
        for view in filter(None, (totals, totals.get("strata"))):
            regions = _regions(folder, view["number"], site["regionsPerFile"])
            has_nowcast |= any(region["hasNowcast"] for region in regions)
            found += [f"{view['label']}, {one['name']}: {fault}" for one in regions for fault in _of_region(one)]
            if view is totals:
                found += [f"{view['label']}: {fault}" for fault in _of_summary(headline, section, regions)]
        subject = headline.rsplit(": ", 1)[0]
        if f">{subject}: " in briefing and f">{headline}</h2>" not in briefing:
            found.append(f"{totals['label']}: the briefing has another headline")
    if not has_nowcast and re.search(r"adjusted for[^.]*late reports", index + briefing):
        found.append("The figures are said to be adjusted for late reports, and none is")
    return found


def _regions(folder: Path, view: int, per_file: int) -> list[Region]:
    columns = read_script(folder / "data", f"table-{view}")
    regions = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    for part, start in enumerate(range(0, len(regions), per_file)):
        data = read_script(folder / "data", f"{view}-{part}")
        has_nowcast = any(chart["nowcastSd"] for chart in data["charts"].values())
        for region, notes in zip(regions[start:], data["notes"], strict=False):
            region.update(notes=notes, hasNowcast=has_nowcast)
    return regions


def _of_region(region: Region) -> Iterator[str]:
    badge, wave, notes = region["trendWords"].lower(), region["waveWords"] or "", region["notes"]
    rise, change, rt, latest = (
        float("nan") if value is None else value
        for value in (region["rise"], region["changePct"], notes["trend"]["rt"], region["latest"])
    )
    low, high = (float("nan") if value is None else value for value in (region["forecast"] or [[None] * 3])[-1][1:])
    up, down, is_weekly = badge in UP, badge in DOWN, (region["spanDays"] or 0) <= 7
    peak = notes["waves"][-1]["peak_date"] if notes["waves"] and region["wave"] != "over" else None
    is_incomplete = any(one["kind"] == "incomplete" for one in notes["problems"])
    faults = {
        f"'{badge}' beside a {rise:.0%} chance of a rise": (down and rise >= LIKELY)
        or (up and rise <= 1 - LIKELY)
        or ("forecast to rise" in badge and rise < 0.5)
        or ("forecast to fall" in badge and rise > 0.5),
        f"'{badge}' beside a change of {change:.0f}%": is_weekly
        and ((up and change <= -CLEAR_CHANGE_PCT) or (down and change >= CLEAR_CHANGE_PCT)),
        f"'{badge}' beside an Rt of {rt:.2f}": (up and rt < 1) or (down and rt > 1),
        f"'{badge}' of counts that are called incomplete": (up or down) and is_incomplete,
        f"'{badge}' beside '{wave}'": (up and wave == "Past peak")
        or (down and wave in ("Possible wave", "Rising again")),
        f"'{wave}' beside a {rise:.0%} chance of a rise": wave == "Past peak" and rise >= LIKELY,
        f"a chance of a rise of {rise:.0%} beside a range of {low} to {high}, from {latest}": (
            (low > latest + 0.01 and rise < 0.9) or (high < latest - 0.01 and rise > 0.1)
        ),
        f"'{badge}' and a {rise:.0%} chance of a rise, after a peak on {peak}": bool(peak)
        and peak < region["latestDate"]
        and (up or rise >= LIKELY),
        f"'{badge}' and '{wave}', before a peak on {peak}": bool(peak)
        and peak > region["latestDate"]
        and (down or wave == "Past peak"),
    }
    return (fault for fault, holds in faults.items() if holds)


def _of_summary(headline: str, section: str, regions: list[Region]) -> Iterator[str]:
    badges = {region["name"]: region["trendWords"].lower() for region in regions}
    parts = [region["trendWords"].lower() for region in regions if not region["aggregate"]] or list(badges.values())
    subject, claim = unescape(headline).rsplit(": ", 1)
    is_unique = len(badges) == len(regions)
    if named := [name for name in badges if subject.endswith(f" in {name}")]:
        if is_unique and claim.replace("no trend can be estimated", "not estimable") != badges[max(named, key=len)]:
            yield f"the headline says '{claim}', and its region's badge does not"
        claim = "".join(re.findall(r'class="standfirst">(.*?)</p>', section)).lower()
    for words, wanted in (("rising in", UP[:1]), ("likely rising in", UP[1:]), ("falling in", DOWN[:1])):
        if claim.startswith(words) and not set(wanted) & set(parts):
            yield f"the headline says '{claim}', and no region's badge does"
    # The table does not say which regions hold others, so only a headline about all of them can be counted.
    if claim.startswith(f"no rise is seen in any of {len(parts):,} ") and any(
        badge in UP or badge.startswith("up lately") for badge in parts
    ):
        yield f"the headline says '{claim}', and a region's badge shows one"
    for name, words in re.findall(r"<bdi>([^<]*)</bdi></a> <small[^>]*>([^<]*)", section):
        if is_unique and words.strip().lower() != badges[unescape(name)]:
            yield f"the list says '{words}' of {unescape(name)}, and its badge '{badges[unescape(name)]}'"
    rising = "".join(re.findall(r'id="rising".*?</ol>', section, re.DOTALL))
    for change in re.findall(r">(−[\d,]+%|0%)<", rising):
        yield f"'Rising most' lists a change of {change}"


def content_of(data: Prepared) -> Content:
    """What a first run would publish."""
    waves = find_waves(data, tables.empty(tables.WAVES))
    made = ForecastStep(data.panels, Setup.of(data.config), waves=waves).run({})
    return bare_content(data, made.table, waves)


def main() -> None:
    from corpus import datasets

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--files", default="*", help="a pattern for the files' names")
    arguments, pages, faults = parser.parse_args(), 0, 0
    for dataset in datasets(arguments.corpus, arguments.files):
        for share in (0.4, 0.7, 1.0):
            data = dataset.known_at(dataset.rows["date"].quantile(share, "lower").date() + dt.timedelta(days=1))
            with tempfile.TemporaryDirectory() as folder:
                write_site(content_of(data), Path(folder))
                found = contradictions(Path(folder))
            pages, faults = pages + len(data.regions), faults + len(found)
            for fault in found:
                print(f"{dataset.name}, {data.vantage.origin}: {fault}")
        print(f"After {dataset.name}: {faults:,} contradictions on {pages:,} series' pages.", flush=True)
    raise SystemExit(faults > 0)


if __name__ == "__main__":
    main()
