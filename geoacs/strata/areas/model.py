"""The model behind small areas, on arrays: its posterior, and censuses simulated from it given the sample.

For household j, whose value y becomes ``z = log(y + shift)`` or stays as it is::

    z_j = x_j′β + S(site) + district effect + cluster effect + e_j

S is a surface with an exponential `Variogram`. β and the variance of e are integrated out, which leaves the
restricted likelihood, and the other four parameters are drawn from their posterior (Handcock and Stein 1993).
The households that gave no answer are then simulated, and summed by district (Molina and Rao 2010).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import softmax

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.work import cores, each
from geoacs.kriging.places import blocks
from geoacs.kriging.system import Restricted, System, between
from geoacs.kriging.variogram import Variogram
from geoacs.spatial.curve import along_curve

# The normal prior of the logarithms of the range, in diagonals of the frame, and of the variances of the surface,
# the district effect and the cluster effect, each over that of e.
_PRIOR_MEANS, _PRIOR_DEVIATIONS = np.array([-1.5, 0, -2, -1.5]), np.array([1.2, 1.5, 1.5, 1.5])
_PROPOSALS, _MODELS, _TAILS = 160, 20, 5
_TILE = 300  # sites in different tiles count as independent in the likelihood
_TINY, _SHIFTS = 0.01, 2.0 ** np.arange(-5, 1)  # in medians
_MOST_POINTS = 2500  # sites for the responses of one stage
_OTHER_SITES, _SITES_IN_A_DISTRICT = (1500, 20_000), 10
_STEP = 0.5  # households of a site are simulated together if their x′β is alike to so many deviations of e
_SLOPE_PRIOR, _LEAST_OWN = 0.3, 0.25  # standard deviations, in the logarithm of that of e
_UNSAMPLED = 1.15  # real districts with no response stray further than the model has it
_WAVES, _CHUNK = 256, 2000


class Frame(NamedTuple):
    """A row for each dwelling or area. Districts and clusters are numbered from 0; one stage has no clusters.

    A row has ``unseen`` households that gave no answer, and each of those counts for so many ``members``.
    """

    xy: FloatArray
    districts: IntArray
    clusters: IntArray | None
    unseen: FloatArray
    members: FloatArray


class Answers(NamedTuple):
    """Each response's row of the frame, its value, and the ``members`` that it counts for."""

    rows: IntArray
    values: FloatArray
    members: FloatArray


class Covariate(NamedTuple):
    """A column of the frame in each of the ``forms`` that it may take, by their names."""

    forms: dict[str, FloatArray]


class Sites(NamedTuple):
    """The places at which the effects are constant. The first ``sampled`` have responses."""

    of_rows: IntArray
    xy: FloatArray
    districts: IntArray
    clusters: IntArray
    sampled: int


class Effects(NamedTuple):
    """The covariance of sites, as a multiple of the variance of e."""

    surface: Variogram
    district: float
    cluster: float

    def between(self, sites: Sites, rows: IntArray | slice, others: IntArray | slice) -> FloatArray:
        covariance = between(self.surface, sites.xy[rows], sites.xy[others])
        for labels, variance in ((sites.districts, self.district), (sites.clusters, self.cluster)):
            covariance[labels[rows, None] == labels[others]] += variance
        return covariance

    def simulated(self, sites: Sites, count: int, rng: np.random.Generator) -> FloatArray:
        """Their sum at every site, in a column for each draw, with no regard to the sample."""
        field = simulated_surface(self.surface, sites.xy, count, rng)
        for labels, variance in ((sites.districts, self.district), (sites.clusters, self.cluster)):
            field += np.sqrt(variance) * rng.standard_normal((labels.max() + 1, count))[labels]
        return field


class Fit(NamedTuple):
    """Generalised least squares under some `Effects`: β has the covariance ``sill · (root′ root)⁻¹``."""

    likelihood: Restricted
    coefficients: FloatArray
    root: FloatArray


