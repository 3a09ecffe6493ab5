"""`estimate`: from a map of values and an initial sample to a table of estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.auxiliary import auxiliary
from geoacs.acs.ceilings import check_ceiling, limits_for
from geoacs.acs.growth.networks import grow
from geoacs.acs.inference.analysis import Analysis
from geoacs.acs.inference.doubts import warn_of_doubts
from geoacs.acs.inference.estimators import Estimators
from geoacs.acs.inference.family import Row, choose
from geoacs.acs.inference.intervals import Limits
from geoacs.acs.inference.plugins import Sample, added_estimators, added_rows
from geoacs.acs.inference.quoting import CENSUS
from geoacs.acs.initial_sample import InitialSample
from geoacs.acs.layers import networks_layer, numbered_networks, units_layer
from geoacs.acs.records import Where, warn_of_unsearched
from geoacs.acs.scheme import Description, Scheme
from geoacs.acs.variables import Variables, as_option
from geoacs.acs.visited import require_cells, warn_of_gaps
from geoacs.core.arrays import GeometryArray, IntArray
from geoacs.core.checks import as_list
from geoacs.core.errors import collect_warnings, together, warn
from geoacs.core.origin import paths_of
from geoacs.core.result import Result
from geoacs.options.acs import ESTIMATE
from geoacs.sampling.stopping import StoppingRule
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing

_MOST_PAIRED = 100  # networks whose joint inclusion probabilities go into the JSON


@dataclass(frozen=True)
class EstimateWorkings:
    """What reports need of an estimate. ``polygons`` are the cells that the units stand for."""

    description: Description
    polygons: GeometryArray
    estimators: Estimators
    rule: StoppingRule | None
    limits: Mapping[str, Limits]
    may_be_partial: bool
    """Whether the sample reaches every row of a table that may hold only the plots visited."""
    seen: Mapping[str, float]
    """Each variable's total over the final sample, or NaN if it has negative values."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Result):
    """The estimates from one adaptive cluster sample.

    Attributes
    ----------
    estimates : DataFrame
        A row for each ``variable`` and ``estimator``: the ``mean`` per unit with its ``variance``, ``variance_rb``,
        ``lower`` and ``upper`` limits; the ``total`` with ``total_lower`` and ``total_upper``; the ``ratio``
        of a ratio version; and ``quote``, which is true in each variable's row to report.
    units : GeoDataFrame
        The frame with each unit's ``role``, its ``network``, and ``initial``, the times it was drawn.
    networks : GeoDataFrame
        The networks found: ``size``, ``total``, ``hits`` by the initial sample, ``inclusion`` probability,
        and whether each was ``known``. With several variables, ``total`` is of the first, and each has a
        ``total_<name>``.
    population_size : int
        N, the number of units in the population.
    initial_size : int
        n, the number of initial draws: of units, or of primary units.
    final_size : int
        The number of distinct units visited.
    p_missed : float
        The chance that the initial sample misses a lone unit. It is approximate after a stopping rule.
    """

    estimates: pd.DataFrame
    units: gpd.GeoDataFrame
    networks: gpd.GeoDataFrame
    population_size: int
    initial_size: int
    final_size: int
    p_missed: float
    workings: EstimateWorkings

    command = "acs estimate"

    @property
    def joint_inclusion(self) -> pd.DataFrame:
        """The chance that the initial sample hits both of two networks, by their numbers.

        The diagonal holds each network's own ``inclusion``. After a stopping rule they are not known, and are NaN.
        """
        estimators, numbers = self.workings.estimators, pd.Index(self.networks["network"])
        joint = estimators.joint_inclusion(numbered_networks(estimators.networks))
        return pd.DataFrame(np.nan if self.workings.rule else joint, index=numbers, columns=numbers)

    def _figures(self) -> dict[str, Any]:
        return {
            "population_size": self.population_size,
            "initial_size": self.initial_size,
            "final_size": self.final_size,
            "initial": self.options["initial"],
            "p_missed": self.p_missed,
            "networks": self.networks,
            "joint_inclusion": self.joint_inclusion.to_numpy()
            if len(self.networks) <= _MOST_PAIRED
            else None,
            "estimates": self.estimates,
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        return {"units": self.units, "networks": self.networks, "estimates": self.estimates}


@method(ESTIMATE)
def estimate(
    frame: gpd.GeoDataFrame,
    *,
    value: str | Sequence[str],
    condition: str,
    points: gpd.GeoDataFrame | None = None,
    where: Where = None,
    count: str | None = None,
    population_size: int | None = None,
    initial: Sequence[Any] | None = None,
    initial_column: str | None = None,
    n: int | None = None,
    until_found: int | None = None,
    budget: int | None = None,
    id: str | None = None,
    neighbours: Any = "rook",
    design: str = "simple",
    jump_above: float | None = None,
    replace: bool = False,
    size: str | None = None,
    strata: str | None = None,
    within: str | None = None,
    known: str | None = None,
    primary: str | None = None,
    aux: str | None = None,
    aux_mean: float | None = None,
    estimators: str | Sequence[str] | None = None,
    limits: str = "log",
    ceiling: float | Sequence[float] | None = None,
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
    value : str or sequence of str
        The columns to estimate. An empty value means not visited, never zero.
    condition : str
        When a unit's neighbours are added, such as ``">=0.1"``. It may test any columns, as ``"ape+pig>0"`` and
        ``"nests>0 and habitat=wet"`` do. With several values it must name its columns.
    points : GeoDataFrame, optional
        Finds, such as GPS points. A unit's value is then the sum of their ``value`` column, or of their counts,
        or else the number of points in it. A column of species tells the values apart. Records of absence and
        exported waypoints are left out.
    where : str or sequence of str, optional
        Tests that a row of ``points`` must pass, such as ``"age=fresh"``. Repeated ``=`` tests of one column mean "or".
    count : str, optional
        The column of ``points`` that says how many were found, if its name is not obvious; or ``"none"``, to
        count each point as 1.
    population_size : int, optional
        N, if the frame holds only the plots that were visited.
    initial : sequence, optional
        The ids of the initial units, or the names of the initial primary units. Give exactly one of
        ``initial``, ``initial_column`` and ``n``; but a stopping rule always needs ``n``.
    initial_column : str, optional
        A column that marks the initial units with 1, or with the number of times that each was drawn.
    n : int, optional
        The number of initial units to draw at random. With a stopping rule, the least number.
    until_found : int, optional
        A stopping rule: initial units are drawn one at a time until they hit so many networks.
    budget : int, optional
        A stopping rule: they are drawn until so many units are visited. The last network is still finished.
    id : str, optional
        The column of ids. By default, the frame's index.
    neighbours : {"rook", "queen"}, float, Graph or W, default "rook"
        Who is a neighbour: units that share a side, units that share a side or a corner, units within a
        distance, or the links of a libpysal graph.
    design : {"simple", "jumped", "interpolated", "generalised", "none"}, default "simple"
        How the sample grows: to the neighbours, over them (Park, Kim and Son 2007), or not at all.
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
    known : str, optional
        A column that marks with 1 the units known beforehand to be rich. They are always visited, and grow as usual.
    primary : str, optional
        A column of primary units, such as transects. The initial sample is ``n`` whole ones.
    aux : str, optional
        The column of an auxiliary variable, for the ratio estimators.
    aux_mean : float, optional
        The population mean of ``aux``, if its column is not complete.
    estimators : str or sequence of str, optional
        The estimators to compute, such as ``["ht", "hh"]``. By default, all that are valid.
    limits : {"log", "t", "normal"}, default "log"
        The scale of the confidence interval.
    ceiling : float or sequence of float, optional
        The most that one unit outside the known networks could hold: one number, or one for each value. The
        limits then allow for rich units that were not seen (Fay and Feuer 1997).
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

    After a stopping rule these are all biased, and only ``murthy`` is given (Salehi and Seber 2002).

    References
    ----------
    Thompson, S. K. (1990). Adaptive cluster sampling. *Journal of the American Statistical Association*
    85, 1050–1059.

    Thompson, S. K. (1991). Stratified adaptive cluster sampling. *Biometrika* 78, 389–397.

    Salehi, M. M. (1999). Rao-Blackwell versions of the Horvitz-Thompson and Hansen-Hurwitz in adaptive
    cluster sampling. *Environmental and Ecological Statistics* 6, 183–195.

    Salehi, M. M. (2003). Comparison between Hansen-Hurwitz and Horvitz-Thompson estimators for adaptive
    cluster sampling. *Environmental and Ecological Statistics* 10, 115–127.

    Salehi, M. M. and Seber, G. A. F. (2002). Unbiased estimators for restricted adaptive cluster sampling.
    *Australian & New Zealand Journal of Statistics* 44, 63–74.

    Fay, M. P. and Feuer, E. J. (1997). Confidence intervals for directly standardized rates: a method based
    on the gamma distribution. *Statistics in Medicine* 16, 791–801.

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
    given = dict(locals())
    with collect_warnings() as warnings:
        scheme = Scheme(frame, given)
        variables = Variables(scheme, value, [condition], points, where=where, count=count)
        (trigger,), names = variables.triggers, variables.names
        ways = dict(zip(names, limits_for(len(names), limits, level, ceiling), strict=True))
        numeric = list(dict.fromkeys([*names, *trigger.numeric]))
        read = dict(zip(numeric, together(variables.of, numeric), strict=True))
        (growth,), tested = scheme.designs([design], trigger), variables.tested_by(trigger)
        start = InitialSample.of(scheme, growth, tested, given)
        wanted, added = as_list(estimators), added_estimators()
        ours = [name for name in wanted if name not in added]
        if ours or not wanted:
            ours = choose(ours, growth, scheme.initial_design, aux=aux is not None, stops=bool(start.rule))

        final, networks = grow(growth, start.units, tested, scheme.known)
        if scheme.is_partial:
            if networks.meets.any():
                require_cells(scheme.plots, neighbours)
            growing = networks.meets & (design != "none")
            warn_of_gaps(
                scheme.neighbourhood, scheme.options["neighbours"], growing, final, scheme.ids, scheme.source
            )
        values = {name: read[name] for name in names}
        needed = variables.cells(trigger, tested) | values
        together(lambda name: variables.require(name, needed[name], final), needed)
        warn_of_unsearched(scheme.frame, final, scheme.ids, besides=[*needed, known, initial_column])
        values = {name: np.where(final, numbers, 0.0) for name, numbers in values.items()}
        start.check(networks, scheme.source)
        x, x_mean = auxiliary(scheme, variables, aux, aux_mean, final)
        units = units_layer(variables.frame, networks, final, start.units)
        # The ids repeat the sample however it was given, and only one way of giving it is allowed.
        by_ids = {"initial": scheme.ids[start.units].tolist(), "n": start.rule and n, "initial_column": None}
        as_read = {**scheme.options, "value": as_option(names), "condition": str(trigger), **by_ids}
        options = ESTIMATE.record(given | as_read, n=n, initial_column=initial_column)

        tables = []
        for name, numbers in values.items():
            check_ceiling(scheme, networks, name, numbers, ways[name])
            analysis = Analysis(start.draws, networks, numbers, x, x_mean, start.rule)
            seen = units.loc[final, ["role", "network", "initial"]].assign(value=numbers[final])
            sample = Sample(
                units=seen.set_axis(scheme.ids[final]),
                population_size=scheme.population_size,
                options=options,
            )
            table, found, inclusion = _table(
                analysis, start.sample, ours, added_rows(added, wanted, sample), ways[name]
            )
            tables.append(table.assign(variable=name)[["variable", *table.columns]])
        table = pd.concat(tables, ignore_index=True)
        if may_be_partial := bool(final.all()) and population_size is None and start.seed is None:
            warn(
                f"The sample reaches every row of {scheme.source}. Is that the whole population? If it holds only "
                "the plots visited, these estimates are wrong: give the number of all units with --population-size."
            )
        warn_of_doubts(
            table, start.draws, growth, found, known=known is not None, ceiling=ceiling is not None
        )
        found_networks = networks_layer(scheme, analysis.of_y, start.sample, values, stopped=bool(start.rule))
        polygons = scheme.neighbourhood.polygons
        counted = {name: float(y.sum()) if y.min() >= 0 else np.nan for name, y in values.items()}
    return Estimate(
        estimates=table,
        units=units,
        networks=found_networks,
        population_size=scheme.population_size,
        initial_size=start.draws.n,
        final_size=int(final.sum()),
        p_missed=1 - inclusion,
        options=options,
        seed=start.seed,
        warnings=tuple(warnings),
        workings=EstimateWorkings(
            scheme.describe([growth]), polygons, analysis.of_y, start.rule, ways, may_be_partial, counted
        ),
        inputs=paths_of(scheme.frame, points),
    )


def _table(
    analysis: Analysis, sample: IntArray, ours: Sequence[str], added: Mapping[str, Row], limits: Limits
) -> tuple[pd.DataFrame, int, float]:
    """One variable's estimates; the number of networks found; and the least inclusion probability."""
    samples = analysis.outcomes(ours, sample[None])
    samples.rows.update({name: np.array(row)[:, None] for name, row in added.items()})
    offered = [*ours, *added]
    names = [*offered, CENSUS] if analysis.is_census(samples)[0] else offered
    rows = pd.DataFrame([samples.rows[name][:, 0] for name in names], columns=Row._fields)
    lower, upper = np.hstack([analysis.limits(samples, name, limits) for name in names])
    variances, size = rows[["variance", "variance_rb"]], analysis.draws.population_size
    rounding = (variances < 0) & (variances > -1e-14 * np.abs(analysis.values).max() ** 2)
    table = pd.DataFrame(
        {
            "estimator": names,
            "mean": rows["mean"],
            **variances.mask(rounding, 0.0),
            "lower": lower,
            "upper": upper,
            "total": rows["mean"] * size,
            "total_lower": lower * size,
            "total_upper": upper * size,
            "ratio": rows["ratio"],
            "quote": np.equal(names, analysis.quoted(samples, offered, limits)),
        }
    )
    return table, int(samples.found[0]), float(analysis.least_inclusion(samples)[0])
