"""The study of waves in Java's six provinces. It is small and has nothing random, so its options change nothing."""

from epitide.config.estimates import WaveSettings
from epitide.reports.study import Figure, Section, StudyPage, Table
from epitide.studies.run import Run, Step
from epitide.studies.waves import exhibits
from epitide.studies.waves.analysis import FILE, LAST_FITTED_DAY, LAST_SCORED_DAY, PROVINCES, analyse, read_totals
from epitide.studies.waves.exhibits import PAGE

_CLOSE_SHARE = 0.02


def study(run: Run) -> StudyPage:
    totals = read_totals(run.options.find(FILE))
    steps = [
        Step(
            province.name, analyse, {"province": province, "totals": totals[province.name], "settings": WaveSettings()}
        )
        for province in PROVINCES
    ]
    results = dict(zip(PROVINCES, run.steps("Dating and fitting the waves", steps, parallel=False), strict=True))
    starts, predictions = exhibits.starts(results), exhibits.predictions(results)
    errors = exhibits.daily_errors(results, (LAST_SCORED_DAY - LAST_FITTED_DAY).days)
    dating, fitting, scoring = map(PAGE.paragraph, ("dating", "fitting", "scoring"))
    out_of_sample: list[Table | Figure] = [
        exhibits.daily_errors(results, 14),
        errors,
        exhibits.daily_counts(results),
        exhibits.outlooks(results),
    ]
    sections = [
        Section("Dating the wave", [dating, starts, exhibits.changepoints(results)]),
        Section("The curve", [fitting, exhibits.parameters(results), predictions, exhibits.running_totals(results)]),
        Section("Out of sample", [scoring, *out_of_sample]),
    ]
    return PAGE.page(_findings(results, starts, predictions, errors), sections)


def _findings(results: exhibits.Results, starts: Table, predictions: Table, errors: Table) -> list[str]:
    def span(table: Table, column: str, spec: str = "{:.0f}%") -> str:
        return f"{spec.format(table.rows[column].min())} to {spec.format(table.rows[column].max())}"

    rebuilt = [
        province.name
        for province, result in results.items()
        if all(abs(a / b - 1) < _CLOSE_SHARE for a, b in zip(result["parameters"], province.parameters, strict=True))
    ]
    doubtful = [province.name for province, result in results.items() if result["doubts"]]
    offsets = span(starts, "Days after the paper's: our detector", "{:+.0f}")
    return [
        f"All four parameters are within {_CLOSE_SHARE:.0%} of the published ones for: {', '.join(rebuilt) or 'none'}.",
        f"The data do not pin the curve down for: {', '.join(doubtful) or 'none'}.",
        f"The paper reports errors of {span(predictions, 'MAPE %: published')} on running totals. On the daily counts "
        f"of the next three months, its curves are off by {span(errors, 'Daily MAPE %: published curve')}.",
        f"Our detector's start dates differ from the published ones by {offsets} days.",
    ]
