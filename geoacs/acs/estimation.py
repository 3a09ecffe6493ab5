"""`estimate`: from a map of values and an initial sample to a table of estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.estimators import Estimators
from geoacs.acs.family import Family, Row, choose
from geoacs.acs.intervals import SCALES, confidence_limits, variance_for_limits
from geoacs.acs.layers import networks_layer, units_layer
from geoacs.acs.networks import grow
from geoacs.acs.plugins import Sample, added_estimators, run_added
from geoacs.acs.scheme import Scheme
from geoacs.acs.starts import Start
from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.checks import as_list, confidence, finite, one_of, seed_or_fresh
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, warn
from geoacs.core.result import Result, paths_of
from geoacs.tables.codes import Missing, graded_codes
from geoacs.tables.columns import column_source

FEW_NETWORKS = 5
_BEST_FIRST = (
    "census",
    "ht-rb",
    "ht-edge",
    "ht",
    "hh-rb",
    "hh-networks",
    "hh-edge",
    "hh",
    "ht-rb-ratio",
    "ht-ratio",
)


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
    population_size, initial_size, final_size : int
        N, n, and the number of distinct units visited.
    """

    estimates: pd.DataFrame
    units: gpd.GeoDataFrame
    networks: gpd.GeoDataFrame
    population_size: int
    initial_size: int
    final_size: int
    _polygons: GeometryArray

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
    frame
        One row for each unit of the population: polygons, or points that stand for their cells.
    value
        The column to estimate.
    condition
        When a unit's neighbours are added, such as ``">=0.1"``.
    initial, initial_column, n
        The initial sample, in one of three ways: its ids, a column that marks it with 1, or a size to
        draw at random.
    id
        The column of ids; by default the frame's index.
    neighbours
        ``"rook"``, ``"queen"``, a distance, or a libpysal ``Graph`` or ``W``.
    design, jump_above
        ``"simple"``, ``"jumped"``, ``"interpolated"``, or ``"generalised"``, which jumps from values
        above ``jump_above`` and steps from the others.
    replace, size, strata
        How the initial sample is drawn, if not simply at random: with replacement; with replacement and
        probability proportional to a column; or within the strata of a column.
    within
        A column of blocks whose borders the sample does not grow across.
    aux, aux_mean
        A column for the ratio estimators, and its population mean if the column is not complete.
    estimators
        The estimators to compute; by default all that are valid.
    limits, level
        The scale of the confidence limits (``"log"``, ``"t"`` or ``"normal"``) and their level.
    missing
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed
        For the draw of ``n`` units.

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
        scheme = Scheme(frame, id, neighbours, jump_above, replace, size, strata, within, missing)
        frame = scheme.frame
        level, limits = confidence(level), one_of("limits", limits, SCALES)
        column = scheme.intake.column(value, "--value")
        values = scheme.intake.unscreened(column)
        start, drawn, seed = _initial_sample(scheme, initial, initial_column, n, seed)
        wanted, added = as_list(estimators), added_estimators()
        ours = [name for name in wanted if name not in added]
        names = choose(ours, design, start, aux=aux is not None) if ours or not wanted else []
        (rule,) = scheme.designs([design], condition, column)

        final, networks = grow(rule, drawn, values)
        _require(scheme, column, values, final)
        x, x_mean = _auxiliary(scheme, aux, aux_mean, final)
        of_y = Estimators(start, networks, np.where(final, values, 0.0))
        of_x = None if x is None else Estimators(start, networks, np.where(final, x, 0.0))
        family = Family(of_y, drawn, np.unique(networks.label[final]), of_x, x_mean)
        found = len(np.unique(networks.label[drawn[networks.meets[drawn]]]))
        units = units_layer(scheme, networks, final, drawn)
        options: dict[str, Any] = {
            "value": column,
            "condition": str(rule.condition),
            "initial": scheme.ids[drawn].tolist(),
        }
        options |= {"design": design, **scheme.options(), "aux": aux, "aux_mean": aux_mean}
        options |= {"estimators": estimators, "limits": limits, "level": level}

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
        table = _with_limits(rows, start, values[final], len(frame), found, limits, level)
        table["quote"] = table["estimator"] == _to_quote(rows, found)
        _warn_of_doubts(table, start, design, found, len(frame))
        found_networks = networks_layer(scheme, networks, drawn, values, of_y.inclusion)
    return Estimate(
        estimates=table,
        units=units,
        networks=found_networks,
        population_size=len(frame),
        initial_size=start.n,
        final_size=int(final.sum()),
        options=options,
        seed=seed,
        warnings=tuple(warnings),
        _polygons=scheme.neighbourhood.polygons,
        inputs=paths_of(frame),
    )


