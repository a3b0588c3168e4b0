from xml.etree import ElementTree

from epitide.reports.critical_difference import critical_difference_diagram

RANKS = {"worst": 3.0, "best": 1.0, "control": 2.0}


def drawn(*arguments):
    return ElementTree.fromstring(critical_difference_diagram(*arguments))


def titles(svg):
    return [title.text for title in svg.iter("title")]


def test_the_band_reaches_one_critical_difference_either_side_of_the_control():
    svg = drawn(RANKS, 0.5, "control")
    first, second, third = (float(circle.get("cx")) for circle in svg.iter("circle"))
    band = svg.find("rect")
    assert (float(band.get("x")), float(band.get("width"))) == ((first + second) / 2, (third - first) / 2)
    assert titles(svg) == ["best: 1.00 better", "control: 2.00", "worst: 3.00 worse"]


def test_nothing_is_marked_inside_the_band_or_without_an_overall_difference():
    unmarked = ["best: 1.00", "control: 2.00", "worst: 3.00"]
    assert titles(drawn(RANKS, 6, "control")) == titles(drawn(RANKS, 0.5, "control", False)) == unmarked


def test_names_stay_text():
    name = '"><script>a&b</script>'
    svg = drawn({name: 1.2, "b": 1.8}, 1, name)
    assert titles(svg)[0] == f"{name}: 1.20"
    assert name in svg.get("aria-label")
    assert not list(svg.iter("script"))
