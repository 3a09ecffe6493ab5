"""Holes that do not show the whole seam, and other drilling tables that once gave a wrong figure in silence."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from geoacs import GeoacsError, reserves
from tests import maps
from tests.reserves import logs

L = "collars.csv --intervals logs.csv"
P = f"reserves {L} --crs EPSG:32636 --methods polygonal"
R = "reserves --crs EPSG:32637 --boundary lease.geojson --density 1.4 --methods polygonal"
SEAMS = "reserves collars.csv --crs EPSG:32637 --absent barren --density 1.3 --methods polygonal --intervals"
QUICK = {"methods": "polygonal"}
FIXED = {"holes": 1, "psill": 1, "nugget": 0.1, "range": 400}


@pytest.fixture
def run(cli, case):
    """A command's JSON in a case's folder, with its last estimate, its warnings as one text, and its holes."""

    def in_case(name, command):
        case(name)
        found = cli.json(*command.split(), "-o", "out.gpkg", "--overwrite")
        assert all(adds_up(each) for each in found["reading"])
        found["holes"] = pyogrio.read_dataframe("out.gpkg", layer="holes")
        return found | {"last": found["limits"][-1]["estimate"], "said": " ".join(found["warnings"])}

    return in_case


def adds_up(row):
    return "unexplained" not in row["left_out"] and row["used"] + sum(row["left_out"].values()) == row["rows"]


def said(result):
    assert all(adds_up(row) for row in result.to_dict()["reading"])
    return " ".join(result.warnings)


def grid(side=5, **columns):
    xy = np.indices((side, side)).reshape(2, -1).T * 100.0 + np.random.default_rng(0).uniform(
        0, 9, (side**2, 2)
    )
    return maps.points(xy + logs.CORNER, 32636, hole=[f"H{n}" for n in range(side**2)], **columns)


def log_of(collars, *layers):
    """Each layer is a top, a bottom and a rock: one for all the holes, or one for each."""
    parts = [
        pd.DataFrame({"hole": collars["hole"], "from": a, "to": b, "rock": rock}) for a, b, rock in layers
    ]
    table = pd.concat(parts, ignore_index=True)
    return table[table["to"] > table["from"]].reset_index(drop=True)


THICK = 4 + np.sin(np.arange(25)) / 4
ODD = np.arange(25) % 2 == 1


@pytest.mark.parametrize("more", ["", "--seam-dip 30,90"])
def test_angled_holes_in_a_dipping_seam_give_the_tonnage_of_vertical_ones(run, more):
    vertical = run("dipping-seam", f"{R} collars_vertical.csv --intervals logs_vertical.csv")
    angled = run("dipping-seam", f"{R} {L} --surveys surveys.csv {more}")
    assert [angled["last"], vertical["last"]] == pytest.approx([1.617e6] * 2, rel=5e-4)
    assert not angled["warnings"]


def drilled_through(floor, azimuth, dip, side=5):
    """Holes down to a seam that is 3 m thick vertically, found by bisection. ``floor`` gives its elevation."""
    collars = grid(side)
    x, y = (collars.get_coordinates() - logs.CORNER).to_numpy().T
    z, a, d = 300 + 20 * np.cos(x + y), np.radians(azimuth), np.radians(dip)

    def depth(above):
        low, high = np.zeros(len(x)), np.full(len(x), 2000.0)
        for _ in range(60):
            at = (low + high) / 2
            over = z - at * np.sin(d) > above + floor(
                x + at * np.cos(d) * np.sin(a), y + at * np.cos(d) * np.cos(a)
            )
            low, high = np.where(over, at, low), np.where(over, high, at)
        return low

    return collars.assign(RL=z, azimuth=azimuth, dip=-dip), log_of(collars, (depth(3), depth(0), "coal"))


def test_holes_in_every_direction_through_a_plane_with_elevations_in_the_points_or_in_feet():
    collars, intervals = drilled_through(lambda x, y: 0.3 * x - 0.4 * y, np.arange(25) * 47 % 360, 65)
    raised = collars.drop(columns="RL").set_geometry(collars.force_3d(collars["RL"]))
    in_feet = collars.assign(RL=collars["RL"] / 0.3048).rename(columns={"RL": "Elevation (ft)"})
    for holes in (raised, in_feet, collars.to_crs(3857)):
        found = reserves.drill(holes, intervals=intervals, **FIXED).drilled
        assert found["thickness"].to_numpy() == pytest.approx(3, rel=1e-2 if holes.crs == 3857 else 1e-6)


def test_each_limb_of_a_fold_has_its_own_dip():
    collars, intervals = drilled_through(lambda x, y: -((x - 450) ** 2) / 2000, 90, 60, side=10)
    folded, flat = (
        reserves.estimate(collars, intervals=intervals, **QUICK, **more).holes["thickness"]
        for more in ({}, {"seam_dip": (0, 0)})
    )
    assert np.abs(folded - 3).mean() < 0.05 < 0.4 < np.abs(flat - 3).mean()


def test_with_no_elevations_the_seam_is_said_to_be_flat():
    collars, intervals = drilled_through(lambda x, y: 0 * x, 90, 60)
    options = {"intervals": intervals, **QUICK}
    assert "taken as flat" in said(reserves.estimate(collars.drop(columns="RL"), **options))
    assert "flat" not in said(reserves.estimate(collars.drop(columns="RL"), seam_dip=(0, 0), **options))
    with pytest.raises(GeoacsError, match="below 90"):
        reserves.estimate(collars, seam_dip=(90, 0), **options)


@pytest.mark.parametrize(
    ("name", "options", "mean", "words"),
    [
        ("inclination", "--surveys surveys.csv", 5.075, "from the vertical"),
        ("inclination", "--surveys surveys.csv --dip-from vertical --seam-dip 0,0", 5.075, ""),
        ("collar-dips", "--surveys surveys.csv --seam-dip 0,0", 4.596, ""),
        ("collar-dips", "", 4.596, "taken as flat"),
        ("blank-azimuth", "--surveys surveys.csv --seam-dip 0,0", 5.470, ""),
        ("qa-samples", "--quality au --where type=original", 6.0, ""),
    ],
)
def test_the_plain_mean_of_the_composites(run, name, options, mean, words):
    found = run(name, f"{P} {options}")
    assert found["holes"]["thickness"].mean(skipna=False) == pytest.approx(mean, abs=5e-4)
    assert words in found["said"] if words else not found["said"]


def test_a_hole_with_zeros_for_its_direction_is_vertical_unless_it_is_said_to_be_level(run):
    found = run("inclination", f"{P} --surveys surveys_zero.csv")
    assert found["holes"]["thickness"][:4].tolist() == pytest.approx([3.8, 7.8, 5.6, 3.6 * 3**0.5 / 2])
    assert "taken as vertical" in found["said"]
    level = run("inclination", f"{P} --surveys surveys_zero.csv --dip-from horizontal")
    assert level["holes"]["role"][:4].tolist() == ["unmeasured"] * 3 + ["used"]


@pytest.mark.parametrize(
    ("at_collar", "surveyed", "options"),
    [
        ({"Dip": 60, "Az": 10}, None, {}),
        ({"dip": 30, "azimuth": 10}, None, {"dip_from": "vertical"}),
        ({"dip": -60, "azimuth": 10}, {"MD": 0, "INC": 30, "AZI": 10}, {"dip_from": "vertical"}),
        ({}, {"Inclination": 60, "Azimuth": 10}, {}),
        ({}, {"Inclination": -60, "Azimuth": 10}, {}),
    ],
)
def test_one_direction_written_in_many_ways(at_collar, surveyed, options):
    collars = grid(**at_collar)
    surveys = surveyed and pd.DataFrame({"hole": collars["hole"][: 9 if at_collar else 25], **surveyed})
    intervals = log_of(collars, (50, 50 + THICK, "coal"))
    plan = reserves.drill(collars, intervals=intervals, surveys=surveys, **options, **FIXED)
    assert plan.drilled["thickness"].to_numpy() == pytest.approx(THICK * 3**0.5 / 2)
    assert "taken as flat" in said(plan)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"dip": 8, "azimuth": 120}, "dip of the seam"),
        ({"dip": -60}, "not used"),
        ({"dip": "?", "az": 0}, "not used"),
    ],
)
def test_a_collars_dip_that_is_not_used_is_named(columns, words):
    collars = grid(**columns)
    result = reserves.estimate(collars, intervals=log_of(collars, (50, 50 + THICK, "coal")), **QUICK)
    assert result.holes["thickness"].to_numpy() == pytest.approx(THICK)
    assert words in said(result)


def test_a_table_of_inclined_holes_with_no_depths():
    holes = grid(t=THICK, dip=-60, azimuth=0)
    assert '"t" is taken as vertical' in said(reserves.estimate(holes, thickness="t", **QUICK))


def test_all_the_faults_of_a_table_come_in_one_message():
    collars = grid()
    intervals = log_of(collars, (50, 54, "coal"), (54, 55, "coal")).astype({"to": object})
    surveys = pd.DataFrame({"hole": collars["hole"], "depth": 0, "azimuth": 90.0, "dip": -60})
    surveys.loc[0, "azimuth"], surveys.loc[1, "dip"], surveys.loc[2, "hole"] = np.nan, -160, "X9"
    with pytest.raises(GeoacsError, match=r'(?s)X9.*not a dip.*"azimuth" is empty'):
        reserves.estimate(collars, intervals=intervals, surveys=surveys)
    intervals.loc[[0, 1, 2], "to"] = 49, 54.5, "?"
    with pytest.raises(GeoacsError, match=r'(?s)not a number.*backwards.*overlap in hole "H1"'):
        reserves.estimate(collars, intervals=intervals)


@pytest.mark.parametrize(
    ("name", "options", "tonnes", "words"),
    [
        ("ends-in-seam", "--where rock=coal", 1.40, "12 holes end in the seam"),
        ("ends-in-seam", "--where rock=coal --unfinished whole", 0.89, ""),
        ("gap-in-seam", "--where rock=coal", 0.875, "37.5 in or beside the seam is not logged"),
        ("past-end-of-hole", "", 1.54, 'below the "total_depth" of collars.csv, in "H12"'),
        ("unassayed-barren", "--where ash<=40 --absent barren", 1.40, "left out as unmeasured"),
    ],
)
def test_a_hole_that_does_not_show_the_whole_seam(run, name, options, tonnes, words):
    found = run(name, f"{R} {L} {options}")
    assert found["last"] / 1e6 == pytest.approx(tonnes, abs=0.015)
    assert words in found["said"] if words else not found["said"]


def test_a_hole_that_ends_in_the_seam_stays_if_it_shows_more_than_its_neighbours():
    floor = 50 + np.r_[1, 9, THICK[2:]]
    collars = grid(EOH=np.r_[floor[:2], [70] * 23])
    intervals = log_of(collars, (50, floor, "coal"))
    plan = reserves.drill(collars, intervals=intervals, **FIXED)
    assert plan.drilled["role"][:3].tolist() == ["unmeasured", "used", "used"]
    assert 'with no floor: "H1"' in said(plan)


def test_with_no_total_depth_a_full_log_that_ends_in_the_seam_is_named():
    collars, floor = grid(), np.where(ODD, 51, 50 + THICK)
    intervals = log_of(collars, (0, 50, "shale"), (50, floor, "coal"), (floor, np.where(ODD, 0, 60), "shale"))
    options = {"intervals": intervals, "where": "rock=coal", **QUICK}
    assert "12 logs end in the seam" in said(reserves.estimate(collars, **options))
    roles = reserves.estimate(collars, unfinished="unmeasured", **options).holes["role"]
    assert (roles == "unmeasured").tolist() == ODD.tolist()


@pytest.mark.parametrize(
    ("layers", "is_named"),
    [
        ([(50, 51, "coal"), (np.r_[52, [51] * 24], 50 + THICK, "coal")], True),
        ([(0, np.r_[48, [50] * 24], "shale"), (50, 50 + THICK, "coal"), (50 + THICK, 60, "shale")], True),
        ([(50, 51, "coal"), (52, 50 + THICK, "coal"), (80, 81, "other seam")], False),
    ],
)
def test_a_gap_is_named_unless_the_table_lists_only_plies(layers, is_named):
    plan = reserves.drill(grid(), intervals=log_of(grid(), *layers), where="rock=coal", **FIXED)
    assert ('not logged, in 1 hole ("H0")' in said(plan)) == is_named == bool(plan.warnings)


@pytest.mark.parametrize(
    ("columns", "is_named"),
    [
        ({"MaxDepth": np.r_[52, [60] * 24]}, True),
        ({"Length": np.r_[52, [60] * 24]}, True),
        ({"depth": 50}, False),
    ],
)
def test_an_interval_below_the_end_of_its_hole(columns, is_named):
    plan = reserves.drill(grid(**columns), intervals=log_of(grid(), (50, 50 + THICK, "coal")), **FIXED)
    assert ("1 selected interval ends below" in said(plan)) == is_named == bool(plan.warnings)


def test_each_composite_has_its_assayed_share(run):
    found = run("part-assayed", f"{R} {L} --quality ash")
    assert found["holes"]["ash_assayed"][:2].tolist() == pytest.approx([1, 0.2 / 4.039])
    assert "only a part of the seam in 20 holes" in found["said"]


@pytest.mark.parametrize(
    ("lost", "options"), [("-99", {"missing": "s=-99"}), ("<0.1", {"detection_limit": "missing"})]
)
def test_a_code_is_no_assay(lost, options):
    intervals = log_of(grid(), (50, 51, "coal"), (51, 54, "coal")).assign(
        s=[*THICK.round(1).astype(str), lost, *"3" * 24]
    )
    result = reserves.estimate(grid(), intervals=intervals, quality="s", **options, **QUICK)
    assert result.holes["s_assayed"][:2].tolist() == [0.25, 1]
    assert "as little as 25%" in said(result)
    assert "25%" in result.details().partition("Composites")[2]


def test_a_seam_with_no_assay_is_not_barren_but_other_rock_is():
    collars = grid()
    intervals = log_of(collars, (50, 50 + THICK, ["shale"] + ["coal"] * 24), (50 + THICK, 60, "shale"))
    intervals["ash"] = np.r_[np.nan, np.nan, 60, [20] * 22, [np.nan] * 25]
    options = {"intervals": intervals, "absent": "barren", **FIXED}
    named = reserves.drill(collars, where="rock=coal and ash<=40", **options)
    assert named.drilled["role"][:4].tolist() == ["barren", "unmeasured", "barren", "used"]
    assert "seam but no assay" in said(reserves.drill(collars, where="ash<=40", **options))


def test_with_no_crs_metres_are_said_to_be_assumed(run):
    command = f"reserves {L} --surveys surveys.csv --methods polygonal --thickness-unit"
    assert "metres are assumed" in run("grid-in-feet", f"{command} ft")["said"]
    assert "metres are assumed" not in run("grid-in-feet", f"{command} m")["said"]
    collars = grid(dip=-60, azimuth=0).set_crs(None, allow_override=True)
    plan = reserves.drill(
        collars, intervals=log_of(collars, (50, 50 + THICK, "c")), thickness_unit="in", **FIXED
    )
    assert "metres are assumed" in said(plan)


def test_a_negative_assay_is_a_detection_limit(run):
    negative, signed = (
        run("negative-assays", f"{P} --quality q --detection-limit half".replace("logs", name))
        for name in ("logs", "logs_signs")
    )
    assert negative["last"] == signed["last"] == pytest.approx(7.98, abs=0.005)
    assert "give --detection-limit" in run("negative-assays", f"{P} --quality q")["said"]


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        (np.where(ODD, -0.5, THICK), {}, np.where(ODD, 0.5, THICK)),
        (np.where(ODD, -0.5, THICK), {"missing": "v=none"}, np.where(ODD, -0.5, THICK)),
        (THICK - 4, {}, THICK - 4),
    ],
)
def test_negative_values_in_a_table_of_holes(values, options, expected):
    result = reserves.estimate(grid(v=values), value="v", detection_limit="limit", **options, **QUICK)
    assert result.limits["estimate"][0] == pytest.approx(result.holes["weight"] @ expected)


def test_a_negative_thickness_is_no_detection_limit():
    with pytest.raises(GeoacsError, match="negative thickness"):
        reserves.estimate(grid(t=np.r_[-2, THICK[1:]]), thickness="t", detection_limit="half")


def test_check_samples_need_no_hole_and_no_depths(cli):
    collars = grid()
    checks = pd.DataFrame({"hole": ["STD", None, "H1"], "from": [None, None, 51], "to": [None, "n.a.", 52]})
    originals = log_of(collars, (50, 50 + THICK, "coal")).assign(SampleType="ORIG")
    collars.to_file("collars.gpkg")
    pd.concat([originals, checks.assign(SampleType=["CRM", "Blank", "Field dup"])]).to_excel(
        "logs.xlsx", index=False
    )
    command = "drill collars.gpkg --intervals logs.xlsx --holes 1 --range 400".split()
    found = cli.json(*command, "--where", "SampleType=orig")
    assert (found["warnings"], found["reading"][1]["left_out"]) == ([], {"failed --where": 3})
    assert "marks check samples" in cli.refusal(*command, "--where", "hole=H1")


def test_an_unselected_interval_can_still_show_a_wrong_depth():
    intervals = log_of(grid(), (50, np.r_[59, 50 + THICK[1:]], "coal"), (50 + THICK, 60, "shale"))
    assert 'overlap in hole "H0"' in said(
        reserves.estimate(grid(), intervals=intervals, where="rock=coal", **QUICK)
    )


def test_a_status_that_is_not_used_is_named_and_can_be_tested():
    collars = grid(Status=["Abandoned"] + ["Complete"] * 24)
    intervals = log_of(
        collars, (0, 50, "shale"), (np.r_[60, [50] * 24], 50 + THICK, "coal"), (50 + THICK, 60, "shale")
    )
    intervals = pd.concat([intervals, intervals[:1]])
    options = {"intervals": intervals, "absent": "barren", **QUICK}
    assert '"Status" is not used' in said(reserves.estimate(collars, where="rock=coal", **options))
    for test in ("Status!=Abandoned", "hole!=H0"):
        result = reserves.estimate(collars, where=["rock=coal", test], **options)
        assert (result.holes["role"].tolist(), said(result)) == (["used"] * 24, "")


def test_where_on_a_table_of_holes():
    holes = grid(t=THICK, year=np.where(ODD, 1990, 2020))
    chosen = reserves.estimate(holes, thickness="t", where="year>2000", **QUICK)
    pd.testing.assert_frame_equal(
        chosen.limits, reserves.estimate(holes[~ODD], thickness="t", **QUICK).limits
    )
    assert chosen.reading["left_out"][0] == {"failed --where": 12}
    assert "use cutoff=" in said(reserves.drill(holes, thickness="t", where="t>3.8", **FIXED))


def test_the_account_of_several_seams():
    collars, intervals = logs.tables()
    surveys = pd.DataFrame({"hole": collars["hole"], "azimuth": np.nan, "dip": -90})
    panels = gpd.GeoDataFrame(
        geometry=[logs.LEASE, shapely.box(*logs.CORNER - 90, *logs.CORNER - 9)], crs=32636
    )
    more = {"surveys": surveys, "panels": panels, "boundary": logs.LEASE, "where": "hole!=H11", **QUICK}
    result = reserves.estimate(collars, intervals=intervals, by="seam", quality="ash", **more)
    reading = result.reading.set_index("input")
    assert reading["used"].to_dict() == {"holes": 11, "intervals": 22, "surveys": 11, "panels": 1}
    assert reading["left_out"]["intervals"] == {
        "failed --where": 4,
        "in no seam": 22,
        "in a seam with too few holes": 4,
    }
    ash = reading["columns"]["intervals"]["ash"]
    assert (ash["taken_for"], ash["least"], ash["greatest"]) == ("--quality", 10, 50)


@pytest.mark.parametrize("name", ["seams.csv", "seams.xlsx"])
def test_seams_with_dotted_names(run, name):
    assert run("dotted-seams", f"{SEAMS} {name} --where seam=1.10")["last"] == pytest.approx(26.0e6, rel=2e-3)
    last = run("dotted-seams", f"{SEAMS} {name} --by seam")["limits"][-1]
    assert (last["seam"], last["estimate"]) == ("1.10", pytest.approx(26.0e6, rel=2e-3))


def test_holes_and_panels_with_dotted_names(cli):
    names = [f"1.{n}" for n in range(1, 26)]
    collars = grid().assign(hole=names)
    collars.get_coordinates().assign(hole=names).to_csv("collars.csv", index=False)
    log_of(collars, (50, 50 + THICK, "coal")).to_csv("logs.csv", index=False)
    halves = [
        shapely.box(*logs.CORNER + np.array([x, 0]), *logs.CORNER + np.array([x + 200, 400])).wkt
        for x in (0, 200)
    ]
    pd.DataFrame({"panel": ["2.1", "2.10"], "WKT": halves}).to_csv("panels.csv", index=False)
    found = cli.json(*P.split(), *"--panels panels.csv --range 300 --where hole!=1.20 -o out.gpkg".split())
    holes = pyogrio.read_dataframe("out.gpkg", layer="holes")
    assert holes["hole"].tolist() == [name for name in names if name != "1.20"]
    assert holes["thickness"].to_numpy() == pytest.approx(np.delete(THICK, 19))
    assert [row["name"] for row in found["panels"]] == ["2.1", "2.10"]


def test_a_code_with_a_period_is_named(run):
    assert '"lignite."' in run("code-with-period", f"{SEAMS} period.csv --where rock=lignite")["said"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "cover"), [("holes.csv --thickness thickness", "overburden"), (L, "depth_from")]
)
def test_a_strip_ratio(run, inputs, cover):
    found = run(
        "strip-ratio",
        f"{R} {inputs} --cutoff {cover}/thickness<=10 --cutoff {cover}/thickness<=4 --plot a.svg",
    )
    passing = (found["holes"][cover] / found["holes"]["thickness"] <= 4).sum()
    assert found["cutoffs"][1]["estimate"] == pytest.approx(1.4e6, rel=1e-3)
    assert 0 < found["cutoffs"][-1]["holes"] == passing < 25


def test_a_lease_that_is_larger_than_the_deposit(run):
    found = run(
        "lease-beyond-deposit",
        "reserves utm.geojson --thickness t --methods polygonal --panels lease.geojson",
    )
    assert '"lease" (35%)' in found["said"]
    for margin, is_named in ((0, False), (120, True)):
        panels = gpd.GeoDataFrame(
            geometry=[shapely.box(*logs.CORNER - margin, *logs.CORNER + 400)], crs=32636
        )
        plan = reserves.drill(grid(t=THICK), thickness="t", panels=panels.to_crs(4326), **FIXED)
        assert ("beyond the drilled ground" in said(plan)) == is_named


def test_a_fit_that_finds_no_range_vouches_for_no_distant_ground(run):
    found = run("range-at-limit", f"{R} holes.csv --thickness thickness")
    assert found["undrilled"] > 0.25
    assert "range is not known" in found["said"]
    holes, lease = grid(), shapely.box(*logs.CORNER - 300, *logs.CORNER + 700)
    holes["t"] = 2 + (holes.geometry.y - logs.CORNER[1]) / 100
    assert "range is not known" in said(reserves.drill(holes, thickness="t", boundary=lease, spacing=200))
    held = reserves.estimate(holes, thickness="t", boundary=lease, range=900, **QUICK)
    assert "beyond the outermost holes" in said(held)


@pytest.mark.slow
def test_classes_in_mercator_are_those_on_the_ground(run):
    command = "reserves merc.geojson --thickness t --density 1.3 --methods kriged --classes 150,250"
    assert run("mercator-classes", command)["classes"][1]["estimate"] == pytest.approx(29.4e6, rel=2e-3)


@pytest.mark.parametrize("crs", [3857, 4087])
def test_a_spacing_and_a_range_are_lengths_on_the_ground(crs):
    options = FIXED | {"thickness": "t", "holes": None, "spacing": 60}
    true, found = (reserves.drill(each, **options) for each in (grid(t=THICK), grid(t=THICK).to_crs(crs)))
    assert found.spacings["holes"][0] == true.spacings["holes"][0]
    assert found.precision_now == pytest.approx(true.precision_now, rel=2e-3)


def test_a_model_that_does_not_change_the_kriged_line_is_not_named_as_its_own():
    options = {"thickness": "t", "model": "gaussian", "methods": "kriged"}
    averaged, held = (
        reserves.estimate(grid(t=THICK), **options, **more) for more in ({}, {"range": 300, "psill": 1})
    )
    assert "does not change the kriged line" in said(averaged)
    assert ["gaussian range" in " ".join(each.details().split()) for each in (averaged, held)] == [
        False,
        True,
    ]
    assert not held.warnings
    assert "does not change the forecast" in said(
        reserves.drill(grid(t=THICK), thickness="t", model="matern", spacing=100)
    )


@pytest.mark.parametrize(("code", "name"), [("coal.", "logs.xlsx"), ("coal?", "logs.parquet")])
def test_a_code_that_is_nearly_the_selected_one_is_named(cli, code, name):
    intervals = log_of(grid(), (50, 50 + THICK, [code] + ["coal"] * 24))
    intervals.to_excel(name, index=False) if name.endswith("xlsx") else intervals.to_parquet(name)
    grid().to_file("collars.gpkg")
    command = f"drill collars.gpkg --intervals {name} --where rock=coal --absent barren --holes 1 --range 400"
    assert f'"{code}"' in " ".join(cli.json(*command.split())["warnings"])


@pytest.mark.parametrize("test", ["(cover + t) / t <= 11", "cover <= 10 * t or t > 9"])
def test_a_strip_ratio_in_other_words(test):
    holes = grid(t=THICK, cover=np.where(ODD, 60, 30))
    assert reserves.estimate(holes, thickness="t", cutoff=test, range=400, **QUICK).cutoffs["holes"][0] == 13


@pytest.mark.parametrize("command", ["reserves --methods polygonal", "drill --holes 1 --range 400"])
def test_a_holes_id_in_merged_cells(cli, command):
    grid().to_file("collars.gpkg")
    intervals = log_of(grid(), (50, 51, "coal"), (51, 50 + THICK, "coal")).sort_values(["hole", "from"])
    intervals.set_index(["hole", "from"]).to_excel("logs.xlsx", merge_cells=True)
    cli.json(*command.split(), *"collars.gpkg --intervals logs.xlsx -o out.gpkg".split())
    holes = pyogrio.read_dataframe("out.gpkg", layer="drilled" if "drill" in command else "holes")
    assert holes["thickness"].to_numpy() == pytest.approx(THICK)


def test_a_code_for_one_assay_leaves_the_others_alone():
    intervals = log_of(grid(), (50, 50 + THICK, "coal")).assign(
        ash=np.r_[7, 20 + THICK[1:]], s=np.r_[7, THICK[1:] + 2]
    )
    holes = reserves.estimate(
        grid(), intervals=intervals, quality=["ash", "s"], missing="ash=7", **QUICK
    ).holes
    assert holes[["ash", "s"]].iloc[0].tolist() == pytest.approx([np.nan, 7], nan_ok=True)


def test_a_hole_that_is_left_out_is_named_by_its_id():
    holes = grid(t=np.r_[THICK[:24], np.nan])
    assert 'no t ("H24")' in said(reserves.estimate(holes, thickness="t", where="hole!=H0", **QUICK))
