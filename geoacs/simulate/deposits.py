"""Synthetic deposits and their boreholes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.stats import norm

from geoacs.core.arrays import FloatArray
from geoacs.core.origin import set_origin
from geoacs.kriging import Variogram
from geoacs.simulate.fields import gaussian_field

SIDE, RANGE, NUGGET = 3900.0, 1100.0, 0.3
_STEP = 25.0


def drilled_deposit(
    *, lognormal: bool = False, preferential: bool = False, seed: int | None = None
) -> tuple[gpd.GeoDataFrame, float]:
    """Make a synthetic deposit 3.9 km square, and drill about 170 holes in it.

    Its values are Gaussian with mean 0 and variance 1, a spherical range of 1,100 m and 30% nugget. The number
    of holes, the range and the nugget follow the seam thickness in Tercan's paper.

    Parameters
    ----------
    lognormal : bool, default False
        Take the exponential of each value. The process then has mean ``exp(1/2)``.
    preferential : bool, default False
        Drill 100 holes evenly and up to 70 more beside the 14 richest, instead of 169 evenly.
    seed : int, optional
        The same seed gives the same population. By default each call gives a new one.

    Returns
    -------
    holes : GeoDataFrame
        Points in metres with no CRS, each with its ``value`` and ``synthetic``, which is always true.
    true_mean : float
        The mean of this deposit, over the whole square from (0, 0) to (3900, 3900).

    References
    ----------
    Tercan, A. E. Construction of confidence limits for global reserve estimates by means of block bootstrap.
    In Turkish.

    Examples
    --------
    >>> holes, true_mean = drilled_deposit(seed=1)
    >>> len(holes)
    169
    """
    rng = np.random.default_rng(seed)
    side = round(SIDE / _STEP)
    field = _with_nugget(side, NUGGET, rng)
    field = np.exp(field) if lognormal else field
    across = 10 if preferential else 13
    nodes = ((_jittered(across, 0.35, rng) / across) * side).astype(int)
    if preferential:
        richest = nodes[np.argsort(field[tuple(nodes.T)])[-14:]]
        infill = np.repeat(richest, 5, axis=0) + rng.integers(-8, 9, (70, 2))
        nodes = np.unique(np.vstack([nodes, infill.clip(0, side - 1)]), axis=0)
    places = shapely.points((nodes + 0.5) * _STEP)
    holes = gpd.GeoDataFrame({"value": field[tuple(nodes.T)], "synthetic": True}, geometry=places)
    set_origin(holes, source="the synthetic deposit")
    return holes, float(field.mean())


def lignite(seed: int = 1) -> pd.DataFrame:
    """Synthetic holes with the facts that Tercan gives for Kalburçayırı, whose own holes are not public.

    The counts, spacing, range and nuggets are the paper's. Values are scaled to its means, and to the
    spreads that its ordinary bootstrap limits imply.
    """
    rng = np.random.default_rng(seed)
    xy = _jittered(19, 0.3, rng) * 300
    x, y = (xy - 19 * 150).T
    angle = np.arctan2(y, x)
    outwards = np.hypot(x / 1.12, y * 1.12) / (1 + 0.1 * np.sin(3 * angle + 1))
    drilled = np.argsort(outwards)[:224]
    xy, coal = xy[drilled], np.argsort(np.argsort(outwards[drilled] + rng.normal(0, 80, 224))) < 170

    def normal_scores(nugget: float) -> FloatArray:
        return _with_nugget(round(19 * 300 / _STEP), nugget, rng)[tuple((xy // _STEP).astype(int).T)]

    def spread(limits: tuple[float, float], holes: int) -> float:
        return (limits[1] - limits[0]) / (2 * norm.ppf(0.975)) * np.sqrt(holes)

    scores = normal_scores(0.30)[coal]
    shape = np.sqrt(np.log1p((spread((6.50, 7.69), 170) / 7.05) ** 2))
    skewed = np.exp(shape * (scores - scores.mean()) / scores.std())
    thickness = np.zeros(224)
    thickness[coal] = 7.05 * skewed / skewed.mean()

    def quality(nugget: float, holes: int, mean: float, limits: tuple[float, float]) -> FloatArray:
        assayed = rng.choice(np.flatnonzero(coal), holes, replace=False)
        scores, mass = normal_scores(nugget)[assayed], thickness[assayed]
        scores -= np.average(scores, weights=mass)
        values = np.full(224, np.nan)
        values[assayed] = mean + scores * spread(limits, holes) / (mass * scores / mass.mean()).std()
        return values

    return pd.DataFrame(
        {
            "hole": [f"SYN-{number:03}" for number in range(1, 225)],
            "x": (xy[:, 0] + 350_000).round(1),
            "y": (xy[:, 1] + 4_325_000).round(1),
            "thickness": thickness.round(2),
            "calorific": pd.array(quality(0.32, 164, 1306, (1255, 1354)).round(), dtype="Int64"),
            "ash": quality(0.50, 124, 21.12, (20.05, 22.26)).round(2),
        }
    )


def drilling_tables(holes: pd.DataFrame, seed: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Synthetic collars and logs, whose lignite plies add up to these holes' thickness and qualities."""
    rng, logs = np.random.default_rng(seed), []
    for hole in holes.itertuples():
        plies = np.round(hole.thickness * rng.dirichlet([4] * rng.integers(2, 4)), 2)
        plies[-1] = hole.thickness - plies[:-1].sum()
        dirt = rng.normal(0, 0.08, len(plies))
        dirt -= dirt @ plies / (hole.thickness or 1)
        layers = [("marl", round(40 + (hole.x - 350_000) / 150 + rng.normal(0, 3), 2), np.nan, np.nan)]
        for ply, more in zip(plies[plies > 0], dirt, strict=False):
            calorific = np.nan if pd.isna(hole.calorific) else hole.calorific * (1 - more / 2)
            layers += [("lignite", ply, calorific, hole.ash * (1 + more))]
            layers += [("clay", round(rng.uniform(0.3, 2.5), 2), np.nan, np.nan)]
        log = pd.DataFrame(
            [*layers, ("limestone", 5.0, np.nan, np.nan)], columns=["rock", "to", "calorific", "ash"]
        )
        depths = log.pop("to").cumsum().round(2)
        logs.append(
            pd.DataFrame({"hole": hole.hole, "from": depths.shift(fill_value=0), "to": depths, **log})
        )
    intervals = pd.concat(logs).round({"calorific": 0, "ash": 2}).astype({"calorific": "Int64"})
    return holes[["hole", "x", "y"]], intervals