@dataclass(frozen=True, eq=False)
class Sample:
    """The responses' ``columns``, which are 1, the covariates and z, and the site of each."""

    sites: Sites
    at: IntArray
    columns: FloatArray

    @cached_property
    def counts(self) -> IntArray:
        return np.bincount(self.at)

    @cached_property
    def means(self) -> FloatArray:
        return _summing(self.at) @ self.columns / self.counts[:, None]

    @cached_property
    def within(self) -> FloatArray:
        """The triangle of the rows less their sites' means. No effect touches those differences."""
        return np.asarray(np.linalg.qr(self.columns - self.means[self.at], mode="r"))

    def system(self, effects: Effects, rows: IntArray) -> System:
        """That of these sites' means."""
        covariance = effects.between(self.sites, rows, rows)
        covariance.flat[:: len(rows) + 1] += 1 / self.counts[rows]
        return System(covariance)

    def fit(self, parts: list[tuple[System, IntArray]]) -> Fit:
        """From the systems of independent sets of sites. It is `restricted`, with the rows within sites added."""
        white = np.vstack([self.within, *(system.whitened(self.means[rows]) for system, rows in parts)])
        terms = white.shape[1] - 1
        triangle = np.triu(lapack.dgeqrf(white)[0][: terms + 1])
        pivots, root = triangle.diagonal() ** 2, triangle[:terms, :terms]
        determinant = sum(2 * np.log(system.root.diagonal()).sum() for system, _ in parts)
        likelihood = Restricted(determinant + np.log(pivots[:-1]).sum(), pivots[-1], len(self.at) - terms)
        return Fit(likelihood, lapack.dtrtrs(root, triangle[:terms, terms])[0], root)


@dataclass(frozen=True, eq=False)
class Scatter:
    """How the deviation of e varies: its logarithm is linear in a household's expected z, plus a district's own part.

    A poverty rate turns on it, and values are seldom scattered alike in poor places and in rich ones. The
    ``errors`` are the responses' e, each over its own deviation. A ``slope`` or an ``own`` part has a mean and a
    standard deviation. The line is level beyond the ``span`` of the responses.
    """

    errors: FloatArray
    span: tuple[float, float]
    centre: float
    intercept: float
    slope: tuple[float, float]
    own: tuple[FloatArray, FloatArray]

    @classmethod
    def of(cls, errors: FloatArray, levels: FloatArray, districts: IntArray, count: int) -> "Scatter":
        """By a regression of ``|e|`` with a log link, and an analysis of variance of what that leaves."""
        sizes, centre, deviation = np.abs(_standard(errors)) + 1e-9, levels.mean(), levels.std() or 1
        x, slope = (levels - centre) / deviation, 0.0
        information = len(x) / sizes.var() * sizes.mean() ** 2 + _SLOPE_PRIOR**-2
        for _ in range(10):
            ratios = sizes * np.exp(-slope * x)
            ratios /= ratios.mean()
            slope += (x @ ratios - slope * ratios.var() / _SLOPE_PRIOR**2) / (len(x) + _SLOPE_PRIOR**-2)
        counts, sums, squares = (np.bincount(districts, (ratios - 1) ** power, count) for power in range(3))
        shared = max(np.sum(sums**2 - squares) / max(counts @ (counts - 1), 1), _LEAST_OWN**2)
        variances = 1 / (1 / shared + counts / max(ratios.var() - shared, 0.1))
        means = np.log1p((1 - variances / shared) * sums / np.maximum(counts, 1))
        logarithms = slope * x + means[districts]
        intercept = -np.log(np.mean(np.exp(2 * (logarithms + variances[districts])))) / 2
        span, slopes = (levels.min(), levels.max()), (slope / deviation, information**-0.5 / deviation)
        standard = _standard(errors / np.exp(logarithms))
        return cls(standard, span, centre, intercept, slopes, (means, np.sqrt(variances)))

    def drawn(self, levels: FloatArray, districts: IntArray, rng: np.random.Generator) -> FloatArray:
        """Deviations over the usual one, for expected z in a row for each group and a column for each draw."""
        (means, deviations), count = self.own, levels.shape[1]
        own = rng.normal(means[:, None], deviations[:, None], (len(means), count)) + self.intercept
        return np.exp(
            rng.normal(*self.slope, count) * (levels.clip(*self.span) - self.centre) + own[districts]
        )


