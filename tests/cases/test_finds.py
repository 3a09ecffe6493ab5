"""Rows of a crew's files that are no finds, and columns that say what was found. All data are synthetic."""

import csv
import json
import re
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import geoacs
from geoacs import GeoacsError, acs
from geoacs.report.rounding import with_limits
from tests import maps

PLOTS = maps.grid(np.zeros((4, 4)), 32636, 100, id=range(1, 17)).drop(columns="y")
PLOTS = PLOTS.set_geometry(PLOTS.translate(500_000, 4_400_000))
NEXT = ("acs", "next", "survey.gpkg")
ALL = {"id": "id", "n": 16, "seed": 1}


def at(ids, off=20, frame=PLOTS, **columns):
    """A point in each of these plots, ``off`` metres east of its centre, in degrees."""
    places = frame.set_index("id").centroid[ids].translate(off).to_crs(4326)
    return gpd.GeoDataFrame(columns, geometry=places.array)


def as_csv(points, name):
    table = points.assign(lon=points.geometry.x, lat=points.geometry.y).drop(columns="geometry")
    table.to_csv(name, index=False)


def stored(ids, name=None):
    survey = geoacs.read_survey("survey.gpkg")
    return survey.units.set_index("id")[name or survey.workings.names[0]][ids].fillna(-1).tolist()


def rows_of(result, role):
    (entry,) = [each for each in result["reading"] if each["input"] == role]
    assert entry["rows"] == entry["used"] + sum(entry["left_out"].values())
    return entry["used"], entry["left_out"]


def summed(points, value="ape", condition=">0", **options):
    """The units that hold something, and the warnings about the points."""
    result = acs.estimate(PLOTS, points=points, value=value, condition=condition, **ALL, **options)
    sums = result.units.set_index("id")[value if isinstance(value, str) else value[0]]
    return sums[sums > 0].to_dict(), " ".join(w for w in result.warnings if w.startswith("the points"))


@pytest.fixture
def survey(cli):
    """A survey of apes whose plots to visit are returned, and listed in searched.csv."""
    drawn = acs.draw(PLOTS, value="ape", condition=">50", n=4, seed=1)
    drawn.to_file("survey.gpkg")
    pd.DataFrame({"id": drawn.to_visit}).to_csv("searched.csv", index=False)
    return drawn.to_visit


def test_our_waypoints_in_a_gps_download_are_no_finds(cli, case):
    case("own-waypoints")
    result = cli.json(*NEXT, "--points", "gps.gpx", "--visited", "searched.csv")
    assert stored([11, 12, 19, 24]) == [1, 0, 0, 0]
    assert (rows_of(result, "points"), result["warnings"]) == ((1, {"waypoints that geoacs exported": 4}), [])


@pytest.mark.parametrize("suffix", ["gpx", "kml", "geojson", "csv", "xlsx"])
def test_a_find_at_the_centre_counts_beside_our_waypoints_in_any_format(cli, survey, suffix):
    geoacs.export("survey.gpkg", output=f"ours.{suffix}")
    ours = geoacs.read_frame(f"ours.{suffix}")
    both = pd.concat([ours, at(survey[:1], off=0)], ignore_index=True)
    after = geoacs.update_survey("survey.gpkg", points=both, visited=survey)
    assert (stored(survey), after.warnings) == ([1, 0, 0, 0], ())
    PLOTS.to_file("plots.gpkg")
    job = f"acs plan plots.gpkg --points ours.{suffix} --value ape --condition >0 --n 2 --replicates 0"
    assert cli.json(*job.split())["true_mean"] == 0


