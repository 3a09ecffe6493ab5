"""How a design performs on a population whose values are all known: exactly, and by simulation."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geoacs.acs.analysis import CENSUS, Analysis, Samples, prefers_hh, to_quote
from geoacs.acs.estimators import MURTHY
from geoacs.acs.limits import Limits
from geoacs.acs.networks import Networks
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import warn
from geoacs.sampling.initial import UNIMPROVED
from geoacs.sampling.initial_draws import Draws
from geoacs.sampling.spread import SpreadDraws
from geoacs.sampling.stopping import RULES, StoppingRule, lengthened

SCENARIO = ("design", "condition", "n", *RULES)
"""The columns that tell the scenarios apart."""
COLUMNS = (
    *("design", "condition", "n", "estimator", "bias", "variance", "expected_size", "efficiency", "p_empty"),
    *("coverage", "size_median", "size_95", "exact", *RULES, "width", "efficiency_error", "quote"),
)
COSTED = ("prior", "cost", "expected_finds", "efficiency_if_wrong")
"""The columns of a plan with a prior or a travel cost."""
QUOTED = "quoted"
"""The name of the line to quote, where that is not the same estimator in every sample."""
_DRAWS = 20_000  # in one batch of samples
_PILOT = 25  # samples that show how many draws a stopping rule takes
_CONTROL = "control"


class Error(NamedTuple):
    """An estimator's bias and variance, and the standard error that simulation leaves in its mean squared error."""

    bias: float
    variance: float
    simulation_error: float = 0.0

    @property
    def squared(self) -> float:
        return self.variance + self.bias**2


def chances_seen(draws: Draws, networks: Networks) -> FloatArray:
    """``1 - q(the units that lead to k)`` for each network k, where q is 0 if a known unit leads to it."""
    leading = (networks.reveals.T @ (networks.members @ draws.unit_sizes)).tocsr()
    return np.where(networks.always_seen, 1.0, -np.expm1(draws.log_miss(leading)))


def expected_size(draws: Draws, networks: Networks) -> float:
    """The mean number of units visited."""
    return float(networks.sizes @ chances_seen(draws, networks))


def expected_cost(draws: Draws, networks: Networks, travel_cost: float) -> float:
    """The expected final size, and ``travel_cost`` for each trip: to a known unit, or to a distinct one drawn."""
    size, known = expected_size(draws, networks), networks.known
    if not travel_cost:
        return size
    if draws.choices < draws.population_size:  # a transect is one trip
        return size + travel_cost * (draws.n + len(known))
    drawn = -np.expm1(draws.log_miss(draws.unit_sizes))
    return size + travel_cost * float(np.delete(drawn, known).sum() + len(known))