@dataclass(frozen=True, eq=False)
class Model:
    """The fitted model. ``shift`` is None if z is y itself, and ``terms`` names the form of each covariate.

    ``design`` holds 1 and the standardised covariates for the whole frame. The ``posterior`` is a sample from that
    of the effects. The ``fit`` and the ``scatter`` are those at its ``mode``.
    """

    sample: Sample
    design: FloatArray
    terms: list[str]
    shift: float | None
    mode: Effects
    fit: Fit
    posterior: list[Effects]
    scatter: Scatter


def sites_of(frame: Frame, answered: IntArray) -> Sites:
    """A site is the part of a cluster in one district, or in one stage a dwelling.

    Where there are many, neighbours in a district are joined, except those of clusters that gave responses.
    """
    clusters = np.arange(len(frame.xy)) if frame.clusters is None else frame.clusters
    _, first, part = np.unique(
        clusters * (frame.districts.max() + 1) + frame.districts, return_index=True, return_inverse=True
    )
    xy = _summing(part) @ frame.xy / np.bincount(part)[:, None]
    districts, clusters = frame.districts[first], clusters[first]
    sampled = np.isin(np.arange(len(first)), part[answered])
    others = ~np.isin(clusters, clusters[sampled])
    site = np.empty(len(first), dtype=int)
    most = _MOST_POINTS if frame.clusters is None else len(first)
    site[sampled] = _joined(xy[sampled], districts[sampled], most, 1)
    count = int(site[sampled].max()) + 1
    rest = ~sampled & ~others
    site[rest] = count + np.arange(rest.sum())
    most = int(np.clip(10 * count, *_OTHER_SITES))
    site[others] = count + rest.sum() + _joined(xy[others], districts[others], most, _SITES_IN_A_DISTRICT)
    one, of_rows = np.unique(site, return_index=True)[1], site[part]
    centres = _summing(of_rows) @ frame.xy / np.bincount(of_rows)[:, None]
    numbers = np.unique(clusters[one], return_inverse=True)[1]
    return Sites(of_rows, centres - centres.mean(axis=0), districts[one], numbers, count)


def _joined(xy: FloatArray, districts: IntArray, most: int, least: int) -> IntArray:
    """Numbers for about ``most`` equal runs along a Hilbert curve, with at ``least`` so many in a district."""
    if len(xy) <= most:
        return np.arange(len(xy))
    order, sizes = np.lexsort((along_curve(xy), districts)), np.bincount(districts)
    runs = np.minimum(np.maximum(np.ceil(sizes * most / len(xy)).astype(int), least), sizes)
    own, numbers = districts[order], np.empty(len(xy), dtype=int)
    rank = np.arange(len(xy)) - (np.cumsum(sizes) - sizes)[own]
    numbers[order] = (np.cumsum(runs) - runs)[own] + rank * runs[own] // sizes[own]
    return numbers


