"""`plan`: designs, conditions and sample sizes compared before any fieldwork."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.cases import Case, affordable, assess, thresholds
from geoacs.acs.ceilings import check_ceiling, limits_for
from geoacs.acs.growth.designs import Design, NotAdaptive
from geoacs.acs.growth.networks import Networks
from geoacs.acs.inference.family import UNIMPROVED, choose
from geoacs.acs.records import Where
from geoacs.acs.scheme import Description, Scheme
from geoacs.acs.trigger import Trigger
from geoacs.acs.variables import Variables
from geoacs.core.caps import check_cap
from geoacs.core.checks import as_list, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, collect_warnings, listed, together, warn
from geoacs.core.origin import paths_of
from geoacs.core.result import Result
from geoacs.core.work import each
from geoacs.options.acs import PLAN
from geoacs.sampling.initial import InitialDesign
from geoacs.sampling.stopping import StoppingRule
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing

_USUAL = ("ht", "ht-rb", "hh", "hh-rb", "ht-ratio", "ht-rb-ratio", "hh-ratio", "hh-rb-ratio")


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
        A row for each ``design``, ``condition``, ``n``, stopping rule (``until_found``, ``budget``) and
        ``estimator``. ``bias`` and ``variance`` are of the mean, and simulated unless ``exact``. ``efficiency`` is
        the variance of a simple random sample of the ``expected_size`` over the mean squared error, and
        ``efficiency_error`` is the standard error of its simulation. ``p_empty`` is the chance of finding
        nothing. ``coverage``, the median ``width`` of the limits of the mean, and the final size's ``size_median``
        and ``size_95`` are simulated. ``quote`` marks each case's line that `estimate` would quote; where that
        differs between samples, it has a row of its own, named ``quoted``. ``best`` marks the one row to follow.
    adapt : bool
        Whether some adaptive case is clearly more precise than not adapting, for the same effort.
    population_size : int
        N, the number of units in the frame.
    true_mean : float
        The mean of all their values.
    """

    plans: pd.DataFrame
    adapt: bool
    population_size: int
    true_mean: float
    workings: PlanWorkings

    command = "acs plan"

    def _figures(self) -> dict[str, Any]:
        return {
            "population_size": self.population_size,
            "true_mean": self.true_mean,
            "adapt": self.adapt,
            "plans": self.plans,
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        return {"plans": self.plans}


@method(PLAN)
def plan(
    frame: gpd.GeoDataFrame,
    *,
    value: str,
    condition: str | Sequence[str] | None = None,
    n: int | Sequence[int] | None = None,
    budget: int | None = None,
    until_found: int | Sequence[int] | None = None,
    points: gpd.GeoDataFrame | None = None,
    where: Where = None,
    count: str | None = None,
    design: str | Sequence[str] = "simple",
    id: str | None = None,
    neighbours: Any = "rook",
    jump_above: float | None = None,
    replace: bool = False,
    size: str | None = None,
    strata: str | None = None,
    within: str | None = None,
    known: str | None = None,
    primary: str | None = None,
    aux: str | None = None,
    estimators: str | Sequence[str] | None = None,
    replicates: int = 1000,
    limits: str = "log",
    ceiling: float | None = None,
    level: float = 0.95,
    missing: Missing = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Plan:
    """Compare adaptive designs on a pilot map or a simulated population, whose values are all known.

    Every combination of ``condition``, ``n`` and ``design`` is assessed. Give those, or a ``budget``:
    stopping at it is then compared with the fixed ``n`` that costs as much on average, and with not adapting.

    Parameters
    ----------
    frame : GeoDataFrame
        One row for each unit of the population: polygons, or points that stand for their cells.
    value : str
        The column of pilot or simulated values. Every unit needs one.
    condition : str or sequence of str, optional
        The conditions to compare, such as ``[">0", ">2"]`` or ``"cover>10 or nests>0"``. With a ``budget`` and
        none, up to six thresholds of the value are tried.
    n : int or sequence of int, optional
        The initial sample sizes to compare. With a stopping rule, the least ones.
    budget : int, optional
        The number of units that can be visited.
    until_found : int or sequence of int, optional
        Stopping rules to compare: draw until so many networks are hit, or until any ``budget`` is spent.
    points : GeoDataFrame, optional
        Finds, such as GPS points, which are counted or summed in each unit as in `estimate`.
    where : str or sequence of str, optional
        Tests that a row of ``points`` must pass, such as ``"age=fresh"``. Repeated ``=`` tests of one column mean "or".
    count : str, optional
        The column of ``points`` that says how many were found, if its name is not obvious; or ``"none"``, to
        count each point as 1.
    design : str or sequence of str, default "simple"
        The designs to compare: ``"simple"``, ``"jumped"``, ``"interpolated"``, ``"generalised"`` or ``"none"``.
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
    known : str, optional
        A column that marks with 1 the units known beforehand to be rich. They are always visited, and grow as usual.
    primary : str, optional
        A column of primary units, such as transects. The initial sample is ``n`` whole ones.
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
    ceiling : float, optional
        The most that one unit outside the known networks could hold, from which the limits are then set.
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

    With ``known`` units, the simple random sample visits those too, and draws from the others.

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
    given = dict(locals())
    with collect_warnings() as warnings:
        scheme = Scheme(frame, given | {"until_found": as_list(until_found) or None})
        check_cap("replicates", whole("replicates", replicates, least=0), "--replicates", "Choose fewer.")
        (way,), seed = limits_for(1, limits, level, ceiling), seed_or_fresh(seed)
        compared = {name: as_list(given[name]) for name in ("condition", "n", "design", "until_found")}
        if not compared["design"] or (budget is None and not (compared["condition"] and compared["n"])):
            raise GeoacsError(
                "There is nothing to compare. Give at least one --condition, one --n and one --design; or a --budget."
            )
        variables = Variables(scheme, [value], compared["condition"], points, where=where, count=count)
        (column,) = variables.names
        options = PLAN.record({**given, **scheme.options, **compared, "value": column})
        needed = [column, *([] if aux is None else [scheme.intake.column(aux, "--aux")])]
        values, x = (*together(variables.complete, needed), None)[:2]
        assert values is not None
        triggers = variables.triggers or [
            Trigger.of(text, [column], scheme.frame) for text in thresholds(values)
        ]

        cases: list[Case] = []
        designs: list[Design] = []
        for trigger in triggers:
            tested = variables.tested_by(trigger)
            together(lambda cells: variables.complete(*cells), variables.cells(trigger, tested).items())
            growths = scheme.designs(options["design"], trigger)
            if not growths[0].condition(tested).any():
                warn(f'No unit meets "{trigger}", so the sample would never grow.')
            if budget is not None and not designs and NotAdaptive.name not in options["design"]:
                growths.insert(0, NotAdaptive(growths[0].condition, scheme.neighbourhood, None))
            designs += growths
            for growth in growths:
                networks = Networks.of_population(growth, tested, scheme.known)
                if growth.name in options["design"]:
                    check_ceiling(scheme, networks, column, values, way)
                for number, rule in _efforts(scheme, growth, networks, options):
                    names = _estimators(growth, scheme.initial_design, rule, options)
                    draws = scheme.initial_design.of_size(number)
                    cases.append(Case(growth.name, str(trigger), draws, rule, networks, values, x, names))
        tables = each(partial(assess, replicates, way, seed), cases, "Planning", executor)
    plans = pd.concat(tables, ignore_index=True)
    best, adapt = _decide(plans)
    return Plan(
        plans=plans.assign(best=plans.index == best),
        adapt=adapt,
        population_size=len(values),
        true_mean=float(values.mean()),
        options=options,
        workings=PlanWorkings(scheme.describe(designs)),
        seed=seed if replicates else None,
        warnings=tuple(warnings),
        inputs=paths_of(scheme.frame, points),
    )


def _efforts(
    scheme: Scheme, design: Design, networks: Networks, options: Mapping[str, Any]
) -> Iterator[tuple[int, StoppingRule | None]]:
    """Each number of draws to try, with its stopping rule if it has one."""
    budget, sizes, ends = options["budget"], options["n"], options["until_found"] or [None]
    if budget is not None:
        scheme.stopping_rule(min(sizes, default=2), {"budget": budget, "until_found": None})
        if (fixed := affordable(scheme.initial_design, networks, budget)) >= 2:
            yield fixed, None
        if isinstance(design, NotAdaptive):
            return
        sizes = sizes or [max(fixed // 2, 2)]
    for n, until_found in product(sizes, ends):
        if rule := scheme.stopping_rule(n, {"budget": budget, "until_found": until_found}):
            rule.require_networks(int(networks.finds.sum()), scheme.source)
        yield n, rule


def _estimators(
    design: Design, initial: InitialDesign, rule: StoppingRule | None, options: Mapping[str, Any]
) -> list[str]:
    wanted, aux, replicates = (
        as_list(options["estimators"]),
        options["aux"] is not None,
        options["replicates"],
    )
    if options["budget"] is not None:
        # The rows to compare a budget with have estimators of their own.
        choose([] if wanted == ["all"] else wanted, design, initial, aux=aux, stops=True)
        wanted = wanted if wanted == ["all"] else []
    if rule and not replicates:
        raise GeoacsError(f"The effect of {rule.flags} is found by simulation. Give --replicates above 0.")
    if wanted in ([], ["all"]):
        valid = choose([], design, initial, aux=aux, stops=bool(rule))
        valid = [name for name in valid if replicates or name in UNIMPROVED]
        return valid if wanted else [name for name in _USUAL if name in valid] or valid
    names = choose(wanted, design, initial, aux=aux, stops=bool(rule))
    if not replicates and (simulated := [name for name in names if name not in UNIMPROVED]):
        raise GeoacsError(
            f"The variance of {listed(simulated)} is found by simulation. Give --replicates above 0."
        )
    return names


def _decide(plans: pd.DataFrame) -> tuple[int, bool]:
    """The row to follow, and whether adapting pays. A gain within two simulation errors is not trusted."""
    quoted = plans[plans["quote"]]
    sure = (quoted["efficiency"] - 2 * quoted["efficiency_error"]).round(9)
    adaptive = quoted["design"] != NotAdaptive.name
    # A case with no error at all has no efficiency, and shows nothing in favour of adapting.
    rivals, plain = sure[adaptive].fillna(-np.inf), sure[~adaptive].fillna(np.inf)
    adapt = bool(rivals.max() > (plain.max() if len(plain) else 1))
    return int((rivals if adapt or not len(plain) else plain).idxmax()), adapt
