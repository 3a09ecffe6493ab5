"""The rule for the line to quote."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from geoacs.acs.inference.estimators import Estimators
from geoacs.core.arrays import BoolArray, FloatArray, IntArray

CENSUS = "census"
RATIO_NETWORKS = 20
"""With fewer networks found, the limits of a ratio version miss too often for it to be quoted."""
_HT = ("ht-rb", "ht-edge", "ht")
_HH = ("hh-rb", "hh-networks", "hh-edge", "hh")
_RATIOS = ("ht-rb-ratio", "ht-ratio")


def prefers_hh(of_y: Estimators, hit: sparse.csr_array, visited: sparse.csr_array) -> BoolArray:
    """Whether the background is so high that ``hh`` beats ``ht``, for each row of samples × networks.

    The two differ only in that ``ht`` ignores repeated draws from a network. If the network has the mean w,
    and the units that fail the condition have the mean c, each repeat adds to the variance of ``hh`` in
    proportion to ``(w - c)²``. Ignoring it loses a draw of the background, which adds ``c²`` to that of ``ht``.
    So ``ht`` gains ``Σ_k r_k ((w_k - c)² - c²)``, where r counts the pairs of draws that network k has room
    for. That sum is estimated from the networks hit.
    """
    networks = of_y.networks
    poor = ~networks.rich & ~networks.certain
    background = visited @ (of_y.totals * poor) / np.maximum(visited @ poor.astype(int), 1)
    sizes = np.diff(networks.counted.indptr).astype(float)
    means, pairs = of_y.totals / sizes, sizes * (sizes if of_y.draws.repeats else sizes - 1)
    weighted = pairs * means / of_y.inclusion
    return hit @ (weighted * means) < 2 * background * (hit @ weighted)


def to_quote(
    variances: Mapping[str, FloatArray | float], found: IntArray, hh_is_better: BoolArray, *, ratio: bool
) -> np.ndarray:
    """The best unbiased estimator for each sample, of those that have unimproved ``variances``.

    If a ``ratio`` version is allowed, it takes over where many networks show it to be better.
    """

    def best(*order: str) -> np.ndarray:
        name = next(name for name in (*order, *variances) if name in variances)
        if not ratio or (version := f"{name}-ratio") not in variances:
            return np.full(len(found), name)
        better = (found >= RATIO_NETWORKS) & (variances[version] < variances[name])
        return np.where(better, version, name)

    return np.where(hh_is_better, best(*_HH, *_HT, *_RATIOS), best(*_HT, *_HH, *_RATIOS))
