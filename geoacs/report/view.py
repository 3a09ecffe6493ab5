"""How one kind of result is shown."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

from geoacs.report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

R = TypeVar("R")
Picture = Callable[["Axes"], None]


class View(Generic[R]):
    """The words, pictures and layer styles of a result."""

    panel = (5.6, 4.6)
    """The width and height of one picture, in inches."""

    def __init__(self, result: R) -> None:
        self.result = result

    def summary(self) -> Summary:
        raise NotImplementedError

    def pictures(self) -> dict[str, Picture]:
        """Functions that each draw one picture, by name."""
        raise NotImplementedError

    def styles(self) -> dict[str, str]:
        """QGIS styles, by layer."""
        return {}
