"""Block models: known answers, invariants, files and bad input."""

import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from scipy.spatial.distance import cdist

from geoacs import GeoacsError, reserves
from geoacs.core import executors, work
from geoacs.simulate.campaigns import block_campaign, synthetic_seam

pytestmark = pytest.mark.filterwarnings("ignore::geoacs.GeoacsWarning")
X, Y = np.indices((6, 6)).reshape(2, -1) * 100.0 + 50
LEASE = shapely.box(0, 0, 600, 600)
QUICK = {"boundary": LEASE, "block_size": 50, "realisations": 40, "seed": 1, "model": "exponential"}
ROUGH = np.random.default_rng(0).lognormal(0, 0.2, (2, 36))


def holes(**columns):
    return gpd.GeoDataFrame({"hole": np.arange(36), **columns}, geometry=gpd.points_from_xy(X, Y), crs=32637)


def boxes(**bounds):
    return gpd.GeoDataFrame(
        {"name": list(bounds)}, geometry=[shapely.box(*each) for each in bounds.values()], crs=32637
    )


def figure(table, variable, column="estimate", **keys):
    rows = table[table["variable"] == variable]
    for key in table.columns.intersection(["seam", "panel", "class", "cutoff", "name"]):
        rows = rows[rows[key] == keys[key]] if key in keys else rows[rows[key].isna()]
    return rows[column].item()


def logs(**seams):
    """Each seam's top, thickness and ash."""
    tables = [
        pd.DataFrame({"hole": np.arange(36), "from": top, "to": top + thick, "seam": name, "ash": ash})
        for name, (top, thick, ash) in seams.items()
    ]
    return pd.concat(tables, ignore_index=True).query("to > `from`")


TWO_SEAMS = {
    "intervals": logs(A=(20.0, 2 * ROUGH[0], 10 * ROUGH[1]), B=(40.0, (X / 200 * ROUGH[1]) * (X > 100), 30 / ROUGH[0])),
    "by": "seam", "absent": "barren", "quality": "ash", "density": 1.5, "classes": [40, 80],
    "cutoff": ["thickness>=1.5", "ash<=28"], "panels": boxes(W=(0, 0, 230, 600), E=(230, 0, 600, 510)),
}  # fmt: skip


@pytest.fixture(scope="module")
def model():
    return reserves.blocks(holes(z=100.0), exclude=boxes(road=(0, 290, 600, 320)), **TWO_SEAMS, **QUICK)


def test_a_flat_seam_has_its_exact_tonnage_metal_and_exclusion():
    found = reserves.blocks(
        holes(t=1.3, au=4.0), thickness="t", quality="au", density=2, grade_unit="au=g/t", cutoff=["t>=1.3", "t>1.3"],
        exclude=boxes(pond=(10, 10, 110, 70), town=(60, 10, 700, 70)), **QUICK,
    )  # fmt: skip
    area = 360_000 - 590 * 60
    assert figure(found.statement, "tonnage", cutoff="t>=1.3") == pytest.approx(area * 2.6)
    assert figure(found.statement, "tonnage", cutoff="t>1.3") == 0
    assert figure(found.statement, "au_contained") == pytest.approx(area * 2.6 * 4 / 1000)
    assert figure(found.exclusions, "area", name="pond") == pytest.approx(6000)
    assert figure(found.exclusions, "tonnage", name="town") == pytest.approx(490 * 60 * 2.6)
    assert any("No block passes" in text for text in found.warnings)


