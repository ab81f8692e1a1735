import csv
import math
import re
from xml.etree import ElementTree

import pytest

from tsp_host import report
from tsp_host.report import Axis, Series

MARKUP = '<script>"a" & b</script>'


def drawn(figure, tag="polyline"):
    """The first such mark's points, as fractions of the plot area from its lower left corner."""
    plot = ElementTree.fromstring(figure).find("svg")
    left, top, width, height = (float(plot.find("rect").get(key)) for key in ("x", "y", "width", "height"))
    pixels = (map(float, pair.split(",")) for pair in plot.find(f"svg/{tag}").get("points").split())
    return [(round((x - left) / width, 2), round(1 - (y - top) / height, 2)) for x, y in pixels]


def labels(figure):
    return [text.text for text in ElementTree.fromstring(figure).iter("text")]


def test_text_stays_text_everywhere_on_a_page(tmp_path):
    figure = report.chart([Series(MARKUP, [(1, 2)], colour=MARKUP)], Axis(MARKUP), Axis(MARKUP))
    blocks = report.heading(MARKUP), report.paragraph("µs " + MARKUP), report.table([MARKUP], [[MARKUP]])
    report.write_page(tmp_path / "page.html", MARKUP, figure, *blocks)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "µs &lt;script&gt;" in page
    assert MARKUP in labels(figure)


def test_linear_and_log_axes_place_points():
    figure = report.chart([Series("", [(0, 1e-4), (2, 1e-3), (8, 1)])], Axis("x"), Axis("y", log=True))
    assert drawn(figure) == [(0, 0), (0.25, 0.25), (1, 1)]
    assert {"0", "8", "1e-4", "1e0"} <= set(labels(figure))


def test_points_an_axis_cannot_show_are_left_out():
    points = [(0, 1), (1, 0), (math.nan, 5), (2, math.inf), (4, 10)]
    assert drawn(report.chart([Series("", points)], Axis("x"), Axis("y", log=True))) == [(0, 0), (1, 1)]


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("values", [[], [0], [7, 7], [-3, 1e12], [1e15, 1e15 + 1]])
def test_degenerate_data_still_gets_axes(values, log):
    line = report.chart([Series("", [(v, v) for v in values])], Axis("x", log), Axis("y", log))
    for figure in line, report.histogram(values, "x", log=log):
        assert 4 <= len(labels(figure)) <= 26


def test_histogram_counts_every_value():
    corners = drawn(report.histogram([0, 1, 2, 3, 8], "ms", bins=2), "polygon")
    assert [corner for corner in corners if corner[1]] == [(0, 1), (0.5, 1), (0.5, 0.25), (1, 0.25)]


def test_scatter_draws_a_pixel_once():
    figure = report.chart([Series("", [(1, 1), (2, 2)] * 500, "scatter")], Axis("x"), Axis("y"))
    assert len(re.findall(r"M\d+ \d+h0", figure)) == 2


def test_text_table_aligns_and_spells_out_control_characters():
    assert report.text_table(["name", "n"], [["a\x1b[2J", 1], ["b", 22]]).splitlines() == [
        "name      n",
        r"a\x1b[2J  1",
        "b         22",
    ]


def test_csv_text_cannot_become_a_formula(tmp_path):
    report.write_csv(tmp_path / "a.csv", ["=h"], [["=1+1", "+1", "-1", "@a", "\t=1", "a,\n=b", -1.5, None]])
    with open(tmp_path / "a.csv", newline="", encoding="utf-8") as file:
        header, row = csv.reader(file)
    assert header == ["'=h"]
    assert row == ["'=1+1", "'+1", "'-1", "'@a", "'\t=1", "a,\n=b", "-1.5", ""]


def test_csv_text_is_no_formula_where_a_spreadsheet_splits_at_semicolons(tmp_path):
    report.write_csv(tmp_path / "a.csv", ["a;=1"], [])
    assert (tmp_path / "a.csv").read_text("utf-8") == "a;'=1\n"