class Performance(Analysis):
    """The draws of one initial design on all of a population's networks."""

    @cached_property
    def truth(self) -> float:
        return float(self.values.mean())

    @cached_property
    def _network_sizes(self) -> sparse.csr_array:
        return self.networks.members @ self.draws.unit_sizes

    @property
    def p_empty(self) -> float:
        """The chance that a fixed number of draws finds no network."""
        finds = self.networks.finds[self.networks.label]
        size = sparse.csr_array(finds[None] * 1.0) @ self.draws.unit_sizes
        return float(np.exp(self.draws.log_miss(size)[0]))

    def simple_random_variance(self, size: float) -> float:
        """The variance of the mean from visiting so many units: the known ones, and a simple random sample."""
        rest = np.delete(self.values, self.networks.known)
        if (drawn := size - len(self.networks.known)) <= 0:
            return 0.0
        share, spread = len(rest) / len(self.values), rest.var(ddof=int(len(rest) > 1))
        return max(float(share**2 * spread * (1 / drawn - 1 / len(rest))), 0.0)

    def exact(self, name: str) -> Error:
        """The error of one of the `UNIMPROVED` estimators."""
        if name == "ht":
            scoring = np.flatnonzero(self.of_y.ht_scores)
            scores, sizes = self.of_y.ht_scores[scoring], self._network_sizes[scoring]
            mean = float(scores @ -np.expm1(self.draws.log_miss(sizes)))
            variance = self.draws.variance_of_hits(sizes, scores) if len(scoring) else 0.0
        else:
            scores = self.of_y.srs_scores if name == "srs" else self.of_y.hh_by_draw
            mean, variance = self.draws.mean_of_sum(scores), self.draws.variance_of_sum(scores)
        bias, noise = float(mean + self.of_y.certain - self.truth), 1e-11 * np.abs(self.values).mean()
        return Error(bias if abs(bias) > noise else 0.0, max(variance, 0.0))

    def exact_efficiency(self, name: str, travel_cost: float) -> float:
        """The variance of a simple random sample of the same cost, over one of the `exact` errors."""
        size = expected_cost(self.draws, self.networks, travel_cost) / (1 + travel_cost)
        return self.simple_random_variance(size) / (self.exact(name).squared or np.nan)

    def usual_line(self, names: Sequence[str]) -> str:
        """The line to quote by the rule's sums over the whole population, which a sample only estimates."""
        hit = sparse.csr_array(self.of_y.inclusion[None])
        better = prefers_hh(self.of_y, hit, hit.astype(bool))
        return str(to_quote(dict.fromkeys(names, 0.0), np.zeros(1, dtype=int), better, ratio=False)[0])

    def simulate(self, names: Sequence[str], replicates: int, rng: np.random.Generator) -> Samples:
        """The outcomes of so many random samples."""
        if self.progress:
            usual = int(np.median(self._orders(_PILOT, self.draws.n, rng)[1].sum(axis=1)))
            counts = _batches(replicates, _DRAWS // usual)
            return Samples.join([self._stopped_samples(count, usual, rng) for count in counts])
        # Unequal draw probabilities give each network a size of its own, and a batch pairs them all.
        is_quick = isinstance(self.draws, SpreadDraws) or len(np.unique(self._network_sizes.data)) < 500
        draws = _DRAWS if is_quick else 500
        counts = _batches(replicates, draws // self.draws.n)
        return Samples.join([self.outcomes(names, self.draws.draw(rng, count)) for count in counts])

    def with_quoted(self, samples: Samples, names: Sequence[str], limits: Limits) -> str:
        """The name of the line that `acs.estimate` would quote from these samples.

        If no one estimator always gives that line's figure, the samples get a row of their own for it, `QUOTED`.
        """
        lines, line = np.unique(self.quoted(samples, names, limits), return_inverse=True)
        row = np.array([samples.rows[name] for name in lines])[line, :, np.arange(len(line))].T
        noise = 1e-9 * np.abs(self.values).mean()
        for name in lines[np.argsort(-np.bincount(line), kind="stable")]:
            if name in names and np.allclose(samples.rows[name][0], row[0], 0, noise, equal_nan=True):
                return str(name)
        samples.rows[QUOTED] = row
        return QUOTED

    def covered(self, samples: Samples, name: str, limits: Limits) -> BoolArray:
        """Whether each sample's limits hold the true mean. A sample without limits does not."""
        lower, upper = self.limits(samples, name, limits)
        # A sample that saw everything there is has the truth as a limit, give or take rounding.
        slack = 1e-12 * abs(self.truth)
        return (lower <= self.truth + slack) & (self.truth - slack <= upper)

    def error(self, samples: Samples | None, name: str) -> Error:
        """The error of an estimator over all samples. As little of it as possible is left to the simulation."""
        if samples is None or name in UNIMPROVED:
            return self.exact(name)
        mean, variance, _, unimproved, _ = samples.rows[name]
        if name == QUOTED:
            return self._beside_nearest(samples)
        if name == MURTHY:
            return self._controlled((mean - self.truth) ** 2, samples.rows[_CONTROL][0])
        if not name.endswith("-ratio") and self.draws.has_variance:
            gain = unimproved - variance  # Var(T | set)
            base = self.exact(name.partition("-")[0])
            return Error(0.0, max(base.variance - gain.mean(), 0.0), _standard_error(gain))
        errors = np.where(np.isnan(mean), samples.rows[name.removesuffix("-ratio")][0], mean) - self.truth
        return Error(float(errors.mean()), float(errors.var()), _standard_error(errors**2))

    def _beside_nearest(self, samples: Samples) -> Error:
        """The error of the quoted line: that of the estimator most like it, and the difference between them."""
        errors = {name: row[0] - self.truth for name, row in samples.rows.items() if name != _CONTROL}
        own = errors.pop(QUOTED)
        del errors[CENSUS]
        name = min(errors, key=lambda name: np.nan_to_num(np.mean((errors[name] - own) ** 2), nan=np.inf))
        nearest, extra = self.error(samples, name), own**2 - errors[name] ** 2
        bias = nearest.bias + float(np.mean(own - errors[name]))
        variance = max(nearest.squared + float(extra.mean()) - bias**2, 0.0)
        return Error(bias, variance, float(np.hypot(nearest.simulation_error, _standard_error(extra))))

    def _controlled(self, squares: FloatArray, control: FloatArray) -> Error:
        """The mean of the squared errors, less what a ``control`` of expectation 0 explains of them."""
        centred = control - control.mean()
        if len(squares) >= 100 and centred.any():
            adjusted = squares - control * (centred @ squares) / (centred @ centred)
            squares = adjusted if adjusted.mean() > 0 else squares
        return Error(0.0, float(squares.mean()), _standard_error(squares))

    def _orders(self, count: int, length: int, rng: np.random.Generator) -> tuple[IntArray, BoolArray]:
        """Random orders of at least this length, and the draws of each that the stopping rule takes."""
        assert self.progress is not None
        choices, stops = self.draws.choices, np.zeros(count, dtype=int)
        orders = np.empty((count, 0), dtype=int)
        while (going := stops == 0).any():
            longer = lengthened(orders[going], min(max(length, 2 * orders.shape[1]), choices), choices, rng)
            orders = np.pad(orders, [(0, 0), (0, longer.shape[1] - orders.shape[1])])
            orders[going], stops[going] = longer, self.progress.stops(longer)
        return orders, np.arange(orders.shape[1]) < stops[:, None]

    def _stopped_samples(self, count: int, usual: int, rng: np.random.Generator) -> Samples:
        """A batch of samples. The control of each is ``hh`` on its first ``usual`` draws, whose variance is known."""
        orders, taken = self._orders(count, usual + usual // 2, rng)
        samples, w = self.outcomes([MURTHY], orders, taken), self.of_y.hh_by_draw * self.draws.n
        variance = w.var(ddof=1) * (1 / usual - 1 / len(w))
        control = (w[orders[:, :usual]].mean(axis=1) - w.mean()) ** 2 - variance
        samples.rows[_CONTROL] = control[None]
        return samples


class Scenario(NamedTuple):
    """One design, condition and sample size or stopping rule, with all that is needed to assess it."""

    design: str
    condition: str
    draws: Draws
    rule: StoppingRule | None
    networks: Networks
    values: FloatArray
    aux: FloatArray | None
    estimators: Sequence[str]
    travel_cost: float = 0
    misplaced: Sequence[Draws] = ()
    """With a prior, the draws if it were wrong."""


def assess(replicates: int, limits: Limits, seed: int, scenario: Scenario) -> pd.DataFrame:
    """The rows of one scenario."""
    design, condition, draws, rule, networks, values, aux, names, travel_cost, misplaced = scenario
    performance = Performance(draws, networks, values, aux, rule=rule)
    shared: dict[str, Any] = {
        "design": design,
        "condition": condition,
        "n": draws.n,
        "prior": bool(misplaced),
    }
    shared |= {"until_found": rule.until_found, "budget": rule.budget} if rule else {}
    if rule is None:
        seen, cost = chances_seen(draws, networks), expected_cost(draws, networks, travel_cost)
        shared |= {"expected_size": float(networks.sizes @ seen), "p_empty": performance.p_empty}
        shared |= {"cost": cost, "expected_finds": float(networks.members @ values @ seen)}
    if replicates:
        samples = performance.simulate(names, replicates, np.random.default_rng([seed, draws.n]))
        quoted = performance.with_quoted(samples, names, limits)
        size, trips = samples.sizes.mean(), samples.n.mean() + len(networks.known)
        simulated = {
            "expected_size": size,
            "p_empty": np.mean(samples.found == 0),
            "cost": size + travel_cost * trips,
        }
        shared = simulated | {"expected_finds": samples.seen.mean() * len(values)} | shared
        median, most = np.quantile(samples.sizes, [0.5, 0.95], method="inverted_cdf")
        shared |= {"size_median": median, "size_95": most}
    else:
        samples, quoted = None, performance.usual_line(names)
    baseline, rows = performance.simple_random_variance(shared["cost"] / (1 + travel_cost)), []
    misled = [Performance(wrong, networks, values) for wrong in misplaced]
    for name in [*names, QUOTED] if quoted == QUOTED else names:
        error = performance.error(samples, name)
        row = {**shared, "estimator": name, "bias": error.bias, "variance": error.variance}
        row |= {"exact": name in UNIMPROVED, "quote": name == quoted}
        if error.squared > (1e-9 * performance.truth) ** 2:
            row["efficiency"] = baseline / error.squared
            row["efficiency_error"] = row["efficiency"] * error.simulation_error / error.squared
        if misled and not name.endswith("-ratio"):
            plain = (performance.usual_line(names) if name == QUOTED else name).partition("-")[0]
            row["efficiency_if_wrong"] = min(wrong.exact_efficiency(plain, travel_cost) for wrong in misled)
        if samples is not None:
            row["coverage"] = performance.covered(samples, name, limits).mean()
            widths = -np.subtract(*performance.limits(samples, name, limits))
            if not np.isnan(widths).all():
                row["width"] = np.nanmedian(widths)
            if np.isnan(samples.rows[name][0]).any():
                warn(
                    "Some samples estimate the auxiliary variable as 0, and have no ratio. In the ratio rows they "
                    "take the plain estimate, and count as missing the truth."
                )
        rows.append(row)
    return pd.DataFrame(rows, columns=[*COLUMNS, *COSTED]).astype(dict.fromkeys(RULES, "Int64"))


def _batches(replicates: int, size: int) -> IntArray:
    return np.diff(np.r_[0 : replicates : max(size, 1), replicates])


def _standard_error(terms: FloatArray) -> float:
    return float(terms.std() / np.sqrt(len(terms)))