def _initial_sample(
    scheme: Scheme, initial: Sequence[Any] | None, column: str | None, n: int | None, seed: int | None
) -> tuple[Start, IntArray, int | None]:
    if sum(way is not None for way in (initial, column, n)) != 1:
        raise GeoacsError(
            "Give the initial sample in exactly one way: its ids (--initial), a column that marks it "
            "(--initial-column), or a number of units to draw (--n)."
        )
    if n is not None:
        start, seed = scheme.start(n), seed_or_fresh(seed)
        return start, start.draw(np.random.default_rng(seed), 1)[0], seed
    units = scheme.named_units(as_list(initial)) if column is None else scheme.marked_units(column)
    return *scheme.start_of(units), None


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


def _with_limits(
    rows: pd.DataFrame, start: Start, seen: FloatArray, size: int, found: int, scale: str, level: float
) -> pd.DataFrame:
    mean = rows["mean"].to_numpy()
    lower, upper = confidence_limits(
        mean,
        variance_for_limits(rows["variance"], rows["unimproved"]),
        scale=scale,
        level=level,
        degrees_of_freedom=start.degrees_of_freedom,
        seen=seen.sum() / size if seen.min() >= 0 else None,
        found=found > 0,
    )
    if len(seen) == size:  # every unit was visited, so the mean is known
        lower = upper = np.full(len(rows), seen.mean())
    table = rows.drop(columns="unimproved").rename_axis("estimator").reset_index()
    variances = table[["variance", "variance_rb"]]
    table[variances.columns] = variances.mask((variances < 0) & (variances > -1e-14 * seen.max() ** 2), 0.0)
    return table.assign(
        lower=lower, upper=upper, total=mean * size, total_lower=lower * size, total_upper=upper * size
    )


def _to_quote(rows: pd.DataFrame, found: int) -> str:
    """The best unbiased estimator, or its ratio version where enough networks show that to be better."""
    best = next((name for name in _BEST_FIRST if name in rows.index), rows.index[0])
    ratio, variance = f"{best}-ratio", rows["unimproved"]
    return (
        ratio if ratio in rows.index and found >= FEW_NETWORKS and variance[ratio] < variance[best] else best
    )


def _warn_of_doubts(table: pd.DataFrame, start: Start, design: str, found: int, size: int) -> None:
    def named(rows: pd.Series) -> str:
        return listed(table["estimator"][rows], most=len(table))

    if design == "interpolated":
        warn("The interpolated design guesses the values of skipped units, so its estimates are biased.")
    if (negative := (table["variance"] < 0) | (table["variance_rb"] < 0)).any():
        warn(
            f"A variance estimate is negative for {named(negative)}, as an unbiased one can be. It is "
            "shown as it is; where `variance` is negative, the limits use the unimproved estimator's."
        )
    if (undefined := table["mean"].isna()).any():
        warn(f"The auxiliary variable is estimated as 0, so there is no ratio for {named(undefined)}.")
    if (table["lower"] == table["upper"]).any():
        warn(f"All {size:,} units were visited, so both limits are the true mean.")
    elif not start.has_variance:
        warn("A variance needs two initial units, in every stratum if there are strata: there are no limits.")
    elif not found:
        warn(
            "No initial unit meets the condition, so this sample cannot bound the total: clusters of any "
            "richness may have been missed. There are no limits."
        )
    else:
        if found < FEW_NETWORKS:
            warn(
                f"The initial sample hit only {counted(found, 'network')}. The limits rest on so few that "
                "they can miss by far: richer networks may have gone unseen."
            )
        if (below := table["mean"] < table["lower"]).any():
            warn(
                f"The total from {named(below)} is less than the sample saw, so it lies below its own lower limit."
            )
        if (unbounded := table["upper"].isna() & ~undefined).any():
            warn(
                f"There is no upper limit for {named(unbounded)}: the variance estimate is not above 0, "
                "or gives a limit below what was seen."
            )
