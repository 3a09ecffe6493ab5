"""Reserves from synthetic holes. Run ``python -m benchmarks.reserves``."""

import numpy as np

from benchmarks.harness import call, print_table

REPLICATES = 2000


def holes(count):
    """Holes about 100 m apart, with a skewed thickness whose range is 1,500 m."""
    import geopandas as gpd

    from geoacs.kriging import Variogram
    from geoacs.simulate.fields import gaussian_field

    rng, side = np.random.default_rng(0), int(2 * count**0.5) + 1
    xy = rng.uniform(0, side * 50, (count, 2))
    field = gaussian_field(side, Variogram("spherical", 1, 0, 30), rng)[tuple((xy // 50).astype(int).T)]
    thickness = np.exp(1.5 + 0.4 * field + rng.normal(0, 0.25, count))
    return gpd.GeoDataFrame({"thickness": thickness}, geometry=gpd.points_from_xy(*xy.T), crs=32637)


def whole_job(count, block, methods):
    """`reserves.estimate`, with its cells and variogram."""
    from geoacs import reserves

    frame = holes(count)
    options = {
        "thickness": "thickness",
        "block": block,
        "methods": methods,
        "replicates": REPLICATES,
        "seed": 1,
    }
    return lambda: reserves.estimate(frame, **options).limits[["lower", "upper"]].iloc[-1].tolist()


def our_bca(count):
    """The bootstrap alone, from an array of values to limits, as SciPy's does."""
    from geoacs.reserves.bootstrap import BlockBootstrap, Window
    from geoacs.reserves.holes.measurements import Variable

    frame, ones = holes(count), np.ones(count)
    variable = Variable("thickness", np.arange(count), frame["thickness"].to_numpy(), ones)
    bootstrap = BlockBootstrap(
        frame.get_coordinates().to_numpy(), ones, [variable], Window(0), REPLICATES, 0.95, True, 1
    )
    return lambda: bootstrap.run()[0][1:3]


def scipys_bca(count):
    from scipy.stats import bootstrap

    values = holes(count)["thickness"].to_numpy()
    return lambda: (
        bootstrap((values,), np.mean, n_resamples=REPLICATES, method="BCa", rng=1).confidence_interval
    )


def with_panels(count, across):
    import geopandas as gpd
    import shapely

    from geoacs import reserves

    frame = holes(count)
    frame["ash"] = np.random.default_rng(1).normal(20, 3, count) - frame["thickness"] / 2
    cuts = np.linspace(0, frame.total_bounds.max(), across + 1)
    panels = gpd.GeoDataFrame(
        geometry=shapely.box(cuts[:-1, None], cuts[:-1], cuts[1:, None], cuts[1:]).ravel(), crs=frame.crs
    )
    options = {"thickness": "thickness", "quality": "ash", "density": 1.3, "seed": 1}
    return lambda: len(reserves.estimate(frame, panels=panels, **options).panels)


def composites(count, each):
    """From so many holes with so many intervals each, a third of them coal, to the polygonal estimate."""
    import pandas as pd

    from geoacs import reserves

    collars, rng = holes(count)[["geometry"]], np.random.default_rng(1)
    collars["hole"] = [f"DH-{number}" for number in range(count)]
    depths = np.c_[np.zeros(count), rng.uniform(0.1, 2, (count, each)).cumsum(axis=1)].round(2)
    intervals = pd.DataFrame(
        {
            "hole": collars["hole"].repeat(each).array,
            "from": depths[:, :-1].ravel(),
            "to": depths[:, 1:].ravel(),
            "rock": rng.choice(["coal", "shale", "sand"], count * each),
            "ash": rng.uniform(5, 40, count * each),
            "density": rng.uniform(1.2, 1.8, count * each),
        }
    )
    options = {"where": "rock=coal", "quality": "ash", "density": "density", "methods": "polygonal"}
    return lambda: len(reserves.estimate(collars, intervals=intervals, **options).holes)


def new_holes(count, more):
    from geoacs import reserves

    frame = holes(count)
    return lambda: len(reserves.drill(frame, thickness="thickness", holes=more).holes)


def rows():
    yield (
        "500 holes and 100 panels: thickness, ash and tonnage by every method",
        call(with_panels, 500, 10),
        "15 s, 1 GB",
    )
    yield (
        "A million intervals in 5,000 holes, to `polygonal` limits",
        call(composites, 5000, 200),
        "10 s, 1 GB",
    )
    yield "`drill`, 50 new holes among 500", call(new_holes, 500, 50), "10 s, 1 GB"
    for block in (0, 100, 1500):
        yield (
            f"2,000 replicates of 100,000 holes, block {block:,}",
            call(whole_job, 100_000, block, "block"),
            "10 s, 1 GB",
        )


def main():
    print_table("Reserves", ["Job", "Measured", "Budget"], rows())


if __name__ == "__main__":
    main()
