"""The estimators of a mean over the lease and its parts. Each is a `Means`, and its first block is the lease."""

from dataclasses import dataclass, field, replace

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.kriging import Variogram
from geoacs.reserves.figures import Figures
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.kriged.ensemble import Ensemble, posterior
from geoacs.reserves.kriged.means import Blocks, kriged_means
from geoacs.reserves.kriged.models import Model
from geoacs.reserves.lines import Lines, between_lines
from geoacs.reserves.seam import Means
from geoacs.reserves.variances import estimation_variance, freedom_of
from geoacs.reserves.variograms import Variograms

_CORRELATED = 0.5
"""The share of the successive differences' variance that is kept. All of it would be right if neighbouring lines
were independent, and a sixth of it under a linear variogram."""


@dataclass(frozen=True)
class Kriged:
    """Block kriging, with the ``given`` variogram where it applies, and else averaged over variograms."""

    ground: Ground
    blocks: Blocks
    given: Variogram | None
    anisotropy: tuple[float, float] | None
    _ensembles: dict[bytes, Ensemble] = field(default_factory=dict)
    _results: dict[bytes, tuple[Figures, FloatArray]] = field(default_factory=dict)

    def __call__(self, holes: IntArray, values: FloatArray, is_first: bool) -> tuple[Figures, FloatArray]:
        if (key := self._key(holes, values, is_first)) not in self._results:
            ensemble = self.ensemble(holes, values, is_first)
            self._results[key] = kriged_means(self.ground.xy[holes] @ [1, 1j], values, ensemble, self.blocks)
        return self._results[key]

    def ensemble(self, holes: IntArray, values: FloatArray, is_first: bool) -> Ensemble:
        """The models of these values."""
        if is_first and self.given is not None:
            return Ensemble.one(Model.given(self.given))
        if (key := self._key(holes, values, is_first)) not in self._ensembles:
            self._ensembles[key] = posterior(self.ground.xy[holes] @ [1, 1j], values, self.anisotropy)
        return self._ensembles[key]

    def of_lease(self) -> "Kriged":
        """The same for the lease alone."""
        return replace(self, blocks=replace(self.blocks, shapes=self.blocks.shapes[:1]), _results={})

    def _key(self, holes: IntArray, values: FloatArray, is_first: bool) -> bytes:
        return holes.tobytes() + values.tobytes() + bytes([is_first and self.given is not None])


@dataclass(frozen=True)
class AreaWeighted:
    """The lease's mean by polygons of influence, with its estimation variance. It takes any number of holes."""

    ground: Ground
    variograms: Variograms
    _results: dict[bytes, tuple[Figures, FloatArray]] = field(default_factory=dict)

    def __call__(self, holes: IntArray, values: FloatArray, is_first: bool) -> tuple[Figures, FloatArray]:
        if (key := holes.tobytes() + values.tobytes() + bytes([is_first])) not in self._results:
            cells = self.ground.cells(holes, in_lease=True)
            variogram = self.variograms.fit(self.ground, holes, values, is_first).best
            mean = values[0] + cells.weights @ (values - values[0])
            variance = estimation_variance(cells, self.ground.lease, variogram)
            figures = Figures(*np.array([[mean], [variance], [freedom_of(len(holes))], [0]]))
            self._results[key] = figures, cells.weights[:, None]
        return self._results[key]


@dataclass(frozen=True)
class OnLines:
    """Another estimator's means, with the error that the differences between the lines show."""

    ground: Ground
    lines: Lines
    means: Means

    def __call__(self, holes: IntArray, values: FloatArray, is_first: bool) -> tuple[Figures, FloatArray]:
        """The lease's variance is half that of `between_lines`, and never less than the estimator's own.

        Its parts' variances grow by the same factor. Student's t has one degree of freedom less than there
        are lines.
        """
        figures, weights = self.means(holes, values, is_first)
        shares = self.ground.cells(holes, in_lease=True).weights
        variance, freedom = between_lines(
            self.lines.line_of(self.ground.xy[holes]), values - values[0], shares
        )
        growth = max(_CORRELATED * variance / figures.variance[0], 1) if figures.variance[0] else 1
        if np.isinf(figures.freedom[0]):  # a given variogram speaks of the lease's parts as it stands
            freedoms = np.r_[freedom, figures.freedom[1:]]
            variances = np.r_[growth * figures.variance[0], figures.variance[1:]]
            return replace(figures, variance=variances, freedom=freedoms), weights
        freedoms = np.full(len(figures.freedom), float(freedom))
        return replace(figures, variance=growth * figures.variance, freedom=freedoms), weights