@pytest.mark.slow
def test_with_a_fixed_variogram_the_blocks_are_those_of_block_kriging():
    rng = np.random.default_rng(4)
    xy, values = np.c_[X, Y] + rng.uniform(-40, 40, (36, 2)), rng.normal(10, 1, 36)
    points = gpd.GeoDataFrame({"v": values}, geometry=shapely.points(xy), crs=32637)
    options = {
        "psill": 0.7,
        "nugget": 0.3,
        "range": 300,
        "transform": "none",
        "nodes": 4,
        "realisations": 1000,
    }
    found = reserves.blocks(points, value="v", **QUICK | options)
    offsets = (np.indices((4, 4)).reshape(2, -1).T - 1.5) * 12.5
    nodes = (shapely.get_coordinates(found.blocks.centroid)[:, None] + offsets).reshape(-1, 2)
    left = np.block(
        [[0.7 * np.exp(-cdist(xy, xy) / 100) + 0.3 * np.eye(36), np.ones((36, 1))], [np.ones(36), 0]]
    )
    right = np.vstack([0.7 * np.exp(-cdist(xy, nodes) / 100).reshape(36, -1, 16).mean(axis=2), np.ones(144)])
    weights = np.linalg.solve(left, right)
    variance = 0.7 * np.exp(-cdist(offsets, offsets) / 100).mean() + 0.3 / 16 - (weights * right).sum(axis=0)
    errors = (found.blocks["v"] - values @ weights[:-1]) / np.sqrt(variance)
    assert np.sqrt(np.mean(errors**2)) < 0.05  # 0.032 is chance
    assert np.mean(found.realisations["v"].var(axis=1) / variance) == pytest.approx(1, abs=0.03)
    assert np.mean((found.blocks["v_p90"] - found.blocks["v_p10"]) / np.sqrt(variance)) == pytest.approx(
        2.563, rel=0.02
    )


@pytest.mark.parametrize("key", ["seam", "panel", "class"])
def test_subtotals_add_up(model, key):
    others = [name for name in ("seam", "panel", "class", "cutoff", "variable") if name != key]
    rows = model.statement.query("variable in ('tonnage', 'area', 'ash_contained')")
    rows = rows.fillna(dict.fromkeys(others, ""))
    sums = rows[rows[key].notna()].groupby(others)["estimate"].sum()
    totals = rows[rows[key].isna()].set_index(others)["estimate"].sort_index()
    pd.testing.assert_series_equal(sums, totals, rtol=1e-9, check_index_type=False)


def test_the_statement_is_that_of_the_realisations(model):
    own = (model.blocks["seam"] == "B").to_numpy()
    thickness, ash = (model.realisations[name][own] for name in ("thickness", "ash"))
    tonnes = 1.5 * model.blocks["area"].to_numpy()[own, None] * thickness * (ash <= 28)
    keys = {"seam": "B", "cutoff": "ash<=28"}
    assert figure(model.statement, "tonnage", **keys) == pytest.approx(tonnes.sum(axis=0).mean())
    assert figure(model.statement, "tonnage", "p50", **keys) == pytest.approx(np.median(tonnes.sum(axis=0)))
    assert figure(model.statement, "ash", **keys) == pytest.approx(np.nansum(tonnes * ash) / tonnes.sum())
    assert model.blocks["chance_2"][own].to_numpy() == pytest.approx((ash <= 28).mean(axis=1))
    assert model.blocks["tonnage"].sum() == pytest.approx(figure(model.statement, "tonnage"))
    assert "outside the panels" in set(model.statement["panel"])
    assert thickness[model.blocks.centroid.x[own] < 50].mean() < thickness.mean() / 5  # barren holes


@pytest.mark.parametrize(("on", "sign"), [("thickness", 1), ("ash", -1)])
def test_a_curve_is_the_statement_at_each_of_its_cutoffs(model, on, sign):
    own = (model.blocks["seam"] == "A").to_numpy()
    tonnes = 1.5 * model.blocks["area"].to_numpy()[own, None] * model.realisations["thickness"][own]
    for row in model.curves.query("seam == 'A' and on == @on and variable == 'tonnage'").itertuples():
        passes = sign * model.realisations[on][own] >= sign * row.cutoff
        assert row.estimate == pytest.approx((tonnes * passes).sum(axis=0).mean(), rel=1e-5)


