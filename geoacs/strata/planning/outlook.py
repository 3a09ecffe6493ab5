"""What a plan promises: its sample sizes, their precision, and how sure that is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.errors import GeoacsError, warn
from geoacs.strata.planning.choices import Choices
from geoacs.strata.planning.effort import Effort
from geoacs.strata.planning.forecast import Forecast
from geoacs.strata.planning.predictions import Predictions
from geoacs.strata.planning.stage import Population, Stage
from geoacs.strata.planning.stratifying import Rough, Stratification


@dataclass(frozen=True, eq=False)
class Outlook:
    population: Population
    found: Stratification
    known: Predictions
    choices: Choices

    @cached_property
    def effort(self) -> Effort:
        """The design as it will be drawn."""
        return self._spread if self.choices.draw == "spread" else self._random

    @cached_property
    def means(self) -> FloatArray:
        """Each stratum's mean prediction."""
        units = self.population.stage.units
        return units.means(self.found.labels, units.pred) * np.sqrt(self.choices.r2)

    @cached_property
    def sample_sizes(self) -> IntArray:
        """The units that the first stage draws in each stratum."""
        choices = self.choices
        if choices.n is not None:
            return self.effort.sample_sizes(-(-choices.n // choices.per_draw))
        if (found := self._reaching(self.effort)) is None:
            raise GeoacsError(
                f"--target-cv {choices.target_cv:g} cannot be reached{' in every group' * choices.per_group}, even "
                f"with {choices.take} dwellings from every {choices.noun}. Choose a larger --take or --target-cv."
            )
        if not self.known.var.any():
            warn(
                "The predictions have no error variance, so --target-cv holds only for the predictions themselves. "
                "The survey variable will need a larger sample. Give --var, or a pilot sample with --samples."
            )
        elif self.omits_households:
            warn(
                "Ready predictions do not say how the households of one area differ, so --target-cv leaves that "
                "out and the sample will be too small. Give a pilot sample of households with --samples."
            )
        return found

    @property
    def omits_households(self) -> bool:
        """Whether the crews draw only some households of an area, and nothing says how these differ."""
        ready, take = self.known.exist and self.known.kriged is None, self.choices.take
        return bool(self.choices.size and ready and take and take < self.population.stage.measures.max())

    @cached_property
    def variance(self) -> float:
        return self.effort.forecast.variance(self.sample_sizes) if self.known.exist else np.nan

    @cached_property
    def efficiency(self) -> float:
        return _ratio(self._unstratified.variance(self._compared), self.variance)

    def precision(self) -> pd.DataFrame:
        """The forecast, and what it would be under other assumptions."""
        cases, whole = {"plan": (self.effort, self._unstratified)}, self._unstratified
        for case, scale in zip(("low", "high"), self.known.errors.doubt or (), strict=False):
            cases[case] = self.effort.but(scale=scale), replace(whole, scale=scale)
        if self.known.kriged is None and self.known.var.any():
            cases["independent errors"] = self._independent()
        if self.choices.draw == "random":
            cases["spread draw"] = self._spread, whole
        rows = []
        for case, (effort, simple) in cases.items() if self.known.exist else ():
            variance = effort.forecast.variance(self.sample_sizes)
            needed = None if self.choices.target_cv is None else self._reaching(effort)
            n = None if needed is None else needed.sum() * self.choices.per_draw
            cv = _ratio(np.sqrt(variance), abs(self._mean(slice(None))))
            rows.append((case, np.sqrt(variance), cv, _ratio(simple.variance(self._compared), variance), n))
        table = pd.DataFrame(rows, columns=["case", "standard_error", "cv", "efficiency", "n"])
        return table.astype({"standard_error": float, "cv": float, "efficiency": float, "n": "Int64"})

    def group_cvs(self) -> FloatArray:
        """The predicted coefficient of variation of each group's mean."""
        forecast = self.effort.forecast
        errors = [np.sqrt(forecast.take(part).variance(self.sample_sizes[part])) for part in self._groups]
        return np.array(
            [_ratio(e, abs(self._mean(part))) for e, part in zip(errors, self._groups, strict=True)]
        )

    def gains(self) -> pd.DataFrame:
        """The efficiency of neighbouring numbers of strata: ours, scaled by how the rough searches compare."""
        n, strata = int(self.sample_sizes.sum()), self.choices.strata
        variances = pd.Series(
            {
                count: self._rough_variance(rough, n)
                for count, rough in self.found.rough.items()
                if 2 * len(rough.objectives) <= n
            }
            or {strata: 1.0}
        )
        gains = self.efficiency * variances[strata] / variances
        return pd.DataFrame({"strata": gains.index, "efficiency": gains.to_numpy()})

    @property
    def _is_published(self) -> bool:
        """Whether the forecast is the published one: ready predictions, in one stage."""
        return self.known.kriged is None and not self.choices.staged

    @cached_property
    def _random(self) -> Effort:
        forecast = Forecast.of(self.population.stage, self.found.labels, self.known.errors.scale)
        if self._is_published:
            forecast = forecast.published(self.found.objectives)
        return Effort.of(forecast, self.found.objectives, self.choices.allocation)

    @cached_property
    def _spread(self) -> Effort:
        forecast = self._random.forecast.spread(self.population.stage, self.found.labels, self.known.errors)
        return Effort(forecast, self._random.shares)

    @cached_property
    def _unstratified(self) -> Forecast:
        """A simple random sample of dwellings. A frame of areas has none, so there it is a draw by size."""
        forecast = self._one_stratum(self._simple_stage)
        if self._is_published:
            return forecast.published(np.array([self.found.unstratified(self.population.stage.units)]))
        return forecast

    @property
    def _simple_stage(self) -> Stage:
        dwellings = self.population.dwellings
        if self.choices.cluster is None:
            return self.population.stage
        return Stage(dwellings, np.zeros(len(dwellings)), dwellings.var)

    def _one_stratum(self, stage: Stage) -> Forecast:
        return Forecast.of(stage, np.zeros(len(stage), dtype=int), self.known.errors.scale)

    @cached_property
    def _compared(self) -> IntArray:
        """The size of the unstratified sample: as many rows of the frame as this design draws on average."""
        if self.choices.cluster is None:
            return self.sample_sizes.sum(keepdims=True)
        stage = self.population.stage
        takes = stage.units.means(self.found.labels, np.minimum(stage.measures, self.choices.per_draw))
        return np.array([min(round(float(takes @ self.sample_sizes)), len(self.population.rows))])

    def _independent(self) -> tuple[Effort, Forecast]:
        stage, labels, choices = self.population.stage, self.found.labels, self.choices
        own, within = stage.units.var, stage.within
        if choices.cluster is not None and within is not None:
            fraction = 1 / np.minimum(stage.measures, choices.per_draw) - 1 / stage.measures
            own, within = own / stage.measures, np.array([within[0], own * fraction])
        stage = replace(stage, shared=np.zeros(len(stage)), own=own, within=within)
        forecast = Forecast.of(stage, labels, 1)
        if choices.draw == "spread":
            forecast = forecast.spread(stage, labels, self.known.errors)
        return Effort(forecast, self.effort.shares), self._one_stratum(self._simple_stage)

    @property
    def _groups(self) -> list[slice]:
        strata = self.choices.strata
        return [slice(first, first + strata) for first in range(0, len(self.means), strata)]

    def _mean(self, strata: slice) -> float:
        return float(np.average(self.means[strata], weights=self._random.forecast.measures[strata]))

    def _reaching(self, effort: Effort) -> IntArray | None:
        """The least sample sizes that reach the target, if any do."""
        assert self.choices.target_cv is not None
        found = []
        for place, part in enumerate(self._groups if self.choices.per_group else [slice(None)]):
            if (mean := self._mean(part)) == 0:
                names = self.population.group_names
                where = f' in "{names[place]}"' if self.choices.per_group and names is not None else ""
                raise GeoacsError(
                    f"The mean prediction{where} is 0, so it has no coefficient of variation. Give --n instead."
                )
            own = effort.take(part)
            if (n := own.smallest_n((self.choices.target_cv * mean) ** 2)) is None:
                return None
            found.append(own.sample_sizes(n))
        return np.hstack(found)

    def _rough_variance(self, rough: Rough, n: int) -> float:
        forecast = Forecast.of(self.population.stage.take(rough.rows), rough.labels, self.known.errors.scale)
        objectives = rough.objectives * rough.scales
        counts = np.ceil(forecast.counts * rough.scales).astype(int)
        measures = forecast.measures * rough.scales if self.choices.staged else counts.astype(float)
        forecast = replace(forecast, counts=counts, measures=measures)
        shares = Effort.of(forecast, objectives, self.choices.allocation).shares
        forecast = replace(forecast, shares=None)
        return Effort(forecast.published(objectives) if self._is_published else forecast, shares).variance(n)


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below else np.nan
