"""How one kind of result is shown."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from geoacs.report.summary import Summary
from geoacs.report.symbology import Layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from geoacs.core.result import Result
    from geoacs.report.workbook import Sheet

R = TypeVar("R")
Picture = Callable[["Axes"], None]


class View(Generic[R]):
    """The words, pictures and layer styles of a result."""

    panel = (5.6, 4.6)
    """The width and height of one picture, in inches."""
    main = "map"
    """The picture that comes first in a file, if the result has it."""

    def __init__(self, result: R) -> None:
        self.result = result

    def summary(self) -> Summary:
        raise NotImplementedError

    def pictures(self) -> dict[str, Picture]:
        """Functions that each draw one picture, by name."""
        raise NotImplementedError

    def citations(self) -> Sequence[str]:
        """The works behind the methods that were used."""
        raise NotImplementedError

    def sheets(self) -> list[Sheet]:
        """The tables of its workbook, if it has one."""
        return []

    def layers(self) -> dict[str, Layer]:
        """The symbols of the GeoPackage's layers, by name and from the bottom up."""
        return {}

    def map_layers(self) -> list[Layer]:
        """The layers of the report's map, from the bottom up."""
        return list(self.layers().values())

    def styles(self) -> dict[str, str]:
        """QGIS styles, by layer."""
        from geoacs.report.qml import as_qml

        return {name: as_qml(layer) for name, layer in self.layers().items()}


def view_of(result: Result) -> View[Any]:
    """The view of a result, found by the name of its command."""
    return import_module(f"geoacs.report.views.{result.command.replace(' ', '_').replace('-', '_')}").VIEW(
        result
    )
