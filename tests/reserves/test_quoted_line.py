"""The line to quote follows the layout of the holes, and its limits hold. `benchmarks.truth` has the long run."""

import numpy as np
import pandas as pd
import pytest

from geoacs import reserves
from geoacs.reserves import model
from geoacs.reserves.lines import find_lines
from geoacs.simulate.campaigns import LAYOUTS, Seam, campaign, synthetic_seam
from tests.reserves import logs


@pytest.fixture(scope="module")
def walker(reference):
    grid = pd.read_csv(reference / "walker_exhaustive.csv").pivot(index="x", columns="y")
    return Seam(grid["V"].to_numpy(), grid["U"].to_numpy())


@pytest.mark.parametrize("azimuth", [0, 17, 45, 90, 128])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_lines_are_found_in_any_direction_and_grids_are_not_lines(layout, azimuth):
    seam = Seam(*np.random.default_rng(0).random((2, 260, 300)))
    holes = seam.drilled(LAYOUTS[layout](seam, azimuth, np.random.default_rng(azimuth)))
    lines = find_lines(holes.get_coordinates().to_numpy())
    assert (lines is not None) == layout.endswith("lines")
    if lines:
        assert abs((lines.azimuth - azimuth + 90) % 180 - 90) < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "barren", "line"), [("5 lines", 0, "lines"), ("grid of 63", 0.61, "kriged")]
)
def test_the_quoted_tonnage_holds_on_walker_lake(walker, layout, barren, line):
    """Of 20 limits that hold 95% of the time, more than three fail in one run in sixty."""
    seam = walker.with_barren(barren)
    rows = pd.concat(campaign(seam, layout, seed) for seed in range(20)).query(
        "quote and variable == 'tonnage'"
    )
    assert set(rows["method"]) == {line}
    assert rows["truth"].between(rows["lower"], rows["upper"]).sum() >= 17
    assert (rows["upper"] - rows["lower"]).mean() / 2 < 3 * 1.96 * (rows["estimate"] - rows["truth"]).std()


def test_barren_holes_widen_the_tonnage_beyond_the_thickness():
    rows = (
        campaign(synthetic_seam(seed=1).with_barren(0.6), "grid of 63", 1)
        .query("quote")
        .set_index("variable")
    )
    widths = (rows["upper"] - rows["lower"]) / rows["estimate"]
    assert widths["tonnage"] > 1.3 * widths["thickness"]


def test_too_many_holes_to_krige_quote_estimation(monkeypatch):
    monkeypatch.setattr(model, "MOST_HOLES", 30)
    monkeypatch.setattr("geoacs.reserves.methods.MOST_KRIGED", 30)
    result = reserves.estimate(logs.holes(), thickness="thickness", block=0, replicates=50)
    assert result.limits.query("quote")["method"].tolist() == ["estimation"]
    assert "too many to krige" in result.seams["reason"].item()


def test_undrilled_ground_is_the_share_beyond_the_range():
    holes = logs.holes(80).cx[: logs.CORNER[0] + 400, :]
    result = reserves.estimate(holes, thickness="thickness", boundary=logs.LEASE, range=200, methods="kriged")
    places = np.random.default_rng(1).uniform(0, 1000, (20_000, 1, 2)) + logs.CORNER
    beyond = np.linalg.norm(places - holes.get_coordinates().to_numpy(), axis=2).min(axis=1) > 200
    assert result.undrilled == pytest.approx(beyond.mean(), abs=0.02)
    assert any("beyond the variogram's range" in warning for warning in result.warnings)
