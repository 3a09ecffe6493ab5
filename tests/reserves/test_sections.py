"""Working sections, against logs that can be checked by hand. All the holes are synthetic."""

from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import geoacs
from geoacs import GeoacsError, reserves
from geoacs.core.errors import collect_warnings
from geoacs.reserves.statement import ground_near
from tests.reserves.logs import CORNER, holes

COLLARS = holes(12)[["hole", "geometry"]].assign(z=100.0)
LOG = [
    (0, 10, "marl", np.nan, np.nan),
    (10, 10.8, "coal", 30, 1.5),
    (10.8, 20, "marl", np.nan, np.nan),
    (20, 21, "coal", 10, 1.25),
    (21, 21.2, "clay", np.nan, np.nan),
    (21.2, 22, "coal", 20, 1.25),
    (22, 30, "marl", np.nan, np.nan),
]


def table(log=LOG, columns=("rock", "ash", "rho")):
    return pd.DataFrame(
        [(hole, *row) for hole in COLLARS["hole"] for row in log], columns=["hole", "from", "to", *columns]
    )


def run(collars=COLLARS, **options):
    """The result, and its warnings apart from those of a seam that is the same everywhere."""
    options = {"intervals": table(), "where": "rock=coal", "methods": "polygonal"} | options
    with collect_warnings(quietly=True):
        result = reserves.estimate(collars, **options)
    return result, " ".join(each for each in result.warnings if "the same" not in each)


@pytest.mark.parametrize(
    ("options", "thickness", "top", "bottom"),
    [
        ({"max_parting": 0.2}, 2.0, 20, 22),
        ({"max_parting": 0.19}, 1.0, 20, 21),
        ({"max_parting": 0.2, "section": "upper"}, 0.8, 10, 10.8),
        ({"max_parting": 0.2, "section": "upper", "min_thickness": 0.9}, 2.0, 20, 22),
        ({"max_parting": 0.2, "section": "all", "min_thickness": 0.8}, 2.8, 10, 22),
        ({"section": "all"}, 2.6, 10, 22),
    ],
)
def test_a_section_by_hand(options, thickness, top, bottom):
    result, said = run(density=1.25, **options)
    expected = [thickness, 100 - top, 100 - bottom, top, (bottom - thickness) / thickness / 1.25]
    assert result.holes[["thickness", "roof", "floor", "cover", "strip_ratio"]].iloc[
        0
    ].tolist() == pytest.approx(expected)
    assert not said
    assert not any("unexplained" in each for each in result.reading["left_out"])


def test_a_parting_dilutes_by_its_own_assay_or_else_by_the_given_one():
    logs = table()
    logs.loc[4, ["ash", "rho"]] = 60, 2.0
    options = {"intervals": logs, "quality": "ash", "density": "rho", "max_parting": 0.3}
    result, said = run(**options, parting=["ash=90", "rho=2.5"])
    assert result.holes["ash"][:2].tolist() == pytest.approx(
        [(12.5 + 24 + 20) / 2.65, (12.5 + 45 + 20) / 2.75]
    )
    assert result.holes["strip_ratio"][1] == pytest.approx(20 / 2.75)
    assert result.reading["used"].tolist() == [12, 36]
    assert not said
    result, said = run(**options)
    assert result.holes["ash_assayed"][:2].tolist() == [1, 0.9]
    assert 'parting="ash=VALUE"' in said


def test_stringers_are_named_and_make_no_section():
    stringers = table([(20 + 10 * n, 20.1 + 10 * n, "coal") for n in range(10)], ["rock"])
    assert "1 is spread over 90.1" in run(intervals=stringers)[1]
    with pytest.raises(
        GeoacsError, match=r"no hole has a working section of 0\.9 or more: the thickest is 0\.1\."
    ):
        run(intervals=stringers, max_parting=0.5, min_thickness=0.9)