def two_seams(seed: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Synthetic collars and logs of two seams that dip to the east. The lower one dies out, and has a parting.

    The holes are closer in the west. The ash is higher where a seam is thin.
    """
    rng, side = np.random.default_rng(seed), round(3000 / _STEP)
    xy = _jittered(14, 0.3, rng) * [200, 170]
    xy = xy[(xy[:, 0] < 1400) | (rng.random(len(xy)) < 0.4)]
    nodes = tuple((xy // _STEP).astype(int).T)
    hills, fold, upper, lower, ash, dirt = (
        _with_nugget(side, nugget, rng)[nodes] for nugget in (0, 0, 0.1, 0.1, 0.3, 0.3)
    )
    ground, roof = 1480 + 4 * hills, 1440 - xy[:, 0] / 40 + 2 * fold
    thick = 3.2 * np.exp(0.35 * upper), np.maximum(2.4 + 0.9 * lower - (xy[:, 1] / 1500) ** 2, 0)
    ashes = 19 * np.exp(0.15 * ash - 0.1 * upper), 25 * np.exp(0.15 * dirt - 0.1 * lower)
    names, logs = [f"SYN-{number:03}" for number in range(301, 301 + len(xy))], []
    for at, name in enumerate(names):
        layers = [
            ("marl", None, ground[at] - roof[at], np.nan),
            ("lignite", "Upper", thick[0][at], ashes[0][at]),
        ]
        layers.append(("clay", None, 14 + fold[at], np.nan))
        if thick[1][at] > 0.2:
            ply = ("lignite", "Lower", thick[1][at] / 2, ashes[1][at])
            layers += [ply, ("clay", None, 0.06 * thick[1][at], 80.0), ply]
        log = pd.DataFrame([*layers, ("limestone", None, 5.0, np.nan)], columns=["rock", "seam", "to", "ash"])
        depths = log.pop("to").cumsum().round(2)
        logs.append(pd.DataFrame({"hole": name, "from": depths.shift(fill_value=0), "to": depths, **log}))
    collars = pd.DataFrame({"hole": names, "x": xy[:, 0] + 351_500, "y": xy[:, 1] + 4_326_700, "z": ground})
    return collars.round(1), pd.concat(logs).round({"ash": 1})


def _with_nugget(side: int, nugget: float, rng: np.random.Generator) -> FloatArray:
    structure = gaussian_field(side, Variogram("spherical", 1, 0, RANGE / _STEP), rng)
    return np.sqrt(1 - nugget) * structure + np.sqrt(nugget) * rng.standard_normal((side, side))


def _jittered(across: int, by: float, rng: np.random.Generator) -> FloatArray:
    """The centres of a grid of unit cells, each moved at random by up to ``by`` along both axes."""
    return np.indices((across, across)).reshape(2, -1).T + 0.5 + rng.uniform(-by, by, (across**2, 2))
