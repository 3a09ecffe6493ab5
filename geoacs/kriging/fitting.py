"""The empirical variogram, and models fitted to its lags by weighted least squares, and ranked.

Pairs are put in 15 classes of distance. The first two are cut finer, so that a short range shows even in towns far
apart, and thin classes are joined. Past about 1,400 samples, a fixed million pairs are used, spread over all scales.
The range is sought between the first class's distance and three times the last one's.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import one_of, positive
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.specification import Specification
from geoacs.core.work import plain_algebra
from geoacs.kriging.anisotropy import Anisotropy, Given, evident, parsed, suggested
from geoacs.kriging.places import diagonal, evenly, one_to_a_place, z_codes
from geoacs.kriging.system import leave_one_out
from geoacs.kriging.variogram import MATERN_SCALES, MODELS, Variogram, rise, stretched

FEWEST_PLACES = 10
_SHAPES: dict[str, Sequence[float | None]] = {
    "matern": tuple(MATERN_SCALES),
    "power": tuple(step / 20 for step in range(2, 39)),
}
_SCORED_RUNS, _RUN_LENGTH = 4, 300
_LONGEST_RANGE = 3  # times the last lag
_CLASSES = 15
TOLERANCE = 22.5
"""Degrees to either side of a direction."""
_MOST_PAIRS = 1_000_000


class Lags(NamedTuple):
    """For each class of distance: its mean, the semivariance, the pairs used, and its weight in a fit."""

    distance: FloatArray
    gamma: FloatArray
    pairs: IntArray
    weight: FloatArray


class Candidate(NamedTuple):
    """A fitted model. Lower is better in both figures.

    ``misfit`` is the weighted root mean square distance from the lags, as a share of their mean.
    ``score`` is the mean of ``log σ² + e² / σ²`` over leave-one-out errors ``e`` of standardised values;
    it is NaN where there was nothing to choose.
    """

    variogram: Variogram
    misfit: float
    score: float = np.nan


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted ``candidates``, best first, and the empirical ``lags`` of the ``values`` at the places ``xy``.

    With anisotropy, the lags' distances are those of the isotropic plane, and ``xy`` is still on the map.
    """

    candidates: tuple[Candidate, ...]
    lags: Lags
    xy: FloatArray
    values: FloatArray

    @property
    def best(self) -> Variogram:
        return self.candidates[0].variogram

    def lags_towards(self, azimuth: float) -> Lags:
        """The empirical variogram of any pairs within `TOLERANCE` of a direction, by distance on the map."""
        (east, north), gamma, log_share = _pairs(self.xy, self.values)
        distance, turn = np.hypot(east, north), np.radians(azimuth)
        along = np.abs(east * np.sin(turn) + north * np.cos(turn)) > distance * np.cos(np.radians(TOLERANCE))
        if not along.any():
            return Lags(*np.empty((4, 0)))
        return _classes(self.xy, distance[along], gamma[along], log_share[along])

    @property
    def is_still_rising(self) -> bool:
        """Whether the best model has a sill, but took the longest range on offer to reach it."""
        longest = _LONGEST_RANGE * self.lags.distance.max(initial=0)
        return self.best.psill > 0 and bool(np.isclose(self.best.range, longest, rtol=1e-3, atol=0))

    @property
    def ranking(self) -> pd.DataFrame:
        """A row for each model, best first: its parameters, ``misfit``, ``score`` and ``chosen``."""
        rows = [{**asdict(v), "misfit": misfit, "score": score} for v, misfit, score in self.candidates]
        return pd.DataFrame(rows).astype({"shape": float}).assign(chosen=lambda table: table.index == 0)


