"""How many units each stratum draws: for a given n, for the office's own sizes, or to meet targets at least cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, Problems, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.sampling.allocation import (
    allocate,
    allocate_beside_certain,
    cheapest_allocation,
    smallest_allocation,
    with_floors,
)
from geoacs.sampling.design import id_texts
from geoacs.spatial.intake import Intake
from geoacs.strata.planning.forecast import AnticipatedVariance, Forecast
from geoacs.strata.planning.population import Population, crossed_names
from geoacs.strata.planning.specification import BuildSpecification
from geoacs.tables.account import note_rows
from geoacs.tables.columns import cited, find_column, folded, quoted

Variances = Sequence[AnticipatedVariance]
"""One for each variable."""
_TAKES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50)
_UNEQUAL = 4  # an effect of unequal weights that no related variable is likely to repay


@dataclass(frozen=True, eq=False)
class Sizing:
    """The ``forecasts`` of all the variables, and the first stage's draws in each group if those are ``fixed``."""

    forecasts: Sequence[Forecast]
    spec: BuildSpecification
    fixed: IntArray | None = None

    def allocation(self) -> IntArray:
        """``n_h``: the units that the first stage draws in each stratum, for the size or precision that was asked."""
        size = self.spec.sample_size
        if self.fixed is not None:
            return self._doubted(self._within_groups(self.fixed))
        if size.n is not None:
            return self._doubted(self._by_rule(self.spec.draws(size.n), slice(None)))
        if (allocation := self._reaching(self._planned, self._targets, self.costs)) is None:
            raise self._out_of_reach()
        for forecast in self.forecasts:
            of = f' of "{forecast.predictions.name}"' * (len(self.forecasts) > 1)
            if not forecast.predictions.var.any():
                warn(
                    f"The predictions{of} have no error variance, so --target-cv holds only for the predictions "
                    "themselves. The survey variable will need a larger sample. Give --var, or a pilot sample "
                    "with --samples."
                )
            elif forecast.omits_households:
                warn(
                    "Ready predictions do not say how the households of one area differ, so --target-cv leaves "
                    "that out and the sample will be too small. Give a pilot sample of households with --samples."
                )
        return allocation

    def _doubted(self, allocation: IntArray) -> IntArray:
        """Warn if strata get next to nothing only because predictions without an error hardly vary in them.

        For an unrelated variable, unequal weights multiply the variance by Kish's (1965) effect. Here it is taken
        within the groups, whose shares are the user's choice.
        """
        if any(each.predictions.var.any() or not each.predictions.exist for each in self.forecasts):
            return allocation
        sizes, draws = (each.reshape(self._counts.shape) for each in (self._planned[0].measures, allocation))
        usual = sizes.sum(axis=1, keepdims=True) / draws.sum(axis=1, keepdims=True)
        effect = np.sum(sizes**2 / draws) / np.sum(sizes * usual)
        if effect > _UNEQUAL and self.spec.sample_size.allocation != "proportional":
            starved = np.flatnonzero(sizes / draws > _UNEQUAL * usual)
            warn(
                f"Only {allocation[starved].sum():,} of {counted(int(allocation.sum()), self.spec.draw.noun)} go to "
                f"{'strata' if starved[1:].size else 'stratum'} {listed(starved + 1)}, with "
                f"{sizes.ravel()[starved].sum() / sizes.sum():.0%} of the frame, since the predictions hardly vary "
                f"there and have no error. For another variable, that can multiply the variance by {effect:.0f}. "
                "Give --allocation proportional, or --var, or a pilot sample with --samples."
            )
        return allocation

    @cached_property
    def costs(self) -> FloatArray:
        """``c_h``: the expected cost of one draw in each stratum, or 1 if no cost was given."""
        return self._costs_of(self.spec.draw.take)

    def precision(self, allocation: IntArray) -> pd.DataFrame:
        """Each variable's forecast, and what it would be under other assumptions. ``n`` meets all the targets."""
        needed: dict[str, int | None] = {"plan": int(allocation.sum())}
        for case in dict.fromkeys(case for each in self.forecasts for case in each.scenarios):
            if self.spec.sample_size.target_cv is None:
                needed[case] = None
            elif case != "plan":
                variances = [each.scenarios.get(case, each.scenarios["plan"])[0] for each in self.forecasts]
                reaching = self._reaching(variances, self._targets, self.costs)
                needed[case] = None if reaching is None else int(reaching.sum())
        rows = [
            (each.predictions.name, case, *figures, (n := needed[case]) and n * self.spec.draw.per_draw)
            for each in self.forecasts
            for case, *figures in each.precision(allocation)
        ]
        kinds = {"standard_error": float, "cv": float, "efficiency": float, "n": "Int64"}
        table = pd.DataFrame(rows, columns=["variable", "case", *kinds]).astype(kinds)
        return table if len(self.forecasts) > 1 else table.drop(columns="variable")

    def forecast(self, allocation: IntArray) -> pd.DataFrame:
        """Every variable in the whole frame, and in every group."""
        names, per_group = self._population.group_names, self.spec.sample_size.per_group
        rows: list[tuple[object, ...]] = []
        for each, target in zip(self.forecasts, self.spec.targets, strict=True):
            if not each.predictions.exist:
                continue
            name, error = each.predictions.name, np.sqrt(each.variance(allocation))
            rows.append((name, None, each.mean, error, None if per_group else target))
            if names is not None:
                figures = zip(id_texts(names), each.group_means, each.group_errors(allocation), strict=True)
                rows += [(name, *group, target if per_group else None) for group in figures]
        kinds = {"mean": float, "standard_error": float, "target": float}
        table = pd.DataFrame(rows, columns=["variable", "group", *kinds]).astype(kinds)
        table.insert(4, "cv", table["standard_error"] / table["mean"].abs().replace(0, np.nan))
        return table

    def takes(self, allocation: IntArray) -> pd.DataFrame:
        """What other takes would cost, to meet the targets or, with none, to be as precise as the plan."""
        size, own, rows = self.spec.sample_size, self.spec.draw.take, []
        is_known = all(each.predictions.exist and not each.omits_households for each in self.forecasts)
        if size.cluster_cost is not None and own and is_known:
            stage, labels = self._population.stage, self.forecasts[0].stratification.labels
            targets = (
                self._targets if size.target_cv else self._variances(self._planned, allocation) * (1 + 1e-9)
            )
            for take in sorted({own, *(take for take in _TAKES if take <= stage.measures.max())}):
                variances, costs = [each.with_take(take) for each in self.forecasts], self._costs_of(take)
                n = allocation if take == own else self._reaching(variances, targets, costs, take)
                if n is not None:
                    interviews = n @ stage.units.means(labels, np.minimum(take, stage.measures))
                    rows.append((take, int(n.sum()), round(float(interviews)), float(n @ costs)))
        return pd.DataFrame(rows, columns=["take", "clusters", "interviews", "cost"])

    @property
    def _population(self) -> Population:
        return self.forecasts[0].population

    @property
    def _planned(self) -> Variances:
        return [each.anticipated_variance for each in self.forecasts]

    @cached_property
    def _counts(self) -> IntArray:
        """The first stage's units, as groups × strata."""
        return self._planned[0].counts.reshape(-1, self.spec.strata)

    @property
    def _domains(self) -> int:
        """The parts of the frame in each of which the targets must hold."""
        return len(self._counts) if self.spec.sample_size.per_group else 1

    def _costs_of(self, take: int | None) -> FloatArray:
        size, population = self.spec.sample_size, self._population
        if not size.has_costs:
            return np.ones(self._counts.size)
        stage, each = population.stage, 1.0 if population.costs is None else population.costs
        interviews = np.minimum(take or np.inf, stage.measures) * each
        return (size.cluster_cost or 0) + stage.units.means(
            self.forecasts[0].stratification.labels, interviews
        )

    @cached_property
    def _shares(self) -> FloatArray:
        """Several variables pool their variances, each over its squared target. Neyman's rule allows for costs."""
        first, size = self.forecasts[0], self.spec.sample_size
        shares = first.shares
        if len(self.forecasts) > 1 and size.allocation != "proportional":
            scales = [
                abs(each.mean or 1) * (cv or 1)
                for each, cv in zip(self.forecasts, self.spec.targets, strict=True)
            ]
            deviations = np.linalg.norm([each.deviations for each in self._planned] / np.c_[scales], axis=0)
            shares = self._planned[0].measures ** (1 + (size.allocation == "size-weighted")) * deviations
        return shares / np.sqrt(self.costs) if size.allocation in ("neyman", "sqrt") else shares

    def _floors(self, take: int | None = None) -> IntArray:
        """The least draws in each group. One that has fewer units gives them all."""
        least = self.spec.draws(self.spec.sample_size.min_per_group or 0)
        if take and self.spec.draw.cluster:
            least = -(-least * self.spec.draw.per_draw // take)
        return np.minimum(least, self._counts.sum(axis=1))

    def _by_rule(self, n: int, strata: slice) -> IntArray:
        """So many draws in some whole groups, by the rule of allocation and with the floors."""
        own, shares, count = self._planned[0].take(strata), self._shares[strata], self.spec.strata
        floors = self._floors().repeat(count)[strata][::count]
        if self.spec.sample_size.allocation == "sqrt" and len(floors) > 1:
            roots = np.sqrt(own.measures.reshape(-1, count).sum(axis=1))
            return self._within_groups(
                allocate(n, self._counts.sum(axis=1), roots, np.maximum(floors, 2 * count))
            )
        least = with_floors(np.minimum(own.counts, 2), own.counts, shares, floors)
        return allocate_beside_certain(n, own.counts, shares, own.certain, least)

    def _within_groups(self, draws: IntArray) -> IntArray:
        count = self.spec.strata
        return np.hstack([self._by_rule(n, slice(g * count, (g + 1) * count)) for g, n in enumerate(draws)])

    @cached_property
    def _targets(self) -> FloatArray:
        """The variances to reach, as domains × variables."""
        per_group = self.spec.sample_size.per_group
        means = np.column_stack([each.group_means if per_group else [each.mean] for each in self.forecasts])
        check_means(means, [each.predictions.name for each in self.forecasts], self._population, self.spec)
        return (np.array(self.spec.targets) * means) ** 2

    def _parts(self, variances: Variances, allocation: IntArray) -> FloatArray:
        """What each stratum adds to the variance of its domain's mean, as domains × variables × strata."""
        measures = variances[0].measures.reshape(self._domains, 1, -1)
        parts = np.stack(
            [each.of_strata(allocation.ravel()).reshape(self._domains, -1) for each in variances], 1
        )
        return parts * (measures / measures.sum(axis=2, keepdims=True)) ** 2

    def _variances(self, variances: Variances, allocation: IntArray) -> FloatArray:
        return self._parts(variances, allocation).sum(axis=2)

    def _reaching(
        self, variances: Variances, targets: FloatArray, costs: FloatArray, take: int | None = None
    ) -> IntArray | None:
        """The cheapest allocation that meets the targets; None if nothing does."""
        size, most = self.spec.sample_size, self._counts.reshape(self._domains, -1)
        if (self._variances(variances, most) > targets).any():
            return None
        is_neyman = size.allocation == "neyman" or (size.allocation == "sqrt" and size.per_group)
        is_prevalence = self.forecasts[0].predictions.icc is not None
        is_plain = len(variances) == 1 and not (
            size.has_costs or size.min_per_group or size.loss or is_prevalence
        )
        if take is None and (is_plain or not is_neyman):
            return np.hstack(
                [self._least_by_rule(variances, own, place) for place, own in enumerate(targets)]
            )
        # In one stage, a stratum should keep two units after the losses.
        least = np.minimum(most, 2 if self.spec.draw.staged else self.spec.draws(2))
        scales = np.maximum(targets, np.finfo(float).tiny ** 0.25)[:, :, None]
        n = cheapest_allocation(
            lambda n: self._parts(variances, n) / scales,
            costs.reshape(most.shape),
            least,
            most,
            self._floors(take),
        ).ravel()
        while (lone := (n - variances[0].certain(n) == 1) & (n < most.ravel())).any():
            n += lone
        return n

    def _least_by_rule(self, variances: Variances, targets: FloatArray, domain: int) -> IntArray:
        count = self._counts.size // self._domains
        strata = slice(domain * count, (domain + 1) * count)
        own, floors = (
            [each.take(strata) for each in variances],
            np.maximum(self._floors(), 2 * self.spec.strata),
        )
        return smallest_allocation(
            lambda n: self._by_rule(n, strata),
            lambda n: all(each.variance(n) <= target for each, target in zip(own, targets, strict=True)),
            int(floors.reshape(self._domains, -1)[domain].sum()),
            int(own[0].counts.sum()),
        )

    def _out_of_reach(self) -> GeoacsError:
        size, draw, names = self.spec.sample_size, self.spec.draw, self._population.group_names
        ratios = self._variances(self._planned, self._counts) / self._targets
        domain, place = np.unravel_index(ratios.argmax(), ratios.shape)
        target, others = self.spec.targets[place] or 0, int(np.sum(ratios > 1)) - 1
        where = f' in "{names[domain]}"' if size.per_group and names is not None else ""
        every = f"{draw.take} dwellings from every {draw.noun}" if draw.take else f"every {draw.noun}"
        name = self.forecasts[int(place)].predictions.name
        more = f"{counted(others, 'other target')} cannot be reached either. " * bool(others)
        return GeoacsError(
            f'--target-cv {target:g} cannot be reached for "{name}"{where}, even '
            f"with {every}{', as some do not respond' * bool(size.loss)}. That gives "
            f"{target * np.sqrt(ratios.max()):.3g}. {more}"
            f"Choose a larger {'--take or ' * bool(draw.take)}--target-cv."
        )


def check_means(
    means: FloatArray, variables: Sequence[str | None], population: Population, spec: BuildSpecification
) -> None:
    """Refuse a mean of 0, among domains × variables, since it has no coefficient of variation."""
    for domain, place in np.argwhere(means == 0):
        names, several = population.group_names, len(variables) > 1
        of = f' of "{variables[place]}"' * several
        where = f' in "{names[domain]}"' if spec.sample_size.per_group and names is not None else ""
        cure = "Leave that variable out" if several else "Give --n instead"
        raise GeoacsError(
            f"The mean prediction{of}{where} is 0, so it has no coefficient of variation. {cure}."
        )


def check_floors(population: Population, spec: BuildSpecification) -> None:
    """Refuse floors that pass ``n``, and warn of the groups that are too small for theirs."""
    n, floor, names = spec.sample_size.n, spec.sample_size.min_per_group, population.group_names
    if floor is None or names is None:
        return
    counts = np.bincount(population.groups)
    needed = int(np.clip(spec.draws(floor), 2 * spec.strata, counts).sum())
    if n is not None and needed > spec.draws(n):
        least = int((needed - 1) * spec.draw.per_draw / (1 + spec.sample_size.loss) + 1e-9) + 1
        least = needed * spec.draw.per_draw if not spec.sample_size.loss else least
        raise GeoacsError(
            f"--min-per-group {floor:,} in {counted(len(counts), 'group')} needs a sample of {least:,}, but --n is "
            f"{n:,}. Choose a larger --n, or a smaller --min-per-group."
        )
    if (small := counts < spec.draws(floor)).any():
        warn(
            f'"{spec.by_name}" {listed(names[small])} has too few {spec.draw.noun}s for --min-per-group {floor:,}, '
            "so all of them are drawn. Merge small groups, if they need that many responses."
        )


def fixed_draws(
    sizes: pd.DataFrame | pd.Series | Mapping[Any, int], population: Population, spec: BuildSpecification
) -> IntArray:
    """The first stage's draws in each group, from a table with the columns of ``by`` and a column of sizes."""
    by, names = as_list(spec.by), population.group_names
    if names is None:
        raise GeoacsError("--sizes gives the sample of each group. Name their column with --by.")
    if not isinstance(sizes, pd.DataFrame):
        if not isinstance(sizes, pd.Series | Mapping) or pd.Series(sizes).index.nlevels != len(by):
            raise GeoacsError(
                f"--sizes needs a table with the columns {quoted([*by, 'n'])}, or a size by group."
            )
        sizes = pd.Series(sizes).rename_axis(by).rename("sample size").reset_index()
    intake, source = Intake.of(sizes, spec.missing), source_of(sizes, "--sizes")
    keys = [find_column(sizes, column, option="--by") for column in by]
    others = [name for name in sizes.columns if name not in keys]
    if len(others := [name for name in others if folded(name) in ("n", "sample_size")] or others) != 1:
        raise GeoacsError(f'{source}: no column is obviously the sample size. Name that column "n".')
    asked = intake.numbers(others[0], "--sizes", required=True)
    if (odd := ~(asked > 0) | (asked % 1 != 0)).any():
        raise GeoacsError(
            f"{intake.has(others[0], odd, 'bad size')}: {cited(sizes, others[0], odd)}. Give whole numbers above 0."
        )
    given = crossed_names([own[codes] for codes, own in (intake.groups(key, "--by") for key in keys)])
    wanted, counts = pd.Index(id_texts(names)), np.bincount(population.groups)
    with Problems() as problems:
        if given.has_duplicates:
            problems.add(
                f"{source} lists {quoted(given[given.duplicated()])} more than once. Give each group one row."
            )
        if len(absent := wanted.difference(given)):
            problems.add(
                f'{source} has no row for "{spec.by_name}" {quoted(absent)}. Give every group its size.'
            )
        if len(unknown := given.difference(wanted)):
            problems.add(
                f"{source} lists {quoted(unknown)}, which the frame lacks. Correct or delete those rows."
            )
    note_rows(sizes, used=len(sizes))
    draws, noun = np.array([spec.draws(n) for n in asked[given.get_indexer(wanted)]]), spec.draw.noun
    with Problems() as problems:
        if (few := draws < 2 * spec.strata).any():
            problems.add(
                f"{source}: the size of {quoted(wanted[few])} is too small, as a variance needs two {noun}s from each "
                f"stratum. Give at least {2 * spec.strata * spec.draw.per_draw}, or choose fewer strata."
            )
        if (many := draws > counts).any():
            problems.add(
                f"{source}: the size of {quoted(wanted[many])} needs {listed(draws[many])} {noun}s, but there are "
                f"only {listed(counts[many])}. Give a smaller size."
            )
    return draws
