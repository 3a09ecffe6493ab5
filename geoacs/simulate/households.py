"""Synthetic households, after the model of Kalhori Nadrabadi, Aliakbari Saba and Abbasi."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.optimize import brentq

from geoacs.core.arrays import FloatArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import Seed, whole
from geoacs.core.errors import GeoacsError
from geoacs.kriging import Variogram
from geoacs.simulate.fields import gaussian_field, square_cells

_INTERCEPT, _SLOPE, _SILL, _RANGE = 13.18, 0.48, 0.45, 42.0  # the paper's
_LOG_AREA, _AREA_SPREAD = np.log(90), 0.35  # ours: it gives no distribution of floor area
_CORRELATION = 0.7


def household_grid(side: int = 40, *, moran: float | None = None, seed: Seed = None) -> gpd.GeoDataFrame:
    """Make a synthetic grid of households, after the model of Kalhori Nadrabadi, Aliakbari Saba and Abbasi.

    ``log rent = 13.18 + 0.48 log area + η``, where η is Gaussian with covariance ``0.45 exp(-d / 14)`` at a
    distance of d cells. Log income has correlation 0.7 with log rent. The paper gives no distribution of floor
    area: here it is lognormal, with median 90 and σ 0.35.

    Parameters
    ----------
    side : int, default 40
        The number of cells along each side.
    moran : float, optional
        The expected Moran's I of log rent between rook neighbours. To reach it, part of η is turned into
        independent noise. By default η is left as it is.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same population. By default each call gives a new one.

    Returns
    -------
    GeoDataFrame
        Unit squares with no CRS, row by row from the north-west, with an ``id``, the floor ``area``, ``rent``,
        ``income`` and ``synthetic``, which is always true.

    References
    ----------
    Kalhori Nadrabadi, Aliakbari Saba and Abbasi, on optimal spatial sampling for Iran's household income and
    expenditure survey. In Persian.

    Examples
    --------
    >>> household_grid(10, seed=1).columns.tolist()
    ['id', 'area', 'rent', 'income', 'synthetic', 'geometry']
    """
    check_cap("units", whole("side", side, least=2) ** 2, "side")
    rng = np.random.default_rng(seed)
    share = 1.0 if moran is None else _structured_share(side, moran)
    field = gaussian_field(side, Variogram("exponential", 1, 0, _RANGE), rng).ravel()
    eta = np.sqrt(share) * field + np.sqrt(1 - share) * rng.standard_normal(side**2)
    return square_cells(side, _households(eta, rng), "household grid")


def town(
    size: int = 6000, pilot: int = 300, seed: int = 1
) -> tuple[gpd.GeoDataFrame, pd.DataFrame, pd.DataFrame]:
    """The synthetic town of the demo: its dwellings, a pilot sample of rents, and every income."""
    rng = np.random.default_rng(seed)
    centres = np.array([[2600, 3300], [5200, 4300], [6100, 1900], [3500, 1500]])
    xy = centres[rng.choice(4, 4 * size, p=[0.4, 0.27, 0.18, 0.15])] + rng.normal(0, 800, (4 * size, 2))
    xy = xy[np.all((xy > [900, 300]) & (xy < [7500, 5700]), axis=1)]
    # Dwellings line the streets, which are 120 m apart.
    across = rng.integers(2, size=len(xy))
    along_street = xy[np.arange(len(xy)), across]
    xy[np.arange(len(xy)), across] = np.round(along_street / 120) * 120 + rng.choice([-15, 15], len(xy))
    xy = xy[:size]
    field = gaussian_field(160, Variogram("exponential", 1, 0, 3000 / 50), rng)[
        tuple((xy // 50).astype(int).T)
    ]
    values = pd.DataFrame(_households(np.sqrt(0.9) * field + np.sqrt(0.1) * rng.standard_normal(size), rng))
    district = np.array(["west", "north", "east", "south"])[
        np.hypot(*(xy[:, None] - centres).T).argmin(axis=0)
    ]
    x, y = (xy + np.array([600_000, 3_780_000])).round(1).T
    table = values.round().astype(int).assign(id=np.arange(1, size + 1), district=district, x=x, y=y)
    # A census block is three streets square, and lies in one district.
    table["block"] = table.groupby([district, *(xy // 360).T]).ngroup() + 1
    columns = table[["id", "district", "area", "block"]]
    dwellings = gpd.GeoDataFrame(columns, geometry=shapely.points(x, y), crs=32639)
    asked = np.sort(rng.choice(size, pilot, replace=False))
    return dwellings, table.loc[asked, ["id", "x", "y", "area", "rent"]], table[["id", "income"]]


def residents(
    dwellings: pd.DataFrame, incomes: pd.DataFrame, seed: int = 1
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The town's synthetic people, and its census totals. In richer households more adults are employed."""
    rng = np.random.default_rng(seed)
    home = np.repeat(np.arange(len(dwellings)), 1 + rng.poisson(dwellings["area"] / 45))
    is_head = np.diff(home, prepend=-1) > 0
    age = np.where(is_head, rng.integers(22, 80, len(home)), rng.triangular(0, 5, 85, len(home)).astype(int))
    chance = 0.3 + 0.5 * incomes["income"].rank(pct=True).to_numpy()[home]
    employed = (age >= 15) & (age < 65) & (rng.random(len(home)) < chance)
    people = pd.DataFrame(
        {"id": dwellings["id"].to_numpy()[home], "sex": rng.choice(["female", "male"], len(home))}
    )
    people = people.assign(age=age, employed=np.where(employed, "yes", "no"))
    counts = {"district": dwellings["district"], "sex": people["sex"]}
    rows = [(name, *each) for name, of in counts.items() for each in of.value_counts().sort_index().items()]
    return people, pd.DataFrame(rows, columns=["variable", "category", "total"])


def _households(eta: FloatArray, rng: np.random.Generator) -> dict[str, FloatArray]:
    log_area = rng.normal(_LOG_AREA, _AREA_SPREAD, len(eta))
    log_rent = _INTERCEPT + _SLOPE * log_area + np.sqrt(_SILL) * eta
    noise = rng.normal(0, log_rent.std() * np.sqrt(1 - _CORRELATION**2), len(eta))
    log_income = np.log(4) + log_rent.mean() + _CORRELATION * (log_rent - log_rent.mean()) + noise
    return {"area": np.exp(log_area), "rent": np.exp(log_rent), "income": np.exp(log_income)}


def _structured_share(side: int, moran: float) -> float:
    """The share of η to keep correlated. Moran's I is about 1 - γ(1 cell) / γ̄(grid, grid)."""
    lag = np.arange(1 - side, side)
    pairs = np.outer(side - np.abs(lag), side - np.abs(lag))
    variogram = Variogram("exponential", 1, 0, _RANGE)
    overall = 1 - float(np.average(variogram.gamma(np.hypot(lag[:, None], lag)), weights=pairs))
    beside = 1 - float(variogram.gamma(1))
    total = _SILL + (_SLOPE * _AREA_SPREAD) ** 2

    def expected(share: float) -> float:
        return 1 - (total - share * _SILL * beside) / (total - share * _SILL * overall)

    if not 0 <= moran <= expected(1):
        raise GeoacsError(f"moran is {moran:g}. On this grid the model allows 0 to {expected(1):.2f}.")
    return brentq(lambda share: expected(share) - moran, 0, 1)
