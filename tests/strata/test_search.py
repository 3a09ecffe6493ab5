from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoacs
from geoacs import strata
from geoacs.simulate.strata_study import true_efficiency
from geoacs.strata.ospats import search
from geoacs.strata.ospats.search import Units
from tests import maps
from tests.strata import slow

HARD = [
    "plain",
    "towns",
    "one address",
    "few addresses",
    "constant",
    "certain",
    "flat",
    "skewed",
    "line",
    "two values",
]


def population(kind, size, seed=0):
    rng = np.random.default_rng(seed)
    xy, var = rng.uniform(0, 1000, (size, 2)), rng.uniform(0.2, 1.5, size)
    pred = np.sin(xy[:, 0] / 200) + rng.normal(0, 0.3, size)
    if kind == "towns":
        xy += rng.uniform(0, 500_000, (4, 2))[rng.integers(4, size=size)]
        xy[: size // 20] = rng.uniform(0, 500_000, (size // 20, 2))
    elif kind in ("one address", "few addresses"):
        xy = xy[rng.integers(1 if kind == "one address" else size // 15, size=size)]
    elif kind == "line":
        xy[:, 1] = 5
    elif kind == "skewed":
        pred = np.exp(rng.normal(11, 2, size))
        var *= pred**2 / 10
    elif kind == "two values":
        pred = np.sign(pred)
    if kind in ("constant", "flat"):
        pred[:] = 3
    if kind in ("certain", "flat", "two values"):
        var[:] = 0
    return xy, pred, var


def build(xy, pred, var, crs=32639, **options):
    options = {"strata": 4, "n": 12, "range": 300, "seed": 1, **options}
    return strata.build(maps.points(xy, crs, p=pred, v=var), pred="p", var="v", **options)


@pytest.mark.parametrize("covariance", ["geometric", "mean"])
@pytest.mark.parametrize("kind", HARD)
def test_the_objective_is_the_dense_one_and_no_single_transfer_improves_it(kind, covariance):
    xy, pred, var = population(kind, 90)
    result = build(xy, pred, var, covariance=covariance, r2=0.6)
    labels = result.units["stratum"].to_numpy(int) - 1
    d2 = slow.squared_differences(xy, pred, var, 300, covariance, 0.6)
    dense = slow.objectives(d2, labels)
    assert result.objective == pytest.approx(dense.sum() / 90, rel=1e-9, abs=1e-12)
    assert result.strata["spread"].to_numpy() == pytest.approx(
        dense / np.bincount(labels), rel=1e-7, abs=1e-7
    )
    assert slow.best_after_one_transfer(d2, labels) >= dense.sum() * (1 - 1e-10)
    assert np.bincount(labels, minlength=4).min() >= 2
    assert (np.diff(result.strata["mean"]) >= -1e-12).all()
    assert result.areas.is_valid.all()


@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_frame_gets_the_best_of_all_partitions(seed):
    xy, pred, var = population("plain", 10, seed)
    d2 = slow.squared_differences(xy, pred, var, 300)
    every = (np.array(labels) for labels in product((0, 1), repeat=10) if 2 <= sum(labels) <= 8)
    best = min(slow.objectives(d2, labels).sum() for labels in every)
    assert build(xy, pred, var, strata=2, n=4).objective == pytest.approx(best / 10)


@pytest.mark.parametrize("range_", [3, 300, 30_000])
@pytest.mark.parametrize("kind", ["plain", "towns", "few addresses", "line", "constant"])
def test_the_mesh_gives_nearly_the_exact_objective(kind, range_):
    xy, pred, var = population(kind, 4000)
    units, labels = Units(xy, pred, var, range_, "geometric"), (xy[:, 0] % 1000 // 334).astype(int)
    exact = units.objectives(labels, units.exact())
    assert units.objectives(labels, units.mesh(2e-5)) == pytest.approx(exact, rel=5e-4)


def test_the_search_for_large_frames_is_nearly_as_good_and_says_that_it_is_approximate(monkeypatch):
    xy, pred, var = population("towns", 4000)
    exact = build(xy, pred, var)
    monkeypatch.setattr(search, "EXACT_UP_TO", 600)
    monkeypatch.setattr(search, "_SUBSAMPLE", 500)
    monkeypatch.setattr(strata.building, "EXACT_UP_TO", 600)
    large = build(xy, pred, var)
    assert large.objective == pytest.approx(exact.objective, rel=2e-3)
    assert (exact.exact, large.exact) == (True, False)
    assert "approximate" in large.details()


@given(
    size=st.integers(4, 30),
    share=st.floats(0, 1),
    kind=st.sampled_from(HARD[:3] + HARD[4:]),
    seed=st.integers(0, 99),
)
def test_any_number_of_strata_that_fits_is_filled(size, share, kind, seed):
    count = 1 + int(share * (size // 2 - 1))
    labels = search.stratify(Units(*population(kind, size, seed), 300, "geometric"), count, tries=3).labels
    assert len(np.bincount(labels)) == count
    assert np.bincount(labels).min() >= 2


@pytest.mark.slow
def test_strata_ignore_row_order_seed_and_scale():
    xy, pred, var = population("plain", 300)
    first, order = build(xy, pred, var), np.random.default_rng(0).permutation(300)
    other = build(xy[order], 1024 * pred[order], 1024**2 * var[order], seed=2)
    assert other.units["stratum"].tolist() == first.units["stratum"].iloc[order].tolist()
    assert other.objective == pytest.approx(1024 * first.objective)


def test_longitude_and_latitude_are_measured_in_metres():
    xy, pred, var = population("plain", 200)
    frame = maps.points(xy + np.array([500_000, 3_900_000]), 32639, p=pred, v=var)
    planar, degrees = (
        strata.build(f, pred="p", var="v", range=300, strata=3, n=9) for f in (frame, frame.to_crs(4326))
    )
    assert degrees.objective == pytest.approx(planar.objective, rel=1e-4)
    assert degrees.units.crs == degrees.areas.crs == 4326
    assert any("metres" in warning for warning in degrees.warnings)


@pytest.mark.parametrize(("count", "best_known"), [(5, 2.15081), (3, 3.13865)])
def test_nowley_farm(reference, count, best_known):
    frame = geoacs.read_frame(reference / "nowley.csv")
    result = strata.build(
        frame, pred="pred", var="var", range=582, r2=0.36, covariance="mean", strata=count, n=100
    )
    assert best_known * 0.999 < result.objective <= best_known


@pytest.mark.slow
def test_lucas_house_prices(reference):
    houses = geoacs.read_frame(reference / "lucas_house.csv")
    result = strata.build(
        houses, samples=houses[::50], value="price", log=True, model="exponential", strata=5, n=500
    )
    labels, sizes = result.units["stratum"].to_numpy(int), result.strata["sample_size"].to_numpy()
    assert true_efficiency(houses["price"].to_numpy(float), labels, sizes) >= 2.5


@pytest.mark.parametrize("covariance", ["geometric", "mean"])
def test_a_weighted_unit_counts_as_that_many_copies_and_no_move_of_one_improves_the_strata(covariance):
    xy, pred, var = population("plain", 40)
    weight = np.random.default_rng(0).integers(1, 9, 40)
    found = search.stratify(Units(xy, pred, var, 300, covariance, weight.astype(float)), 3)
    copies = np.repeat(np.arange(40), weight)
    d2 = slow.squared_differences(xy[copies], pred[copies], var[copies], 300, covariance=covariance)
    assert found.objectives == pytest.approx(slow.objectives(d2, found.labels[copies]))
    assert found.whole == pytest.approx(np.sqrt(d2.sum() / 2))
    for unit in range(40):
        for stratum in range(3):
            moved = np.where(np.arange(40) == unit, stratum, found.labels)
            assert slow.objectives(d2, moved[copies]).sum() >= found.total * (1 - 1e-12)
