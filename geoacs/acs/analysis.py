"""From initial samples to estimates, limits and the line to quote. Estimating and planning both come here."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoacs.acs.estimators import MURTHY, Estimators, Family, Row
from geoacs.acs.limits import Limits, confidence_limits
from geoacs.acs.networks import Networks
from geoacs.acs.sequence import Progress
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.limits import gamma_limits
from geoacs.sampling.initial import UNIMPROVED
from geoacs.sampling.initial_draws import Draws
from geoacs.sampling.stopping import StoppingRule

CENSUS = "census"
RATIO_NETWORKS = 20
"""With fewer networks found, the limits of a ratio version miss too often for it to be quoted."""
UNSEEN_SHARE = 0.25
"""Of the final sample's variance over its mean: the value that a guided sample's upper limit takes to be unseen."""
_HT = ("ht-rb", "ht-edge", "ht")
_HH = ("hh-rb", "hh-networks", "hh-edge", "hh")
_RATIOS = ("ht-rb-ratio", "ht-ratio")


class Samples(NamedTuple):
    """What each of some samples gave. Each estimator has a `Row` of arrays."""

    rows: dict[str, FloatArray]
    n: IntArray
    """The number of draws."""
    sizes: IntArray
    seen: FloatArray
    """The total of the final sample, over N."""
    found: IntArray
    """The networks hit that meet the condition, without the known ones; after guided draws, any with a value."""
    hh_is_better: BoolArray
    dispersion: FloatArray
    """After guided draws, the variance over the mean of the final sample's values, outside the known networks."""

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        rows = {name: np.hstack([part.rows[name] for part in parts]) for name in parts[0].rows}
        return cls(rows, *(np.concatenate(column) for column in list(zip(*parts, strict=True))[1:]))


