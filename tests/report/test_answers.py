"""The answer that a result opens with."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoacs
from geoacs.report.rounding import with_limits

IRON = (
    "acs",
    "estimate",
    geoacs.data_file("iron_sheets.geojson"),
    "--value",
    "reserve_mt",
    "--condition",
    ">=0.1",
)
WORDS = {"": 1, "million": 1e6, "billion": 1e9, "trillion": 1e12}


@given(st.floats(1e-3, 1e13), st.floats(1e-3, 3), st.floats(1e-3, 0.9), st.sampled_from([1, -1]))
def test_rounding_moves_no_figure_by_more_than_a_twentieth_of_the_limits_width(size, up, down, sign):
    figures = [sign * size, *sorted([sign * size * (1 - down), sign * size * (1 + up)])]
    value, word, *limits = re.fullmatch(
        r"(\S+) ?(\w*) \(L (\S+) to (\S+)\)", with_limits(*figures, "", "L")
    ).groups()
    read = [float(each.replace(",", "")) * WORDS[word] for each in (value, *limits)]
    assert read == pytest.approx(figures, abs=(figures[2] - figures[1]) / 19.9)


def test_a_title_and_units_reach_the_terminal_and_the_page_as_text(cli, tmp_path):
    options = ("--n", 30, "--seed", 1, "--title", "[red]Iron <b>", "--units", "<Mt>", "--report", "iron.html")
    title, answer, *_ = cli(*IRON, *options).stdout.splitlines()
    assert title == "[red]Iron <b>"
    assert re.fullmatch(r"Total of reserve_mt: [\d,]+ <Mt> \(95% limits [\d,]+ to [\d,]+\)", answer)
    page = (tmp_path / "iron.html").read_text(encoding="utf-8")
    assert "<title>[red]Iron &lt;b&gt;" in page
    assert "&lt;Mt&gt;" in page
    assert "<Mt>" not in page