@pytest.mark.parametrize("kept", ["cmt", None])
def test_waypoints_that_a_gps_rounded_and_stripped_are_known_by_name_and_place(cli, kept):
    corner = shapely.box(500_030, 4_399_930, 500_100, 4_400_000)  # leaves an L, whose centre is outside it
    frame = PLOTS.assign(id=[f"p{id}" for id in PLOTS["id"]]).set_geometry(PLOTS.difference(corner))
    drawn = acs.draw(frame, value="ape", condition=">50", n=16, seed=1)
    drawn.to_file("survey.gpkg")
    places = geoacs.export(drawn, output="ours.csv")
    note = "<cmt>initial: 1; status: to_visit</cmt>" if kept else ""
    rows = [(id.upper(), x, y, note) for id, x, y in places.iloc[:, :3].to_numpy()]
    rows += [("NEST", *rows[2][1:3], ""), ("P2", rows[1][1] + 0.0002, rows[1][2], "")]
    marks = "".join(f'<wpt lat="{y:.5f}" lon="{x:.5f}"><name>{id}</name>{n}</wpt>' for id, x, y, n in rows)
    Path("gps.gpx").write_text(
        f'<?xml version="1.0"?><gpx version="1.1" creator="unit">{marks}</gpx>', encoding="utf-8"
    )
    result = cli.json(*NEXT, "--points", "gps.gpx", "--visited", "ours.csv")
    assert stored(frame["id"]) == [0, 1, 1, *[0] * 13]
    assert ["taken for waypoints" in warning for warning in result["warnings"]] == ([] if kept else [True])


@pytest.mark.slow
def test_an_exported_row_counts_once_the_crew_writes_a_number_in_it(cli, survey):
    sheet = geoacs.export("survey.gpkg", output="ours.csv").assign(ape=[3, None, 0, None])
    sheet.to_csv("filled.csv", index=False)
    cli.json(*NEXT, "--points", "filled.csv")
    assert stored(survey) == [3, -1, 0, -1]
    geoacs.export("survey.gpkg", output="all.geojson", visited=True)
    again = pd.concat([geoacs.read_frame("all.geojson"), at(survey[:1], ape=[4])], ignore_index=True)
    geoacs.update_survey("survey.gpkg", points=again)
    assert stored(survey) == [4, -1, 0, -1]


def test_a_doubtful_waypoint_is_named():
    sums, said = summed(at([3], desc=["initial: 1; status: to_visit"]))
    assert sums == {} and "but another place, in 3" in said
    sums, said = summed(at([3], off=0, id=[3]))
    assert sums == {3: 1} and "counted as finds: 3" in said


@pytest.mark.parametrize("name", ["finds.geojson", "finds_renamed.geojson"])
def test_pigs_are_not_apes(cli, case, name):
    case("species-count")
    result = cli.json(*NEXT, "--points", name, "--visited", "searched.csv")
    assert stored([11, 12, 19, 24]) == [5, 0, 0, 0]
    assert rows_of(result, "points") == (1, {"of another species": 2})


HERD = at([1, 1, 2, 3], Species=["Ape", "pig", "sand-grouse", "ape "], Count=[5, 12, 3, 2], age=[1, 1, 1, 9])


def test_a_sheet_of_species_and_counts_fills_every_value(cli):
    PLOTS.to_file("plots.gpkg")
    as_csv(HERD, "herd.csv")
    job = "acs estimate plots.gpkg --points herd.csv --value apes,pig --n 16 --condition".split()
    result = cli.json(*job, "sand-grouse+pig>0")
    assert {row["variable"]: row["total"] for row in result["estimates"]} == pytest.approx(
        {"apes": 7, "pig": 12}
    )
    assert not [warning for warning in result["warnings"] if "herd.csv" in warning]
    assert acs.plan(PLOTS, points=HERD, value="pig", condition=">0", n=2, replicates=0).true_mean == 12 / 16


@pytest.mark.parametrize(
    ("options", "sums", "words"),
    [
        ({"count": "none"}, {1: 1, 3: 1}, "another kind"),
        ({"count": "age"}, {1: 1, 3: 9}, "another kind"),
        ({"where": ["Species=ape", "age<5"]}, {1: 5}, None),
        ({"where": ["Species=ape", "Species=pig"]}, {1: 17, 3: 2}, None),
        ({"value": "nests"}, {1: 17, 2: 3, 3: 2}, 'although "Species" says'),
        ({"value": "Count", "where": "Count/age>2"}, {1: 17, 2: 3}, 'although "Species" says'),
    ],
)
def test_users_can_say_which_points_count_and_how(options, sums, words):
    found, said = summed(HERD, **options)
    assert found == sums
    assert words in said if words else not said