class Analysis:
    """The estimators of one variable on some networks: those of the whole population, or of one final sample.

    With a stopping ``rule``, the samples differ in their numbers of draws.
    """

    def __init__(
        self,
        draws: Draws,
        networks: Networks,
        values: FloatArray,
        aux: FloatArray | None = None,
        aux_mean: float | None = None,
        rule: StoppingRule | None = None,
    ) -> None:
        self.draws, self.networks, self.values = draws, networks, values
        self.of_y = Estimators(draws, networks, values)
        self._of_x = None if aux is None else Estimators(draws, networks, aux)
        self._aux_mean = np.nan if aux is None else float(aux.mean()) if aux_mean is None else aux_mean
        self._shares = networks.members @ values / draws.population_size
        self.progress = Progress(rule, draws, networks) if rule else None

    def outcomes(self, names: Sequence[str], initial: IntArray, taken: BoolArray | None = None) -> Samples:
        """The estimates and final samples of a batch of initial samples, or of the draws ``taken`` of each.

        Each ratio version brings its plain version with it.
        """
        networks, names = self.networks, [*names, *(name.removesuffix("-ratio") for name in names)]
        taken = np.ones(initial.shape, dtype=bool) if taken is None else taken
        hit = self.of_y.hit(initial, taken)
        visited = hit @ networks.reveals
        if len(networks.known):
            each_sample = sparse.csr_array(np.ones((len(initial), 1), dtype=bool))
            visited += each_sample @ sparse.csr_array(networks.always_seen[None])
        rows = self._stopped(initial, taken) if self.progress else self._fixed(names, initial, visited)
        rows[CENSUS] = _row(np.full(len(initial), self.values.mean()), np.zeros(len(initial)))
        return Samples(
            rows,
            n=taken.sum(axis=1),
            sizes=visited @ networks.sizes,
            seen=visited @ self._shares,
            found=hit @ (networks.finds | (self.draws.guided & (self.of_y.totals != 0))).astype(int),
            hh_is_better=prefers_hh(self.of_y, hit, visited),
            dispersion=self._dispersion(visited) if self.draws.guided else np.zeros(len(initial)),
        )

    def quoted(self, samples: Samples, names: Sequence[str], limits: Limits) -> np.ndarray:
        """The name of the line to quote from each sample, when those ``names`` are on offer."""
        variances = {name: Row(*samples.rows[name]).unimproved for name in names}
        line = to_quote(variances, samples.found, samples.hh_is_better, ratio=limits.ceiling is None)
        return np.where(self.is_census(samples), CENSUS, line)

    def is_census(self, samples: Samples) -> BoolArray:
        return samples.sizes == self.draws.population_size

    def least_inclusion(self, samples: Samples) -> FloatArray:
        """π of each sample. After a stopping rule, that of a fixed sample of the same size stands in."""
        if self.progress:
            return samples.n / self.draws.choices
        return np.full(len(samples.n), self.draws.least_inclusion)

    def limits(self, samples: Samples, name: str, limits: Limits) -> tuple[FloatArray, FloatArray]:
        """The limits of the mean from each sample; NaN where there is none.

        Without a ceiling, a sample that found no network has none. With a ceiling X, a unit that was missed would
        add ``X (1 - π) / π`` to the total.

        A prior leaves few draws where it expects little, and a sample that finds nothing there shows none of that
        variance. So on the log scale, the upper limit is at least that for X = `UNSEEN_SHARE` of the dispersion.
        """
        mean, variance, _, unimproved, _ = samples.rows[name]
        certain = self.of_y.certain  # the known networks are taken out first, and added back
        seen = samples.seen - certain if self.values.min() >= 0 else None

        def allowing_for(unseen: FloatArray | float) -> tuple[FloatArray, FloatArray]:
            pi = self.least_inclusion(samples)
            weight = self.draws.largest_draw * (1 - pi) / pi / self.draws.population_size
            return gamma_limits(mean - certain, unimproved, unseen * weight, limits.level)

        if limits.ceiling is None or seen is None:
            # A Rao-Blackwell variance estimate can be negative, and then the unimproved one stands in.
            variance = np.where(samples.found > 0, np.where(variance > 0, variance, unimproved), np.nan)
            freedom = samples.n - 1 if self.progress else self.draws.degrees_of_freedom
            bounds = np.array(confidence_limits(mean - certain, variance, limits, freedom, seen))
            if self.draws.guided and limits.scale == "log" and seen is not None:
                bounds[1] = np.maximum(bounds[1], allowing_for(UNSEEN_SHARE * samples.dispersion)[1])
        else:
            bounds = np.maximum(allowing_for(limits.ceiling), seen)
        lower, upper = np.where(self.is_census(samples), self.values.mean(), bounds + certain)
        return lower, upper

    def _dispersion(self, visited: sparse.csr_array) -> FloatArray:
        networks = self.networks
        size, total, squares = (
            visited @ (networks.members @ self.values**k * ~networks.certain) for k in range(3)
        )
        return (squares / np.where(total > 0, total, np.inf) - total / np.maximum(size, 1)).clip(min=0)

    def _fixed(
        self, names: Sequence[str], initial: IntArray, visited: sparse.csr_array
    ) -> dict[str, FloatArray]:
        bases = [base for base in UNIMPROVED if any(name.partition("-")[0] == base for name in names)]
        rows = {base: _row(*getattr(self.of_y, base)(initial)) for base in bases}
        if others := [name for name in dict.fromkeys(names) if name not in UNIMPROVED]:
            # On a small frame the same units are often drawn again, and their order does not matter.
            keys = [units.tobytes() for units in np.sort(initial)]
            table, seen = {}, np.split(visited.indices, visited.indptr[1:-1])
            for key, place in {key: place for place, key in enumerate(keys)}.items():
                plain = {base: Row(*rows[base][:, place]) for base in bases}
                family = Family(self.of_y, initial[place], seen[place], self._of_x, self._aux_mean, plain)
                table[key] = [family[name] for name in others]
            rows |= dict(zip(others, np.transpose([table[key] for key in keys], (1, 2, 0)), strict=True))
        return rows

    def _stopped(self, orders: IntArray, taken: BoolArray) -> dict[str, FloatArray]:
        assert self.progress is not None
        last = self.progress.could_be_last(orders, taken)
        mean, variance = self.of_y.murthy(orders, taken, last)
        # A negative variance estimate gives way to that of a fixed sample of the same size.
        fixed = self.of_y.murthy(orders, taken, taken)[1]
        return {MURTHY: _row(mean, variance, np.where(variance > 0, variance, fixed))}


def _row(mean: FloatArray, variance: FloatArray, unimproved: FloatArray | None = None) -> FloatArray:
    none = np.full(len(mean), np.nan)
    return np.array([mean, variance, none, variance if unimproved is None else unimproved, none])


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