def fitted(
    frame: Frame,
    sites: Sites,
    answers: Answers,
    covariates: list[Covariate],
    log: bool,
    rng: np.random.Generator,
) -> Model:
    """Choose the shift and each covariate's form by their likelihood, and then find the posterior of the effects."""
    at, diagonal = sites.of_rows[answers.rows], float(np.sqrt(12 * sites.xy.var(axis=0).sum())) or 1.0
    tiles, every = blocks(sites.xy[: sites.sampled], _TILE), np.arange(sites.sampled)

    def effects_at(point: FloatArray) -> Effects:
        """The prior is standard normal in these coordinates."""
        reach, surface, district, cluster = np.exp(_PRIOR_MEANS + _PRIOR_DEVIATIONS * point.clip(-7, 7))
        variogram = Variogram("exponential", surface, 0.0, reach * diagonal)
        return Effects(variogram, district, 0.0 if frame.clusters is None else cluster)

    def sample_of(terms: list[str], shift: float | None) -> Sample:
        known = (each.forms[term][answers.rows] for each, term in zip(covariates, terms, strict=True))
        return Sample(sites, at, np.column_stack([np.ones(len(at)), *known, _z(answers.values, shift)]))

    def parts_at(point: FloatArray) -> list[tuple[System, IntArray]]:
        effects = effects_at(point)
        return [(sample.system(effects, rows), rows) for rows in tiles]

    def misfit(terms: list[str], shift: float | None) -> float:
        """−2 log L of y itself, less a constant: the last term is from the Jacobian of the logarithm."""
        squares = sample_of(terms, shift).fit(usual).likelihood.squares
        return len(at) * np.log(squares) + (0 if shift is None else 2 * _z(answers.values, shift).sum())

    def cost(point: FloatArray) -> float:
        return float(sample.fit(parts_at(point)).likelihood.deviance + point @ point) / 2

    shifts: list[float | None] = [*_shifts(answers.values)] if log else [None]
    terms, shift = [next(iter(each.forms)) for each in covariates], shifts[0]
    sample = sample_of(terms, shift)
    usual = parts_at(np.zeros(len(_PRIOR_MEANS)))
    for _ in range(2):
        for place, covariate in enumerate(covariates):
            choices = ([*terms[:place], form, *terms[place + 1 :]] for form in covariate.forms)
            terms = min(choices, key=partial(misfit, shift=shift))
        shift = min(shifts, key=partial(misfit, terms))
    sample = sample_of(terms, shift)
    mode, points = _posterior(cost, len(_PRIOR_MEANS), rng)

    system = sample.system(effects := effects_at(mode), every)
    fit = sample.fit([(system, every)])
    residual = np.r_[-fit.coefficients, 1]
    # A site's mean residual less its predicted effects is what the noise of that mean would explain.
    errors = (sample.columns - sample.means[at]) @ residual
    errors += (system.dual(sample.means @ residual) / sample.counts)[at]
    known = (each.forms[term] for each, term in zip(covariates, terms, strict=True))
    design = np.column_stack([np.ones(len(frame.xy)), *known])
    posterior = [effects_at(point) for point in points]
    levels, districts = sample.columns[:, -1] - errors, frame.districts[answers.rows]
    scatter = Scatter.of(errors, levels, districts, frame.districts.max() + 1)
    return Model(sample, design, terms, shift, effects, fit, posterior, scatter)


def _z(values: FloatArray, shift: float | None) -> FloatArray:
    return values if shift is None else np.log(values + shift)


def _shifts(values: FloatArray) -> FloatArray:
    """The shifts to try. They let the logarithm take zeros and losses, and keep tiny values from ruling it."""
    floor = min(values.min(), 0)
    median = np.median(values[values > floor] - floor)
    return np.zeros(1) if values.min() > _TINY * median else _SHIFTS * median - floor


def _standard(values: FloatArray) -> FloatArray:
    return (values - values.mean()) / (values.std() or 1)