def test_a_quality_follows_the_thickness_and_is_weighted_by_it():
    """The ash is 40 less 10 for each metre, and half of the holes have no assay."""
    thickness = np.random.default_rng(5).uniform(0.5, 3.5, 36)
    ash = np.where(np.arange(36) % 2 == np.arange(36) // 6 % 2, 40 - 10 * thickness, np.nan)
    found = reserves.blocks(holes(t=thickness, ash=ash), thickness="t", quality="ash", **QUICK)
    t, q = (found.realisations[name].ravel() for name in ("t", "ash"))
    assert np.corrcoef(t, q)[0, 1] < -0.75  # not -1, since weighting adds the spread within a block
    assert np.mean(q - (40 - 10 * t)) < -1  # thick nodes count for more


def test_a_class_needs_its_holes_and_says_where_a_quality_is_not_known():
    ash = np.where(Y < 200, 10 * ROUGH[1], np.nan)
    options = {"thickness": "t", "quality": "ash", **QUICK}
    found = reserves.blocks(holes(t=2.0, ash=ash), classes=[40], **options)
    assert figure(found.statement, "ash", "known", **{"class": "measured"}) == pytest.approx(1 / 3)
    assert any("33% of the measured" in text for text in found.warnings)
    found = reserves.blocks(holes(t=2.0, ash=ash), classes=[80], class_holes=3, **options)
    counts = (cdist(shapely.get_coordinates(found.blocks.centroid), np.c_[X, Y]) <= 80).sum(axis=1)
    assert ((found.blocks["class"] == "measured") == (counts >= 3)).all()


def test_a_top_cut_acts_on_assays_before_they_are_composited():
    plies = logs(A=(10.0, 1.0, np.where(np.arange(36) == 14, 41.0, 1.0)), B=(11.0, 3.0, 1.0))
    found = reserves.blocks(holes(), intervals=plies, quality="ash", top_cut="ASH=5", **QUICK)
    assert found.holes["ash"].max() == 2
    assert found.top_cuts[["holes", "removed"]].iloc[0].tolist() == pytest.approx([1, 9 / 46])


@pytest.mark.parametrize("table", ["holes", "intervals", "assays"])
def test_where_tests_the_assays_before_any_top_cut(table):
    """One hole has 900, which the test leaves out, and one has 9, which the cap lowers."""
    ash = np.select([np.arange(36) == 14, np.arange(36) == 21], [900.0, 9.0], 1.0)
    plies = logs(A=(10.0, 1.0, ash))
    given = {
        "holes": {"boreholes": holes(thickness=1.0, ash=ash), "thickness": "thickness"},
        "intervals": {"boreholes": holes(), "intervals": plies},
        "assays": {"boreholes": holes(), "intervals": plies.drop(columns="ash"), "assays": plies.drop(columns="seam")},
    }  # fmt: skip
    found = reserves.blocks(**given[table], quality="ash", where="ash<100", top_cut="ash=5", **QUICK)
    assert (found.holes["role"] == "used").sum() == 35
    assert found.top_cuts["holes"].item() == 1


@pytest.mark.parametrize("has_surface", [False, True])
def test_a_seam_that_rises_out_of_the_ground_is_doubted(has_surface):
    """Its floor meets the flat ground at x = -200, so 100 m of a lease from -300 to 600 is past the outcrop."""
    corners = gpd.points_from_xy([-400, 700, -400, 700], [-99, -99, 700, 700])
    surface = gpd.GeoDataFrame({"z": [100.0] * 4}, geometry=corners, crs=32637) if has_surface else None
    seam = {"intervals": logs(A=(18 + X / 10, 2.0, 9.0)), "surface": surface, "cutoff": "cover>0", **QUICK}
    within, past = (
        reserves.blocks(holes(z=100.0), **seam | {"boundary": shapely.box(west, 0, 600, 600)})
        for west in (-200, -300)
    )
    assert not any("above the ground" in text for text in within.warnings)
    assert any("above the ground in 24 blocks, with 11.1% of the volume" in text for text in past.warnings)
    assert figure(past.statement, "volume", cutoff="cover>0") == pytest.approx(800 * 600 * 2)


def test_blocks_are_checked_against_holes_on_the_drilled_ground_alone():
    """A lease reaches far past the thick side. The holes' mean is that of 1 to 6."""
    job = {"thickness": "t", "panels": boxes(wide=(0, 0, 1800, 600)), **QUICK, "boundary": None}
    found = reserves.blocks(holes(t=X / 100 + 0.5), **job)
    assert found.checks[["holes_mean", "blocks_mean"]].iloc[0].tolist() == pytest.approx([3.5, 3.5], rel=0.03)
    assert found.swaths["position"].max() < 600


def test_the_statement_names_unclassified_ground_each_cutoff_and_a_grade_as_spelt(tmp_path):
    """Within 40 m of a hole lie the middles of all blocks in the drilled half of the lease, and of no others."""
    job = {"thickness": "t", "quality": "CaO", "density": 2, "grade_unit": "cao=%", "classes": 40, **QUICK}
    job |= {"cutoff": ["t>=1", "t>=1 and CaO>9"], "boundary": shapely.box(0, 0, 1200, 600)}
    found = reserves.blocks(holes(t=2.0, CaO=50.0), **job)
    assert "50% of the tonnage is unclassified." in " ".join(str(found).split())
    found.to_file(tmp_path / "found.xlsx")
    sheets = pd.read_excel(tmp_path / "found.xlsx", sheet_name=None, header=2, engine="openpyxl")
    assert sheets["Statement"]["Contained CaO (t)"].max() == 1200 * 600 * 2
    assert sheets["Assumptions"].iloc[:, 1].str.startswith("t>=1; t>=1 and CaO>9.").any()


def test_a_grade_cannot_be_more_than_the_rock():
    job = {"thickness": "t", "quality": "cu", "density": 2, **QUICK}
    with pytest.raises(GeoacsError, match="reaches 5,000 in a hole, but a grade in % is at most 100"):
        reserves.blocks(holes(t=1.0, cu=5000.0), grade_unit="cu=%", **job)
    for grade, unit, contained in ((5000.0, "ppm", 3600), (100.0, "%", 720_000), (5000.0, "g/t", 3.6e6)):
        found = reserves.blocks(holes(t=1.0, cu=grade), grade_unit=f"cu={unit}", **job)
        assert figure(found.statement, "cu_contained") == pytest.approx(contained)


def test_floor_cover_and_strip_ratio_follow_a_dipping_seam_under_a_hill():
    """The hill stands between the holes, so only the surface shows it."""
    x, y = np.indices((61, 61)).reshape(2, -1) * 10.0
    heights = 100 + 30 * ((abs(x - 100) < 45) & (abs(y - 100) < 45))
    surface = gpd.GeoDataFrame({"z": heights}, geometry=gpd.points_from_xy(x, y), crs=32637)
    options = {
        "intervals": logs(A=(20 + X / 10, 2.0, 9.0)),
        "density": 1.5,
        "cutoff": "strip_ratio<=20",
        **QUICK,
    }
    plain, hilly = (reserves.blocks(holes(z=100.0), surface=each, **options) for each in (None, surface))
    east, north = shapely.get_coordinates(plain.blocks.centroid).T
    assert plain.blocks["floor"].to_numpy() == pytest.approx(78 - east / 10, abs=1e-3)
    assert plain.blocks["strip_ratio"].to_numpy() == pytest.approx((20 + east / 10) / 3, abs=1e-3)
    assert figure(plain.statement, "tonnage", cutoff="strip_ratio<=20") == pytest.approx(400 * 600 * 3)
    line = plain.contours.query("variable == 'floor' and level == 50").geometry.item()
    assert shapely.get_coordinates(line)[:, 0] == pytest.approx(280, abs=0.1)
    more = (hilly.blocks["cover"] - plain.blocks["cover"]).to_numpy()
    assert more[(east == 125) & (north == 125)] > 20
    assert more[east > 200] == pytest.approx(0, abs=1e-3)


def test_shuffled_rows_and_one_core_give_the_same_model(monkeypatch):
    table, options = holes(t=ROUGH[0], ash=ROUGH[1]), {"thickness": "t", "quality": "ash", **QUICK}
    first = reserves.blocks(table, **options)
    monkeypatch.setattr(work, "_MOST_THREADS", 1)
    again = reserves.blocks(table.sample(frac=1, random_state=0), **options)
    np.testing.assert_array_equal(first.realisations["ash"], again.realisations["ash"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_workers_give_the_same_model(kind):
    options = {"thickness": "t", **QUICK, "model": None}
    alone = reserves.blocks(holes(t=ROUGH[0]), **options).realisations["t"]
    if kind == "processes":
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            shared = reserves.blocks(holes(t=ROUGH[0]), executor=pool, **options)
    else:
        from distributed import LocalCluster

        local = LocalCluster(
            n_workers=2, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
        )
        with local, executors.dask_cluster(local.scheduler_address) as cluster:
            shared = reserves.blocks(holes(t=ROUGH[0]), executor=cluster, **options)
    np.testing.assert_array_equal(alone, shared.realisations["t"])


@pytest.mark.slow
def test_limits_hold_in_rich_ground_and_in_poor():
    runs = []
    for seed in range(12):
        seam, rng = synthetic_seam(seed=seed), np.random.default_rng(seed)
        runs.append(block_campaign(seam, seam.grid(100, 0, rng), 10, "thickness", rng, 48))
    runs = pd.concat(runs)
    for half in ("richer", "poorer"):
        own = runs[runs["part"] == half]
        assert own["truth"].between(own["lower"], own["upper"]).mean() >= 0.88
    panels = runs[runs["part"].isin(["richer", "poorer"])]
    scores = (panels["estimate"] - panels["truth"]) / (panels["upper"] - panels["lower"]) * 2 * 2.1
    assert 0.8 < scores.std() < 1.2
    above = runs[runs["part"] == "0.5"]
    assert above["estimate"].sum() / above["truth"].sum() == pytest.approx(1, abs=0.06)


@pytest.mark.slow
def test_the_files(model, tmp_path):
    for end in ("gpkg", "tif", "xlsx"):
        model.to_file(tmp_path / f"model.{end}")
    model.to_report(tmp_path / "model.html")
    assert {"blocks", "statement", "contours", "validation"} <= set(
        pyogrio.list_layers(tmp_path / "model.gpkg")[:, 0]
    )
    own = model.blocks.query("seam == 'B'")
    with rasterio.open(tmp_path / "model.tif") as raster:
        band = raster.descriptions.index("B: thickness") + 1
        cells = [cell[0] for cell in raster.sample(shapely.get_coordinates(own.centroid), band)]
    assert cells == pytest.approx(own["thickness"].tolist())
    sheets = pd.read_excel(tmp_path / "model.xlsx", sheet_name=None, header=2, engine="openpyxl")
    assert {"Statement", "Grade-tonnage", "Exclusions", "Validation", "Assumptions"} <= sheets.keys()
    rows = sheets["Statement"].set_index(["Cut-off", "Seam", "Panel", "Class"])["Tonnage (t)"]
    assert rows["none", "all", "all", "all"] == pytest.approx(figure(model.statement, "tonnage"), rel=0.01)


@pytest.mark.slow
def test_a_seam_with_too_few_holes_is_named_and_the_others_keep_their_figures(tmp_path):
    options = {"by": "seam", "absent": "barren", **QUICK}
    alone = reserves.blocks(holes(), intervals=logs(B=(40.0, ROUGH[0], 1)), **options)
    both = reserves.blocks(holes(), intervals=logs(A=(20.0, X < 100, 1), B=(40.0, ROUGH[0], 1)), **options)
    assert any('Seam "A" is left out' in text for text in both.warnings)
    assert figure(both.statement, "volume") == pytest.approx(figure(alone.statement, "volume"))
    assert "left out" in both.details()
    both.to_file(tmp_path / "both.xlsx")
    notes = pd.read_excel(tmp_path / "both.xlsx", "Statement", engine="openpyxl").iloc[:, 0].tolist()
    assert 'The totals leave out 1 seam: "A".' in notes
    assert "The totals leave out" in both.details()
    assert "The totals leave out" not in alone.details()


@pytest.mark.parametrize(("radius", "is_doubted"), [(20, True), (25, False)])
def test_blocks_wider_than_a_class_are_doubted(radius, is_doubted):
    found = reserves.blocks(holes(t=2.0), thickness="t", classes=[radius, 80], **QUICK)
    assert any("class of its middle" in text for text in found.warnings) == is_doubted


def test_no_hole_is_called_too_thin_unless_one_is():
    seam = {"intervals": logs(A=(20.0, ROUGH[0], 1)), "absent": "barren", "max_parting": 0.3, **QUICK}
    assert "enough" not in reserves.blocks(holes(), **seam).details()
    assert "enough" in reserves.blocks(holes(), min_thickness=0.8, **seam).details()


@pytest.mark.parametrize(("nugget", "is_doubted"), [(0, True), (0.2, False)])
def test_a_smooth_variogram_that_overshoots_between_twin_holes_is_doubted(nugget, is_doubted):
    x, y, t = np.r_[X, X[::7] + 3], np.r_[Y, Y[::7]], np.r_[ROUGH[0], ROUGH[0, ::7] + 0.5]
    twins = gpd.GeoDataFrame({"t": t}, geometry=gpd.points_from_xy(x, y), crs=32637)
    variogram = {"model": "gaussian", "psill": 1, "nugget": nugget, "range": 400}
    found = reserves.blocks(twins, thickness="t", **QUICK | variogram)
    assert any("too smooth for holes" in text for text in found.warnings) == is_doubted


def test_a_high_cutoff_is_doubted_and_a_low_one_is_not():
    found = reserves.blocks(holes(t=X / 100 * ROUGH[0]), thickness="t", cutoff=["t>=2", "t>=5.5"], **QUICK)
    assert [text.split('"')[1] for text in found.warnings if "too few holes" in text] == ["t>=5.5"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"block_size": 700}, "larger than the deposit"),
        ({"block_size": 0}, "above 0"),
        ({"cutoff": "sulphur<1"}, "sulphur"),
        ({"top_cut": "t=3"}, "once for each column"),
        ({"quality": "ash", "top_cut": "au=3"}, 'does not name "au"'),
        ({"block_size": 1e6, "boundary": shapely.box(0, 0, 12_000, 12_000)}, "side 12,000"),
        ({"block_size": 5, "nodes": 1000}, "fewer nodes"),
        ({"quality": "ash", "top_cut": "ash=high"}, "Give a number"),
        ({"quality": "ash", "grade_unit": "ash=%"}, "density"),
        ({"psill": 900}, "normal scores"),
        ({"exclude": boxes(all=(-9, -9, 700, 700))}, "all of the deposit"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(GeoacsError, match=words):
        reserves.blocks(holes(t=ROUGH[0], ash=ROUGH[1]), thickness="t", **QUICK | options)


@pytest.mark.slow
def test_a_mesh_that_cannot_fit_names_a_size_that_can(cli, monkeypatch):
    for module in ("core.memory", "reserves.blockmodel.ground"):
        monkeypatch.setattr(f"geoacs.{module}.free_memory", lambda: 2e7)
    holes(t=ROUGH[0]).to_file("holes.gpkg")
    words = "blocks holes.gpkg --thickness t --model exponential --realisations 2 -o out.gpkg --block-size".split()
    size = re.search(r"--block-size\s+([\d.]+),\s+which", cli.refusal(*words, 0.001))[1]
    assert cli.json(*words, size)["seams"][0]["blocks"] == (600 // float(size)) ** 2


def test_a_few_negative_assays_let_no_block_go_below_them():
    grades = np.r_[-0.01, -0.02, np.linspace(1, 3, 34)]
    model = reserves.blocks(holes(cu=grades), value="cu", **QUICK | {"block_size": 25, "nodes": 1})
    assert model.blocks["cu_p10"].min() >= -0.0201


def test_only_a_cut_off_that_removes_ground_widens_the_limits():
    options = QUICK | {"thickness": "seam", "density": 1, "realisations": 79}
    model = reserves.blocks(holes(seam=ROUGH[0]), cutoff=["seam>=0.01", "seam>=1"], **options)
    blocks = model.realisations["seam"]
    for cutoff, times in ((0.01, 1), (1, 1.2)):
        tonnes = np.sort((blocks * (blocks >= cutoff)).sum(axis=0) * 50**2)
        expected = tonnes.mean() + times * (tonnes[[1, -2]] - tonnes.mean())
        found = [
            figure(model.statement, "tonnage", end, cutoff=f"seam>={cutoff}") for end in ("lower", "upper")
        ]
        assert found == pytest.approx(expected, rel=1e-4)