def test_a_column_that_is_not_used_or_is_guessed_at_is_named():
    pair = at([1, 2, 3])
    for columns, sums, words in [
        ({"species": "pig"}, [1, 1, 1], 'although "species" says "pig"'),
        ({"number": [7, 8, 9]}, [1, 1, 1], 'To sum "number"'),
        ({"number": [7, 8, 9], "species": "ape"}, [1, 1, 1], 'To sum "number"'),
        ({"n": [4, 2, 2], "species": "ape"}, [4, 2, 2], 'counts as its "n"'),
        ({"count": [4, None, 2], "species": "ape"}, [4, 1, 2], "Each counts as 1"),
        ({"status": ["old", "fresh", "old"]}, [1, 1, 1], 'whatever "status" says'),
        ({"remark": ["ape", "pig", None]}, [1, 1, 1], 'also where "remark" is not "ape"'),
    ]:
        found, said = summed(pair.assign(**columns))
        assert list(found.values()) == sums and words in said


def test_the_faults_of_one_file_are_named_together(survey):
    points = at([1, 2, 3], ape=["1", "many", "2"], pig=["?", "1", "1"])
    points.loc[2, "geometry"] = points.geometry[2].buffer(1e-5)
    with pytest.raises(GeoacsError, match=r'(?s)not a single point in row 3.*"many".*"\?"'):
        summed(points, ["ape", "pig"], "ape>0")
    with pytest.raises(GeoacsError, match=r'(?s)"99".*"two"'):
        geoacs.update_survey("survey.gpkg", values=pd.DataFrame({"id": [99, 1], "ape": ["1", "two"]}))


def test_plots_marked_as_not_searched_stay_to_visit(cli, case):
    case("searched-no")
    result = cli.json(*NEXT, "--points", "finds.geojson", "--visited", "searched.csv")
    assert stored([11, 12, 19, 24]) == [1, 0, -1, -1]
    assert {19, 24} <= {*result["to_visit"]}
    assert rows_of(result, "visited") == (2, {"not searched": 2})


@pytest.mark.parametrize(
    ("column", "marks"),
    [
        ("Visited", [True, False, True, False]),
        ("plot/searched", [1.0, 0, 1, None]),
        ("arandı", ["EVET", "HAYIR", "evet", "hayır"]),
        ("status", ["done", "inaccessible", "done", "not_searched"]),
        ("status", ["visited", "to_visit", "visited", "to_visit"]),
    ],
)
def test_every_way_of_saying_not_searched(survey, column, marks):
    geoacs.update_survey("survey.gpkg", visited=pd.DataFrame({"id": survey, column: marks}))
    assert stored(survey) == [0, -1, 0, -1]


def test_an_answer_that_is_neither_yes_nor_no_is_refused(survey):
    table = pd.DataFrame({"id": survey, "searched": ["yes", "half", "no", "yes"]})
    with pytest.raises(GeoacsError, match='neither yes nor no: "half"'):
        geoacs.update_survey("survey.gpkg", visited=table)
    geoacs.update_survey("survey.gpkg", visited=table, where="searched!=no")
    assert stored(survey) == [0, 0, -1, 0]


def test_a_zero_in_a_plot_that_was_not_searched_is_no_value(cli, survey):
    sheet = pd.DataFrame({"id": survey, "ape": [2, 0, 0, None], "searched": ["y", "n", "y", "y"]})
    sheet.to_excel("day.xlsx", index=False)
    result = cli.json(*NEXT, "--values", "day.xlsx")
    assert (stored(survey), result["warnings"]) == ([2, -1, 0, -1], [])
    assert rows_of(result, "values") == (2, {"not searched": 1, "no value": 1})
    PLOTS.to_file("plots.gpkg")
    job = "acs estimate plots.gpkg --values day.xlsx --value ape --condition >0 --n 16 --empty zero".split()
    assert f'no value in "ape": {survey[1]}.' in " ".join(cli.refusal(*job).split())
    frame = PLOTS.assign(ape=0, searched=PLOTS["id"] != 7)
    assert "was not searched: 7." in acs.estimate(frame, value="ape", condition=">0", **ALL).warnings[0]


