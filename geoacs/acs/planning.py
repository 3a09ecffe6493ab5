"""`plan`: designs, conditions and sample sizes compared before any fieldwork."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.growth.designs import Design
from geoacs.acs.growth.networks import Networks
from geoacs.acs.inference.family import choose
from geoacs.acs.inference.intervals import SCALES
from geoacs.acs.performance import EXACT, Performance, all_networks
from geoacs.acs.scheme import Description, Scheme
from geoacs.core.arrays import FloatArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import as_list, confidence, one_of, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, warn
from geoacs.core.result import Result, paths_of
from geoacs.core.work import each
from geoacs.options.acs import PLAN
from geoacs.sampling.initial import InitialDesign
from geoacs.sampling.initial_draws import Draws
from geoacs.tables.codes import Missing

_USUAL = ("ht", "ht-rb", "hh", "hh-rb", "ht-ratio", "hh-ratio")
COLUMNS = (
    *("design", "condition", "n", "estimator", "bias", "variance", "expected_size", "efficiency", "p_empty"),
    *("coverage", "size_median", "size_95", "exact"),
)


@dataclass(frozen=True)
class PlanWorkings:
    """What reports need of a plan."""

    description: Description


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Plan(Result):
    """How each design would perform on the given population.

    Attributes
    ----------
    plans : DataFrame
        A row for each ``design``, ``condition``, ``n`` and ``estimator``. ``bias`` and ``variance`` are of
        the mean, and simulated unless ``exact``. ``efficiency`` is the variance of a simple random sample
        of the ``expected_size`` over the mean squared error; ``p_empty`` is the chance of finding
        nothing. ``coverage`` and the final size's ``size_median`` and ``size_95`` are simulated.
    population_size : int
        N, the number of units in the frame.
    true_mean : float
        The mean of all their values.
    """

    plans: pd.DataFrame
    population_size: int
    true_mean: float
    workings: PlanWorkings

    command = "acs plan"

    def _figures(self) -> dict[str, Any]:
        return {"population_size": self.population_size, "true_mean": self.true_mean, "plans": self.plans}

    def _layers(self) -> dict[str, pd.DataFrame]:
        return {"plans": self.plans}


class Case(NamedTuple):
    """One design, condition and sample size, with all that is needed to assess it."""

    design: str
    condition: str
    draws: Draws
    networks: Networks
    values: FloatArray
    aux: FloatArray | None
    estimators: Sequence[str]


def plan(
    frame: gpd.GeoDataFrame,
    *,
    value: str,
    condition: str | Sequence[str],
    n: int | Sequence[int],
    design: str | Sequence[str] = "simple",
    id: str | None = None,
    neighbours: Any = "rook",
    jump_above: float | None = None,
    replace: bool = False,
    size: str | None = None,
    strata: str | None = None,
    within: str | None = None,
    aux: str | None = None,
    estimators: str | Sequence[str] | None = None,
    replicates: int = 1000,
    limits: str = "log",
    level: float = 0.95,
    missing: Missing = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Plan:
    """Compare adaptive designs on a pilot map or a simulated population, whose values are all known.

    Every combination of ``condition``, ``n`` and ``design`` is assessed.

    Parameters
    ----------
    frame : GeoDataFrame
        One row for each unit of the population: polygons, or points that stand for their cells.
    value : str
        The column of pilot or simulated values. Every unit needs one.
    condition : str or sequence of str
        The conditions to compare, such as ``[">0", ">2"]``.
    n : int or sequence of int
        The initial sample sizes to compare.
    design : str or sequence of str, default "simple"
        The designs to compare: ``"simple"``, ``"jumped"``, ``"interpolated"`` or ``"generalised"``.
    id : str, optional
        The column of ids. By default, the frame's index.
    neighbours : {"rook", "queen"}, float, Graph or W, default "rook"
        Who is a neighbour: units that share a side, units that share a side or a corner, units within a
        distance, or the links of a libpysal graph.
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
    estimators : str or sequence of str, optional
        Those to compare, or ``"all"``. By default ``ht`` and ``hh``, with their ``-rb`` and ``-ratio``
        versions where valid.
    replicates : int, default 1000
        The number of simulated samples, which are the same for every design. With 0, only the exact
        figures are given.
    limits : {"log", "t", "normal"}, default "log"
        The scale of the confidence interval.
    level : float, default 0.95
        The confidence level.
    missing : float, str or sequence, optional
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed : int, optional
        The seed for the simulated samples. If none is given, one is drawn and recorded.
    executor : concurrent.futures.Executor, optional
        Runs the combinations. By default they run in this process.

    Returns
    -------
    Plan
        The precision, effort and coverage of each combination and estimator.

    Notes
    -----
    With ``q(S)`` the chance that the initial sample misses the units S (Thompson 1990)::

        expected_size = Σ_i (1 - q(the units that lead to i))
        p_empty       = q(the units that meet the condition)
        efficiency    = σ² (1 / expected_size - 1 / N) / (variance + bias²)

    References
    ----------
    Thompson, S. K. (1990). Adaptive cluster sampling. *Journal of the American Statistical Association*
    85, 1050–1059.

    Thompson, S. K. (1991). Stratified adaptive cluster sampling. *Biometrika* 78, 389–397.

    Park, J.-S., Kim, Y.-W. and Son, C.-K. (2007). Modified adaptive cluster sampling designs. In Korean.

    Examples
    --------
    >>> import shapely
    >>> row = gpd.GeoDataFrame({"nests": [0, 4, 8, 0, 0, 0]},
    ...                        geometry=[shapely.box(x, 0, x + 1, 1) for x in range(6)])
    >>> plan(row, value="nests", condition=">0", n=1, replicates=0).plans[["estimator", "expected_size"]]
      estimator  expected_size
    0        ht            2.0
    1        hh            2.0
    """
    with collect_warnings() as warnings:
        scheme = Scheme(frame, locals())
        frame = scheme.frame
        check_cap("replicates", whole("replicates", replicates, least=0), "--replicates", "Choose fewer.")
        level, limits, seed = confidence(level), one_of("limits", limits, SCALES), seed_or_fresh(seed)
        column = scheme.intake.column(value, "--value")
        compared = {"condition": as_list(condition), "n": as_list(n), "design": as_list(design)}
        options = PLAN.record({**locals(), **scheme.options, **compared, "value": column})
        values = _complete(scheme, column)
        x = None if aux is None else _complete(scheme, scheme.intake.column(aux, "--aux"))
        all_draws = [scheme.initial_design.of_size(count) for count in options["n"]]
        rules = [
            rule for text in options["condition"] for rule in scheme.designs(options["design"], text, column)
        ]
        if not all_draws or not rules:
            raise GeoacsError(
                "There is nothing to compare. Give at least one condition, one n and one design."
            )

        cases = []
        for rule in rules:
            names = _estimators(as_list(estimators), rule, scheme.initial_design, aux is not None, replicates)
            networks = all_networks(rule, values)
            if not networks.meets.any():
                warn(f'No unit has "{column}" {rule.condition}, so the sample would never grow.')
            cases += [
                Case(rule.name, str(rule.condition), draws, networks, values, x, names) for draws in all_draws
            ]
        tables = each(partial(assess, replicates, limits, level, seed), cases, "Planning", executor)
    return Plan(
        plans=pd.concat(tables, ignore_index=True),
        population_size=len(frame),
        true_mean=float(values.mean()),
        options=options,
        workings=PlanWorkings(scheme.describe(rules)),
        seed=seed if replicates else None,
        warnings=tuple(warnings),
        inputs=paths_of(frame),
    )


def assess(replicates: int, scale: str, level: float, seed: int, case: Case) -> pd.DataFrame:
    """The rows of one case."""
    performance = Performance(case.draws, case.networks, case.values, case.aux)
    rng = np.random.default_rng([seed, case.draws.n])
    samples = performance.simulate(case.estimators, replicates, rng) if replicates else None
    shared = {"design": case.design, "condition": case.condition, "n": case.draws.n}
    shared |= {"expected_size": performance.expected_size, "p_empty": performance.p_empty}
    rows = []
    for name in case.estimators:
        exact = name in EXACT or samples is None
        bias, variance = (
            performance.exact(name) if samples is None or exact else performance.simulated(samples, name)
        )
        error = variance + bias**2
        row = {**shared, "estimator": name, "bias": bias, "variance": variance, "exact": exact}
        row["efficiency"] = performance.simple_random_variance / error if error > 0 else np.nan
        if samples is not None:
            row["coverage"] = performance.covered(samples, name, scale, level).mean()
            row["size_median"], row["size_95"] = np.quantile(
                samples.sizes, [0.5, 0.95], method="inverted_cdf"
            )
            if np.isnan(samples.rows[name][0]).any():
                warn("Some samples estimate the auxiliary variable as 0. The ratio rows leave those out.")
        rows.append(row)
    return pd.DataFrame(rows, columns=COLUMNS)


def _complete(scheme: Scheme, column: str) -> FloatArray:
    values = scheme.intake.numbers(column)
    if (empty := np.isnan(values)).any():
        raise GeoacsError(
            f'{scheme.source}: "{column}" is empty for {counted(int(empty.sum()), "unit")}: '
            f"{listed(scheme.ids[empty])}. A plan needs a value for every unit: enter 0 where there is "
            "nothing, or plan on a simulated population."
        )
    return values


def _estimators(
    wanted: list[str], design: Design, initial: InitialDesign, aux: bool, replicates: int
) -> list[str]:
    if wanted in ([], ["all"]):
        valid = [name for name in choose([], design, initial, aux=aux) if replicates or name in EXACT]
        return valid if wanted else [name for name in _USUAL if name in valid]
    names = choose(wanted, design, initial, aux=aux)
    if not replicates and (simulated := [name for name in names if name not in EXACT]):
        raise GeoacsError(
            f"The variance of {listed(simulated)} is found by simulation. Give --replicates above 0."
        )
    return names
