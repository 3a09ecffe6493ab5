"""`plan`: designs, conditions and sample sizes compared before any fieldwork."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.family import choose
from geoacs.acs.intervals import SCALES
from geoacs.acs.networks import Networks
from geoacs.acs.performance import EXACT, Performance, all_networks
from geoacs.acs.scheme import Scheme
from geoacs.acs.starts import Start
from geoacs.core.arrays import FloatArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import as_list, confidence, one_of, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, warn
from geoacs.core.result import Result, paths_of
from geoacs.core.work import each
from geoacs.tables.codes import Missing

_USUAL = ("ht", "ht-rb", "hh", "hh-rb", "ht-ratio", "hh-ratio")
COLUMNS = (
    *("design", "condition", "n", "estimator", "bias", "variance", "expected_size", "efficiency", "p_empty"),
    *("coverage", "size_median", "size_95", "exact"),
)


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
    true_mean : float
    """

    plans: pd.DataFrame
    population_size: int
    true_mean: float

    command = "acs plan"

    def _figures(self) -> dict[str, Any]:
        return {"population_size": self.population_size, "true_mean": self.true_mean, "plans": self.plans}

    def _layers(self) -> dict[str, pd.DataFrame]:
        return {"plans": self.plans}


class Case(NamedTuple):
    """One design, condition and start, with all that is needed to assess it."""

    design: str
    condition: str
    start: Start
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

    Every combination of ``condition``, ``n`` and ``design`` is assessed. The other options are those of
    `estimate`, with these additions.

    Parameters
    ----------
    estimators
        Those to compare, or ``"all"``. By default ``ht`` and ``hh``, with their ``-rb`` and ``-ratio``
        versions where valid.
    replicates
        The number of simulated samples, which are the same for every design. With 0, only the exact
        figures are given.
    executor
        Runs the combinations; by default they run here.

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
        scheme = Scheme(frame, id, neighbours, jump_above, replace, size, strata, within, missing)
        frame = scheme.frame
        check_cap("replicates", whole("replicates", replicates, least=0), "--replicates", "Choose fewer.")
        level, limits, seed = confidence(level), one_of("limits", limits, SCALES), seed_or_fresh(seed)
        column = scheme.intake.column(value, "--value")
        values = _complete(scheme, column)
        x = None if aux is None else _complete(scheme, scheme.intake.column(aux, "--aux"))
        starts = [scheme.start(count) for count in as_list(n)]
        rules = [
            rule for text in as_list(condition) for rule in scheme.designs(as_list(design), text, column)
        ]
        if not starts or not rules:
            raise GeoacsError(
                "There is nothing to compare. Give at least one condition, one n and one design."
            )

        cases = []
        for rule in rules:
            names = _estimators(as_list(estimators), rule.name, starts[0], aux is not None, replicates)
            networks = all_networks(rule, values)
            if not networks.meets.any():
                warn(f'No unit has "{column}" {rule.condition}, so the sample would never grow.')
            cases += [
                Case(rule.name, str(rule.condition), start, networks, values, x, names) for start in starts
            ]
        tables = each(partial(assess, replicates, limits, level, seed), cases, "Planning", executor)
    return Plan(
        plans=pd.concat(tables, ignore_index=True),
        population_size=len(frame),
        true_mean=float(values.mean()),
        options={
            **{"value": column, "condition": as_list(condition), "n": as_list(n), "design": as_list(design)},
            **scheme.options(),
            **{
                "aux": aux,
                "estimators": estimators,
                "replicates": replicates,
                "limits": limits,
                "level": level,
            },
        },
        seed=seed if replicates else None,
        warnings=tuple(warnings),
        inputs=paths_of(frame),
    )


def assess(replicates: int, scale: str, level: float, seed: int, case: Case) -> pd.DataFrame:
    """The rows of one case."""
    performance = Performance(case.start, case.networks, case.values, case.aux)
    rng = np.random.default_rng([seed, case.start.n])
    samples = performance.simulate(case.estimators, replicates, rng) if replicates else None
    shared = {"design": case.design, "condition": case.condition, "n": case.start.n}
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


def _estimators(wanted: list[str], design: str, start: Start, aux: bool, replicates: int) -> list[str]:
    if wanted in ([], ["all"]):
        valid = [name for name in choose([], design, start, aux=aux) if replicates or name in EXACT]
        return valid if wanted else [name for name in _USUAL if name in valid]
    names = choose(wanted, design, start, aux=aux)
    if not replicates and (simulated := [name for name in names if name not in EXACT]):
        raise GeoacsError(
            f"The variance of {listed(simulated)} is found by simulation. Give --replicates above 0."
        )
    return names