def test_where_and_values_id_choose_the_rows_of_a_table_of_values(cli, survey):
    years = pd.DataFrame({"plot": survey * 2, "year": np.repeat([2025, 2026], 4), "ape": range(8)})
    years.assign(id=range(100, 108)).to_csv("years.csv", index=False)
    PLOTS.to_file("plots.gpkg")
    rows = "--values years.csv --values-id plot --where year=2026".split()
    job = "acs plan plots.gpkg --value ape --condition >0 --n 2 --replicates 0 --empty zero".split()
    planned, finished = cli.json(*job, *rows), cli.json("acs", "estimate", "survey.gpkg", *rows)
    assert (planned["true_mean"], finished["estimates"][0]["mean"]) == (22 / 16, 22 / 4)
    as_csv(at(survey[:1], species=["pig"]), "pigs.csv")
    taken = cli.json(*NEXT, *rows, "--points", "pigs.csv", "--where", "species=ape")
    assert stored(survey) == [4, 5, 6, 7]
    for result in (planned, finished, taken):
        assert rows_of(result, "values") == (4, {"failed --where": 4})
    assert "neither is given" in cli.refusal(*job, "--where", "id>3")
    assert '"yaer"' in cli.refusal(*NEXT, "--values", "years.csv", "--where", "yaer=2026")


def test_records_of_absence_are_no_finds(cli, case):
    case("absent-records")
    job = "acs estimate cells.geojson --value finds --condition >0 --n 16 --seed 1 --points o.csv"
    result = cli.json(*job.split())
    assert result["estimates"][-1]["total"] == 5
    assert rows_of(result, "points") == (5, {"recorded as absent": 3})


@pytest.mark.parametrize("columns", [{"Present": [1, 0, 1]}, {"status": ["found", "Not found", "found"]}])
def test_every_way_of_saying_absent(columns):
    assert summed(at([1, 2, 3], **columns)) == ({1: 1, 3: 1}, "")


@pytest.mark.parametrize("name", ["swallowed.csv", "refused.csv"])
def test_a_stray_quotation_mark_loses_no_find(cli, case, name):
    case("tab-quotes")
    job = "acs estimate cells.geojson --value finds --condition >0 --n 16 --seed 1 --points"
    assert cli.json(*job.split(), name)["estimates"][-1]["total"] == 8


GBIF = (
    "gbifID datasetKey occurrenceID kingdom phylum class order family genus species infraspecificEpithet taxonRank "
    "scientificName verbatimScientificName verbatimScientificNameAuthorship countryCode locality stateProvince "
    "occurrenceStatus individualCount publishingOrgKey decimalLatitude decimalLongitude "
    "coordinateUncertaintyInMeters coordinatePrecision elevation elevationAccuracy depth depthAccuracy eventDate day "
    "month year taxonKey speciesKey basisOfRecord institutionCode collectionCode catalogNumber recordNumber "
    "identifiedBy dateIdentified license rightsHolder recordedBy typeStatus establishmentMeans lastInterpreted "
    "mediaType issue"
).split()
CORE = (
    '<archive xmlns="http://rs.tdwg.org/dwc/text/" metadata="metadata.xml"><core encoding="UTF-8" '
    'fieldsTerminatedBy="\\t" linesTerminatedBy="\\n" fieldsEnclosedBy="" ignoreHeaderLines="1" '
    'rowType="http://rs.tdwg.org/dwc/terms/Occurrence"><files><location>occurrence.txt</location></files>'
    '<id index="0"/></core></archive>'
)


