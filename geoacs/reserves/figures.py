"""Estimates for some blocks of ground, with what their limits are made from."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from geoacs.core.arrays import FloatArray

_MILD_SKEW = 0.15  # up to this, symmetric limits hold


@dataclass(frozen=True)
class Figures:
    """For each block: the estimate, its error's variance, Student's degrees of ``freedom``, and the skewness."""

    estimate: FloatArray
    variance: FloatArray
    freedom: FloatArray
    skew: FloatArray

    def __getitem__(self, blocks: slice) -> "Figures":
        return Figures(self.estimate[blocks], self.variance[blocks], self.freedom[blocks], self.skew[blocks])

    def times(self, factor: float | FloatArray) -> "Figures":
        """The figures in another unit."""
        return replace(self, estimate=self.estimate * factor, variance=self.variance * factor**2)

    def limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        """``estimate ± t √variance``, with ``(|skew| - 0.15) (2t² + 1) / 6`` added to t on the long tail's side.

        That is from the first Cornish-Fisher term of a studentised mean: holes that miss the rare high values
        give a low mean and a low variance together. The other limit is left where it is.

        >>> np.round(Figures(*np.array([[10], [4], [np.inf], [0.25]])).limits(0.95), 2).ravel()
        array([ 6.08, 14.21])
        """
        tail, known = (1 + level) / 2, np.isinf(self.freedom)
        t = np.where(known, ndtri(tail), stdtrit(np.where(known, 1, self.freedom), tail))
        lean, error = (
            (self.skew - self.skew.clip(-_MILD_SKEW, _MILD_SKEW)) * (2 * t**2 + 1) / 6,
            np.sqrt(self.variance),
        )
        return self.estimate - (t - lean.clip(max=0)) * error, self.estimate + (t + lean.clip(min=0)) * error
