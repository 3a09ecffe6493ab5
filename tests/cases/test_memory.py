"""A job too large for the memory ends in one line that names the option to change."""

import os
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geoacs
from geoacs.core import memory

ACS = "--value v --condition >0 --n 30 --seed 1"


def write_points(count, *, regular=False):
    rng = np.random.default_rng(0)
    x, y = np.divmod(np.arange(count), 500) if regular else rng.uniform(0, 1000, (2, count))
    pd.DataFrame({"x": x + 500_000, "y": y + 4_400_000, "v": 1}).to_csv("points.csv", index=False)


def write_boundary():
    gpd.GeoSeries([shapely.box(500_000, 4_400_000, 533_200, 4_433_200)], crs=32636).to_file("land.gpkg")


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 40e6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces ulimit -v")
@pytest.mark.parametrize(
    ("command", "option"),
    [
        (f"acs estimate points.csv --crs EPSG:32636 {ACS} --neighbours 5000", "--neighbours"),
        ("grid land.gpkg --cell 10 -o cells.gpkg", "--cell"),
    ],
    ids=["neighbours", "grid"],
)
def test_under_a_real_limit_of_4_gb(cli, command, option):
    write_points(50_000)
    write_boundary()
    limited = ["sh", "-c", 'ulimit -v 4000000; exec "$@"', "sh", sys.executable, "-m", "geoacs"]
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1"}
    done = subprocess.run([*limited, *command.split()], capture_output=True, text=True, env=one_thread)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert "of memory" in line and option in line


@pytest.mark.usefixtures("little_memory")
class TestWithLittleMemory:
    def test_hexagons(self, cli):
        write_boundary()
        assert "--cell larger than 50 m" in cli.refusal(
            "grid", "land.gpkg", "--cell", 50, "--hex", "-o", "o.gpkg"
        )
        assert cli.json("grid", "land.gpkg", "--cell", 3320, "-o", "o.gpkg")["population_size"] == 100

    @pytest.mark.parametrize(("count", "regular"), [(30_000, False), (60_000, True)])
    def test_cells_of_points(self, cli, count, regular):
        write_points(count, regular=regular)
        message = cli.refusal("acs", "estimate", "points.csv", "--crs", "EPSG:32636", *ACS.split())
        assert f"cells of {count:,} points" in message and "--neighbours" in message

    def test_replicates(self, cli):
        holes = geoacs.data_file("synthetic_boreholes.csv")
        message = cli.refusal("reserves", holes, "--value", "ash", "--replicates", 9_000_000)
        assert "of memory" in message and "--replicates" in message

    @pytest.mark.parametrize("rule", ["rook", "queen", 5000])
    def test_a_graph_of_polygons_that_all_overlap(self, rule):
        shift = np.arange(1000.0)
        piled = gpd.GeoDataFrame(geometry=shapely.box(shift, 0, shift + 2000, 2000), crs=32636)
        with pytest.raises(geoacs.GeoacsError, match=r"about 1,000 .* of memory.*neighbours="):
            geoacs.neighbour_graph(piled, rule)
