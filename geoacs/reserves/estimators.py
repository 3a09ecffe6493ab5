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
from geoacs.reserves.lines import Lines
from geoacs.reserves.seam import Means
from geoacs.reserves.variances import estimation_variance, freedom_of
from geoacs.reserves.variograms import Variograms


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
        """The variances of the lease's parts grow as its own does, unless the user gave the variogram."""
        figures, weights = self.means(holes, values, is_first)
        shares = self.ground.cells(holes, in_lease=True).weights
        growth = self.lines.growth(self.ground.xy[holes], values, shares, figures.variance[0])
        wider = self.lines.widened(figures, growth)
        if np.isinf(figures.freedom[0]):
            wider.variance[1:], wider.freedom[1:] = figures.variance[1:], np.inf
        return wider, weights
