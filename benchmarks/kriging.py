"""Kriging of synthetic samples. Run ``python -m benchmarks.kriging``."""

import numpy as np

from benchmarks.harness import call, once, print_table

SIDE = 10_000
MODEL = {"psill": 1.0, "nugget": 0.1, "range": 2000.0}


def synthetic(samples, targets, psill=1.0, nugget=0.1, range=2000.0):
    """Samples of a field with an exponential variogram, made from random waves; and scattered targets."""
    rng, waves = np.random.default_rng(0), 300
    xy = rng.random((samples, 2)) * SIDE
    frequencies = 3 / range * rng.normal(size=(2, waves)) / np.abs(rng.normal(size=waves))
    field = np.cos(xy @ frequencies + rng.uniform(0, 2 * np.pi, waves)).sum(axis=1) * np.sqrt(
        2 * psill / waves
    )
    return xy, 10 + field + rng.normal(0, np.sqrt(nugget), samples), rng.random((targets, 2)) * SIDE


def digest(pred, var):
    """A thousand predictions and their variances, by which to compare two runs."""
    step = max(len(pred) // 1000, 1)
    return [np.asarray(column)[::step].tolist() for column in (pred, var)]


def by_geoacs(targets, samples=500, given=True):
    """``krige`` with `MODEL` if it is ``given``; otherwise with all the fitting and the diagnostics."""
    import geopandas as gpd
    import pykrige  # noqa: F401  (imported before the clock starts, as in `by_pykrige`)

    from geoacs.kriging import krige

    xy, values, places = synthetic(samples, targets)
    pilot = gpd.GeoDataFrame({"z": values}, geometry=gpd.points_from_xy(*xy.T), crs=32639)
    frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*places.T), crs=32639)
    options = {"model": "exponential", **MODEL, "diagnostics": False} if given else {"seed": 1}

    def job():
        units = krige(pilot, onto=frame, value="z", **options).units
        return digest(units["pred"], units["var"])

    return job


def by_pykrige(targets, samples=500):
    """The same job in one plain call of PyKrige."""
    from pykrige.ok import OrdinaryKriging

    xy, values, places = synthetic(samples, targets)
    return lambda: digest(
        *OrdinaryKriging(*xy.T, values, "exponential", dict(MODEL)).execute("points", *places.T)
    )


def tiles_against_whole(nugget, range, samples=4000, targets=4000):
    """The largest differences in prediction and in standard error, as shares of the standard error."""
    from geoacs.kriging import Variogram
    from geoacs.kriging.tiles import predict
    from geoacs.kriging.trend import ordinary_trend

    xy, values, places = synthetic(samples, targets, 1.0, nugget, range)
    arrays = xy, values, np.empty((samples, 0)), places, np.empty((targets, 0))
    model = {"variogram": Variogram("exponential", 1.0, nugget, range), "trend": ordinary_trend(*arrays[1:3])}

    def job():
        (pred, var), (whole, whole_var) = predict(*arrays, **model), predict(*arrays, **model, whole=True)
        error = np.sqrt(whole_var)
        return [np.max(np.abs(pred - whole) / error), np.max(np.abs(np.sqrt(var) / error - 1))]

    return job


def rows():
    yield "500 samples onto a million targets, with fitting", call(by_geoacs, 10**6, 500, False), "60 s, 1 GB"
    yield "25,000 samples onto 25,000 targets, with fitting", call(by_geoacs, 25_000, 25_000, False), "2 GB"
    for nugget, reach in ((0.1, 2000), (0.1, 150), (1.0, 5000)):
        pred, error = once(tiles_against_whole, nugget, reach).answer
        yield (
            f"Tiles against the whole: 4,000 samples, partial sill 1, nugget {nugget:g}, range {reach:,} m",
            f"at worst {pred:.2%} of the standard error, which itself is within {error:.2%}",
            "5%",
        )


def main():
    print_table("Kriging", ["Job", "Measured", "Budget"], rows())


if __name__ == "__main__":
    main()
