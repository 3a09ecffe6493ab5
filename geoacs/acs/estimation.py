"""`estimate`: from a map of values and an initial sample to a table of estimates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.analysis import CENSUS, Analysis, Samples
from geoacs.acs.change import with_changes
from geoacs.acs.designs import Design, Growth
from geoacs.acs.estimators import added_estimators, choose
from geoacs.acs.ground import Ground, over_ground
from geoacs.acs.limits import Limits, check_ceiling, limits_for, warn_of_weak_limits
from geoacs.acs.networks import grow
from geoacs.acs.plugins import Sample, added_rows
from geoacs.acs.population import Population, needing_no_bias
from geoacs.acs.prior import Prior, PriorSource
from geoacs.acs.result import Drawn, Estimate, EstimateWorkings, networks_layer, units_layer
from geoacs.acs.sequence import Progress, needed_draws
from geoacs.acs.specification import Effort, EstimateSpecification, Inference, Sampling, Selection, Where
from geoacs.acs.variables import Variables
from geoacs.acs.visited import check_plots
from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import Column, Columns, Seed, as_list, seed_or_fresh
from geoacs.core.errors import GeoacsError, together, warn
from geoacs.core.result import Result
from geoacs.options.acs import ESTIMATE
from geoacs.sampling.initial import Draw
from geoacs.sampling.initial_draws import Draws
from geoacs.sampling.stopping import StoppingRule
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing


@method(ESTIMATE)
def estimate(
    frame: gpd.GeoDataFrame,
    *,
    value: Columns,
    condition: str,
    points: gpd.GeoDataFrame | None = None,
    where: Where = None,
    count: Column | None = None,
    population_size: int | None = None,
    initial: Sequence[Any] | None = None,
    initial_column: Column | None = None,
    n: int | None = None,
    until_found: int | None = None,
    budget: int | None = None,
    id: Column | None = None,
    neighbours: Any = "rook",
    design: str = "simple",
    jump_above: float | None = None,
    replace: bool = False,
    size: Column | None = None,
    strata: Column | None = None,
    within: Column | None = None,
    known: Column | None = None,
    primary: Column | None = None,
    prior: PriorSource = None,
    prior_column: str | None = None,
    prior_distance: float | None = None,
    prior_share: float | None = None,
    draw: str | None = None,
    aux: Column | None = None,
    aux_mean: float | None = None,
    estimators: str | Sequence[str] | None = None,
    limits: str = "log",
    ceiling: float | Sequence[float] | None = None,
    level: float = 0.95,
    per: str | None = None,
    since: Result | None = None,
    missing: Missing = None,
    seed: Seed = None,
) -> Estimate:
    """Estimate the mean and total of a rare, clustered variable by adaptive cluster sampling.

    The sample grows from the initial units: whenever a unit meets the condition, its neighbours are
    added (Thompson 1990). Only values in the final sample are used; the others may be empty.

    Parameters
    ----------
    frame : GeoDataFrame
        One row for each unit of the population: polygons, or points that stand for their cells. A unit whose
        ``status`` is ``"inaccessible"`` counts as 0, and the sample does not grow from it.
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
    prior : str or GeoDataFrame, optional
        Where more is expected: a column, or a map from `geoacs.read_frame`. A raster is averaged over each unit.
        Polygons give the share that they cover. The estimators stay unbiased, however wrong it is.
    prior_column : str, optional
        The band or column of that map which holds the prior, or weights its features.
    prior_distance : float, optional
        The standard deviation of the Gaussian kernel by which points, lines and polygons fade with distance.
    prior_share : float, optional
        The share of each draw's chance that follows the prior, below 1. By default 2/3.
    draw : {"random", "spread"}, optional
        A spread draw takes two units from each of ``n / 2`` zones. It is the default with a prior.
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
    per : {"ha", "km2", "m2", "acre"}, optional
        Also give the density: the total over the area on the ground, in this unit.
    since : Survey or Estimate, optional
        An earlier survey of the same initial sample. The result then has the ``changes`` since.
    missing : float, str or sequence, optional
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed : int or Generator, optional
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

    With a prior, a draw takes unit i with the chance ``p_i = (1 - s) / N + s · prior_i / Σ prior``. A spread draw
    takes two from each zone h, so that ``α_k = 1 - Π_h (1 - p_h(k))²``, where ``p_h(k)`` is network k's share of it.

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
    spec = EstimateSpecification(
        value=value,
        condition=condition,
        design=design,
        population_size=population_size,
        initial=initial,
        initial_column=initial_column,
        aux_mean=aux_mean,
        per=per,
        effort=Effort(n=n, until_found=until_found, budget=budget),
        sampling=Sampling(
            id=id,
            missing=missing,
            known=known,
            draw=Draw(
                strata=strata,
                size=size,
                replace=replace,
                primary=primary,
                prior=None,
                prior_share=prior_share,
                draw=draw,
            ),
            growth=Growth(neighbours=neighbours, jump_above=jump_above, within=within),
        ),
        selection=Selection(where=where, count=count),
        inference=Inference(aux=aux, estimators=estimators, limits=limits, ceiling=ceiling, level=level),
    )
    result = _estimate(frame, points, Prior(prior, prior_column, prior_distance), spec, seed)
    return result if since is None else with_changes(result, since, level)


