import pytest

from tests.helpers import day


def late_reports(days):
    """Each day's 100 cases are first reported as 50, and in full two days later."""
    first = [("A", number, 50, number + 1) for number in range(days)]
    return first + [("A", number, 100, number + 3) for number in range(days - 2)]


def test_late_reports_are_not_forecast_as_a_decline_nor_scored_as_the_truth(space):
    space.now = 70
    space.deliver(late_reports(70))
    data = space.forecast()
    cases = data.panels[0].signals["cases"]
    assert cases.reported[0, -3:].tolist() == [100, 50, 50]
    assert cases.values[0, -2:] == pytest.approx(100, rel=0.1)
    assert data.truths(day(69)).query("period == 'day'")["observed"].tolist() == [50]
    forecasts = space.export("forecasts", as_of=70).query(
        "model == 'ensemble' and period == 'week' and quantile == 0.5"
    )
    assert forecasts["value"].tolist() == pytest.approx([700], rel=0.05)