@dataclass(frozen=True, kw_only=True)
class VariogramOptions(Specification):
    """What the user says of a variogram. A `Variogram` as ``model`` gives every figure that is not given beside it.

    >>> earlier = Variogram("spherical", psill=2, nugget=1, range=10)
    >>> VariogramOptions(model=earlier, psill=None, nugget=0, range=None, anisotropy=None).held
    {'psill': 2, 'nugget': 0, 'range': 10}
    """

    model: str | Variogram | None
    psill: float | None
    nugget: float | None
    range: float | None
    anisotropy: Given

    @property
    def family(self) -> str | None:
        """The model's name."""
        return self.model.model if isinstance(self.model, Variogram) else self.model

    @property
    def held(self) -> dict[str, float]:
        """Those of ``psill``, ``nugget`` and ``range`` that are not to be fitted."""
        own = {"psill": self.psill, "nugget": self.nugget, "range": self.range}
        whole = asdict(self.model) if isinstance(self.model, Variogram) else {}
        figures = {name: whole.get(name) if figure is None else figure for name, figure in own.items()}
        return {name: figure for name, figure in figures.items() if figure is not None}

    @property
    def given_anisotropy(self) -> Anisotropy | None:
        """The ratio and the azimuth, if the user gave them. An isotropic `Variogram` gives none."""
        if self.anisotropy is not None:
            return None if (asked := parsed(self.anisotropy)) == "auto" else asked
        if isinstance(self.model, Variogram) and self.model.ratio > 1:
            return Anisotropy(self.model.ratio, self.model.azimuth % 180)
        return None

    def for_other_variables(self) -> "VariogramOptions":
        """The model's name and the anisotropy, without the figures, which suit one variable only."""
        anisotropy = self.given_anisotropy or self.anisotropy
        return VariogramOptions(model=self.family, psill=None, nugget=None, range=None, anisotropy=anisotropy)

    def require_sill(self) -> None:
        """Refuse what has no covariance, which blocks of ground and simulated fields need."""
        one_of("model", self.family, [name for name in MODELS if name != "power"])
        parsed(self.anisotropy)
        if self.held.get("psill") == 0 == self.held.get("nugget"):
            raise GeoacsError("--psill and --nugget are both 0, so nothing would vary. Give one above 0.")

    def fit(self, xy: FloatArray, values: FloatArray, source: str) -> Fit:
        """Fit what is not held. ``source`` is what an error message calls the samples."""
        # A power model has no sill and no range, so it is not what someone who gives one has in mind.
        models = [name for name in MODELS if name != "power" or not self.held.keys() & {"psill", "range"}]
        return fit_variograms(
            xy,
            values,
            self.family or models,
            **self.held,
            shape=self.model.shape if isinstance(self.model, Variogram) else None,
            anisotropy=self.given_anisotropy or self.anisotropy,
            source=source,
        )


class _Held(NamedTuple):
    psill: float | None
    nugget: float | None
    range: float | None
    shape: float | None


def fit_variograms(
    xy: ArrayLike,
    values: ArrayLike,
    models: str | Sequence[str] = MODELS,
    *,
    psill: float | None = None,
    nugget: float | None = None,
    range: float | None = None,
    shape: float | None = None,
    anisotropy: Given = None,
    source: str = "the samples",
) -> Fit:
    """Fit each model to the empirical variogram, and rank them by how well they predict left-out samples.

    Any of ``psill``, ``nugget``, ``range`` and ``shape`` that is given is held fixed. Samples at one place
    count as their mean. ``source`` is what an error message calls the samples.

    ``anisotropy`` is a ratio and an azimuth, or ``"auto"`` to take the likeliest if it is clearly better
    than none. The models are fitted in the plane where it vanishes.

    >>> xy = np.indices((6, 6)).reshape(2, -1).T
    >>> slope = fit_variograms(xy, xy[:, 0], "power").best
    >>> slope.shape, slope.nugget
    (1.9, 0.0)
    """
    names = [one_of("model", name, MODELS) for name in ([models] if isinstance(models, str) else models)]
    held = _Held(
        None if psill is None else positive("psill", psill, or_zero=True),
        None if nugget is None else positive("nugget", nugget, or_zero=True),
        None if range is None else positive("range", range),
        shape,
    )
    asked = parsed(anisotropy)
    known = Anisotropy() if asked == "auto" else asked
    places, z = one_to_a_place(*_checked(xy, values, source))
    if len(z) < FEWEST_PLACES:
        if held.psill is None or held.nugget is None or held.range is None:
            raise GeoacsError(
                f"{source}: values at {counted(len(z), 'place')} are too few to fit a variogram, which takes "
                f"at least {FEWEST_PLACES}. Add samples, or give --model, --psill, --nugget and --range."
            )
        given = Variogram(names[0], held.psill, held.nugget, held.range, shape, *known)
        return Fit((Candidate(given, np.nan),), Lags(*np.empty((4, 0))), places, z)

    if np.ptp(z) <= 1e-13 * np.abs(z).max():  # averaging duplicates leaves rounding noise in a constant
        z = np.zeros(len(z))
    with plain_algebra():
        if asked == "auto":
            known = suggested(places, z) or known
        return _fitted(places, z, names, held, known)


def warn_of_anisotropy(fit: Fit, source: str) -> None:
    """Warn if the model is isotropic, and the samples clearly are not. For a fit with no ``anisotropy`` given."""
    if fit.best.ratio == 1 and (found := evident(fit.xy, fit.values)):
        warn(
            f"{source}: the values stay alike about {found.ratio:.2g} times as far along azimuth "
            f"{round(found.azimuth) % 180}° as across it, but the variogram is the same in every direction. "
            "Try --anisotropy=auto."
        )