def _posterior(
    cost: Callable[[FloatArray], float], size: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """The mode of the density ``exp(−cost)``, and a sample from it by importance resampling (Rubin 1987).

    The proposal is Student's t at the mode, with the curvature there but never wider than the prior.
    """
    mode = minimize(cost, np.zeros(size), method="L-BFGS-B", options={"eps": 1e-5, "ftol": 1e-6}).x
    steps, curvature = 0.1 * np.eye(size), np.empty((size, size))
    least, near = cost(mode), [cost(mode + step) for step in steps]
    for i, j in combinations_with_replacement(range(size), 2):
        curvature[i, j] = curvature[j, i] = (
            cost(mode + steps[i] + steps[j]) - near[i] - near[j] + least
        ) / 0.01
    values, axes = np.linalg.eigh(curvature)
    draws = rng.standard_normal((_PROPOSALS, size)) * np.sqrt(_TAILS / rng.chisquare(_TAILS, (_PROPOSALS, 1)))
    points = mode + (draws / np.sqrt(np.maximum(values, 1))) @ axes.T
    density = -(_TAILS + size) / 2 * np.log1p(np.sum(draws**2, axis=1) / _TAILS)
    weights = softmax(-np.array([cost(point) for point in points]) - density)
    return mode, points[np.searchsorted(np.cumsum(weights), (np.arange(_MODELS) + 0.5) / _MODELS)]


def simulated_surface(
    variogram: Variogram, xy: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """Fields with an exponential variogram at any places, as sums of waves with normal amplitudes.

    A share ``u`` of the variance lies at frequencies above ``3 √(u⁻² − 1) / range``. The waves are spread evenly
    over ``log u``, and weighted to match, since what the sample leaves unknown is mostly in the short ones.
    """
    edges = np.r_[np.geomspace(1, 1e-3, _WAVES), 0]
    shares = -np.diff(edges)
    frequencies = 3 * np.sqrt((edges[:-1] - shares * rng.random(_WAVES)) ** -2 - 1) / variogram.range
    angles = 2 * np.pi * (rng.random() + np.arange(_WAVES) * (np.sqrt(5) - 1) / 2)
    phases = (xy @ (frequencies * [np.cos(angles), np.sin(angles)])).astype(np.float32)
    amplitudes = np.sqrt(variogram.psill * shares)[:, None] * rng.standard_normal((2, _WAVES, count))
    even, odd = amplitudes.astype(np.float32)
    return (np.cos(phases) @ even + np.sin(phases) @ odd).astype(float)


@dataclass(frozen=True, eq=False)
class Census:
    """Simulates the mean of each district's unseen households, weighted by their members.

    With ``lines`` it is the share below one of them, taken anew in each census. Every value lies within the ``bounds``.
    """

    model: Model
    frame: Frame
    answers: Answers
    lines: FloatArray | None
    bounds: tuple[float, float]

    def simulated(self, replicates: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Each district's expected mean, and its mean in each of about so many censuses."""
        pairs = -(-replicates // (2 * _MODELS))
        pieces = list(zip(self.model.posterior, rng.spawn(_MODELS), strict=True))
        _ = self._groups, self._errors  # before the threads ask for them
        threads = cores() if 500 < self.model.sample.sites.sampled < 3000 else 1
        runs = each(partial(self._under, pairs), pieces, "Simulating the frame", threads=threads)
        means, variances = (np.hstack(part) for part in zip(*runs, strict=True))
        return means.mean(axis=1), self._with_errors(means, variances, rng)

    @property
    def _is_share(self) -> bool:
        return self.lines is not None

    @property
    def _largest(self) -> float:
        return float(np.ptp(self.model.sample.columns[:, -1]))

    @cached_property
    def _groups(self) -> tuple[IntArray, FloatArray, csr_array, csr_array]:
        """Each group's site and mean x, and the matrices that give districts' means and their variances."""
        model, frame = self.model, self.frame
        rows = np.flatnonzero(frame.unseen * frame.members > 0)
        step = _STEP * np.sqrt(model.fit.likelihood.sill)
        level = np.unique(
            np.round((model.design @ model.fit.coefficients)[rows] / step), return_inverse=True
        )[1]
        site = model.sample.sites.of_rows[rows]
        _, first, group = np.unique(site * len(rows) + level, return_index=True, return_inverse=True)
        people, districts = (frame.unseen * frame.members)[rows], frame.districts[rows]
        shape, sizes = (frame.districts.max() + 1, len(first)), np.bincount(group, people)
        shares = people / np.bincount(districts, people)[districts]
        squares = shares**2 / np.maximum(frame.unseen[rows], 1) * self._errors[2]
        x = csr_array((people / sizes[group], (group, rows)), (len(first), len(frame.xy))) @ model.design
        to_means, to_variances = (csr_array((each, (districts, group)), shape) for each in (shares, squares))
        return site[first], x, to_means, to_variances

    @cached_property
    def _errors(self) -> tuple[FloatArray, FloatArray, float]:
        """The errors in order, with their shares of the members; and Kish's effect of unequal households.

        Where the frame does not tell a household's members, its error is drawn in proportion to them.
        """
        known, order = self.frame.members[self.answers.rows], np.argsort(self.model.scatter.errors)
        weights = np.divide(self.answers.members, known, out=np.zeros(len(known)), where=known > 0)[order]
        weights /= weights.sum()
        return self.model.scatter.errors[order], weights, float(len(weights) * weights @ weights)

    def _under(self, pairs: int, piece: tuple[Effects, np.random.Generator]) -> tuple[FloatArray, FloatArray]:
        """The districts' means, and the variances that e adds to them, in pairs of opposite draws.

        A draw g of the effects becomes one given the sample through its kriged misfit (Journel 1974):
        ``g + c′C⁻¹(z̄ − x̄′β − g − ē)``, where the bars are means at the sampled sites.
        """
        (effects, rng), sample = piece, self.model.sample
        sites, own = sample.sites, np.arange(sample.sites.sampled)
        system = sample.system(effects, own)
        likelihood, coefficients, root = sample.fit([(system, own)])
        scale = np.tile(np.sqrt(likelihood.squares / rng.chisquare(likelihood.freedom, pairs)), 2)

        def opposed(draws: FloatArray) -> FloatArray:
            return scale * np.hstack([draws, -draws])

        beta = coefficients[:, None] + opposed(
            solve_triangular(root, rng.standard_normal((len(root), pairs)))
        )
        field = opposed(effects.simulated(sites, pairs, rng))
        noise = opposed(rng.standard_normal((len(own), pairs))) / np.sqrt(sample.counts)[:, None]
        weights = system.dual(sample.means[:, -1:] - sample.means[:, :-1] @ beta - field[own] - noise)
        for start in range(0, len(field), _CHUNK):
            rows = slice(start, start + _CHUNK)
            field[rows] += effects.between(sites, rows, own) @ weights
        site, x, to_means, to_variances = self._groups
        centres = x @ beta + field[site]
        kriged: FloatArray = (centres[:, :pairs] + centres[:, pairs:]) / 2
        kriged, ratios = (
            np.tile(each, 2)
            for each in (kriged, self.model.scatter.drawn(kriged, sites.districts[site], rng))
        )
        # Where households differ more than usual, so do places: the proportional effect of geostatistics.
        unsampled = ~np.isin(sites.districts[site], sites.districts[own])[:, None]
        centres = kriged + (centres - kriged) * np.maximum(ratios, 1) * np.where(unsampled, _UNSAMPLED, 1)
        lines = None if self.lines is None else rng.choice(self.lines, 2 * pairs)
        means, variances = self._moments(centres, scale * ratios, lines)
        return to_means @ means, to_variances @ variances

    def _moments(
        self, centres: FloatArray, deviations: FloatArray, lines: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of a household's value, if its z is a centre plus one of the sample's errors.

        That is Duan's (1983) smearing: it does not take the errors to be normal.
        """
        (errors, weights, _), shift = self._errors, self.model.shift
        if lines is not None:
            gaps = (_z(lines.clip(self.answers.values.min()), shift) - centres) / deviations
            means = np.interp(gaps, errors, np.cumsum(weights) - weights / 2, 0, 1)
        elif shift is None:
            means, variances = centres + deviations * (weights @ errors), deviations**2
        else:
            # An error beyond the whole range of the responses would rule the mean.
            grid = np.linspace(0, deviations.max(initial=1e-9), 60)
            factors = np.exp(np.minimum(np.outer(grid, errors), self._largest))
            first, second = (np.interp(deviations, grid, factors**power @ weights) for power in (1, 2))
            medians = np.exp(centres)
            means, variances = first * medians - shift, (second - first**2) * medians**2
        means = means.clip(*self.bounds)
        return means, means * (1 - means) if self._is_share else variances

    def _with_errors(self, means: FloatArray, variances: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draws with these moments: binomial for a share, gamma for what is never negative, or else normal."""
        varies: BoolArray = variances > 0
        mean, variance, drawn = means[varies], variances[varies], means.copy()
        if self._is_share:
            count = np.clip(np.round(mean * (1 - mean) / variance), 1, 1e9).astype(np.int64)
            drawn[varies] = rng.binomial(count, mean.clip(0, 1)) / count
        elif self.bounds[0] == 0:
            mean = np.maximum(mean, np.sqrt(variance) / 100)
            drawn[varies] = rng.gamma(mean**2 / variance, variance / mean)
        else:
            drawn[varies] = rng.normal(mean, np.sqrt(variance))
        return drawn


def _summing(labels: IntArray) -> csr_array:
    """The matrix that sums rows by their labels."""
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
