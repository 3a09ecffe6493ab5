"""What each command of adaptive sampling was asked for, in the parts that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from geoacs.acs.designs import Growth
from geoacs.core.specification import Specification
from geoacs.sampling.initial import Draw
from geoacs.tables.codes import Missing

Where = str | Sequence[str] | None


@dataclass(frozen=True, kw_only=True)
class Sampling(Specification):
    """What estimating, planning and drawing share, and a survey stores."""

    id: str | None
    missing: Missing
    known: str | None
    draw: Draw
    growth: Growth


@dataclass(frozen=True, kw_only=True)
class Effort(Specification):
    """The number of draws; or with a stopping rule, the least number."""

    n: int | None
    until_found: int | None
    budget: int | None


@dataclass(frozen=True, kw_only=True)
class Selection(Specification):
    """Which rows of a crew's tables count, and for how many."""

    where: Where
    count: str | None


@dataclass(frozen=True, kw_only=True)
class Inference(Specification):
    """The estimators and their limits, which can still be chosen when a survey is finished."""

    aux: str | None
    estimators: str | Sequence[str] | None
    limits: str
    ceiling: float | Sequence[float] | None
    level: float


@dataclass(frozen=True, kw_only=True)
class DrawSpecification(Specification):
    value: str | Sequence[str]
    condition: str
    design: str
    effort: Effort
    sampling: Sampling


@dataclass(frozen=True, kw_only=True)
class EstimateSpecification(DrawSpecification):
    population_size: int | None
    initial: Sequence[Any] | None
    initial_column: str | None
    aux_mean: float | None
    per: str | None
    selection: Selection
    inference: Inference


@dataclass(frozen=True, kw_only=True)
class PlanSpecification(Specification):
    value: str
    condition: list[str]
    design: list[str]
    n: list[int]
    until_found: list[int]
    budget: int | None
    travel_cost: float | None
    replicates: int
    sampling: Sampling
    selection: Selection
    inference: Inference


@dataclass(frozen=True, kw_only=True)
class NextSpecification(Selection):
    values_id: str | None
    missing: Missing
