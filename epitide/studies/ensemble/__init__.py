"""Maaliw and others' ensemble of ARIMA and a stacked LSTM, on four countries' COVID-19 cases and deaths."""

from epitide.reports.study import StudyPage
from epitide.studies.ensemble.page import study_page
from epitide.studies.ensemble.steps import run_steps
from epitide.studies.run import Run


def study(run: Run) -> StudyPage:
    return study_page(run_steps(run))
