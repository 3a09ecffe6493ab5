"""Tiles against kriging from all the samples, written the slow way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pykrige.ok import OrdinaryKriging

from geoacs import GeoacsError
from geoacs.kriging import krige, tiles
from tests.kriging.slow import MODEL, field, points, scattered, universal_kriging
from tests.kriging.test_known_answers import PicklingPool, answers

XY = scattered(500)
PILOT = points(XY, z=field(XY), area=XY[:, 0] ** 2)
GRID = np.indices((110, 110)).reshape(2, -1).T * 10.0 - 50
FRAME = points(GRID, area=GRID[:, 0] ** 2)
OPTIONS = {"value": "z", "diagnostics": False, **MODEL}


@pytest.fixture(autouse=True)
def tiles_at_500_samples(monkeypatch):
    monkeypatch.setattr(tiles, "_AROUND", 400)
    monkeypatch.setattr(tiles, "_WHOLE_PAIRS", 0)
    monkeypatch.setattr(tiles, "_MOST_TARGETS", 5000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nugget", "reach", "terms"), [(0.2, 400, ["area"]), (0, 400, []), (2, 3000, []), (0.1, 20, [])]
)
def test_tiles_keep_close_to_whole_kriging_and_leave_no_seam(nugget, reach, terms):
    pilot = PILOT.assign(z=field(XY, nugget=nugget, range=reach))
    pred, var, _ = universal_kriging(XY, pilot.z, GRID, pilot[terms], FRAME[terms], nugget, reach)
    tiled = answers(krige(pilot, onto=FRAME, trend=terms, **OPTIONS | {"nugget": nugget, "range": reach}))
    gaps = ((tiled[0] - pred) / np.sqrt(var)).reshape(110, 110)
    assert 1e-9 < np.sqrt(np.mean(gaps**2)) < 0.005
    assert max(np.abs(np.diff(gaps, axis=axis)).max() for axis in (0, 1)) < 0.05
    assert_allclose(np.sqrt(tiled[1]), np.sqrt(var), rtol=0.03)


@pytest.mark.slow
def test_a_model_that_draws_on_far_samples_gets_larger_tiles(monkeypatch):
    sizes, execute = [], OrdinaryKriging.execute
    monkeypatch.setattr(
        OrdinaryKriging, "execute", lambda *call: sizes.append(len(call[0].Z)) or execute(*call)
    )
    means = []
    for model in ({"nugget": 0.01}, {"model": "gaussian", "nugget": 0.01, "range": 900}):
        sizes.clear()
        krige(PILOT, onto=FRAME, **OPTIONS | model)
        means.append(np.mean(sizes))
    assert means[0] < 120 and means[1] > means[0]


@pytest.mark.slow
def test_cores_executors_and_the_order_of_rows_change_nothing(monkeypatch):
    monkeypatch.setattr(tiles, "cores", lambda: 1)
    alone = answers(krige(PILOT, onto=FRAME, **OPTIONS))
    monkeypatch.setattr(tiles, "cores", lambda: 2)
    assert_array_equal(np.array(answers(krige(PILOT[::-1], onto=FRAME[::-1], **OPTIONS)))[:, ::-1], alone)
    with PicklingPool(2) as pool:
        assert_array_equal(answers(krige(PILOT, onto=FRAME, executor=pool, **OPTIONS)), alone)


def test_many_dwellings_at_one_address_get_its_prediction():
    pred, var, _ = universal_kriging(XY, PILOT.z, GRID[[5000]])
    tiled = answers(krige(PILOT, onto=FRAME.iloc[[5000] * 900], **OPTIONS))
    assert_allclose(tiled[0], pred[0], atol=0.02 * np.sqrt(var[0]))


def test_exact_solves_samples_and_trend_whole_if_they_fit(monkeypatch):
    monkeypatch.setattr("geoacs.kriging.trend.WHOLE", 200)
    few, options = FRAME[::3], {"trend": "area", "exact": True, **OPTIONS}
    whole = universal_kriging(XY, PILOT.z, GRID[::3], PILOT["area"], few["area"])
    assert_allclose(answers(krige(PILOT, onto=few, **options)), whole[:2], rtol=1e-6)
    monkeypatch.setattr("geoacs.core.memory.free_memory", lambda: 1e9)
    crowd = points(xy := scattered(5000), z=xy[:, 1], area=xy[:, 0])
    with pytest.raises(GeoacsError, match=r"all 5,000 samples .* 1\.6 GB .* Leave out exact"):
        krige(crowd, onto=few, **options)