@pytest.mark.parametrize("name", ["0012345.csv", "simple.zip", "archive.zip"])
def test_a_download_from_gbif_goes_in_as_it_is(cli, name):
    places = at([1, 1, 2, 3, 4, 5, 6]).geometry
    records = pd.DataFrame(
        {
            "gbifID": range(4_000_000_001, 4_000_000_008),
            "species": [*["Sus scrofa"] * 6, "Lynx lynx"],
            "scientificName": [*["Sus scrofa Linnaeus, 1758"] * 6, "Lynx lynx (Linnaeus, 1758)"],
            "locality": ['"Long Ridge', "ridge", 'a pine of 30"', '"Ford" east', "", "", ""],
            "occurrenceStatus": ["PRESENT", "PRESENT", "PRESENT", "ABSENT", "PRESENT", "PRESENT", "PRESENT"],
            "individualCount": ["3", "2", "", "0", "4", "8", "1"],
            "decimalLatitude": places.y.round(6).mask(places.index == 5, ""),
            "decimalLongitude": places.x.round(6).mask(places.index == 5, ""),
            "coordinateUncertaintyInMeters": ["5", "", "30", "5", "28000", "", "5"],
            "issue": "COORDINATE_ROUNDED;GEODETIC_DATUM_ASSUMED_WGS84",
        }
    ).reindex(columns=GBIF, fill_value="")
    text = "".join("\t".join(map(str, row)) + "\n" for row in (GBIF, *records.to_numpy()))
    others = dict.fromkeys(
        ["verbatim.txt", "multimedia.txt", "citations.txt", "rights.txt"], "gbifID\tx\n1\t2\n"
    )
    archive = {"occurrence.txt": text, "meta.xml": CORE, "metadata.xml": "<eml/>", "dataset/a.xml": "<eml/>"}
    Path("0012345.csv").write_text(text, encoding="utf-8")
    for path, members in {"simple.zip": {"0012345.csv": text}, "archive.zip": archive | others}.items():
        with zipfile.ZipFile(path, "w") as zipped:
            for member, content in members.items():
                zipped.writestr(member, content)
    PLOTS.to_file("plots.gpkg")
    result = cli.json(
        *"acs estimate plots.gpkg --value Sus_scrofa --condition >0 --n 16 --points".split(), name
    )
    assert result["estimates"][-1]["total"] == 3 + 2 + 1 + 4
    assert rows_of(result, "points") == (
        4,
        {"recorded as absent": 1, "with no place": 1, "of another species": 1},
    )
    assert any('less sure than the width of a unit: "28000' in warning for warning in result["warnings"])


