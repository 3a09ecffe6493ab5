"""Adaptive cluster sampling on synthetic frames. Run ``python -m benchmarks.acs``."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import call, command, once, print_table


def clustered_squares(side):
    """A square grid in which the highest 1% of a smooth random field hold something."""
    import geopandas as gpd
    import shapely
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(0)
    field = gaussian_filter(rng.normal(size=(side, side)), 2).ravel()
    count = np.where(field > np.quantile(field, 0.99), 1 + rng.poisson(8, side**2), 0)
    y, x = np.indices((side, side)).reshape(2, -1) * 100.0 + [[4_300_000], [400_000]]
    cells = shapely.box(x, y, x + 100, y + 100)
    return gpd.GeoDataFrame({"id": np.arange(side**2), "count": count}, geometry=cells, crs=32636)


def write_frame(side, path):
    """Writes the frame, and gives its true mean."""
    frame = clustered_squares(side)
    return lambda: frame.to_file(path) or frame["count"].mean()


def estimate_file(path, n):
    return command(
        "acs", "estimate", path, "--value", "count", "--condition", ">0", "--n", n, "--seed", 1, "--json"
    )


def read_alone(path):
    import pyogrio

    return lambda: len(pyogrio.read_dataframe(path))


def whole_graph(path):
    import pyogrio
    from libpysal.graph import Graph

    frame = pyogrio.read_dataframe(path)
    return lambda: Graph.build_contiguity(frame).n_edges


def rao_blackwell(networks, edge_units, n):
    """``ht-rb`` and ``hh-rb`` with their variances, for networks of 2 to 30 units that were all hit."""
    from geoacs.acs.designs import Arcs
    from geoacs.acs.estimators import Estimators, Family
    from geoacs.acs.networks import Networks
    from geoacs.sampling.initial_draws import StratifiedDraws

    rng, size = np.random.default_rng(0), 200_000
    sizes = rng.integers(2, 31, networks)
    first, inside = np.cumsum(sizes) - sizes, sizes.sum()
    label = np.r_[np.repeat(np.arange(networks), sizes), networks + np.arange(size - inside)]
    arcs = Arcs(rng.integers(0, inside, edge_units), inside + np.arange(edge_units), np.full(edge_units, -1))
    final, meets = np.arange(size) < inside + edge_units, np.arange(size) < inside
    initial = np.r_[
        first, rng.choice(np.setdiff1d(np.flatnonzero(final), first), n - networks, replace=False)
    ]
    values = rng.random(size) + 5 * meets

    def job():
        draws = StratifiedDraws(np.zeros(size, dtype=int), np.array([n]))
        family = Family(
            Estimators(draws, Networks(label, meets, arcs, Arcs.join([])), values),
            initial,
            np.unique(label[final]),
        )
        return [family[name].mean for name in ("ht-rb", "hh-rb")]

    return job


def simulated_samples(replicates):
    from geoacs import acs, simulate

    frame = simulate.clustered_grid(seed=1)
    options = {"value": "count", "condition": ">0", "n": 10, "estimators": ["hh", "ht"], "seed": 1}
    acs.plan(frame, replicates=0, **options)  # imports libpysal
    return lambda: acs.plan(frame, replicates=replicates, **options).plans["coverage"].tolist()


def stopped_surveys(replicates):
    """Surveys that go on until they have found five networks."""
    from geoacs import acs, simulate

    frame = simulate.clustered_grid(seed=1)
    options = {"value": "count", "condition": ">0", "n": 10, "until_found": 5, "seed": 1}
    acs.plan(frame, replicates=1, **options)
    return lambda: acs.plan(frame, replicates=replicates, **options).plans["expected_size"].tolist()


def write_points(side, path):
    """Writes as many points as the frame has cells, nine in ten of them in the cells that hold something."""
    import geopandas as gpd

    rng, frame = np.random.default_rng(1), clustered_squares(side)
    cells = np.r_[
        rng.choice(np.flatnonzero(frame["count"]), side**2 * 9 // 10), rng.choice(side**2, side**2 // 10)
    ]
    xy = frame.bounds.to_numpy()[rng.permutation(cells), :2] + rng.uniform(0, 100, (len(cells), 2))
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*xy.T), crs=frame.crs)
    return lambda: points.to_file(path)


def count_points(side):
    """From a file of cells and a file of points to the estimates."""
    with TemporaryDirectory() as folder:
        frame, points = (str(Path(folder) / name) for name in ("cells.gpkg", "points.gpkg"))
        once(write_frame, side, frame)
        once(write_points, side, points)
        job = ["--value", "nests", "--condition", ">10", "--n", 1000, "--seed", 1, "--json"]
        return command("acs", "estimate", frame, "--points", points, *job)


def write_habitat(side, path):
    """Writes a raster over the frame, with a million pixels that do not line up with its cells."""
    import rasterio
    from scipy.ndimage import gaussian_filter

    values = np.exp(20 * gaussian_filter(np.random.default_rng(2).normal(size=(side, side)), 5)).astype(
        "float32"
    )
    place = {
        "crs": "EPSG:32636",
        "transform": rasterio.Affine(101, 0, 399_970, 0, -101, 4_300_030 + 100 * side),
    }
    with rasterio.open(path, "w", "GTiff", side, side, 1, dtype="float32", **place) as file:
        file.write(values, 1)
    return lambda: None


def draw_with_prior(side):
    """From a file of cells and a raster to a stored survey."""
    with TemporaryDirectory() as folder:
        frame, habitat, survey = (
            str(Path(folder) / name) for name in ("cells.gpkg", "habitat.tif", "survey.gpkg")
        )
        once(write_frame, side, frame)
        once(write_habitat, side, habitat)
        job = ["--value", "nests", "--condition", ">0", "--n", 1000, "--seed", 1, "--json", "--overwrite"]
        return command("acs", "draw", frame, "--prior", habitat, *job, "-o", survey)


def exact_plan(side, designs=("simple", "jumped", "interpolated", "generalised")):
    """Designs at three sample sizes, where about a tenth of the units meet the condition."""
    from geoacs import acs, simulate

    frame = simulate.clustered_grid(side, clusters=side**2 // 60, seed=1)
    options = {
        "value": "count",
        "condition": ">0",
        "n": [100, 1000, 5000],
        "design": designs,
        "jump_above": 2 if "generalised" in designs else None,
    }
    return lambda: len(acs.plan(frame, replicates=0, **options).plans)


def rows():
    yield (
        "`-rb`, 1,000 networks, 20,000 edge units, n = 3,000",
        call(rao_blackwell, 1000, 20_000, 3000),
        "2 s",
    )
    run = call(simulated_samples, 200_000)
    yield (
        "Simulated samples of a 20×20 grid, `hh` and `ht`",
        f"{200_000 / run.seconds:,.0f} a second",
        "20,000",
    )
    run = call(stopped_surveys, 20_000)
    yield (
        "Simulated surveys of a 20×20 grid, with a stopping rule",
        f"{20_000 / run.seconds:,.0f} a second",
        "2,000",
    )
    yield "`acs estimate --points`, a million points in a million cells", count_points(1000), "15 s, 2 GB"
    yield "`acs draw --prior`, a million cells and a million pixels", draw_with_prior(1000), "15 s, 2 GB"
    yield (
        "Exact plan, 100,000 units, the simple design, three sizes",
        call(exact_plan, 317, ["simple"]),
        "10 s",
    )
    yield "`geoacs --help`", command("--help"), "0.3 s"


def main():
    print_table("Adaptive cluster sampling", ["Job", "Measured", "Budget"], rows())


if __name__ == "__main__":
    main()