def _fitted(xy: FloatArray, values: FloatArray, names: list[str], held: _Held, anisotropy: Anisotropy) -> Fit:
    places, z = (xy, values) if anisotropy.ratio == 1 else one_to_a_place(stretched(xy, *anisotropy), values)
    lags = empirical_lags(places, z)
    if not lags.gamma.any() and z.any():
        # Values differ only between far-off groups, so the variance is the one clue to the sill.
        held = held._replace(psill=float(z.var()) if held.psill is None else held.psill)
    candidates = [_fit_model(name, lags, held) for name in names]
    if len(candidates) > 1 and z.any():
        candidates = _ranked([each._replace(score=_score(places, z, each.variogram)) for each in candidates])
    turned = (each._replace(variogram=replace(each.variogram, **anisotropy._asdict())) for each in candidates)
    return Fit(tuple(turned), lags, xy, values)


def _checked(xy: ArrayLike, values: ArrayLike, source: str) -> tuple[FloatArray, FloatArray]:
    places, z = np.asarray(xy, dtype=float), np.asarray(values, dtype=float)
    if z.ndim != 1 or places.shape != (len(z), 2) or not len(z):
        raise GeoacsError(
            f"{source}: the coordinates have shape {places.shape} and the values {z.shape}. "
            "Give an x, a y and a value for each sample."
        )
    if not (np.isfinite(places).all() and np.isfinite(z).all()):
        raise GeoacsError(f"{source}: a coordinate or a value is not a finite number. Leave out its sample.")
    return places, z


def _fit_model(model: str, lags: Lags, held: _Held) -> Candidate:
    shapes = _SHAPES.get(model, [None]) if held.shape is None else [held.shape]
    fits = [_fit_range(model, shape, lags, held) for shape in shapes]
    return min(fits, key=lambda fit: round(fit.misfit, 7))


def _fit_range(model: str, shape: float | None, lags: Lags, held: _Held) -> Candidate:
    """Search ever finer grids of ranges. At each range the best nugget and partial sill have closed forms."""
    level = float(lags.weight @ lags.gamma) or 1.0
    if held.range is None and model != "power":
        ranges, rounds = np.geomspace(lags.distance[0], _LONGEST_RANGE * lags.distance[-1], 80), 3
    else:
        ranges, rounds = np.array([held.range or lags.distance[-1]]), 1
    for _ in range(rounds):
        rises = rise(model, lags.distance / ranges[:, None], shape)
        nuggets, psills = _sills(rises, lags, held)
        loss = ((nuggets[..., None] + psills[..., None] * rises - lags.gamma) / level) ** 2 @ lags.weight
        # Rounded, so that among equal fits the choice does not depend on the unit of the values.
        way, at = np.unravel_index(loss.round(11).argmin(), loss.shape)
        best = Variogram(model, float(psills[way, at]), float(nuggets[way, at]), float(ranges[at]), shape)
        ranges = np.linspace(ranges[max(int(at) - 1, 0)], ranges[min(int(at) + 1, len(ranges) - 1)], 21)
    return Candidate(best, float(np.sqrt(loss[way, at])))


