"""Every estimator for one sample, by name: the base ones, their Rao-Blackwell and their ratio versions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from geoacs.acs.growth.designs import Design
from geoacs.acs.inference.estimators import Estimators
from geoacs.acs.inference.rao_blackwell import SampleSet, SequenceSet
from geoacs.core.arrays import IntArray
from geoacs.core.errors import GeoacsError
from geoacs.sampling.initial import InitialDesign
from geoacs.sampling.initial_draws import IndependentDraws

UNIMPROVED = ("srs", "ht", "hh")
_PLAIN = ("srs", "ht", "ht-rb", "ht-edge", "hh", "hh-rb", "hh-edge", "hh-networks")
ESTIMATORS = (*_PLAIN, *(f"{name}-ratio" for name in _PLAIN))
"""The estimators for an initial sample of a fixed size."""
MURTHY = "murthy"
"""The only one after a stopping rule."""


class Row(NamedTuple):
    """An estimate of the mean. ``unimproved`` is the variance before any Rao-Blackwell step.

    A ratio version has the ``ratio`` ``T(y) / T(x)``.
    """

    mean: float
    variance: float
    variance_rb: float
    unimproved: float
    ratio: float = np.nan


def choose(
    wanted: Sequence[str], design: Design, initial: InitialDesign, *, aux: bool, stops: bool = False
) -> list[str]:
    """The wanted estimators, or with none wanted all the valid ones. An invalid one is refused."""
    if stops:
        if aux:
            raise GeoacsError(
                "There is no ratio estimator after a stopping rule. Leave out --aux, or --until-found and --budget."
            )
        if others := [name for name in wanted if name != MURTHY]:
            raise GeoacsError(
                f'The estimator "{others[0]}" is biased after a stopping rule (--until-found, --budget). '
                f"Choose {MURTHY}."
            )
        return [MURTHY]
    if aux and not any(name.endswith("-ratio") for name in design.estimators or ESTIMATORS):
        raise GeoacsError(
            f"The {design.name} design has no ratio estimator. Leave out --aux, or choose another --design."
        )
    for name in wanted:
        if reason := _obstacle(name, design, initial, aux):
            raise GeoacsError(f'The estimator "{name}" {reason}')
    return list(dict.fromkeys(wanted)) or [e for e in ESTIMATORS if not _obstacle(e, design, initial, aux)]


def _obstacle(name: str, design: Design, initial: InitialDesign, aux: bool) -> str | None:
    if name == MURTHY:
        return "needs a stopping rule. Give --until-found or --budget."
    if name not in ESTIMATORS:
        return f"is unknown. Choose from: {', '.join(ESTIMATORS)}."
    if design.estimators and name not in design.estimators:
        return f"is not defined for the {design.name} design. Choose from: {', '.join(design.estimators)}."
    if name.removesuffix("-ratio") not in initial.estimators:
        return (
            f"is not defined for this initial design ({initial.description}). "
            f"Choose from: {', '.join(initial.estimators)}."
        )
    if name.endswith("-ratio") and not aux:
        return "needs an auxiliary variable. Name its column with --aux."
    return None


class Family:
    """The estimators of y from one initial sample, which ``visited`` these networks.

    The ratio versions need those of x, and its known mean. The ``plain`` rows of y may be ready from a batch.
    """

    def __init__(
        self,
        of_y: Estimators,
        initial: IntArray,
        visited: IntArray,
        of_x: Estimators | None = None,
        aux_mean: float = np.nan,
        plain: Mapping[str, Row] | None = None,
    ) -> None:
        self._of_y, self._of_x, self._aux_mean = of_y, of_x, aux_mean
        self._initial, self._visited = initial, visited
        self._of_residuals: dict[str, Estimators] = {}
        self._sets: dict[str, SampleSet | SequenceSet] = {}
        self._rows = {(of_y, base, ""): row for base, row in (plain or {}).items()}

    def __getitem__(self, name: str) -> Row:
        base, _, version = name.removesuffix("-ratio").partition("-")
        row = self._row(self._of_y, base, version)
        return self._ratio(row.mean, base, version) if name.endswith("-ratio") else row

    def _ratio(self, mean: float, base: str, version: str) -> Row:
        """The ratio version of an estimator T (Chao and Lin 2014).

        ``T(y) / T(x)`` times the known mean of x. The variance estimate is that of T on the residuals
        ``y - R x``, where R is the ratio from the unimproved estimator.
        """
        assert self._of_x is not None
        of_x = self._row(self._of_x, base, version).mean
        unimproved_x = self._row(self._of_x, base, "").mean
        if of_x == 0 or unimproved_x == 0:
            return Row(np.nan, np.nan, np.nan, np.nan)
        if base not in self._of_residuals:
            ratio = self._row(self._of_y, base, "").mean / unimproved_x
            self._of_residuals[base] = self._of_y.less(ratio, self._of_x)
        residuals = self._row(self._of_residuals[base], base, version)
        return residuals._replace(mean=mean / of_x * self._aux_mean, ratio=mean / of_x)

    def _row(self, estimators: Estimators, base: str, version: str) -> Row:
        if (key := (estimators, base, version)) not in self._rows:
            self._rows[key] = self._improved(*key) if version else self._plain(estimators, base)
        return self._rows[key]

    def _plain(self, estimators: Estimators, base: str) -> Row:
        mean, variance = (float(figure[0]) for figure in getattr(estimators, base)(self._initial[None]))
        return Row(mean, variance, np.nan, variance)

    def _improved(self, estimators: Estimators, base: str, version: str) -> Row:
        """The Rao-Blackwell version ``E[T | set]``, over one of the sets of `SampleSet.of`.

        Its variance estimate is ``v(T) - Var(T | set)`` (Salehi 1999). For ``hh``, ``variance_rb`` is
        ``E[v(T) | set] - Var(T | set)`` (Dryver and Thompson 2005). Either can be negative.
        """
        variance = self._row(estimators, base, "").variance
        draws, networks, certain = estimators.draws, estimators.networks, estimators.certain
        if version not in self._sets:
            self._sets[version] = (
                SequenceSet.of(networks, self._visited, draws.probabilities, draws.n)
                if isinstance(draws, IndependentDraws)
                else SampleSet.of(version, networks, self._visited, self._initial)
            )
        samples = self._sets[version]
        if base == "ht":
            average = samples.moments(estimators.ht_scores, once=True)
            return Row(average.mean + certain, variance - average.variance, np.nan, variance)

        n = draws.n
        unsampled = 1.0 if draws.repeats else 1 - n / draws.population_size
        average = samples.moments(estimators.hh_scores, once=False)
        squares = samples.moments((estimators.hh_scores - average.mean / n) ** 2, once=False).mean
        expected = unsampled * (n * squares - average.variance) / (n - 1) if n > 1 else np.nan
        return Row(average.mean + certain, variance - average.variance, expected - average.variance, variance)
