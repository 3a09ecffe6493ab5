"""Targets kriged from one set of samples. This is the only module that calls PyKrige."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray
from geoacs.kriging.system import System, point_system
from geoacs.kriging.variogram import Variogram


def chunk_size(samples: int) -> int:
    """Targets for one call of PyKrige: few for its memory, but enough to repay inverting the matrix again."""
    return max(min(10 * samples, 4_000), samples, 1_500)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Samples that are solved as one system.

    Away from its samples, ordinary kriging tends to their own mean, and a tile would show. So part of a map
    swaps that mean, and its variance, for those of the whole map.

    Attributes
    ----------
    columns
        For each sample: its standardised residual, then its covariates.
    variogram
        Isotropic, with a sill of 1.
    mean, mean_variance
        The mean of each column over the whole map, and its variance. None keeps the samples' own.
    rounded
        Whether the targets' semivariances may have only seven digits, which is far quicker.
    """

    xy: FloatArray
    columns: FloatArray
    variogram: Variogram
    mean: FloatArray | None = None
    mean_variance: float | None = None
    rounded: bool = False
    # Not `cached_property`, whose lock makes threads wait for each other before Python 3.12.
    _kept: list[Any] = field(default_factory=list, init=False, repr=False)

    def krige(self, targets: FloatArray) -> FloatArray:
        """A row for each target: every column kriged, and last the kriging variance."""
        from pykrige.ok import OrdinaryKriging

        if len(self.xy) == 1:  # PyKrige needs a pair
            return np.column_stack(
                [self.columns.repeat(len(targets), axis=0), 2 * self._at(cdist(targets, self.xy))]
            )
        gamma: FloatArray = np.empty(0)

        def semivariance(_: Any, distances: FloatArray) -> FloatArray:
            nonlocal gamma  # PyKrige asks last for the targets', which are needed again
            # A square array may be the samples' own matrix, which is never rounded.
            gamma = self._at(distances, self.rounded and len(distances) != distances.shape[-1])
            return gamma

        # A custom model avoids PyKrige's own conventions for the sill and the range.
        kriging = OrdinaryKriging(
            *self.xy.T,
            self.columns[:, 0],
            variogram_model="custom",
            variogram_parameters=[],
            variogram_function=semivariance,
            nlags=1,
            exact_values=False,
        )
        size, answers = chunk_size(len(self.xy)), np.empty((len(targets), self.columns.shape[1] + 1))
        is_plain = self.columns.shape[1] == 1 and self.mean_variance is None
        for start in range(0, len(targets), size):
            rows = answers[start : start + size]
            rows[:, 0], rows[:, -1] = kriging.execute("points", *targets[start : start + size].T)
            if not is_plain:
                kriged, shares = self._by_dual(gamma)
                rows[:, 1:-1] = kriged[:, 1:]
                rows[:, :-1] += self._swap_of_mean(shares)
                rows[:, -1] += self._swap_of_variance(shares)
        return answers

    def probe(self, places: FloatArray, rounded: bool = False) -> FloatArray:
        """The kriged columns at a few places, by dual kriging, without a new inverse."""
        kriged, shares = self._by_dual(self._at(cdist(places, self.xy), rounded))
        return kriged + self._swap_of_mean(shares)

    def weights(self, places: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Ordinary kriging's weights, a row for each place, and the variances that `krige` gives."""
        system, levels, _, dual = self._solved
        covariances = levels - self._at(cdist(places, self.xy))
        weights, variances = system.solve(covariances.T, 1.0)
        return weights.T, variances + self._swap_of_variance(1 - covariances @ dual[:, -1])

    @property
    def own_variance(self) -> float:
        """The variance of these samples' kriged mean."""
        return 1 / self._solved[0].information

    @property
    def _solved(self) -> tuple[System, FloatArray, FloatArray, FloatArray]:
        """The `point_system` and its levels, the columns' own means, and the dual weights of the columns and of 1."""
        if not self._kept:
            system, levels = point_system(self.xy, self.variogram)
            means = system.mean(self.columns)
            dual = system.dual(np.column_stack([self.columns - means, np.ones(len(levels))]))
            self._kept.append((system, levels, means, dual))
        return self._kept[0]

    def _by_dual(self, gamma: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The kriged columns, and the weight ``1 − 1′C⁻¹c`` of the mean, which PyKrige keeps to itself."""
        _, levels, means, dual = self._solved
        sums = levels @ dual - gamma @ dual
        return means + sums[:, :-1], 1 - sums[:, -1]

    def _at(self, distances: FloatArray, rounded: bool = False) -> FloatArray:
        return self.variogram.between_units(distances.astype(np.float32) if rounded else distances)

    def _swap_of_mean(self, shares: FloatArray) -> FloatArray | float:
        return 0.0 if self.mean is None else np.outer(shares, self.mean - self._solved[2])

    def _swap_of_variance(self, shares: FloatArray) -> FloatArray | float:
        return 0.0 if self.mean_variance is None else shares**2 * (self.mean_variance - self.own_variance)
