"""The kind of survey that the options of `build` ask for."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from geoacs.core.caps import check_cap
from geoacs.core.checks import one_of, positive, whole
from geoacs.core.errors import GeoacsError
from geoacs.options.strata import BUILD


@dataclass(frozen=True)
class Choices:
    """Options that are each valid, and that fit together. See `build` for their meaning."""

    strata: int
    n: int | None
    target_cv: float | None
    per_group: bool
    by: str | None
    cluster: str | None
    size: str | None
    take: int | None
    cluster_strata: int | None
    draw: str
    spare: float | None
    method: str
    allocation: str
    covariance: str
    r2: float

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Choices":
        given = {field.name: options[field.name] for field in fields(cls)}
        staged = given["cluster"] is not None or given["size"] is not None
        given["draw"] = given["draw"] or ("spread" if staged else "random")
        for name in ("draw", "method", "allocation", "covariance"):
            one_of(name, given[name], BUILD[name].choices)
        for name in ("strata", "n", "take", "cluster_strata"):
            if given[name] is not None or name == "strata":
                given[name] = whole(name, given[name])
        choices = cls(**given)
        check_cap("strata", choices.strata, "--strata", "Choose fewer.")
        if positive("r2", choices.r2) > 1:
            raise GeoacsError(f"--r2 is {choices.r2:g}, but a squared correlation is at most 1.")
        choices._check_effort()
        choices._check_stages()
        return choices

    @property
    def staged(self) -> bool:
        """Whether the first stage draws clusters or areas by size."""
        return self.cluster is not None or self.size is not None

    @property
    def noun(self) -> str:
        """What the first stage draws."""
        return "cluster" if self.cluster else "area" if self.size else "unit"

    @property
    def per_draw(self) -> int:
        """What one unit of the first stage adds to ``n``."""
        return self.take if self.cluster and self.take else 1

    def _check_effort(self) -> None:
        if (self.n is None) == (self.target_cv is None):
            raise GeoacsError(
                "Give either the sample size (--n) or the precision that it should reach (--target-cv)."
            )
        if self.target_cv is not None and positive("target_cv", self.target_cv) >= 1:
            raise GeoacsError(f"--target-cv is {self.target_cv:g}. Give a share, such as 0.02 for 2%.")
        if self.per_group and not (self.by and self.target_cv):
            raise GeoacsError("--per-group makes --target-cv hold in each group of --by. Give both of those.")
        if self.spare is not None and positive("spare", self.spare, or_zero=True) > 1:
            raise GeoacsError(f"--spare is {self.spare:g}. Give a share of the sample, such as 0.2 for 20%.")

    def _check_stages(self) -> None:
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
