"""The study of waves in Java's six provinces. It is small and has nothing random, so its options change nothing."""

from epitide.config.estimates import WaveSettings
from epitide.reports.study import Figure, Section, StudyPage, Table
from epitide.studies.run import Run, Step
from epitide.studies.waves import exhibits
from epitide.studies.waves.analysis import analyse
from epitide.studies.waves.data import FILE, LAST_FITTED_DAY, LAST_SCORED_DAY, PROVINCES, read_totals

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
    dating = (
        "The paper takes PELT's last boundary as the start, but gives no cost or penalty, so its dates cannot be "
        "rebuilt exactly. Our detector looks for the foot of the rise instead, which is usually earlier."
    )
    fitting = (
        "C(t) = N / (1 + exp(−r (t − tm)))^(1/a) is fitted by least squares to the cases gathered from the published "
        "start, which is t = 1, to 31 July 2021."
    )
    scoring = (
        "A running total is mostly made of days that the fit has seen, so its error flatters a forecast. These scores "
        "use only the daily counts of later days. The service's curve is the one that the daily job fits: by "
        "likelihood, from our own start date, with weekday effects and a background."
    )
    out_of_sample: list[Table | Figure] = [
        exhibits.daily_errors(results, 14),
        errors,
        exhibits.daily_counts(results),
        exhibits.outlooks(results),
    ]
    return StudyPage(
        title="Waves and the Richards curve in Java",
        lead="Zuhairoh and Ridwan's study of COVID-19 in six provinces, rebuilt from public data beside its published "
        "values, and then scored on the days that the curves had not seen.",
        findings=_findings(results, starts, predictions, errors),
        sections=[
            Section("Dating the wave", [dating, starts, exhibits.changepoints(results)]),
            Section(
                "The curve", [fitting, exhibits.parameters(results), predictions, exhibits.running_totals(results)]
            ),
            Section("Out of sample", [scoring, *out_of_sample]),
        ],
        credits=[
            'F. Zuhairoh and M. R. Ridwan, "Changepoints Detection of Pandemic Wave in Real-time: Applications to the '
            'Transmission of COVID-19", Jurnal Matematika UNAND.',
            "Cases: Indonesia's COVID-19 task force (covid19.go.id), through the compilation "
            "covid_19_indonesia_time_series_all.csv on Kaggle.",
        ],
    )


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
