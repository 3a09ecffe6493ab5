"""The worked example of ratio estimators in Kınacı (2018), after Chao and Lin (2014)."""

from collections.abc import Iterator
from dataclasses import replace

import geopandas as gpd
import pandas as pd
import shapely

from geoacs import acs
from geoacs.core.origin import set_origin
from geoacs.demos import data_file
from geoacs.io import read_table
from geoacs.report.summary import Summary, Table, show
from geoacs.report.view import view_of

INPUTS = ("ratio_example.csv",)
STEPS = ("ratio",)
_WORKED = ("srs", "ht", "ht-rb", "ht-edge", "hh", "hh-rb", "hh-edge")
_SLIPS = {"srs": "16.72", "hh-rb": "4.19"}


def units() -> gpd.GeoDataFrame:
    """The 20 units. The thesis prints no map; in a row, they have its networks and edge units."""
    table = read_table(data_file(INPUTS[0]))
    frame = gpd.GeoDataFrame(table, geometry=shapely.box(table["unit"] - 0.5, 0, table["unit"] + 0.5, 1))
    return set_origin(frame, like=table)


def run() -> Iterator[tuple[acs.Estimate, Summary]]:
    """The thesis's sample, with each step of the ratio estimate, and the figures on which we differ."""
    frame, names = units(), [*_WORKED, *(f"{name}-ratio" for name in _WORKED)]
    result = acs.estimate(
        frame, id="unit", value="y", aux="x", condition=">=5", initial_column="initial", estimators=names
    )
    rows = result.estimates.set_index("estimator")
    joint = result.joint_inclusion.rename(columns="with {}".format).reset_index()
    networks = result.networks[["network", "size", "total"]].merge(joint)
    ours = [show(variance, 7) for variance in rows["variance"][[*_SLIPS]]]
    slips = pd.DataFrame(
        {"figure": [f"{name} variance" for name in _SLIPS], "ours": ours, "printed": _SLIPS.values()}
    )
    tables = [
        Table(
            "The networks, and the chance that the initial sample hits both of two. On the diagonal is the chance "
            "that it hits the one.",
            networks,
            {name: name for name in networks},
        ),
        Table(
            "Beside table 6.4 of Kınacı (2018). It has these two slips; the first is not divided by n. Its other "
            "figures rest on rounded steps, and differ from ours by up to 1% in the means and 12% in the "
            "ratio variances.",
            slips,
            {"figure": "", "ours": "ours", "printed": "the thesis"},
        ),
    ]
    summary = view_of(result).summary()
    ratio = rows.loc["ht-rb-ratio"]
    # Its one warning, of few networks, is told in the verdict.
    verdict = (
        f"The answer is from ht-rb (Horvitz-Thompson, Rao-Blackwell version). The true mean is "
        f"{show(frame['y'].mean())}. The ratio of y to x is estimated as {show(ratio['ratio'])}, and x has "
        f"the known mean {show(frame['x'].mean())}, so ht-rb-ratio gives {show(ratio['mean'])}. Here that is "
        f"nearer. But this sample hit only {len(result.networks)} networks, too few to trust a ratio's "
        "limits, so it is not the line to quote."
    )
    title = "Ratio estimators on the 20 units of a worked example, laid in a row"
    yield (
        replace(result, warnings=()),
        replace(summary, title=title, tables=[*summary.tables, *tables], verdict=verdict),
    )
