"""The precision that more holes would give, from the variograms that the present ones allow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray
from geoacs.core.limits import Means
from geoacs.kriging import Variogram
from geoacs.kriging.blocks import MOST_DENSE, TiledBlocks, lattice_in, sill_of
from geoacs.reserves.drilling.grids import grid_variances
from geoacs.reserves.drilling.siting import Errors, TiledErrors, best_sites, in_order
from geoacs.reserves.holes.measurements import Variable
from geoacs.reserves.kriged import local_variances
from geoacs.reserves.model import ReserveModel

MOST_NEW_HOLES = 1000
_SITES = (2500, 5000)  # the fewest and the most candidates; between these, six for each hole
_MOST_TILED_SITES = 30_000  # below this, three for each hole
_BARREN_APPEAL = 0.25


@dataclass(frozen=True)
class Forecast:
    """Precisions of the lease and then of each panel: half the width of the limits, as a share of the estimate."""

    reserve: ReserveModel

    @property
    def variable(self) -> Variable:
        """The mass with its zeros, which makes the tonnage; or else the first value."""
        seam = self.reserve.seam
        return seam.mass if self.reserve.deposit.measured.thickness else seam.variables[0]

    @cached_property
    def quoted(self) -> Means:
        """What `estimate` quotes for the holes that there are."""
        return self.reserve.trusted(self.reserve.kriged)(self.variable.holes, self.variable.values, True)[0]

    def precision(self, means: Means) -> FloatArray:
        floor = 0 if self.variable.values.min() >= 0 else -np.inf
        estimate, lower, upper = np.maximum([means.estimate, *means.limits(self.reserve.level)], floor)
        return (upper - lower) / 2 / np.where(estimate == 0, np.nan, np.abs(estimate))

    def new_holes(self, most: int, given: FloatArray | None = None) -> Iterator[tuple[FloatArray, float]]:
        """Each next hole's place, and the lease's precision once it is drilled. The places may be ``given``."""
        (models, scales), sites = self._models, self._sites if given is None else given
        lease = self.reserve.kriged.of_lease().blocks
        errors = [
            TiledErrors(model, self._places, sites, lease, most)
            if isinstance(lease, TiledBlocks) and len(self._places) > MOST_DENSE
            else Errors(model, self._places, sites, lease, most)
            for model in models
        ]
        chosen = best_sites(errors, scales, self._appeal) if given is None else in_order(errors, scales, most)
        start = left = sum(scale * each.of_lease for scale, each in zip(scales, errors, strict=True))
        taken = []
        for _, (site, gain) in zip(range(most), chosen, strict=False):
            taken.append(site)
            left = max(left - gain, 0)
            yield sites[site], self.precision(self._after(sites[taken], np.array([left / start])))[0]

    def with_holes(self, new: FloatArray) -> FloatArray:
        """The precisions once these holes are drilled too."""
        before, after = (self._variances(xy) for xy in (self._places, np.r_[self._places, new]))
        return self.precision(self._after(new, after / np.where(before > 0, before, 1)))

    def on_grid(self, spacing: float) -> FloatArray:
        """The precisions from a square grid alone."""
        (models, scales), now = self._models, self._kriged
        variances = scales @ grid_variances(models, self.reserve.kriged.blocks, spacing) * self._local
        return self.precision(
            self._with_more(replace(now, variance=variances), self.reserve.deposit.lease.area / spacing**2)
        )

    def _after(self, new: FloatArray, shares: FloatArray) -> Means:
        """The figures of the first few blocks, whose kriging variances the ``new`` holes cut to these shares."""
        now, lines = self._kriged[: len(shares)], self.reserve.lines
        means = self._with_more(replace(now, variance=now.variance * shares), len(new))
        if lines is None:
            return means
        xy = np.vstack([self.reserve.deposit.xy[self.reserve.deposit.drilled], new])
        growth = 1 + (self.quoted.variance[0] / now.variance[0] - 1) / lines.blind
        return lines.among(xy, self.reserve.lattice).widened(means, growth)

    def _with_more(self, means: Means, count: float) -> Means:
        """More holes give more degrees of freedom, and a mean that is less skewed."""
        skew = means.skew / np.sqrt(1 + count / len(self._places))
        return replace(means, freedom=means.freedom + count, skew=skew)

    def _variances(self, places: FloatArray) -> FloatArray:
        (models, scales), blocks = self._models, self.reserve.kriged.blocks
        return scales @ np.array([blocks.kriged(each, places, places[:, 0])[1] for each in models])

    @cached_property
    def _local(self) -> FloatArray:
        """How many times as much each block's ground varies as the lease's."""
        kriged, holes, values = self.reserve.kriged, self.variable.holes, self.variable.values
        weights = kriged(holes, values, True)[1]
        return local_variances(self._places, values, kriged.posterior(holes, values, True), weights)[0]

    @cached_property
    def _kriged(self) -> Means:
        return self.reserve.kriged(self.variable.holes, self.variable.values, True)[0]

    @cached_property
    def _places(self) -> FloatArray:
        return self.reserve.deposit.xy[self.variable.holes]

    @cached_property
    def _models(self) -> tuple[list[Variogram], FloatArray]:
        """The models, and for each its weight times its sill."""
        values = self.variable.values
        posterior = self.reserve.kriged.posterior(self.variable.holes, values, True)
        sills = [1 if posterior.known else sill_of(model, self._places, values) for model in posterior.models]
        return list(posterior.models), posterior.weights * sills

    @cached_property
    def _sites(self) -> FloatArray:
        """The candidates: a fine grid in the lease, less the nodes that have a hole already."""
        lease = self.reserve.deposit.lease
        count = int(np.clip(6 * len(self._places), *_SITES))
        if len(self._places) > MOST_DENSE:
            count = min(3 * len(self._places), _MOST_TILED_SITES)
        # A thin lease fills little of its box, and gets too few nodes at first.
        while len(xy := lattice_in(lease, count)) < _SITES[0] / 2 and count < 16 * _SITES[1]:
            count *= 2
        apart = KDTree(self._places).query(xy)[0]
        return xy[apart > 0.25 * np.sqrt(shapely.area(lease) / len(xy))]

    @property
    def _appeal(self) -> FloatArray:
        """Among barren holes a new one will most likely be barren too, which the kriging variance cannot know."""
        deposit, barren = self.reserve.deposit, np.isin(self.variable.holes, self.reserve.deposit.barren)
        apart, nearest = KDTree(deposit.xy[self.variable.holes]).query(self._sites, k=3)
        return np.where(barren[nearest].all(axis=1) & (apart[:, 0] < deposit.spacing), _BARREN_APPEAL, 1.0)
