"""Targets kriged from one set of samples. This is the only module that calls PyKrige."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray
from geoacs.kriging.system import kriging_matrix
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
    _kept: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def krige(self, targets: FloatArray) -> FloatArray:
        """A row for each target: every column kriged, and last the kriging variance."""
        from pykrige.ok import OrdinaryKriging

        if len(self.xy) == 1:  # PyKrige needs a pair
            return np.column_stack([self.columns.repeat(len(targets), axis=0), 2 * self._gamma(targets)])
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
                solved = self._dual[-1] - gamma @ self._dual[:-1]
                rows[:, 1:-1] = solved[:, 1:-1]
                rows[:, :-1] += self._swap_of_mean(solved[:, -1])
                rows[:, -1] += self._swap_of_variance(solved[:, -1])
        return answers

    def probe(self, places: FloatArray, rounded: bool = False) -> FloatArray:
        """The kriged columns at a few places, by dual kriging, without a new inverse."""
        solved = self._dual[-1] - self._at(cdist(places, self.xy), rounded) @ self._dual[:-1]
        return solved[:, :-1] + self._swap_of_mean(solved[:, -1])

    def weights(self, places: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Ordinary kriging's weights, a row for each place, and the variances that `krige` gives."""
        sides = np.column_stack([-self._gamma(places), np.ones(len(places))])
        solved = lu_solve(self._factors, sides.T, check_finite=False).T
        return solved[:, :-1], self._swap_of_variance(solved[:, -1]) - np.einsum("ij,ij->i", solved, sides)

    @property
    def own_variance(self) -> float:
        """The variance of these samples' kriged mean."""
        return float(1 - self._dual[-1, -1])

    @property
    def _factors(self) -> Any:
        if "factors" not in self._kept:
            matrix = kriging_matrix(self.xy, self.variogram).T  # symmetric, and so in LAPACK's order
            self._kept["factors"] = lu_factor(matrix, overwrite_a=True, check_finite=False)
        return self._kept["factors"]

    @property
    def _dual(self) -> FloatArray:
        """Dual kriging's weights for each column, and for the Lagrange multiplier, which PyKrige keeps to itself."""
        if "dual" not in self._kept:
            sides = np.zeros((len(self.xy) + 1, self.columns.shape[1] + 1))
            sides[:-1, :-1], sides[-1, -1] = self.columns, 1
            self._kept["dual"] = lu_solve(self._factors, sides, check_finite=False)
        return self._kept["dual"]

    def _at(self, distances: FloatArray, rounded: bool) -> FloatArray:
        return self.variogram.between_units(distances.astype(np.float32) if rounded else distances)

    def _gamma(self, places: FloatArray) -> FloatArray:
        return self.variogram.between_units(cdist(places, self.xy))

    def _swap_of_mean(self, lagrange: FloatArray) -> FloatArray | float:
        if self.mean is None:
            return 0.0
        return np.outer(-lagrange / self.own_variance, self.mean - self._dual[-1, :-1])

    def _swap_of_variance(self, lagrange: FloatArray) -> FloatArray | float:
        if self.mean_variance is None:
            return 0.0
        return (lagrange / self.own_variance) ** 2 * (self.mean_variance - self.own_variance)
