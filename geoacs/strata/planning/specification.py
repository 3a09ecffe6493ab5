"""The options of `build`, each valid and fitting together. Its docstring gives their meaning."""

from collections.abc import Sequence
from dataclasses import dataclass

from geoacs.core.caps import check_cap
from geoacs.core.checks import one_of, positive
from geoacs.core.errors import GeoacsError
from geoacs.core.specification import Specification
from geoacs.kriging.prediction import KrigingOptions
from geoacs.options.strata import BUILD
from geoacs.tables.codes import Missing


@dataclass(frozen=True, kw_only=True)
class Predictor(Specification):
    """Where a variable's predictions come from: the frame's columns, or the kriging of a pilot sample."""

    pred: str | None
    var: str | None
    value: str | None
    where: str | Sequence[str] | None
    kriging: KrigingOptions
    r2: float

    def __post_init__(self) -> None:
        if positive("r2", self.r2) > 1:
            raise GeoacsError(f"--r2 is {self.r2:g}, but a squared correlation is at most 1.")


@dataclass(frozen=True, kw_only=True)
class SampleSize(Specification):
    """How large the sample is, and how the strata share it."""

    n: int | None
    target_cv: float | None
    per_group: bool
    allocation: str

    def __post_init__(self) -> None:
        one_of("allocation", self.allocation, BUILD["allocation"].choices)
        if (self.n is None) == (self.target_cv is None):
            raise GeoacsError(
                "Give either the sample size (--n) or the precision that it should reach (--target-cv)."
            )
        if self.target_cv is not None and positive("target_cv", self.target_cv) >= 1:
            raise GeoacsError(f"--target-cv is {self.target_cv:g}. Give a share, such as 0.02 for 2%.")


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
    by: str | None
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