def _sills(rises: FloatArray, lags: Lags, held: _Held) -> tuple[FloatArray, FloatArray]:
    """Nuggets and partial sills: a column for each range, and a row for each way that keeps both ≥ 0."""
    weight, gamma, zero = lags.weight, lags.gamma, np.zeros(len(rises))

    def with_psill(psill: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.maximum(weight @ gamma - psill * (rises @ weight), 0), psill

    def with_nugget(nugget: FloatArray) -> tuple[FloatArray, FloatArray]:
        return nugget, slope(rises, gamma - nugget[:, None])

    def slope(x: FloatArray, y: FloatArray) -> FloatArray:
        return np.maximum((x * y) @ weight / np.maximum((x * x) @ weight, 1e-24), 0)

    ways: list[tuple[FloatArray, FloatArray]]
    if held.psill is not None and held.nugget is not None:
        ways = [(zero + held.nugget, zero + held.psill)]
    elif held.psill is not None:
        ways = [with_psill(zero + held.psill)]
    elif held.nugget is not None:
        ways = [with_nugget(zero + held.nugget)]
    else:
        free = slope(rises - (rises @ weight)[:, None], gamma - weight @ gamma)
        ways = [with_psill(zero), with_nugget(zero), with_psill(free)]
    nuggets, psills = zip(*ways, strict=True)
    return np.array(nuggets), np.array(psills)


def _ranked(candidates: list[Candidate]) -> list[Candidate]:
    """By score. That judges only short distances, so a power model goes last where the lags level off."""
    closest = min(round(each.misfit, 7) for each in candidates)

    def rank(each: Candidate) -> tuple[bool, float]:
        return each.variogram.model == "power" and round(each.misfit, 7) > closest, round(each.score, 6)

    return sorted(candidates, key=rank)


def _score(xy: FloatArray, values: FloatArray, variogram: Variogram) -> float:
    """The leave-one-out score, which punishes false confidence as well as large errors."""
    if variogram.sill == 0:
        return np.inf
    runs = np.array_split(np.arange(len(xy)), -(-len(xy) // _RUN_LENGTH))
    checks = [
        leave_one_out(xy[runs[at]], values[runs[at]], variogram) for at in evenly(len(runs), _SCORED_RUNS)
    ]
    errors, variances = np.hstack(checks)
    return float(np.nanmean(np.log(variances / values.var()) + errors**2 / variances))


def empirical_lags(xy: FloatArray, values: FloatArray) -> Lags:
    """Semivariances up to a third of the extent, of two or more distinct places in Z-order.

    A class of ``N`` pairs at distance ``h`` has weight ``N / h²``. Distances below the usual spacing count
    as that spacing, so that a few very close pairs do not decide the fit.
    """
    steps, gamma, log_share = _pairs(xy, values)
    return _classes(xy, np.sqrt(steps[0] ** 2 + steps[1] ** 2), gamma, log_share)


def _classes(xy: FloatArray, distance: FloatArray, gamma: FloatArray, log_share: FloatArray) -> Lags:
    steps = np.hypot(*np.diff(xy, axis=0).T)
    spacing = float(np.median(np.minimum(np.r_[steps, np.inf], np.r_[np.inf, steps])))
    enough = int(np.clip(len(xy) // 3, 5, 300 if len(xy) > 3000 else 30))
    shortest = min(4 * enough, len(distance) - 1)
    cutoff = max(diagonal(xy) / 3, 2.5 * spacing, np.partition(distance, shortest)[shortest])

    edges = _edges(cutoff, spacing)
    lag = np.searchsorted(edges, distance)
    fine = np.array([np.bincount(lag, w, len(edges) + 1)[:-1] for w in (None, distance, gamma, log_share)])
    pairs, *sums = np.add.reduceat(fine, _class_starts(fine[0], enough), axis=1)
    distance, gamma, log_share = sums / pairs
    weight = pairs * np.exp(log_share) / np.maximum(distance, spacing) ** 2
    return Lags(distance, gamma, pairs.astype(int), weight / weight.sum())


def _pairs(xy: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each pair's step in x and y, its half squared difference, and the log of how many pairs it stands for."""
    n = len(xy)
    if n * (n - 1) // 2 > _MOST_PAIRS:
        first, second, log_offset = _some_pairs(xy)
    else:
        first, second = np.triu_indices(n, 1)
        log_offset = np.zeros(len(first))
    steps = np.array([along.take(first) - along.take(second) for along in np.ascontiguousarray(xy.T)])
    return steps, (values.take(first) - values.take(second)) ** 2 / 2, log_offset


def _some_pairs(xy: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    n = len(xy)
    # Offsets along the Z-order that are uniform in their logarithm give each scale about as many pairs.
    rng = np.random.default_rng(0)
    log_offset = rng.uniform(0, np.log(n), _MOST_PAIRS)
    first = np.arange(_MOST_PAIRS) * n // _MOST_PAIRS
    second = (first + np.exp(log_offset).astype(np.intp)) % n
    # That order favours east-west pairs, so every other pair comes from its mirror image.
    mirrored = np.argsort(z_codes(xy[:, ::-1]))
    first[::2], second[::2] = mirrored[first[::2]], mirrored[second[::2]]
    return first, second, log_offset


def _edges(cutoff: float, spacing: float) -> FloatArray:
    """Upper limits of equal classes, the first two cut finer so that a short range still shows."""
    width = cutoff / _CLASSES
    fine = 2 * width * 0.5 ** (np.arange(60, 0, -1) / 2)
    # The last factor keeps the distances of a regular grid off the limits, where rounding would decide.
    return np.r_[fine[fine > spacing / 2], width * np.arange(2, _CLASSES + 1)] * (1 + 1e-7)


def _class_starts(pairs: FloatArray, enough: int) -> list[int]:
    """Where each class starts, once thin ones have been joined to their neighbours."""
    starts, held = [0], 0.0
    for at, count in enumerate(pairs):
        held += count
        if held >= enough and pairs[at + 1 :].sum() >= enough:
            starts.append(at + 1)
            held = 0
    return starts
