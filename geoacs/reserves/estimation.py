"""`estimate`: from a table of holes to limits for each variable and for the tonnage."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict

import geopandas as gpd
import pandas as pd
import shapely

from geoacs.core.caps import check_cap
from geoacs.core.checks import as_list, check_map, confidence, finite, one_of, positive, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, collect_warnings, counted
from geoacs.core.memory import require_memory
from geoacs.core.result import paths_of
from geoacs.options.reserves import RESERVES
from geoacs.reserves.doubts import warn_of_doubts
from geoacs.reserves.holes.assays import Assays
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.variables import Measurements
from geoacs.reserves.job import Job
from geoacs.reserves.layers import map_layers
from geoacs.reserves.methods import BLOCK, Method, method_to_quote, methods_to_run
from geoacs.reserves.resampling.blocks import DefaultSizes
from geoacs.reserves.resampling.windows import Window
from geoacs.reserves.result import Estimate, Workings
from geoacs.reserves.rows import Row, table_of, tonnage_rows


def estimate(
    holes: gpd.GeoDataFrame,
    *,
    value: str | Sequence[str] | None = None,
    thickness: str | None = None,
    quality: str | Sequence[str] | None = None,
    boundary: gpd.GeoDataFrame | shapely.Geometry | None = None,
    density: float | None = None,
    decluster: bool = False,
    methods: str | Sequence[str] | None = None,
    block: float | Sequence[float] | None = None,
    window: str = "square",
    aspect: float | None = None,
    azimuth: float = 0.0,
    replicates: int = 2000,
    limits: str = "bca",
    model: str = "spherical",
    missing: float | str | Sequence[float | str] | None = None,
    detection_limit: str | None = None,
    level: float = 0.95,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Estimate:
    """Estimate a deposit's mean thickness, qualities and tonnage from boreholes, with confidence limits.

    Parameters
    ----------
    holes : GeoDataFrame
        One point for each borehole.
    value : str or list of str, optional
        Columns to average as they are, such as grades. Give either this or ``thickness``.
    thickness : str, optional
        The column of a seam's thickness, where 0 is barren.
    quality : str or list of str, optional
        Columns to weight by the thickness, such as ash.
    boundary : GeoDataFrame or shapely geometry, optional
        The deposit's outline. By default it is the ground nearest to the holes that are not barren.
    density : float, optional
        Tonnes per cubic metre. It gives the tonnage: area × mean thickness × density.
    decluster : bool, default False
        Weight each hole by its cell's area in the bootstraps, as the other methods always do.
    methods : str or list of str, optional
        Any of ``"block"``, ``"decorrelated"``, ``"polygonal"`` and ``"estimation"``; by default all.
    block : float or list of float, optional
        Block sizes for the block bootstrap, where 0 is the ordinary bootstrap. By default there are seven,
        from 0 to about twice the variogram's range.
    window : {"square", "circle", "rectangle"}, default "square"
        The shape of a block. The block size is its side, its diameter or its length.
    aspect : float, optional
        A rectangle's length over its width; 2 if not given.
    azimuth : float, default 0
        The direction of the window's length, in degrees clockwise from north.
    replicates : int, default 2000
        The number of bootstrap replicates.
    limits : {"bca", "percentile"}, default "bca"
        How the block bootstrap's limits are read from its replicates.
    model : {"spherical", "exponential", "gaussian", "matern"}, default "spherical"
        The variogram model.
    missing : float, str or list, optional
        Codes that mean not measured, such as -99; or ``"none"`` if values that look like codes are real.
    detection_limit : {"half", "zero", "limit", "missing"}, optional
        What an entry such as ``"<0.01"`` stands for. Without it, such an entry is refused.
    level : float, default 0.95
        The confidence level.
    seed : int, optional
        The bootstraps' seed. By default one is drawn, and kept in the result.
    executor : concurrent.futures.Executor, optional
        Runs the block sizes side by side. The result is the same without it.

    Returns
    -------
    Estimate
        Its ``limits`` table has a confidence interval for each variable by each method, and
        ``limits.query("quote")`` gives the rows to report. To repeat the run, call
        ``estimate(holes, **result.options, seed=result.seed)``, with the same ``boundary`` if there was one.

    Notes
    -----
    Every method estimates the mean of a variable z as ``Σ w_i t_i z_i / Σ w_i t_i``. For a quality, ``t_i`` is
    the thickness in hole i; otherwise it is 1. The weight ``w_i`` is the share of the deposit that is nearest
    to the hole. In the bootstraps the weights are equal, unless ``decluster`` is true.

    - ``block`` (Tercan) resamples the holes in windows that are placed at random. Its limits are BCa
      (Efron 1987).
    - ``decorrelated`` (Tercan) resamples ``C^(-1/2) z``, where C is the holes' covariance, and multiplies each
      resample by ``C^(1/2)``. Its limits are percentiles.
    - ``polygonal`` (Tercan) has the variance ``Σ w_i² [2 γ̄(i, cell i) - γ̄(cell i, cell i)]``, where γ̄ is the
      mean semivariance.
    - ``estimation`` has the full estimation variance of geostatistics,
      ``2 Σ w_i γ̄(i, deposit) - γ̄(deposit, deposit) - ΣΣ w_i w_j γ_ij``.

    The last two have the limits ``mean ± t √variance``, with ``4 + n / 5`` degrees of freedom for n holes.

    References
    ----------
    Tercan, A. E. Construction of confidence limits for global reserve estimates by means of block bootstrap.
    In Turkish.

    Efron, B. (1987). Better bootstrap confidence intervals. Journal of the American Statistical
    Association 82, 171–185.

    Examples
    --------
    >>> import numpy as np
    >>> x, y = np.indices((4, 4)).reshape(2, -1) * 100.0
    >>> holes = gpd.GeoDataFrame({"seam": 2 + x / 100}, geometry=gpd.points_from_xy(x, y), crs=32637)
    >>> result = estimate(holes, thickness="seam", density=1.5, methods="estimation")
    >>> result.limits[["variable", "estimate"]]
      variable  estimate
    0     seam       3.5
    1  tonnage  840000.0
    """
    given = dict(locals())
    with collect_warnings() as warnings:
        check_map(holes, "holes")
        check_cap("replicates", whole("replicates", replicates, least=50), "--replicates", "Choose fewer.")
        shape = _window(window, aspect, azimuth)
        if detection_limit is not None:
            _choice("detection_limit", detection_limit)
        if density is not None and positive("density", density) and thickness is None:
            raise GeoacsError(
                "A tonnage is area × thickness × density. Name the seam's column with --thickness."
            )

        if isinstance(boundary, shapely.Geometry):
            boundary = gpd.GeoDataFrame(geometry=[boundary], crs=holes.crs)
        assays = Assays(holes, [str(code) for code in as_list(missing)], detection_limit)
        measured = Measurements.read(assays, as_list(value), thickness, as_list(quality))
        accepted = "none" in (str(code).strip().casefold() for code in as_list(missing))
        job = Job(
            ground=Ground.of(holes, measured, boundary, accepted),
            model=_choice("model", model),
            decluster=decluster,
            window=shape,
            block=as_list(block),
            replicates=replicates,
            bca=_choice("limits", limits) == "bca",
            level=confidence(level),
            seed=seed_or_fresh(seed),
            executor=executor,
        )
        wanted = as_list(methods)
        chosen = methods_to_run(wanted, job.ground)
        sizes = job.block_sizes if BLOCK in chosen else []
        bootstraps = sum(method.bootstraps(job) for method in chosen)
        _check_memory(job, bootstraps, density is not None)

        rows, quoted = _rows(job, chosen, density), method_to_quote(chosen)
        large_blocks = [size for size in sizes if job.has_few_windows(size)]
        table = table_of(rows, quoted.name, large_blocks)
        if isinstance(block, DefaultSizes) or not job.block:
            large_blocks = sorted(set(table.query("few_windows and quote")["block"]))
        warn_of_doubts(job, bootstraps > 0, large_blocks)
        layers = map_layers(job, sizes)

    names = [method.name for method in chosen]
    # What the run chose for itself stays out of the keywords: asking for it would change the warnings.
    given |= {"methods": names if wanted else None, "block": sizes if job.block and sizes else None}
    return Estimate(
        limits=table,
        replicates={place: row["replicates"] for place, row in enumerate(rows) if "replicates" in row},
        variograms=pd.DataFrame([{"variable": name, **asdict(fit.best)} for name, fit in job.fits.items()]),
        area=job.ground.area,
        **layers,
        options=RESERVES.record(given, boundary=boundary is not None, methods=names, block=sizes),
        seed=job.seed,
        warnings=tuple(warnings),
        workings=Workings(job.fits, quoted.reason),
        inputs=paths_of(holes, boundary),
    )


def _choice(option: str, choice: str) -> str:
    return one_of(option, choice, RESERVES[option].choices)


def _window(shape: str, aspect: float | None, azimuth: float) -> Window:
    if _choice("window", shape) != "rectangle" and aspect is not None:
        raise GeoacsError(
            "Only a rectangle has a length and a width. Add --window rectangle, or leave out --aspect."
        )
    if shape == "rectangle":
        aspect = 2.0 if aspect is None else positive("aspect", aspect)
    return Window(0.0, shape, aspect or 1.0, finite("azimuth", azimuth))


def _rows(job: Job, methods: Sequence[Method], density: float | None) -> list[Row]:
    """Every method's rows, by variable, and then those of the tonnage."""
    names = [variable.name for variable in job.ground.variables]
    rows = [row for method in methods for row in method.rows(job)]
    rows.sort(key=lambda row: names.index(row["variable"]))
    return rows if density is None else rows + tonnage_rows(rows, job.ground, density)


def _check_memory(job: Job, per_variable: int, tonnage: bool) -> None:
    """The result keeps every replicate of every bootstrap, and making one takes a few more arrays as long."""
    variables = len(job.ground.variables)
    if bootstraps := per_variable * (variables + tonnage):
        require_memory(
            8 * job.replicates * (bootstraps + 4 * variables + 2),
            f"Keeping {job.replicates:,} replicates of {counted(bootstraps, 'bootstrap')}",
            "Lower --replicates, or give fewer sizes with --block.",
        )
