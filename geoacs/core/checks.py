"""Checks of the options that several methods share."""

import math
import secrets
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.core.caps import check_cap
from geoacs.core.errors import GeoacsError
from geoacs.core.origin import source_of
from geoacs.core.spelling import flag_of

Seed: TypeAlias = int | np.random.Generator | None
Column: TypeAlias = str | pd.Series
"""A column's name, or its values with the index of its table."""
Columns: TypeAlias = Column | Sequence[Column]


def seed_or_fresh(seed: Seed) -> int:
    """The given seed, or one that is short enough to type: fresh, or the next from the user's generator."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(10**9))
    return secrets.randbelow(10**9) if seed is None else whole("seed", seed, least=0, most=2**63 - 1)


def whole(name: str, number: Any, *, least: int = 1, most: float = math.inf) -> int:
    """A whole number within bounds."""
    if isinstance(number, bool) or not isinstance(number, Integral) or not least <= int(number) <= most:
        bounds = f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
        raise GeoacsError(f"{flag_of(name)} is {number!r}. Give a whole number {bounds}.")
    return int(number)


def finite(name: str, number: Any) -> float:
    """A finite number."""
    if not isinstance(number, Real) or not math.isfinite(number):
        raise GeoacsError(f"{flag_of(name)} is {number!r}. Give a finite number.")
    return float(number)


def positive(name: str, number: Any, *, or_zero: bool = False) -> float:
    """A finite number above zero."""
    if finite(name, number) < 0 or (number == 0 and not or_zero):
        raise GeoacsError(
            f"{flag_of(name)} is {number:g}. Give a number {'of 0 or more' if or_zero else 'above 0'}."
        )
    return float(number)


def confidence(level: Any) -> float:
    """A confidence level, as a share."""
    if not 0 < finite("level", level) < 1:
        raise GeoacsError(f"--level is {level:g}. Give a share between 0 and 1, such as 0.95.")
    return float(level)


def one_of(name: str, choice: Any, choices: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(choice, str) or choice not in choices:
        raise GeoacsError(f"{flag_of(name)} is {choice!r}. Choose from: {', '.join(choices)}.")
    return choice


def as_list(items: Any) -> list[Any]:
    """One item or several, as a list.

    >>> as_list("ash"), as_list((10, 30)), as_list(None)
    (['ash'], [10, 30], [])
    """
    if items is None:
        return []
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def check_map(frame: Any, kind: str) -> None:
    """Refuse anything but a GeoDataFrame with some, and not too many, of ``kind`` (a key of `CAPS`)."""
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name is None:
        raise GeoacsError(f"The {kind} are a {type(frame).__name__} with no geometry. Give a GeoDataFrame.")
    if not len(frame):
        raise GeoacsError(f"{source_of(frame)} has no {kind}. Give a map with one row for each.")
    check_cap(kind, len(frame), source_of(frame))