def test_a_hole_that_is_too_thin_is_barren_and_not_unmeasured():
    logs = table().drop([3, 5])
    assert run(intervals=logs, min_thickness=0.9, absent="unmeasured")[0].holes["role"][0] == "barren"
    plain = reserves.estimate(holes(), thickness="thickness", min_thickness=2.5, methods="polygonal")
    assert (plain.holes["role"] == "barren").tolist() == (holes()["thickness"] < 2.5).tolist()


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(0, 60), st.sampled_from(["thickest", "upper", "all"]))
def test_sections_are_those_of_a_reading_by_the_centimetre(seed, parting, section):
    rng, logs, assays, expected = np.random.default_rng(seed), [], [], []
    for hole in COLLARS["hole"]:
        coal, ash = np.zeros(1000, dtype=bool), np.zeros(1000)
        edges = np.r_[0, np.sort(rng.choice(np.arange(1, 900), 14, replace=False)), 1000]
        for at, (top, bottom) in enumerate(pairwise(edges)):
            coal[top:bottom] = at % 2
            logs.append((hole, top / 100, bottom / 100, "coal" if at % 2 else "clay"))
        for top in range(0, 1000, 40):
            ash[top : top + 40] = value = rng.integers(5, 50)
            assays.append((hole, top / 100, (top + 40) / 100, value))
        sections = []
        for depth in np.flatnonzero(coal & (ash <= 45)):
            if sections and depth - sections[-1][-1] - 1 <= parting:
                sections[-1] += range(sections[-1][-1] + 1, depth + 1)
            else:
                sections.append([depth])
        sections = [each for each in sections if len(each) >= 20]
        kept = {"thickest": max(sections, key=len), "upper": sections[0], "all": np.concatenate(sections)}[
            section
        ]
        expected.append((len(kept) / 100, ash[kept].mean(), kept[0] / 100))
    result = run(
        intervals=pd.DataFrame(logs, columns=["hole", "from", "to", "rock"]).sample(frac=1, random_state=1),
        assays=pd.DataFrame(assays, columns=["BHID", "FROM", "TO", "ash"]).sample(frac=1, random_state=2),
        where=["rock=coal", "ash<=45"], quality="ash", max_parting=parting / 100, min_thickness=0.2, section=section,
    )[0]  # fmt: skip
    np.testing.assert_allclose(result.holes[["thickness", "ash", "cover"]], expected)
    assert not any("unexplained" in each for each in result.reading["left_out"])


def test_check_samples_are_left_out_without_the_seam_that_has_no_assay():
    assays = table([(19.5, 20.5, 8, "original"), (19.5, 20.5, 99, "duplicate")], ["sulphur", "type"])
    result = run(assays=assays, where=["rock=coal", "type=original"], quality="sulphur", max_parting=0)[0]
    assert result.holes[["thickness", "sulphur", "sulphur_assayed"]].iloc[0].tolist() == [1, 8, 0.5]


def test_partings_and_the_least_thickness_are_vertical():
    angled = COLLARS.assign(dip=-30.0, azimuth=90.0)
    found = run(angled, max_parting=0.1, seam_dip=(0, 0))[0].holes
    assert found[["thickness", "roof", "floor", "cover"]].iloc[0].tolist() == pytest.approx([1, 90, 89, 10])


def test_the_surface_gives_the_cover_and_the_collars_that_have_no_elevation(tmp_path):
    transform = rasterio.Affine(100, 0, CORNER[0] - 100, 0, -100, CORNER[1] + 1100)
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", 12, 12, 1, 32636, transform, "float64") as raster:
        raster.write(np.tile(95 + np.arange(-50, 1100, 100) / 100, (12, 1)), 1)
    ground, dem = 95 + (COLLARS.geometry.x - CORNER[0]) / 100, geoacs.read_frame(tmp_path / "dem.tif")
    collars = COLLARS.assign(z=[np.nan, *[100] * 11])
    for surface in (dem, dem.to_crs(4326)):
        found = run(collars, surface=surface, max_parting=0.2)[0].holes
        np.testing.assert_allclose(found["cover"], [20, *(ground[1:] - 80)])
        np.testing.assert_allclose(found["roof"], [ground[0] - 20, *[80] * 11])
    with pytest.raises(GeoacsError, match="has no elevation at any hole"):
        run(surface=gpd.GeoDataFrame({"z": dem.iloc[:, 0]}, geometry=dem.translate(5000, 0)))


def test_a_cutoff_tests_the_levels_but_a_column_of_the_user_keeps_its_name():
    collars = COLLARS.assign(z=np.arange(12) * 3.0 - 88, cover=np.arange(12))
    cutoffs = ["floor>=-98", "cover<3", "strip_ratio<=8 and ash_assayed>0.8"]
    result = run(collars, max_parting=0.2, density=1.25, quality="ash", cutoff=cutoffs)[0]
    assert result.cutoffs.drop_duplicates("name")["holes"].tolist() == [8, 3, 12]
    assert result.holes["cover_2"].eq(20).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_parting": -1}, "max_parting= is -1"),
        ({"parting": "ash=80"}, "none counts without max_parting"),
        ({"max_parting": 1, "parting": "ash"}, "as in ash=85"),
        ({"max_parting": 1, "parting": "sulphur=1", "quality": "ash"}, 'Those are "ash"'),
        ({"cutoff": "strip_ratio<5"}, "Give density"),
        ({"assays": table([(40, 41, 1)], ["s"])}, "no assay lies in a selected interval"),
        ({"assays": table([(20, 21, 1)], ["s"]), "where": "rock=coal or s>1"}, "a where= of its own"),
        ({"class_holes": 2}, "Give the radii with classes"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(GeoacsError, match=message):
        run(**options)


@pytest.mark.parametrize("least", [2, 3, 5])
def test_a_class_has_so_many_holes_within_its_radius(least):
    xy, points = np.split(np.random.default_rng(least).uniform(0, 100, (2025, 2)), [25])
    needed = np.sort(np.linalg.norm(points[:, None] - xy, axis=2))[:, least - 1]
    clear = np.abs(needed - 25) > 0.05
    assert (shapely.contains_xy(ground_near(xy, 25, least), *points.T) == (needed < 25))[clear].all()
