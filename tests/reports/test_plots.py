from math import inf, nan
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nipype_tissue.reports._plots import Point, Series, bar_plot, line_plot, strip_plot

ODD = """<b>R&D "one" {0}'s"""


def parse(markup):
    return ElementTree.fromstring(f"<div>{markup}</div>")


def tick(plot, label):
    return next(text for text in plot.iter("text") if text.text == label)


def test_a_curve_passes_through_its_ticks_and_skips_what_is_not_finite():
    plot = parse(
        line_plot([Series(ODD, [10, 20, 30, 40], [1, nan, inf, 4])], title=ODD, x_label=ODD, y_label=ODD)
    )
    points = [[float(v) for v in p.split(",")] for p in plot.find(".//polyline").get("points").split()]
    expected = [
        [float(tick(plot, x).get("x")), float(tick(plot, y).get("y")) - 4]
        for x, y in [("10", "1"), ("40", "4")]
    ]
    np.testing.assert_allclose(points, expected, atol=0.1)
    assert "".join(plot.find(".//li").itertext()) == plot.find("svg").get("aria-label") == ODD


def test_many_curves_all_look_different():
    plot = parse(
        line_plot([Series(str(n), [0, 1], [n, n]) for n in range(18)], title="", x_label="", y_label="")
    )
    assert len({(line.get("stroke"), line.get("stroke-dasharray")) for line in plot.iter("polyline")}) == 18


def test_bars_start_at_zero_in_both_directions():
    plot = parse(bar_plot({ODD: 30, "less": -10, "failed": nan}, title="", x_label=""))
    (start, width), (other_start, other_width) = (
        (float(r.get("x")), float(r.get("width"))) for r in plot.iter("rect")
    )
    assert start == float(tick(plot, "0").get("x")) == pytest.approx(other_start + other_width, abs=0.2)
    assert width / other_width == pytest.approx(3, rel=0.01)
    assert tick(plot, ODD) is not None


def test_points_link_to_files_by_name_and_flags_have_a_shape_of_their_own():
    points = [Point(ODD, 1, "sub-01/a b#1:é.html"), Point("far", 9, flagged=True), Point("failed", nan)]
    plot = parse(strip_plot(points, title="", x_label=""))
    assert plot.find(".//a").get("href") == "./sub-01/a%20b%231%3A%C3%A9.html"
    assert [title.text for title in plot.iterfind(".//circle/title")] == [f"{ODD}: 1"]
    assert plot.find(".//path/title").text == "far: 9"


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.floats(-1e12, 1e12), max_size=4))
def test_any_values_fall_inside_an_axis_with_distinct_labels(values):
    plot = parse(strip_plot([Point("", value) for value in values], title="", x_label="x"))
    labels = [text.text for text in plot.iter("text")]
    assert len(set(labels)) == len(labels) <= 10
    assert [23 < float(circle.get("cx")) < 517 for circle in plot.iter("circle")] == [True] * len(values)


@pytest.mark.parametrize(("x", "between"), [([1, 2], False), ([1.0, 2.0], True)])
def test_an_axis_of_counts_has_no_ticks_between_them(x, between):
    plot = parse(line_plot([Series("", x, [10.0, 50.0])], title="", x_label="", y_label=""))
    labels = {text.text for text in plot.iter("text")}
    assert {"1", "2"} <= labels and ("1.2" in labels) == between
