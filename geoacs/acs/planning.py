"""`plan`: designs, conditions and sample sizes compared before any fieldwork."""

import dataclasses
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.designs import Design, Growth, NotAdaptive
from geoacs.acs.estimators import choose
from geoacs.acs.limits import Limits, check_ceiling, limits_for
from geoacs.acs.networks import Networks
from geoacs.acs.performance import COSTED, Scenario, assess, expected_cost
from geoacs.acs.population import Description, Population, needing_no_bias
from geoacs.acs.prior import Prior, PriorSource
from geoacs.acs.specification import Inference, PlanSpecification, Sampling, Selection, Where
from geoacs.acs.trigger import Trigger
from geoacs.acs.variables import Variables
from geoacs.core.arrays import FloatArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import Column, Seed, as_list, finite, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, counted, listed, together, warn
from geoacs.core.result import Result
from geoacs.core.work import each
from geoacs.options.acs import PLAN
from geoacs.sampling.initial import UNIMPROVED, Draw, Guided, InitialDesign, SimpleRandom, Spread
from geoacs.sampling.stopping import StoppingRule
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing

_SHARES = (0.3, 0.15, 0.08, 0.04, 0.02, 0.01)  # of the units, above the thresholds that are tried
_USUAL = ("ht", "ht-rb", "hh", "hh-rb", "ht-ratio", "ht-rb-ratio", "hh-ratio", "hh-rb-ratio")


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
        With a prior or a travel cost, there are also the expected ``cost``, counted in searches, at which the
        efficiency is then taken; ``expected_finds``, the total that the final sample holds; whether the case uses
        the ``prior``; and ``efficiency_if_wrong``, the least efficiency with that prior moved to three other places.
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
    workings: Description

    command = "acs plan"

    def _figures(self) -> dict[str, Any]:
        truth = {"population_size": self.population_size, "true_mean": self.true_mean}
        return {**truth, "adapt": self.adapt, "plans": self.plans}

    def _layers(self) -> dict[str, pd.DataFrame]:
        return {"plans": self.plans}


