"""Calibration: the weights nearest to a sample's own that give known totals, and the reason if there are none."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.sampling.weighted import WeightedSample, generalised_inverse

_MET, _MOST_STEPS = 1e-10, 60
_SOFT = 1e-4  # the penalty that turns totals out of reach into the nearest that can be met
_FAR = 5  # a factor so many times the usual one, or that part of it, deserves a look
_OTHER_POPULATION = 1.5  # and so does a usual factor that is this far from 1


def are_scaled(weights: FloatArray) -> bool:
    """Whether weights count no population: they average 1, or a million, as the DHS stores them."""
    mean = float(weights.mean())
    return mean < 1.1 or 0.5e6 < mean < 2e6


@dataclass(frozen=True, eq=False)
class Calibration:
    """The ``totals`` that the columns x of ``known`` must reach, each with its ``variable`` and ``category``.

    Deville and Särndal (1992): a weight d is multiplied by ``g = F(q x'λ)``, with λ such that ``Σ d g x`` is
    the totals. F is ``exp(u)`` for raking and ``1 + u`` if ``linear``, cut off at the ``bounds``.

    For totals of people, x counts a household's members, and its q in ``scales`` is 1 over their number. So all of
    them get one weight (Lemaître and Dufour 1987). ``gaps`` has, by message, the rows whose x is not known.

    >>> totals = pd.DataFrame({"variable": "sex", "category": ["f", "m"], "total": [30.0, 10.0]})
    >>> Calibration(csr_array([[1.0, 0], [1, 0], [0, 1]]), totals, np.ones(3)).solve(np.full(3, 10.0))[0]
    array([1.5, 1.5, 1. ])
    """

    known: csr_array
    totals: pd.DataFrame
    scales: FloatArray
    linear: bool = False
    bounds: tuple[float, float] = (-np.inf, np.inf)
    source: str = "the totals"
    gaps: tuple[tuple[BoolArray, pd.Series, str], ...] = ()

    def of(self, sample: WeightedSample, name: str) -> WeightedSample:
        """The sample with calibrated weights. ``name`` is how a message calls its variable."""
        base = sample.base
        for blank, ids, message in self.gaps:
            if (lacking := blank & (base > 0)).any():
                some = f"{counted(int(lacking.sum()), 'responding household')} ({listed(ids[lacking])})"
                raise GeoacsError(message.replace("{}", some, 1))
        if (unseen := (self._magnitudes @ base == 0) & (self._wanted != 0)).any():
            raise GeoacsError(
                f"{self.source}: nobody who responded{name} is in {self._named(unseen)}, so no weight can give "
                "that total. Merge it with another category, in the totals and in the responses."
            )
        agreed = self.agreed(base, name)
        factors, is_met = agreed.solve(base)
        if not is_met:
            raise agreed._out_of_reach(base, name)
        usual = float(np.average(factors, weights=base))
        were_scaled = are_scaled(base) and usual * base.mean() > min(base.mean(), 1.1)
        if max(usual, 1 / usual) > _OTHER_POPULATION and not were_scaled:
            warn(
                f"{self.source}: the totals make the population {usual:.2g} times as large as the sample's own "
                "weights do. Check that they are not shares or thousands, and that they cover the same area. For "
                'people by a household\'s column, write a variable such as "people*district".'
            )
        own = factors[base > 0] / usual
        if count := int(np.sum(own <= 0)):
            warn(
                f"Calibration gives {counted(count, 'response')} a weight of 0 or less. Set --bounds, or rake."
            )
        elif np.isinf(self.bounds[1]) and (own.max() > _FAR or own.min() < 1 / _FAR):
            warn(
                f"Calibration multiplies the weights by {factors[base > 0].min():.2g} to "
                f"{factors[base > 0].max():.2g}. Check the totals, merge small categories, or set --bounds."
            )
        return replace(sample, factors=factors, auxiliary=self.known, scales=self.scales)

    def agreed(self, base: FloatArray, name: str = "") -> "Calibration":
        """With totals that agree wherever their columns follow from each other. Only rounding is mended."""
        products, wanted = self._products(base * self.scales), self._wanted
        possible = products @ (generalised_inverse(products) @ wanted)
        miss, size = np.abs(possible - wanted), np.maximum(np.abs(wanted), self._magnitudes @ base)
        if (wrong := miss > np.maximum(np.minimum(1, 1e-4 * size), 1e-7 * size)).any():
            involved = wrong | (miss > 0.01 * miss.max())
            raise GeoacsError(
                f"{self.source}: the totals of {self._named(involved)} contradict each other. Among those who "
                f"responded{name}, some of them follow from the others. Correct them, or leave out a variable."
            )
        if (miss > 1e-7 * size).any():
            warn(
                f"{self.source}: the totals disagree as rounding would make them. None is moved by more than 1."
            )
        return replace(self, totals=self.totals.assign(total=possible))

    def solve(self, base: FloatArray, penalty: float = 0.0) -> tuple[FloatArray, bool]:
        """The factors g, and whether they meet the totals. With a ``penalty`` they only come near.

        Newton's method finds the λ that minimises the convex ``Σ d Ψ(q x'λ) / q − λ' totals``, where Ψ' is F.
        """
        wanted, q, (low, high) = self._wanted, self.scales, self.bounds
        with np.errstate(divide="ignore"):
            ends = np.subtract(self.bounds, 1) if self.linear else np.log(np.maximum(self.bounds, 0))
        size = np.maximum(np.abs(wanted), self._magnitudes @ base)
        ridge = penalty * np.where(size > 0, self.known.power(2).T @ (base * q) + size * 1e-3, 1)

        def at(lam: FloatArray) -> tuple[float, FloatArray, FloatArray]:
            u = np.where(base > 0, q * (self.known @ lam), 0)
            cut = u.clip(*ends)
            with np.errstate(over="ignore", invalid="ignore"):
                g = 1 + cut if self.linear else np.exp(cut)
                integral = (g**2 / 2 if self.linear else g) + g * (u - cut)
                slope = np.where(u == cut, 1, 1e-6) * (1 if self.linear else g)
                return (base / q) @ integral - lam @ (wanted - ridge * lam / 2), g, slope

        lam = np.zeros(len(wanted))
        objective, g, slope = at(lam)
        for _ in range(_MOST_STEPS):
            miss = wanted - self.known.T @ (base * g) - ridge * lam
            if (np.abs(miss) <= _MET * size).all():
                break
            if not penalty and np.isfinite(self.bounds).all():
                reach = self.known @ lam  # no factors within the bounds give a greater Σ d g x'λ than this
                if base @ np.maximum(low * reach, high * reach) < lam @ wanted - 1e-7 * np.abs(lam) @ size:
                    break
            step = generalised_inverse(self._products(base * q * slope) + np.diag(ridge)) @ miss
            if not step @ miss > 1e-24 * base.sum():  # what is left, no weight can reach
                break
            for length in 0.5 ** np.arange(50):
                if (trial := at(lam + length * step))[0] <= objective + 1e-13 * (base / q) @ np.abs(g):
                    break
            else:
                break
            lam, (objective, g, slope) = lam + length * step, trial
        miss = wanted - self.known.T @ (base * g)
        return g.clip(low, high), bool((np.abs(miss) <= 1e-7 * size).all())

    def nearest(self, base: FloatArray) -> FloatArray:
        """The factors that come nearest to totals which cannot be met."""
        return self.solve(base, _SOFT)[0]

    def _out_of_reach(self, base: FloatArray, name: str) -> GeoacsError:
        """The error that names the totals at fault."""
        wanted, (low, high) = self._wanted, self.bounds
        before, size = self.known.T @ base, self._magnitudes @ base
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = np.where((before == size) & (size > 0), wanted / before, np.nan)
            beyond = np.nan_to_num(np.maximum(needed / high, max(low, 0) / needed))
        is_bounded = np.isfinite(high)
        within = f"weights within --bounds {low:g},{high:g}" if is_bounded else "positive weights"
        if beyond.max() > 1:
            worst = int(beyond.argmax())
            cause = (
                f"{self._named([worst])} is {wanted[worst]:,.10g}, but the sample gives {before[worst]:,.0f}, so "
                f"it needs a factor of {needed[worst]:.2f}"
            )
        else:
            miss = np.abs(self.known.T @ (base * self.nearest(base)) - wanted) / np.where(size > 0, size, 1)
            order = np.argsort(-miss)
            worst_few = order[miss[order] >= miss.max() / 2][:4]
            cause = f"the hardest to meet with the others {'are' if worst_few[1:].size else 'is'} "
            cause += self._named(worst_few)
        cure = "Check the totals, or merge categories."
        if is_bounded:
            factors, is_met = replace(self, bounds=(-np.inf, np.inf)).solve(base)
            own = factors[base > 0]
            free = f" With none, the factors run from {own.min():.2f} to {own.max():.2f}." * is_met
            cure = f"Check the totals, merge categories, or widen the bounds.{free}"
        return GeoacsError(f"{self.source}: no {within} give these totals{name}: {cause}. {cure}")

    def _named(self, which: BoolArray | np.ndarray | list[int]) -> str:
        rows = self.totals.iloc[which]
        return listed(
            f'"{variable}"' if pd.isna(category) else f'{variable} "{category}"'
            for variable, category in zip(rows["variable"], rows["category"], strict=True)
        )

    def _products(self, weights: FloatArray) -> FloatArray:
        return (self._transposed @ (diags_array(weights) @ self.known)).toarray()

    @cached_property
    def _wanted(self) -> FloatArray:
        return self.totals["total"].to_numpy(dtype=float)

    @cached_property
    def _transposed(self) -> csr_array:
        return csr_array(self.known.T)

    @cached_property
    def _magnitudes(self) -> csr_array:
        return abs(self._transposed)
