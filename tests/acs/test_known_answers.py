"""Figures printed in the papers, or computed exactly from their data."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal.graph import Graph

import geoacs
from geoacs.demos import iron


def table(result):
    return result.estimates.set_index("estimator")


@pytest.mark.parametrize(
    ("k36", "condition", "expected"),
    [
        (0.1, ">=0.1", [1.31545550, 0.71090132, 2.02379394, 1.15236451, 1.86880721, 1.11393110, 0.97117266]),
        (
            0.15569,
            ">0.1",
            [1.31613304, 0.71180027, 2.02503149, 1.15399122, 1.86980677, 1.11543968, 0.97238921],
        ),
    ],
)
def test_iron_inventory(k36, condition, expected):
    frame = iron.sheets().set_index("sheet")
    frame.loc["K36", "reserve_mt"] = k36
    result = geoacs.acs.estimate(frame, value="reserve_mt", condition=condition, initial=iron.INITIAL)
    rows = table(result)
    figures = rows.loc[["ht", "hh", "hh-networks"], ["mean", "variance"]].to_numpy().ravel()
    assert [*figures, rows.loc["hh-networks", "variance_rb"]] == pytest.approx(expected, abs=5e-9)
    assert (result.population_size, result.final_size) == (397, 44)
    networks = {" ".join(sorted(units.index)) for _, units in result.units.groupby("network")}
    assert networks == {"H17 H18 I17 I18 J17 J18", "K36 K37 L34 L35 L36 L37 M35 M36 N36"}


def test_the_shipped_frame_is_the_sheets_with_the_papers_reserves():
    shipped, built = geoacs.read_frame(geoacs.data_file("iron_sheets.geojson")), iron.sheets()
    assert shipped["reserve_mt"].sum() == pytest.approx(1822.9541885, abs=1e-7)
    assert shipped[["sheet", "reserve_mt"]].values.tolist() == built[["sheet", "reserve_mt"]].values.tolist()
    assert shipped.crs == built.crs
    assert shipped.geom_equals(built).all()


def test_ratio_and_rao_blackwell_table():
    units = pd.read_csv(geoacs.data_file("ratio_example.csv"), index_col="unit")
    frame = gpd.GeoDataFrame(units, geometry=[shapely.box(i, 0, i + 1, 1) for i in units.index])
    links = [(1, 2), (2, 3), *((i, i + 1) for i in range(4, 17))]
    near = {i: [b if a == i else a for a, b in links if i in (a, b)] for i in units.index}
    result = geoacs.acs.estimate(
        frame,
        value="y",
        aux="x",
        condition=">=5",
        initial_column="initial",
        neighbours=Graph.from_dicts(near),
    )
    rows = table(result)
    expected = {
        "srs": [7.4, 3.345, 10.882353, 9.997318],
        "ht": [14.853293, 6.179738, 10.999551, 2.084326],
        "ht-rb": [14.897737, 6.101713, 10.784009, 1.539636],
        "ht-edge": [15.093293, 6.125338, 10.493444, 1.520290],
        "hh": [11.0, 7.808333, 10.443038, 2.683589],
        "hh-rb": [12.6, 5.346605, 10.448403, 1.606244],
        "hh-edge": [11.24, 7.753933, 9.848131, 2.191459],
    }
    for name, figures in expected.items():
        ours = rows.loc[[name, f"{name}-ratio"], ["mean", "variance"]].to_numpy().ravel()
        assert ours == pytest.approx(figures, abs=5e-7), name
    assert rows.loc[["hh-rb", "hh-edge"], "variance_rb"].tolist() == pytest.approx(
        [3.112901, 6.937933], abs=5e-7
    )
    assert result.units.query("role == 'edge'").index.tolist() == [3, 4, 11, 15, 17]


def test_thompsons_sample(reference):
    frame = geoacs.read_frame(reference / "thompson1990.csv")
    result = geoacs.acs.estimate(frame, value="count", condition=">0", initial_column="initial")
    assert result.final_size == 45
    np.testing.assert_allclose(
        table(result).loc[["ht", "hh"], ["mean", "variance"]],
        [[1.7231777198, 1.1162551979], [1.5727272727, 1.1470888430]],
        rtol=0,
        atol=5e-11,
    )