def _estimate(
    frame: gpd.GeoDataFrame,
    points: gpd.GeoDataFrame | None,
    prior: Prior,
    spec: EstimateSpecification,
    seed: Seed,
) -> Estimate:
    population = Population(frame, spec.sampling, spec.population_size)
    prior.guide(population)
    effort, inference = spec.effort, spec.inference
    variables = Variables(population, spec.value, [spec.condition], points, spec.selection)
    (trigger,), names = variables.triggers, variables.names
    limits = dict(zip(names, limits_for(len(names), inference), strict=True))
    numeric = list(dict.fromkeys([*names, *trigger.numeric]))
    read = dict(zip(numeric, together(variables.of, numeric), strict=True))
    unbiased_for = needing_no_bias(effort.until_found, effort.budget, inference.ceiling)
    (design,) = population.designs([spec.design], trigger, unbiased_for)
    tested = variables.tested(trigger)
    rule = population.stopping_rule(effort.n, effort.until_found, effort.budget)
    draws, sample, seed = _initial_sample(population, spec, design, rule, tested, seed)
    wanted, added = as_list(inference.estimators), added_estimators()
    ours = [name for name in wanted if name not in added]
    if ours or not wanted:
        ours = choose(
            ours, design, population.initial_design, aux=inference.aux is not None, stops=bool(rule)
        )

    final, networks = grow(design, initial := draws.units_of(sample), tested, population.known)
    if population.is_partial:
        check_plots(population, networks.meets, final, grows=spec.design != "none")
    if (inaccessible := final & variables.inaccessible).any():
        read |= {name: variables.reachable(name, final) for name in names}
    needed = variables.cells(trigger, tested) | {name: read[name] for name in names}
    together(lambda name: variables.require(name, needed[name], final), needed)
    variables.warn_of_unsearched(final, besides=[*needed, spec.sampling.known, spec.initial_column])
    values = {name: np.where(final, read[name], 0.0) for name in names}
    if rule:
        Progress(rule, draws, networks).check(sample, population.source, is_drawn=seed is not None)
    x, x_mean = variables.auxiliary(inference.aux, spec.aux_mean, final)
    units, ids = (
        units_layer(variables.frame, networks, final, initial, inaccessible),
        population.ids[initial].tolist(),
    )
    # The ids repeat the sample however it was given, and only one way of giving it is allowed.
    as_read = replace(
        spec, value=names if names[1:] else names[0], condition=str(trigger), initial=ids, initial_column=None
    )
    as_read = as_read if rule else replace(as_read, effort=replace(effort, n=None))
    options = prior.recorded(ESTIMATE, as_read.keywords(), n=effort.n, initial_column=spec.initial_column)

    tables, rows, reachable, area = [], {}, float(population.size), None
    drawn, finds = Drawn.of(population, draws, sample), []
    analyse = partial(Analysis, draws, networks, aux=x, aux_mean=x_mean, rule=rule)
    for name, numbers in values.items():
        check_ceiling(population, networks, name, numbers, limits[name])
        analysis = analyse(numbers)
        drawn.scores[name] = analysis.of_y.hh_by_draw[sample] * population.size
        drawn.certain[name] = analysis.of_y.certain * population.size
        if added:
            seen = units.loc[final, ["role", "network", "initial"]].assign(value=numbers[final])
            seen.index, sampling = population.ids[final], spec.sampling
            given = Sample(units=seen, population_size=population.size, options=options)
            rows = added_rows(
                added, wanted, given, bool(rule or sampling.known or sampling.draw.primary or draws.guided)
            )
        samples = analysis.outcomes(ours, sample[None])
        finds.append(int(samples.found[0]))
        samples.rows.update({name: np.array(row)[:, None] for name, row in rows.items()})
        tables.append(table := _table(name, analysis, samples, [*ours, *rows], limits[name]))
        estimates = (analyse, numbers, sample, table.copy(), ours, limits[name])
        if spec.per is not None:
            density, area = over_ground(Ground.of(population, final, inaccessible, spec.per), *estimates)
            table[["density", "density_lower", "density_upper"]] = density[["mean", "lower", "upper"]]
        if inaccessible.any():
            means, reachable = over_ground(Ground.of(population, final, inaccessible, None), *estimates)
            table["total_variance"] = table["variance"] * float(population.size) ** 2
            table[means.columns] = means
    table, found = pd.concat(tables, ignore_index=True), min(finds)
    if may_be_partial := bool(final.all()) and spec.population_size is None and seed is None:
        warn(
            f"The sample reaches every row of {population.source}. Is that the whole population? If it holds only "
            "the plots visited, these estimates are wrong: give the number of all units with --population-size."
        )
    warn_of_weak_limits(table, draws, design, found, len(population.known) > 0, bool(limits[name].ceiling))
    totals = {name: float(y.sum()) if y.min() >= 0 else np.nan for name, y in values.items()}
    description, polygons = population.describe([design]), population.neighbourhood.polygons
    return Estimate(
        estimates=table,
        units=units,
        networks=networks_layer(population, analysis.of_y, sample, values, stopped=bool(rule)),
        population_size=population.size,
        initial_size=draws.n,
        final_size=int(final.sum()),
        p_missed=1 - float(analysis.least_inclusion(samples)[0]),
        inaccessible=population.ids[inaccessible].tolist(),
        reachable_share=reachable / population.size,
        area=area,
        options=options,
        seed=seed,
        workings=EstimateWorkings(
            description, polygons, analysis.of_y, rule, ids, may_be_partial, totals, drawn
        ),
    )


