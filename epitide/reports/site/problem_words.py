"""What the pages call each kind of problem, and what they say of it where its stored English sentence will not do."""

from typing import Final

from epitide.problems import ProblemKind
from epitide.translation import N_, _, is_english

WORDS: Final[dict[str, tuple[str, str]]] = {
    ProblemKind.SOURCE_QUARANTINED: (
        N_("Delivery quarantined"),
        N_("The newest delivery contradicts the stored data, and waits for a person to check it."),
    ),
    ProblemKind.SOURCE_UNAVAILABLE: (
        N_("Source unavailable"),
        N_("The source could not be fetched or read, so its earlier data is used."),
    ),
    ProblemKind.UNUSUAL_DELIVERY: (
        N_("Unusual delivery"),
        N_("The newest delivery differs unusually from the earlier ones."),
    ),
    ProblemKind.READ_AGAIN: (N_("Read again"), N_("The source’s settings changed, so its deliveries were read again.")),
    ProblemKind.REGIONS_ABSENT: (N_("Regions absent"), N_("The newest delivery lacks regions that earlier ones had.")),
    ProblemKind.GUESSED_ENCODING: (
        N_("Encoding guessed"),
        N_("The file’s text encoding was guessed, so names may be garbled."),
    ),
    ProblemKind.MISSING_COLUMN: (N_("Column missing"), N_("A declared column is not in the file.")),
    ProblemKind.MISSING_REGION: (N_("Region missing"), N_("Rows that name no region were left out.")),
    ProblemKind.RAGGED_ROW: (N_("Ragged row"), N_("Rows with too many or too few cells were left out.")),
    ProblemKind.UNREADABLE_DATE: (N_("Unreadable date"), N_("Rows whose date cannot be read were left out.")),
    ProblemKind.UNREADABLE_VALUE: (N_("Unreadable value"), N_("Cells that hold no number count as unknown.")),
    ProblemKind.STRAY_DATE: (N_("Stray date"), N_("Rows dated far from the rest were left out.")),
    ProblemKind.ABSENT_ROWS: (N_("Rows absent"), N_("Some periods have no row in the file.")),
    ProblemKind.MISDATED_WEEK: (N_("Misdated week"), N_("Some weeks are dated on another weekday than the rest.")),
    ProblemKind.CONFLICTING_ROWS: (
        N_("Conflicting rows"),
        N_("The file gives different values for one region and date."),
    ),
    ProblemKind.RIVAL_SERIES: (N_("Rival series"), N_("The file holds more than one series for the same region.")),
    ProblemKind.REGION_SPELLING: (N_("Region’s spelling"), N_("One region is spelled in more than one way.")),
    ProblemKind.TOTAL_ROW: (N_("Total row"), N_("A region of the file appears to be the total of others.")),
    ProblemKind.NEW_SIGNAL: (N_("New signal"), N_("The file holds a signal that is not declared, and so is not used.")),
    ProblemKind.MISSING_CODE: (N_("Code for unknown"), N_("Cells hold a code that stands for an unknown value.")),
    ProblemKind.SUPPRESSED: (
        N_("Suppressed value"),
        N_("The publisher gives only a range, and the models use its middle."),
    ),
    ProblemKind.MISSING_PART: (N_("Part missing"), N_("A part of a sum has no row, so the sum is unknown.")),
    ProblemKind.UNLISTED_CASES: (N_("Cases no longer listed"), N_("The list of cases no longer reaches some dates.")),
    ProblemKind.DOUBTFUL_READING: (
        N_("Doubtful reading"),
        N_("The file seems to need another setting, and was read as declared."),
    ),
    ProblemKind.TWO_SOURCES: (N_("Two sources"), N_("More than one source gives this series.")),
    ProblemKind.CALENDAR_CHANGED: (N_("Calendar changed"), N_("The reporting period, or its last day, changed.")),
    ProblemKind.NEW_REGION: (N_("New region"), N_("This region appeared only recently, so its history is short.")),
    ProblemKind.REGION_REPLACED: (
        N_("Region replaced"),
        N_("This region appeared as others vanished, and their histories are kept apart."),
    ),
    ProblemKind.UNKNOWN_REGION: (N_("Unknown region"), N_("A setting names a region that is not in the data.")),
    ProblemKind.OVERRIDE: (N_("Override"), N_("A person has overridden the data or the models.")),
    ProblemKind.RHYTHM: (
        N_("Batched reports"),
        N_("Reports come in batches, and each is spread over the periods that it covers."),
    ),
    ProblemKind.RHYTHM_CHANGED: (
        N_("Rhythm changed"),
        N_("Reports have come in batches since this date, and each is spread over its periods."),
    ),
    ProblemKind.GAP: (N_("Gap"), N_("A late report was spread over the periods that it covers.")),
    ProblemKind.MISSING_REPORTS: (
        N_("Reports missing"),
        N_("Zeros that are probably missing reports count as unknown."),
    ),
    ProblemKind.AWAITING_REPORT: (
        N_("Awaiting a report"),
        N_("The newest zeros are probably not counts, and count as unknown."),
    ),
    ProblemKind.NOT_REPORTING: (N_("Not reporting"), N_("No report has come for unusually long.")),
    ProblemKind.DISCONTINUED: (
        N_("Discontinued"),
        N_("The running total has stayed at zero, so later values count as unknown."),
    ),
    ProblemKind.BACKLOG: (N_("Backlog"), N_("A count far above its neighbours was spread over the past.")),
    ProblemKind.CORRECTION: (N_("Correction"), N_("A negative count was taken from the past counts.")),
    ProblemKind.GLITCH: (N_("Glitch"), N_("An error and its reversal were set against each other.")),
    ProblemKind.TOTAL_RESTARTED: (N_("Total restarted"), N_("The running total began again.")),
    ProblemKind.NEGATIVE_VALUE: (N_("Negative value"), N_("A value below zero counts as unknown.")),
    ProblemKind.ABOVE_POPULATION: (N_("Above the population"), N_("A value exceeds the region’s population.")),
    ProblemKind.ABOVE_BOUND: (N_("Above the bound"), N_("A value above the signal’s upper bound counts as unknown.")),
    ProblemKind.DOUBTFUL_KIND: (
        N_("Doubtful kind"),
        N_("The signal is summed as a count, but does not look like one."),
    ),
    ProblemKind.TOO_FEW_TESTS: (
        N_("Too few tests"),
        N_("There are no more tests than cases, so the tests count as unknown."),
    ),
    ProblemKind.NOT_SCORED: (
        N_("Not scored"),
        N_("An outage distorted these weeks, so their forecasts are not scored."),
    ),
    ProblemKind.NOWCAST: (N_("Nowcast"), N_("The newest counts are expected to change as late reports arrive.")),
    ProblemKind.DISTRUSTED: (N_("Newest days set aside"), N_("The newest values are set aside until they settle.")),
    ProblemKind.INCOMPLETE: (N_("Incomplete"), N_("The newest values look incomplete, and count as unknown.")),
    ProblemKind.DERIVED: (N_("Derived"), N_("This series is calculated from others.")),
    ProblemKind.INHERITED: (N_("Inherited"), N_("This region takes the values of a wider one.")),
    ProblemKind.NOT_INHERITED: (
        N_("Not inherited"),
        N_("This region has no values of its own, and cannot take those of a wider one."),
    ),
    ProblemKind.NO_TOTAL: (N_("No total"), N_("The parts cannot be added up to a total.")),
    ProblemKind.MODEL_FAILED: (N_("Model failed"), N_("A model failed, and took no part in the forecast.")),
    ProblemKind.MODEL_KEPT: (N_("Earlier fit kept"), N_("A model’s earlier fit is still in use.")),
    ProblemKind.MODEL_DECLINED: (
        N_("Model declined"),
        N_("This model made no forecast here, so the others were combined without it."),
    ),
    ProblemKind.MODEL_DROPPED: (N_("Model left out"), N_("This model’s forecast failed a check, and was left out.")),
    ProblemKind.MODEL_NOTE: (N_("Note on a model"), N_("A model left a note on its forecast.")),
    ProblemKind.EVENT_UNUSED: (N_("Event not used"), N_("No model can use a declared event.")),
    ProblemKind.FALLBACK: (N_("Fallback"), N_("A simpler method was used in place of the usual one.")),
    ProblemKind.NO_FORECAST: (N_("No forecast"), N_("The data does not allow a forecast.")),
    ProblemKind.NO_PROJECTION: (N_("No projection"), N_("A scenario or a projection of beds leaves something out.")),
    ProblemKind.DETECTION_FAILED: (N_("Wave detection failed"), N_("The waves shown are those last found.")),
    ProblemKind.ANALYSIS_FAILED: (N_("Analysis failed"), N_("An analysis failed, so its results are missing.")),
}


def title(kind: str) -> str:
    return _(WORDS[kind][0]) if kind in WORDS else kind


def explain(kind: str, detail: str) -> str:
    return _(WORDS[kind][1]) if kind in WORDS and not is_english() else detail