@pytest.mark.parametrize("app", ["ODK", "KoBo"])
def test_an_export_of_a_form_goes_in_as_it_is(cli, survey, app):
    places, keys = at([survey[0], *survey[:2]]).geometry, [f"uuid:{number}" for number in "abc"]
    answers, fix = {"species": "ape", "count": [2, 1, 9]}, [places.y.round(7), places.x.round(7), 812.4, 4.8]
    if app == "ODK":
        columns = {
            "SubmissionDate": "2026-05-23T12:23:57.494Z",
            **{f"find-{k}": v for k, v in answers.items()},
        }
        columns |= zip(
            [f"find-gps-{part}" for part in ("Latitude", "Longitude", "Altitude", "Accuracy")],
            fix,
            strict=True,
        )
        columns |= {
            "meta-instanceID": keys,
            "KEY": keys,
            "SubmitterID": 5,
            "SubmitterName": "crew",
            "Status": "",
        }
        columns |= {"ReviewState": ["approved", "", "rejected"], "DeviceID": "collect:1", "Edits": 0}
        pd.DataFrame(columns).to_csv("form.csv", index=False)
    else:
        columns = {"start": "2026-05-23 13:07:55", **{f"find/{k}": v for k, v in answers.items()}}
        columns["find/place"] = [f"{y} {x} 812.4 4.8" for y, x in zip(*fix[:2], strict=True)]
        columns |= zip(
            [f"find/_place_{part}" for part in ("latitude", "longitude", "altitude", "precision")],
            fix,
            strict=True,
        )
        columns |= {
            "_id": [71, 72, 73],
            "_uuid": keys,
            "_validation_status": ["Approved", "", "Not Approved"],
        }
        columns |= {"_status": "submitted_via_web", "_index": [1, 2, 3]}
        pd.DataFrame(columns).to_csv("form.csv", index=False, sep=";", quoting=csv.QUOTE_ALL)
    result = cli.json(*NEXT, "--points", "form.csv", "--visited", "searched.csv")
    (guess,) = result["warnings"]
    assert stored(survey) == [3, 0, 0, 0] and guess.startswith(
        'form.csv: the coordinates are taken from "find'
    )
    assert rows_of(result, "points") == (2, {"rejected in review": 1})


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "gpkg"])
@pytest.mark.parametrize(
    "design",
    ["--primary zone --n 2 --budget 9", "--strata zone --within zone --n 8", "--n 3 --condition zone=1.10"],
)
def test_ids_and_groups_go_through_a_survey_file_as_typed(cli, design, suffix):
    ids = [
        "1.1",
        "1.10",
        "01",
        "1",
        *(f"{n}.50" for n in range(2, 13)),
        "NA" if "strata" in design else "1.100",
    ]
    zones = np.repeat(["1.1", "1.10", "2.0", "10.50"], 4)
    cells = PLOTS.assign(id=ids, zone=zones)
    table = cells.assign(x=cells.centroid.x, y=cells.centroid.y).drop(columns="geometry")
    write = {"csv": table.to_csv, "xlsx": table.to_excel}.get(suffix)
    write(f"map.{suffix}", index=False) if write else cells.to_file("map.gpkg")
    truth = dict(zip(ids, [3, 0, 1, 0, 0, 7, 2, 0, 0, 0, 0, 4, 0, 0, 5, 0], strict=True))
    options = [*design.split(), *([] if "condition" in design else ["--condition", ">0"])]
    options += "--value ape --seed 3 --crs EPSG:32636".split()
    state = cli.json("acs", "draw", f"map.{suffix}", *options, "-o", "survey.gpkg")
    while not state["complete"]:
        Path("day.csv").write_text(
            "id,ape\n" + "".join(f"{id},{truth[id]}\n" for id in state["to_visit"]), encoding="utf-8"
        )
        state = cli.json(*NEXT, "--values", "day.csv")
        assert not state["warnings"]
    units = gpd.read_file("survey.gpkg", layer="units")
    assert (units["id"].tolist(), units["zone"].tolist()) == (ids, zones.tolist())
    plain = PLOTS.assign(ape=truth.values(), zone=np.repeat(list("abcd"), 4), first=units["initial"])
    plain.to_file("plain.gpkg")
    same = [word.replace("1.10", "b") for word in options] + ["--initial-column", "first"]
    if "--budget" not in same:
        del same[same.index("--n") : same.index("--n") + 2]
    expected = cli.json("acs", "estimate", "plain.gpkg", *same)["estimates"]
    found = cli.json("acs", "estimate", "survey.gpkg")["estimates"]
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected))


@given(st.floats(1e-3, 1e10), st.floats(0, 0.5), st.floats(0.01, 30), st.booleans())
def test_no_figure_is_rounded_to_below_what_was_counted(seen, above, width, whole):
    seen = float(np.ceil(seen) if whole else seen)
    text = with_limits(seen * (1 + above), seen, seen * (1 + above + width), "", "L", least=seen)
    value, word, lower = re.match(r"(\S+) ?(\w*) \(L (\S+) to", text).groups()
    value, lower = (
        float(each.replace(",", "")) * {"": 1, "m": 1e6, "b": 1e9}[word[:1]] for each in (value, lower)
    )
    assert min(value, lower) >= seen * (1 - 1e-11)
    assert lower - seen <= seen * (above + width) / 9


def test_the_answer_keeps_the_count_of_the_crew(cli):
    PLOTS.assign(ape=[124, *[0] * 15]).to_file("plots.gpkg")
    job = "acs estimate plots.gpkg --value ape --condition >0 --initial 1,8,16".split()
    assert json.loads(cli(*job, "--json").stdout)["estimates"][1]["total_lower"] == 124
    printed = cli(*job).stdout
    assert (
        "limits 124 to" in printed and "limits 8 to" in printed
    )  # 124 in 16 plots is 7.75, which may round up
