"""Slips that leave a file readable and its figures wrong. Each is named, and its clean twin is not.

All data are synthetic.
"""

import numpy as np
import pandas as pd
import pytest

from geoacs import GeoacsError, acs, krige, reserves, simulate, strata
from tests import maps
from tests.reserves import logs
from tests.strata.towns import town

FRAME, ANSWERS = town()
QUICK = {"methods": "polygonal", "boundary": logs.LEASE}


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("density", "odd"), [(1400, True), (87, True), (0.04, True), (1.4, False), (4.9, False)]
)
def test_a_density_in_another_unit(density, odd):
    result = reserves.estimate(logs.holes(), thickness="thickness", density=density, **QUICK)
    assert says(result, "no ground has a density") == odd


def test_one_ply_with_its_density_in_kilograms():
    collars, intervals = logs.tables()
    options = {"where": "seam=A", "density": "density", **QUICK}
    assert not says(reserves.estimate(collars, intervals=intervals, **options), "no ground")
    intervals.loc[1, "density"] = 2000
    assert says(reserves.estimate(collars, intervals=intervals, **options), "a density of 500.9")


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("thick_cm", "cm"), ("Thickness (feet)", "ft"), ("SeamFt", "ft"), ("thick_m", None), ("main", None)],
)
def test_a_thickness_whose_heading_names_another_unit(heading, unit):
    holes = logs.holes().rename(columns={"thickness": heading})
    options = {"thickness": heading, "density": 1.4, **QUICK}
    assert says(reserves.estimate(holes, **options), f"seems to be in {unit or ''}") == bool(unit)
    assert not says(reserves.estimate(holes, thickness_unit=unit, **options), "seems to be in")


def test_depths_whose_headings_say_feet():
    collars, intervals = logs.tables()
    intervals = intervals.rename(columns={"from": "FROM_FT", "to": "TO_FT"})
    options = {"intervals": intervals, "where": "seam=A", **QUICK}
    assert says(reserves.estimate(collars, **options), '"FROM_FT" seems to be in ft, but it is read in m')
    assert not says(reserves.estimate(collars, thickness_unit="ft", **options), "seems to be in")


@pytest.mark.parametrize(
    ("factor", "missing", "named"), [(100, None, True), (100, "none", False), (2, None, False)]
)
def test_a_lost_decimal_point(factor, missing, named):
    holes = logs.holes().assign(stratum=1, weight=10, stratum_size=400)
    holes.loc[7, "ash"] *= factor
    for result in (
        reserves.estimate(holes, thickness="thickness", quality="ash", missing=missing, **QUICK),
        krige(holes, value="ash", onto=holes[:3], diagnostics=False, missing=missing),
        strata.estimate(holes, value="ash", missing=missing),
    ):
        assert says(result, '"ash" has 1 value far beyond') == named


def test_dips_that_are_all_measured_from_the_vertical():
    collars, intervals = logs.tables()
    surveys = pd.DataFrame({"hole": collars["hole"], "azimuth": 0, "dip": 0})
    with pytest.raises(GeoacsError, match="dip_from="):
        reserves.estimate(collars, intervals=intervals, surveys=surveys, where="seam=A", **QUICK)


@pytest.mark.parametrize(
    ("answers", "codes", "named"),
    [
        ([0, 1], [9], True),
        ([1, 2], [8, 9], True),
        (range(1, 9), [98], True),
        (range(1, 12), [98, 99], True),
        (range(18, 99), [777, 888], True),
        (range(18, 99), [], False),
        (range(1, 10), [], False),
        (range(1, 6), [8], False),
    ],
)
def test_the_codes_of_a_questionnaire(answers, codes, named):
    sample = pd.DataFrame({"stratum": 1, "weight": 10, "stratum_size": 2000, "id": range(200)})
    real = np.resize(answers, 200 - len(codes))
    sample["y"] = np.r_[real, codes]
    found = strata.estimate(sample, value="y")
    assert says(found, "may be a code") == named
    assert says(found, f"has {len(codes)} value") == named
    assert strata.estimate(sample, value="y", missing=codes).estimates["mean"][0] == pytest.approx(
        real.mean()
    )


def test_a_rich_plot_among_poor_ones_is_no_code():
    plots = simulate.clustered_grid(10, clusters=4, seed=1)
    plots["count"] = np.r_[9, np.arange(99) % 7 == 0]
    assert not says(acs.estimate(plots, value="count", condition=">0", n=100), "may be a code")


@pytest.mark.slow
def test_names_that_differ_only_in_case():
    shouted = FRAME.assign(side=FRAME["side"].mask(FRAME.index % 3 == 0, FRAME["side"].str.upper()))
    for frame, slipped in ((FRAME, False), (shouted, True)):
        plan = strata.build(frame, pred="guess", strata=2, n=80, by="side", seed=1)
        estimate = strata.estimate(plan, value="income", values=ANSWERS.loc[plan.sample.index], by="side")
        assert says(plan, '"NORTH" and "north"') == says(estimate, "only in letter case") == slipped
    collars, intervals = logs.tables()
    intervals.loc[1, "seam"] = "a"
    assert says(reserves.estimate(collars, intervals=intervals, by="seam", **QUICK), '"A" and "a"')


def test_block_numbers_that_start_again_in_each_district():
    restarted = FRAME.groupby("side")["block"].transform(lambda names: pd.factorize(names)[0])
    options = {"pred": "guess", "strata": 2, "n": 40, "take": 4, "cluster": "block"}
    assert says(strata.build(FRAME.assign(block=restarted), **options), "lie far apart")
    assert not strata.build(FRAME, **options).warnings
    towers = FRAME.set_geometry(FRAME.geometry.groupby(FRAME["side"]).transform("first"), crs=FRAME.crs)
    assert not says(strata.build(towers, **options), "lie far apart")


def test_waypoints_that_were_downloaded_twice():
    plots = simulate.clustered_grid(10, clusters=4, seed=1).drop(columns="count")
    finds = maps.points([[1.5, 1.5], [1.5, 1.5], [4.5, 7.5]], None, name=["001", "002", "003"])
    options = {"value": "nests", "condition": ">0", "n": 100}
    once = acs.estimate(plots, points=finds, **options)
    twice = acs.estimate(plots, points=finds.iloc[[0, 1, 2, 0, 2]], **options)
    assert not says(once, "an earlier one")
    assert says(twice, '2 points repeat an earlier one, with its place and its "name": rows 4 and 5')
    herd = finds.assign(name="ape")
    assert not says(acs.estimate(plots, points=herd, **options), "an earlier one")
    assert (once.units["nests"].sum(), twice.units["nests"].sum()) == (3, 5)


def test_a_year_that_names_a_group_is_not_shown_as_an_amount():
    frame = FRAME.assign(year=np.where(FRAME["side"] == "north", 2023, 2024))
    text = str(strata.build(frame, pred="guess", strata=2, n=40, by="year"))
    assert "2023" in text
    assert "2,023" not in text


def test_a_name_that_ends_like_a_decimal_stays_whole():
    frame = FRAME.assign(zone=np.where(FRAME["side"] == "north", "Zone 1.0", "Zone 2"))
    assert "Zone 1.0" in str(strata.build(frame, pred="guess", strata=2, n=40, by="zone"))
    collars, intervals = logs.tables()
    intervals["seam"] = intervals["seam"].map({"A": "S1.0", "B": "S1"})
    seams = reserves.estimate(collars, intervals=intervals, by="seam", **QUICK).seams
    assert seams["seam"].tolist() == ["S1", "S1.0"]