@method(PLAN)
def plan(
    frame: gpd.GeoDataFrame,
    *,
    value: Column,
    condition: str | Sequence[str] | None = None,
    n: int | Sequence[int] | None = None,
    budget: int | None = None,
    travel_cost: float | None = None,
    until_found: int | Sequence[int] | None = None,
    points: gpd.GeoDataFrame | None = None,
    where: Where = None,
    count: Column | None = None,
    design: str | Sequence[str] = "simple",
    id: Column | None = None,
    neighbours: Any = "rook",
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
    estimators: str | Sequence[str] | None = None,
    replicates: int = 1000,
    limits: str = "log",
    ceiling: float | None = None,
    level: float = 0.95,
    missing: Missing = None,
    seed: Seed = None,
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
        The number of units that can be visited. With a prior or a ``travel_cost``, it chooses ``n``.
    travel_cost : float, optional
        The cost of reaching a drawn unit, over that of searching one. Designs are then compared at equal cost,
        with and without any prior, and a ``budget`` is a cost, counted in searches.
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
    seed : int or Generator, optional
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

    With the travel cost C, ``cost = expected_size + C · (the distinct units drawn)``, and ``cost / (1 + C)`` takes
    the place of the expected size. With ``known`` units, the simple random sample visits those too, and
    draws from the others.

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
    spec = PlanSpecification(
        value=value,
        condition=as_list(condition),
        design=as_list(design),
        n=as_list(n),
        until_found=as_list(until_found),
        budget=budget,
        travel_cost=travel_cost,
        replicates=replicates,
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
    population = Population(frame, spec.sampling)
    (guide := Prior(prior, prior_column, prior_distance)).guide(population)
    if travel_cost is not None and finite("travel_cost", travel_cost) < 0:
        raise GeoacsError(
            f"--travel-cost is {travel_cost:g}. Give 0 or more, such as 3 if a trip takes three searches."
        )
    check_cap("replicates", whole("replicates", replicates, least=0), "--replicates", "Choose fewer.")
    (way,), seed = limits_for(1, spec.inference), seed_or_fresh(seed)
    if not spec.design or (budget is None and not (spec.condition and spec.n)):
        raise GeoacsError(
            "There is nothing to compare. Give at least one --condition, one --n and one --design; or a --budget."
        )
    variables = Variables(population, [spec.value], spec.condition, points, spec.selection)
    spec = dataclasses.replace(spec, value=variables.names[0])
    scenarios, designs = _scenarios(population, variables, spec, way)
    if guide.is_given:
        guide.warn_if_truth(population, scenarios[0].values, spec.value)
    tables = each(partial(assess, replicates, way, seed), scenarios, "Planning", executor)
    plans = pd.concat(tables, ignore_index=True)
    if not guide.is_given and travel_cost is None:
        plans = plans.drop(columns=list(COSTED))
    best, adapt = _decide(plans)
    return Plan(
        plans=plans.assign(best=plans.index == best),
        adapt=adapt,
        population_size=population.size,
        true_mean=float(scenarios[0].values.mean()),
        options=guide.recorded(PLAN, spec.keywords()),
        workings=population.describe(designs),
        seed=seed if replicates else None,
    )


def _scenarios(
    population: Population, variables: Variables, spec: PlanSpecification, limits: Limits
) -> tuple[list[Scenario], list[Design]]:
    """Every combination to assess, and the designs among them."""
    aux = [population.intake.column(name, "--aux") for name in as_list(spec.inference.aux)]
    values, *x = together(
        lambda name: variables.complete(
            name, variables.reachable(name, False) if name == spec.value else None
        ),
        [spec.value, *aux],
    )
    if count := int(variables.inaccessible.sum()):
        warn(
            f"{population.source}: the status is inaccessible for {counted(count, 'unit')}. They count as 0."
        )
    texts = [] if variables.triggers else thresholds(values)
    triggers = variables.triggers or [Trigger.of(text, [spec.value], population.frame) for text in texts]
    unbiased_for = needing_no_bias(spec.until_found or None, spec.budget, limits.ceiling)
    at_equal_cost, initials = (
        spec.budget is not None or spec.travel_cost is not None,
        [population.initial_design],
    )
    if at_equal_cost and isinstance(initials[0], Guided):
        initials.append(SimpleRandom(population.intake, population.ids, initials[0].draw, population.size))
    scenarios: list[Scenario] = []
    designs: list[Design] = []
    for trigger in triggers:
        tested = variables.tested(trigger)
        together(lambda cells: variables.complete(*cells), variables.cells(trigger, tested).items())
        compared = population.designs(spec.design, trigger, unbiased_for)
        if not trigger.rule(tested).any():
            warn(f'No unit meets "{trigger}", so the sample would never grow.')
        if at_equal_cost and not designs and NotAdaptive.name not in spec.design:
            compared.insert(0, NotAdaptive(trigger.rule, population.neighbourhood, None, population.growth))
        designs += compared
        for design in compared:
            networks = Networks.of_population(design, tested, population.known)
            if design.name in spec.design:
                check_ceiling(population, networks, spec.value, values, limits)
            for initial in initials:
                for n, rule in _efforts(population, initial, design, networks, spec):
                    names = _estimators(design, initial, rule, spec, _stops_at_budget(population, spec))
                    scenario = (design.name, str(trigger), initial.of_size(n), rule, networks, values)
                    misplaced = initial.misplaced(n) if isinstance(initial, Guided) else []
                    scenarios.append(
                        Scenario(*scenario, x[0] if x else None, names, spec.travel_cost or 0, misplaced)
                    )
    if not scenarios:
        raise GeoacsError(
            f"--budget is {spec.budget}, which does not pay for two initial units. Give a larger one."
        )
    scenarios.sort(key=lambda scenario: not scenario.misplaced)
    return scenarios, designs


def thresholds(values: FloatArray) -> list[str]:
    """Conditions worth trying: round thresholds that leave from about 30% to 1% of the units above them.

    >>> thresholds(np.r_[np.zeros(90), 1, 1, 1, 2, 2, 3, 4, 7, 12, 41])
    ['>0', '>1', '>3', '>10', '>20']
    """
    found: dict[int, float] = {}
    for share in _SHARES:
        low, near = np.quantile(values, [1 - 1.1 * share, 1 - 0.9 * share], method="inverted_cdf")
        high = values[values > near].min(initial=values.max())
        if low < high:
            steps = 10.0 ** np.arange(np.ceil(np.log10(max(abs(low), abs(high)))), -300, -1)[:16]
            rounded = (float(f"{np.ceil(low / step) * step + 0.0:.15g}") for step in steps)
            threshold = next((number for number in rounded if low <= number < high), float(low))
            found.setdefault(int((values > threshold).sum()), threshold)
    return [f">{threshold!r}".removesuffix(".0") for threshold in found.values() or [float(values.min())]]


def affordable(initial: InitialDesign, networks: Networks, budget: int, travel_cost: float = 0) -> int:
    """The most draws whose expected cost is within the budget. A unit that is drawn again costs nothing."""
    sizes = range(1, min(budget * (4 if initial.repeats else 1), initial.choices) + 1)
    return bisect_right(
        sizes, budget * (1 + 1e-9), key=lambda n: expected_cost(initial.of_size(n), networks, travel_cost)
    )


def _stops_at_budget(population: Population, spec: PlanSpecification) -> bool:
    """Whether a budget is a stopping rule too. Such a rule counts units, and needs a simple random order."""
    is_fixed = spec.travel_cost is not None or isinstance(population.initial_design, Spread)
    return spec.budget is not None and not is_fixed


def _efforts(
    population: Population,
    initial: InitialDesign,
    design: Design,
    networks: Networks,
    spec: PlanSpecification,
) -> Iterator[tuple[int, StoppingRule | None]]:
    """Each number of draws to try, with its stopping rule if it has one."""
    budget, sizes = spec.budget, spec.n
    if budget is not None:
        if stops := _stops_at_budget(population, spec):
            population.stopping_rule(min(sizes, default=2), budget=budget)
        elif sizes or spec.until_found:
            raise GeoacsError(
                "With a prior, a spread draw or --travel-cost, there is no stopping at a budget: --budget chooses "
                f"the number of draws. Leave out {'--n' if sizes else '--until-found'}, or --budget."
            )
        if (fixed := affordable(initial, networks, whole("budget", budget), spec.travel_cost or 0)) >= 2:
            yield fixed, None
        if isinstance(design, NotAdaptive) or not stops:
            return
        sizes = sizes or [max(fixed // 2, 2)]
    elif design.name not in spec.design:  # the sample to compare with has no stopping rule
        yield from ((n, None) for n in sizes)
        return
    for n, until_found in product(sizes, as_list(spec.until_found) or [None]):
        if rule := population.stopping_rule(n, until_found, budget):
            rule.require_networks(int(networks.finds.sum()), population.source)
        yield n, rule


def _estimators(
    design: Design,
    initial: InitialDesign,
    rule: StoppingRule | None,
    spec: PlanSpecification,
    stops_at_budget: bool,
) -> list[str]:
    wanted, replicates = as_list(spec.inference.estimators), spec.replicates
    aux = spec.inference.aux is not None
    if stops_at_budget:
        # The rows to compare a budget with have estimators of their own.
        choose([] if wanted == ["all"] else wanted, design, initial, aux=aux, stops=True)
        wanted = wanted if wanted == ["all"] else []
    elif (
        isinstance(design, NotAdaptive)
        and wanted != ["all"]
        and (spec.budget or spec.travel_cost is not None)
    ):
        wanted = [name for name in wanted if name in choose([], design, initial, aux=aux)]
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
    # A scenario with no error at all has no efficiency, and shows nothing in favour of adapting.
    rivals, plain = sure[adaptive].fillna(-np.inf), sure[~adaptive].fillna(np.inf)
    adapt = bool(rivals.max() > (plain.max() if len(plain) else 1))
    return int((rivals if adapt or not len(plain) else plain).idxmax()), adapt
