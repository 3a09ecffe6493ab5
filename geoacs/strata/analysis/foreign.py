"""A sample that was drawn elsewhere, whose design is in its own columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, Problems, listed, warn
from geoacs.core.specification import Specification
from geoacs.sampling.calibration import are_scaled
from geoacs.spatial.intake import Intake
from geoacs.tables.account import note_column
from geoacs.tables.columns import cited


class Pools(NamedTuple):
    """The strata or clusters, each row's among them, its weight over their mean, and the strata's names."""

    table: pd.DataFrame
    pool: IntArray
    relative: FloatArray
    names: pd.Index


@dataclass(frozen=True, kw_only=True)
class Foreign(Specification):
    """The columns that hold the design. With no ``weights``, the sample is a plan's."""

    weights: str | None
    strata: str | None
    cluster: str | None
    fpc: str | None

    def __post_init__(self) -> None:
        if self.weights is None and (
            given := [f"--{k}" for k, v in self.keywords().items() if v is not None]
        ):
            raise GeoacsError(
                f"With {listed(given)}, also give --weights: they describe a sample that geoacs did not draw. A "
                "plan of geoacs holds its own design."
            )

    def pools(self, whole: Intake, kept: BoolArray) -> Pools:
        """The design of the ``kept`` rows. Clusters of one name in two strata are two clusters."""
        assert self.weights is not None
        intake = Intake(whole.table[kept], whole.codes)
        none = np.zeros(len(intake.table), dtype=int), pd.Index(["1"])
        with Problems() as problems:
            with problems.caught():
                weights = _weights(intake, self.weights)
            with problems.caught():
                stratum, names = intake.groups(self.strata, "--strata") if self.strata else none
            with problems.caught():
                cluster = (intake.groups(self.cluster, "--cluster") if self.cluster else none)[0]
        _, first, pool = np.unique(
            stratum * (cluster.max() + 1) + cluster, return_index=True, return_inverse=True
        )
        tried, own = np.bincount(pool), stratum[first]
        table = pd.DataFrame({"stratum": own + 1, "tried": tried, "weight": np.bincount(pool, weights)})
        if self.strata and self.cluster and len(first) == len(names) > cluster.max() + 1:
            raise GeoacsError(
                f'Each stratum of "{self.strata}" lies in one cluster of "{self.cluster}", so there is no variance. '
                "Clusters lie within strata: swap --strata and --cluster."
            )
        population = self._population(intake, stratum, np.bincount(own if self.cluster else stratum), names)[
            own
        ]
        if self.cluster:
            table = table.assign(
                size=tried, cluster=table.index, position=table.index, certain=False, population=population
            )
        else:
            table["size"] = population
        if are_scaled(weights) and not self.fpc:
            mean = float(f"{weights.mean():.2g}")
            warn(
                f'The weights in "{self.weights}" average {mean:,.10g}, so they may have been scaled. Means '
                "and shares are right, but totals are not the population's unless you --calibrate."
            )
        every, relative = np.zeros(len(kept), dtype=int), np.zeros(len(kept))
        every[kept], relative[kept] = pool, weights * (tried / table["weight"].to_numpy())[pool]
        return Pools(table, every, relative, names)

    def _population(self, intake: Intake, stratum: IntArray, drawn: IntArray, names: pd.Index) -> FloatArray:
        """Each stratum's number of first-stage units. As in R, a column of at most 1 holds sampling rates."""
        if self.fpc is None:
            return np.full(len(drawn), np.inf)
        column = intake.column(self.fpc, "--fpc")
        given = intake.numbers(column, "--fpc", required=True)
        each = pd.Series(given).groupby(stratum).agg(["min", "max"]).to_numpy()
        are_rates, units = given.max() <= 1, "clusters" if self.cluster else "units"
        note_column(intake.table, column, "--fpc, as sampling rates" if are_rates else "--fpc")
        with np.errstate(divide="ignore"):
            population = drawn / each[:, 1] if are_rates else each[:, 1]
        for wrong, fault in (
            (each[:, 0] < each[:, 1], "differs between the rows"),
            (population < drawn, f"is below the number of sampled {units}"),
        ):
            if wrong.any():
                raise GeoacsError(
                    f"{intake.has(column, wrong[stratum], 'value')} that cannot be right: --fpc {fault} in stratum "
                    f"{listed(names[wrong])}. Give each stratum's number of {units} in the population, or its "
                    "sampling rate."
                )
        return population


def _weights(intake: Intake, name: str) -> FloatArray:
    values = intake.numbers(column := intake.column(name, "--weights"), "--weights", required=True)
    if (wrong := values <= 0).any():
        raise GeoacsError(
            f"{intake.has(column, wrong, 'weight')} of 0 or less: {cited(intake.table, column, wrong)}. "
            "Correct them, or leave those rows out with --where."
        )
    return values
