"""How a design performs on a population whose values are all known: exactly, and by simulation."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoacs.acs.growth.designs import Design
from geoacs.acs.growth.networks import Networks
from geoacs.acs.inference.estimators import Estimators
from geoacs.acs.inference.family import Family, Row
from geoacs.acs.inference.intervals import confidence_limits, variance_for_limits
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.sampling.initial_draws import Draws

EXACT = ("srs", "ht", "hh")
_DRAWS = 20_000  # in one batch of samples


class Samples(NamedTuple):
    """What many samples gave. Each estimator has a `Row` of arrays."""

    rows: dict[str, FloatArray]
    sizes: IntArray
    seen: FloatArray
    found: BoolArray


def all_networks(design: Design, values: FloatArray) -> Networks:
    return Networks.of(design, design.arcs(np.arange(len(values)), values), values)


class Performance:
    """The draws of one initial design on one population's networks."""

    def __init__(
        self, draws: Draws, networks: Networks, values: FloatArray, aux: FloatArray | None = None
    ) -> None:
        self.draws, self.networks, self.values, self.aux = draws, networks, values, aux
        self._of_y = Estimators(draws, networks, values)
        self._of_x = None if aux is None else Estimators(draws, networks, aux)

    @cached_property
    def _network_sizes(self) -> sparse.csr_array:
        return self.networks.members @ self.draws.unit_sizes

    @cached_property
    def expected_size(self) -> float:
        """``Σ_i (1 - q(the units that lead to i))``."""
        leading = (self.networks.reveals.T @ self._network_sizes).tocsr()
        return float(self.networks.sizes @ -np.expm1(self.draws.log_miss(leading)))

    @property
    def p_empty(self) -> float:
        """The chance that no initial unit meets the condition."""
        sizes = sparse.csr_array(self.networks.meets[None] * 1.0) @ self.draws.unit_sizes
        return float(np.exp(self.draws.log_miss(sizes)[0]))

    @property
    def simple_random_variance(self) -> float:
        """The variance of the mean of a simple random sample of the expected final size."""
        spread = self.values.var(ddof=int(len(self.values) > 1))
        return max(float(spread * (1 / self.expected_size - 1 / len(self.values))), 0.0)

    def exact(self, name: str) -> tuple[float, float]:
        """The bias and variance of one of `EXACT`."""
        if name == "ht":
            scoring = np.flatnonzero(self._of_y.ht_scores)
            scores, sizes = self._of_y.ht_scores[scoring], self._network_sizes[scoring]
            mean = scores @ -np.expm1(self.draws.log_miss(sizes))
            variance = self.draws.variance_of_hits(sizes, scores) if len(scoring) else 0.0
        else:
            scores = self._of_y.srs_scores if name == "srs" else self._of_y.hh_scores[self.networks.label]
            mean, variance = scores @ self.draws.expected_hits, self.draws.variance_of_sum(scores)
        bias, noise = float(mean - self.values.mean()), 1e-11 * np.abs(self.values).mean()
        return bias if abs(bias) > noise else 0.0, max(variance, 0.0)

    def simulate(self, names: Sequence[str], replicates: int, rng: np.random.Generator) -> Samples:
        # Unequal draw probabilities give each network a size of its own, and a batch pairs them all.
        batch = max(1, (_DRAWS if len(np.unique(self._network_sizes.data)) < 500 else 500) // self.draws.n)
        counts = np.diff(np.r_[0:replicates:batch, replicates])
        parts = [self.outcomes(names, self.draws.draw(rng, count)) for count in counts]
        rows = {name: np.hstack([part.rows[name] for part in parts]) for name in names}
        return Samples(rows, *(np.concatenate(column) for column in list(zip(*parts, strict=True))[1:]))

    def outcomes(self, names: Sequence[str], initial: IntArray) -> Samples:
        """The estimates and final samples of a batch of initial samples."""
        networks, drawn = self.networks, self.networks.label[initial]
        starts, shape = np.arange(0, drawn.size + 1, self.draws.n), (len(drawn), len(networks.sizes))
        visited = (
            sparse.csr_array((np.ones(drawn.size, dtype=bool), drawn.ravel(), starts), shape)
            @ networks.reveals
        )
        rows = {}
        for name in set(names) & set(EXACT):
            mean, variance = getattr(self._of_y, name)(initial)
            rows[name] = np.array([mean, variance, variance * np.nan, variance])
        if others := [name for name in names if name not in EXACT]:
            aux_mean = np.nan if self.aux is None else self.aux.mean()
            families = (
                Family(self._of_y, units, seen, self._of_x, aux_mean)
                for units, seen in zip(initial, np.split(visited.indices, visited.indptr[1:-1]), strict=True)
            )
            table = np.array([[family[name] for name in others] for family in families])
            rows |= dict(zip(others, table.transpose(1, 2, 0), strict=True))
        return Samples(
            rows, visited @ networks.sizes, visited @ self._shares, networks.rich[drawn].sum(axis=1) > 0
        )

    @cached_property
    def _shares(self) -> FloatArray:
        return self.networks.members @ self.values / len(self.values)

    def limits(self, samples: Samples, name: str, scale: str, level: float) -> tuple[FloatArray, FloatArray]:
        """The limits that `acs.estimate` would give for each sample."""
        row = Row(*samples.rows[name])
        limits = confidence_limits(
            np.asarray(row.mean),
            variance_for_limits(row.variance, row.unimproved),
            scale=scale,
            level=level,
            degrees_of_freedom=self.draws.degrees_of_freedom,
            seen=samples.seen if self.values.min() >= 0 else None,
            found=samples.found,
        )
        lower, upper = np.where(samples.sizes == len(self.values), self.values.mean(), limits)
        return lower, upper

    def covered(self, samples: Samples, name: str, scale: str, level: float) -> BoolArray:
        """Whether each sample's limits hold the true mean. A sample without limits does not."""
        lower, upper = self.limits(samples, name, scale, level)
        truth = self.values.mean()
        # A sample that saw everything there is has the truth as its lower limit, give or take rounding.
        return (lower <= truth + 1e-12 * abs(truth)) & (truth <= upper)

    def simulated(self, samples: Samples, name: str) -> tuple[float, float]:
        """The bias and variance of an estimator that has no exact ones."""
        row = Row(*samples.rows[name])
        if not name.endswith("-ratio") and self.draws.has_variance:
            # Only the gain need be simulated: Var(T) - E[Var(T | set)].
            gain = np.mean(row.unimproved - row.variance)
            return 0.0, max(self.exact(name.partition("-")[0])[1] - float(gain), 0.0)
        means = np.asarray(row.mean)[~np.isnan(row.mean)]
        return (
            (float(means.mean() - self.values.mean()), float(means.var())) if len(means) else (np.nan, np.nan)
        )
