"""The options of `build`, each valid and fitting together. Its docstring gives their meaning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from geoacs.core.caps import check_cap
from geoacs.core.checks import as_list, finite, one_of, positive
from geoacs.core.errors import GeoacsError, counted, listed
from geoacs.core.specification import Specification
from geoacs.core.spelling import flag_of
from geoacs.kriging.prediction import KrigingOptions
from geoacs.options.strata import BUILD
from geoacs.tables.codes import Missing


def one_or_list(given: Any) -> Any:
    """An option that may have a value for each variable, as a plan records it.

    >>> one_or_list(("rent",)), one_or_list((0.1, 0.2)), one_or_list(None)
    ('rent', [0.1, 0.2], None)
    """
    items = as_list(given)
    return items if len(items) > 1 else next(iter(items), None)


def for_each(name: str, given: Any, count: int) -> list[Any]:
    """An option's value for each of so many variables."""
    items = as_list(given) or [None]
    if len(items) not in (1, count):
        raise GeoacsError(
            f"{flag_of(name)} has {len(items)} values, but the plan has {counted(count, 'variable')}. "
            f"Give one value{', or one for each' * (count > 1)}."
        )
    return items * (count // len(items))


@dataclass(frozen=True, kw_only=True)
class Predictor(Specification):
    """Where the predictions come from: the frame's columns, or the kriging of a pilot sample.

    With several variables, its options and the kriging's ``log`` and ``range`` may be lists. `each` takes them apart.
    """

    pred: Any
    var: Any
    value: Any
    where: str | Sequence[str] | None
    kriging: KrigingOptions
    r2: Any

    def __post_init__(self) -> None:
        for r2 in as_list(self.r2):
            if positive("r2", r2) > 1:
                raise GeoacsError(f"--r2 is {r2:g}, but a squared correlation is at most 1.")
        flag, names = "--pred" if self.pred is not None else "--value", self.names
        if repeated := {name for name in names if names.count(name) > 1}:
            raise GeoacsError(f"{flag} names {listed(sorted(repeated))} more than once. Give each once.")
        if len(names) > 1 and {"psill", "nugget"} & {*replace(self.kriging.variogram, range=None).held}:
            raise GeoacsError(
                f"One variogram cannot fit {len(names)} variables. Leave out --psill and --nugget, or krige each "
                "variable apart and give the results with --pred and --var."
            )

    @property
    def names(self) -> list[str]:
        """The variables."""
        return as_list(self.pred) or as_list(self.value)

    def each(self) -> list["Predictor"]:
        """One predictor for each variable, or one that gives no predictions."""
        given, count, kriging = self.keywords(), max(len(self.names), 1), self.kriging
        apart = (
            for_each(name, given[name], count) for name in ("pred", "var", "value", "r2", "log", "range")
        )
        return [
            replace(
                self,
                **{"pred": pred, "var": var, "value": value, "r2": r2},
                kriging=replace(kriging, log=log, variogram=replace(kriging.variogram, range=range_)),
            )
            for pred, var, value, r2, log, range_ in zip(*apart, strict=True)
        ]


@dataclass(frozen=True, kw_only=True)
class SampleSize(Specification):
    """How large the sample is, and how the strata share it."""

    n: int | None
    target_cv: float | list[float] | None
    per_group: bool
    allocation: str
    min_per_group: int | None
    cost: str | None
    cluster_cost: float | None
    prevalence: float | None
    icc: float | None
    response_rate: float | None

    def __post_init__(self) -> None:
        one_of("allocation", self.allocation, BUILD["allocation"].choices)
        for cv in as_list(self.target_cv):
            if positive("target_cv", cv) >= 1:
                raise GeoacsError(f"--target-cv is {cv:g}. Give a share, such as 0.02 for 2%.")
        if self.cluster_cost is not None:
            positive("cluster_cost", self.cluster_cost, or_zero=True)
        if self.prevalence is not None and not 0 < finite("prevalence", self.prevalence) < 1:
            raise GeoacsError(f"--prevalence is {self.prevalence:g}. Give a share, such as 0.2 for 20%.")
        if self.icc is not None and not 0 <= finite("icc", self.icc) <= 1:
            raise GeoacsError(f"--icc is {self.icc:g}. Give a correlation from 0 to 1, such as 0.05.")
        if self.response_rate is not None and not 0 < finite("response_rate", self.response_rate) <= 1:
            raise GeoacsError(
                f"--response-rate is {self.response_rate:g}. Give a share, such as 0.8 for 80%."
            )

    def check_source(self, *, has_sizes: bool) -> None:
        """Exactly one thing says how large the sample is."""
        if has_sizes and (self.n, self.target_cv, self.min_per_group) != (None, None, None):
            raise GeoacsError(
                "--sizes gives every group's sample. Leave out --n, --target-cv and --min-per-group."
            )
        if not has_sizes and (self.n is None) == (self.target_cv is None):
            raise GeoacsError(
                "Give either the sample size (--n) or the precision that it should reach (--target-cv)."
            )

    @property
    def loss(self) -> float:
        """The units that are expected not to respond, for each one that does."""
        return 1 / (self.response_rate or 1) - 1

    @property
    def has_costs(self) -> bool:
        return self.cost is not None or self.cluster_cost is not None


@dataclass(frozen=True, kw_only=True)
class Draw(Specification):
    """The stages of the draw, and how each is drawn."""

    cluster: str | None
    size: str | None
    take: int | None
    cluster_strata: int | None
    draw: str | None
    spare: float | None
    rotation: int | None = None

    def __post_init__(self) -> None:
        one_of("draw", self.method, BUILD["draw"].choices)
        if self.spare is not None and positive("spare", self.spare, or_zero=True) > 1:
            raise GeoacsError(f"--spare is {self.spare:g}. Give a share of the sample, such as 0.2 for 20%.")
        if self.cluster is not None and self.size is not None:
            raise GeoacsError(
                "Give --cluster if the frame's rows are dwellings, or --size if they are areas, but not both."
            )
        if self.cluster is not None and self.take is None:
            raise GeoacsError("--cluster needs --take: the number of dwellings to draw in each cluster.")
        if self.take is not None and not self.staged:
            raise GeoacsError(
                "--take is the number of dwellings in each cluster. Name the column of clusters with --cluster, "
                "or the column of households in each area with --size."
            )
        if self.cluster_strata is not None and self.cluster is None:
            raise GeoacsError("--cluster-strata needs a frame of dwellings, with --cluster.")
        if self.cluster_strata and self.take and self.cluster_strata > self.take:
            raise GeoacsError(
                f"--cluster-strata is {self.cluster_strata}, but --take is {self.take}, and each of those strata "
                "needs a dwelling. Choose fewer strata, or take more."
            )
        if self.rotation is not None:
            self._check_rotation(self.rotation)

    def _check_rotation(self, groups: int) -> None:
        if self.cluster and self.take and self.take % groups:
            raise GeoacsError(
                f"--take is {self.take}, which does not divide into the {groups} equal groups of --rotation. "
                f"Choose a multiple of {groups}, such as {-(-self.take // groups) * groups}."
            )
        if self.cluster_strata or (self.draw == "spread" and not self.staged):
            other = "--cluster-strata" if self.cluster_strata else "--draw spread"
            raise GeoacsError(f"With --rotation, the last stage is a simple random draw. Leave out {other}.")

    @property
    def rotates(self) -> bool:
        """Whether groups of the sample retire in turn. A sample of areas holds no households that could."""
        return self.rotation is not None and self.size is None

    @property
    def method(self) -> str:
        return self.draw or ("spread" if self.staged else "random")

    @property
    def staged(self) -> bool:
        """Whether the first stage draws clusters or areas by size."""
        return self.cluster is not None or self.size is not None

    @property
    def noun(self) -> str:
        """What the first stage draws."""
        return "cluster" if self.cluster else "area" if self.size else "unit"

    @property
    def row_noun(self) -> str:
        """What a row of the frame is."""
        return "dwelling" if self.cluster else self.noun

    @property
    def per_draw(self) -> int:
        """What one unit of the first stage adds to ``n``."""
        return self.take if self.cluster and self.take else 1


@dataclass(frozen=True, kw_only=True)
class BuildSpecification(Specification):
    predictor: Predictor
    strata: int
    by: str | list[str] | None
    method: str
    covariance: str
    sample_size: SampleSize
    draw: Draw
    id: str | None
    missing: Missing

    def __post_init__(self) -> None:
        one_of("method", self.method, BUILD["method"].choices)
        one_of("covariance", self.covariance, BUILD["covariance"].choices)
        check_cap("strata", self.strata, "--strata", "Choose fewer.")
        if self.sample_size.per_group and not (self.by and self.sample_size.target_cv):
            raise GeoacsError("--per-group makes --target-cv hold in each group of --by. Give both of those.")
        size, staged = self.sample_size, self.draw.staged
        if not self.by and (size.min_per_group or size.allocation == "sqrt"):
            flag = "--min-per-group" if size.min_per_group else "--allocation sqrt"
            raise GeoacsError(f"{flag} shares the sample among groups. Name their column with --by.")
        if size.cluster_cost is not None and not staged:
            raise GeoacsError(
                "--cluster-cost is the cost of reaching a cluster. Give --cluster or --size too."
            )
        if size.icc is not None and not (staged and size.prevalence):
            raise GeoacsError(
                "--icc says how alike the households of a cluster are. It needs --prevalence, and --cluster or --size."
            )
        if size.prevalence and staged and size.icc is None:
            raise GeoacsError(
                "In two stages, --prevalence needs --icc: the correlation between the households of a cluster, "
                "such as 0.05. An earlier survey gives it as (deff − 1) / (take − 1)."
            )

    @property
    def by_name(self) -> str:
        """What a message calls the groups' columns."""
        return " / ".join(as_list(self.by))

    @property
    def targets(self) -> list[float | None]:
        """Each variable's coefficient of variation to reach. A prevalence is the last variable."""
        count = len(self.predictor.names) + (self.sample_size.prevalence is not None)
        return for_each("target_cv", self.sample_size.target_cv, max(count, 1))

    def draws(self, responses: int) -> int:
        """The first stage's draws that are expected to give so many responses."""
        return math.ceil(round(responses * (1 + self.sample_size.loss) / self.draw.per_draw, 9))
