"""`estimate`: from a map of values and an initial sample to a table of estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.growth.networks import grow
from geoacs.acs.inference.estimators import Estimators
from geoacs.acs.inference.family import Family, Row, choose
from geoacs.acs.inference.intervals import SCALES
from geoacs.acs.inference.plugins import Sample, added_estimators, run_added
from geoacs.acs.inference.quoting import to_quote, warn_of_doubts, with_limits
from geoacs.acs.layers import networks_layer, units_layer
from geoacs.acs.scheme import Description, Scheme
from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.checks import as_list, confidence, finite, one_of, seed_or_fresh
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, warn
from geoacs.core.result import Result, paths_of
from geoacs.options.acs import ESTIMATE
from geoacs.sampling.initial_draws import Draws
from geoacs.tables.codes import Missing, graded_codes
from geoacs.tables.columns import column_source


@dataclass(frozen=True)
class EstimateWorkings:
    """What reports need of an estimate. ``polygons`` are the cells that the units stand for."""

    description: Description
    polygons: GeometryArray


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Result):
    """The estimates from one adaptive cluster sample.

    Attributes
    ----------
    estimates : DataFrame
        A row for each ``estimator``: the ``mean`` per unit with its ``variance``, ``variance_rb``,
        ``lower`` and ``upper`` limits; the ``total`` with ``total_lower`` and ``total_upper``; and
        ``quote``, which is true in the row to report.
    units : GeoDataFrame
        The frame with each unit's ``role``, its ``network``, and ``initial``, the times it was drawn.
    networks : GeoDataFrame
        The networks found: ``size``, ``total``, ``hits`` by the initial sample, ``inclusion`` probability.
    population_size : int
        N, the number of units in the frame.
    initial_size : int
        n, the number of initial draws.
    final_size : int
        The number of distinct units visited.
    """

    estimates: pd.DataFrame
    units: gpd.GeoDataFrame
    networks: gpd.GeoDataFrame
    population_size: int
    initial_size: int
    final_size: int
    workings: EstimateWorkings

    command = "acs estimate"

    def _figures(self) -> dict[str, Any]:
        return {
            "population_size": self.population_size,
            "initial_size": self.initial_size,
            "final_size": self.final_size,
            "initial": self.options["initial"],
            "networks": self.networks,
            "estimates": self.estimates,
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        return {"units": self.units, "networks": self.networks, "estimates": self.estimates}


def estimate(
    frame: gpd.GeoDataFrame,
    *,
    value: str,
    condition: str,
    initial: Sequence[Any] | None = None,
    initial_column: str | None = None,
    n: int | None = None,
    id: str | None = None,
    neighbours: Any = "rook",
    design: str = "simple",
    jump_above: float | None = None,
    replace: bool = False,
    size: str | None = None,
    strata: str | None = None,
    within: str | None = None,
    aux: str | None = None,
    aux_mean: float | None = None,
    estimators: str | Sequence[str] | None = None,
    limits: str = "log",
    level: float = 0.95,
    missing: Missing = None,
    seed: int | None = None,
) -> Estimate:
    """Estimate the mean and total of a rare, clustered variable by adaptive cluster sampling.

    The sample grows from the initial units: whenever a unit meets the condition, its neighbours are
    added (Thompson 1990). Only values in the final sample are used; the others may be empty.

    Parameters
    ----------
    frame : GeoDataFrame
        One row for each unit of the population: polygons, or points that stand for their cells.
    value : str
        The column to estimate. An empty value means not visited, never zero.
    condition : str
        When a unit's neighbours are added, such as ``">=0.1"``.
    initial : sequence, optional
        The ids of the initial units. Give exactly one of ``initial``, ``initial_column`` and ``n``.
    initial_column : str, optional
        A column that marks the initial units with 1, or with the number of times that each was drawn.
    n : int, optional
        The number of initial units to draw at random.
    id : str, optional
        The column of ids. By default, the frame's index.
    neighbours : {"rook", "queen"}, float, Graph or W, default "rook"
        Who is a neighbour: units that share a side, units that share a side or a corner, units within a
        distance, or the links of a libpysal graph.
    design : {"simple", "jumped", "interpolated", "generalised"}, default "simple"
        How the sample grows: to the neighbours, or over them (Park, Kim and Son 2007).
    jump_above : float, optional
        The generalised design jumps from values above this, and steps from the others.
    replace : bool, default False
        The initial units are drawn with replacement.
    size : str, optional
        They are drawn with replacement, with probability proportional to this column (PPS).
    strata : str, optional
        They are drawn within the strata of this column.
    within : str, optional
        A column of blocks. The sample does not grow from one block into another.
    aux : str, optional
        The column of an auxiliary variable, for the ratio estimators.
    aux_mean : float, optional
        The population mean of ``aux``, if its column is not complete.
    estimators : str or sequence of str, optional
        The estimators to compute, such as ``["ht", "hh"]``. By default, all that are valid.
    limits : {"log", "t", "normal"}, default "log"
        The scale of the confidence interval.
    level : float, default 0.95
        The confidence level.
    missing : float, str or sequence, optional
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed : int, optional
        The seed for the draw of ``n`` units. If none is given, one is drawn and recorded.

    Returns
    -------
    Estimate
        The table of estimates, each unit's role and the networks found. Its ``options`` name the initial
        units by their ids, however they were given.

    Notes
    -----
    Of N units, n are initial. Network k has ``m_k`` units, the total ``y*_k``, and the chance ``α_k`` of
    being hit. For a simple random initial sample (Thompson 1990)::

        α_k = 1 - C(N - m_k, n) / C(N, n)
        ht  = (1/N) Σ y*_k / α_k        over the distinct networks hit
        hh  = (1/n) Σ y*_k / m_k        over the initial units

    The Rao-Blackwell versions average these over all initial samples that give the same final sample
    (``-rb``, Salehi 1999), differ only in their edge units (``-edge``, Dryver and Thompson 2005) or hit
    the same networks (``-networks``, Salehi 2003). The ``-ratio`` version of an estimator T is
    ``T(y) / T(x)`` times the known mean of x (Chao and Lin 2014).

    References
    ----------
    Thompson, S. K. (1990). Adaptive cluster sampling. *Journal of the American Statistical Association*
    85, 1050–1059.

    Thompson, S. K. (1991). Stratified adaptive cluster sampling. *Biometrika* 78, 389–397.

    Salehi, M. M. (1999). Rao-Blackwell versions of the Horvitz-Thompson and Hansen-Hurwitz in adaptive
    cluster sampling. *Environmental and Ecological Statistics* 6, 183–195.

    Salehi, M. M. (2003). Comparison between Hansen-Hurwitz and Horvitz-Thompson estimators for adaptive
    cluster sampling. *Environmental and Ecological Statistics* 10, 115–127.

    Dryver, A. L. and Thompson, S. K. (2005). Improved unbiased estimators in adaptive cluster sampling.
    *Journal of the Royal Statistical Society B* 67, 157–166.

    Park, J.-S., Kim, Y.-W. and Son, C.-K. (2007). Modified adaptive cluster sampling designs. In Korean.

    Chao, C.-T. and Lin, F.-M. (2014). Variances and variance estimators of the improved ratio estimators
    under adaptive cluster sampling. *Environmental and Ecological Statistics* 21, 285–311.

    Examples
    --------
    >>> import shapely
    >>> row = gpd.GeoDataFrame({"nests": [0, 4, 8, 0, 0, 0]},
    ...                        geometry=[shapely.box(x, 0, x + 1, 1) for x in range(6)])
    >>> result = estimate(row, value="nests", condition=">0", initial=[1, 5], estimators="hh")
    >>> result.final_size, float(result.estimates["mean"].iloc[0])
    (5, 3.0)
    """
    with collect_warnings() as warnings:
        scheme = Scheme(frame, locals())
        frame = scheme.frame
        level, limits = confidence(level), one_of("limits", limits, SCALES)
        column = scheme.intake.column(value, "--value")
        values = scheme.intake.unscreened(column)
        draws, drawn, seed = _initial_sample(scheme, initial, initial_column, n, seed)
        (rule,) = scheme.designs([design], condition, column)
        wanted, added = as_list(estimators), added_estimators()
        ours = [name for name in wanted if name not in added]
        names = choose(ours, rule, scheme.initial_design, aux=aux is not None) if ours or not wanted else []

        final, networks = grow(rule, drawn, values)
        _require(scheme, column, values, final)
        x, x_mean = _auxiliary(scheme, aux, aux_mean, final)
        of_y = Estimators(draws, networks, np.where(final, values, 0.0))
        of_x = None if x is None else Estimators(draws, networks, np.where(final, x, 0.0))
        family = Family(of_y, drawn, np.unique(networks.label[final]), of_x, x_mean)
        found = len(np.unique(networks.label[drawn[networks.meets[drawn]]]))
        units = units_layer(scheme, networks, final, drawn)
        # The ids repeat the sample however it was given, and only one way of giving it is allowed.
        by_ids = {"initial": scheme.ids[drawn].tolist(), "n": None, "initial_column": None}
        as_read = {**scheme.options, "value": column, "condition": str(rule.condition), **by_ids}
        options = ESTIMATE.record(locals() | as_read, n=n, initial_column=initial_column)

        figures = {name: family[name] for name in names}
        for name in wanted or added:
            if name in added:
                seen = units.loc[final, ["role", "network", "initial"]].assign(value=values[final])
                sample = Sample(
                    units=seen.set_axis(scheme.ids[final]), population_size=len(frame), options=options
                )
                if row := run_added(added[name], sample, asked=bool(wanted)):
                    figures[name] = row
        if final.all():
            figures["census"] = Row(values.mean(), 0.0, np.nan, 0.0)
        rows = pd.DataFrame(figures.values(), index=list(figures), columns=Row._fields)
        table = with_limits(rows, draws, values[final], len(frame), found, limits, level)
        table["quote"] = table["estimator"] == to_quote(rows, found)
        warn_of_doubts(table, draws, rule, found, len(frame))
        found_networks = networks_layer(scheme, networks, drawn, values, of_y.inclusion)
    return Estimate(
        estimates=table,
        units=units,
        networks=found_networks,
        population_size=len(frame),
        initial_size=draws.n,
        final_size=int(final.sum()),
        options=options,
        seed=seed,
        warnings=tuple(warnings),
        workings=EstimateWorkings(scheme.describe([rule]), scheme.neighbourhood.polygons),
        inputs=paths_of(frame),
    )


def _initial_sample(
    scheme: Scheme, initial: Sequence[Any] | None, column: str | None, n: int | None, seed: int | None
) -> tuple[Draws, IntArray, int | None]:
    if sum(way is not None for way in (initial, column, n)) != 1:
        raise GeoacsError(
            "Give the initial sample in exactly one way: its ids (--initial), a column that marks it "
            "(--initial-column), or a number of units to draw (--n)."
        )
    if n is not None:
        draws, seed = scheme.initial_design.of_size(n), seed_or_fresh(seed)
        return draws, draws.draw(np.random.default_rng(seed), 1)[0], seed
    units = scheme.named_units(as_list(initial)) if column is None else scheme.marked_units(column)
    return *scheme.initial_design.of_sample(units), None


def _require(scheme: Scheme, column: str, values: FloatArray, final: BoolArray) -> None:
    if len(missing := np.flatnonzero(final & np.isnan(values))):
        raise GeoacsError(
            f"{column_source(scheme.frame, column)}: the sample reaches {counted(len(missing), 'unit')} with no "
            f'value in "{column}": {listed(scheme.ids[missing])}. An empty value means not visited: enter what '
            "was found there, and 0 if nothing was."
        )
    scheme.intake.screen(column, values, final)


def _auxiliary(
    scheme: Scheme, aux: str | None, mean: float | None, final: BoolArray
) -> tuple[FloatArray | None, float]:
    if aux is None:
        if mean is not None:
            raise GeoacsError("--aux-mean is the mean of an auxiliary variable. Name its column with --aux.")
        return None, np.nan
    values = scheme.intake.unscreened(aux := scheme.intake.column(aux, "--aux"))
    _require(scheme, aux, values, final)
    if mean is None and (empty := int(np.isnan(values).sum())):
        raise GeoacsError(
            f'{scheme.source}: "{aux}" is empty for {counted(empty, "unit")}, so its population mean is '
            "unknown. Fill it in, or give the mean with --aux-mean."
        )
    if mean is None:
        scheme.intake.screen(aux, values)
        return values, float(values.mean())
    _check_aux_mean(scheme, aux, values, finite("aux_mean", mean), final)
    return values, float(mean)


def _check_aux_mean(scheme: Scheme, aux: str, values: FloatArray, mean: float, final: BoolArray) -> None:
    """A complete column has a mean of its own, which the given one must agree with."""
    if np.isnan(values).any() or graded_codes(values)[0].any():
        return
    gap, scale = abs(mean - values.mean()), np.abs(values).mean()
    if gap <= 0.005 * scale:
        return
    total = " That is its total." if abs(mean - values.sum()) <= 0.005 * abs(mean) else ""
    message = (
        f'{scheme.source}: "{aux}" has a value for every unit, and their mean is {values.mean():.7g}, but '
        f"--aux-mean is {mean:.7g}.{total} Leave out --aux-mean, or empty the cells that were not measured."
    )
    # Zeros all over the unvisited units are likely to stand for "not measured".
    if total or (gap > 0.05 * scale and values[~final].any()):
        raise GeoacsError(message)
    warn(message)