def _initial_sample(
    population: Population,
    spec: EstimateSpecification,
    design: Design,
    rule: StoppingRule | None,
    tested: FloatArray,
    seed: Seed,
) -> tuple[Draws, IntArray, int | None]:
    """The sample that is named, marked or drawn; its draws; and its seed, if it was drawn here."""
    initial, n = population.initial_design, spec.effort.n
    ways = (spec.initial is not None) + (spec.initial_column is not None)
    if ways > 1 or (rule is None and ways + (n is not None) != 1):
        raise GeoacsError(
            "Give the initial sample in exactly one way: its ids (--initial), a column that marks it "
            "(--initial-column), or a number of units to draw (--n)."
        )
    if spec.initial_column is not None:
        return *initial.of_sample(population.marked_units(spec.initial_column)), None
    if n is None or ways:
        return *initial.of_sample(initial.units_named(as_list(spec.initial), population.named_units)), None
    if population.is_partial:
        raise GeoacsError(
            f"{population.source} holds only some of the units (--population-size), so no sample can be drawn "
            "from it. Say which plots were the initial ones, with --initial or --initial-column."
        )
    draws, rng = initial.of_size(n), np.random.default_rng(seed := seed_or_fresh(seed))
    if rule is None:
        return draws, draws.draw(rng, 1)[0], seed
    sample = needed_draws(rule, draws, design, rng.permutation(draws.choices), tested, population.known)
    return initial.of_size(len(sample)), sample, seed


def _table(
    variable: str, analysis: Analysis, samples: Samples, offered: list[str], limits: Limits
) -> pd.DataFrame:
    """One variable's estimates."""
    names = [*offered, CENSUS] if analysis.is_census(samples)[0] else offered
    mean, variance, variance_rb, _, ratio = np.hstack([samples.rows[name] for name in names])
    lower, upper = np.hstack([analysis.limits(samples, name, limits) for name in names])
    variances, size = (
        pd.DataFrame({"variance": variance, "variance_rb": variance_rb}),
        analysis.draws.population_size,
    )
    rounding = (variances < 0) & (variances > -1e-14 * np.abs(analysis.values).max() ** 2)
    table = pd.DataFrame(
        {"variable": variable, "estimator": names, "mean": mean, **variances.mask(rounding, 0.0)}
    )
    table = table.assign(
        lower=lower, upper=upper, total=mean * size, total_lower=lower * size, total_upper=upper * size
    )
    return table.assign(ratio=ratio, quote=np.equal(names, analysis.quoted(samples, offered, limits)))
