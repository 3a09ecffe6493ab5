"""What every result can do: print itself, draw itself and write itself to a file."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from geoacs.core.checks import as_list
from geoacs.options.declaration import Recorded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from geoacs.report.view import View

READING_KEYS = ("file", "input", "rows", "used", "left_out", "remark", "columns", "unused_columns")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The common part of every result.

    Attributes
    ----------
    options : dict
        The keywords that repeat the call on the same data: ``function(frame, **result.options, seed=result.seed)``.
    seed : int or None
        The seed that was given or drawn; None if nothing was random.
    warnings : tuple of str
        Every guess made and every reason for doubt.
    inputs : tuple of str
        The files that the data were read from. They are never overwritten.
    reading : DataFrame
        The account of the inputs, with a row for each ``file``: its ``rows``, how many were ``used``, how many were
        ``left_out`` for each reason, and for each of its ``columns`` what it was taken for, its range and its blanks.
    command : str
        The command that gives this kind of result, such as ``"acs estimate"``.
    """

    options: Mapping[str, Any]
    seed: int | None = None
    warnings: tuple[str, ...] = ()
    inputs: tuple[str, ...] = field(default=())
    reading: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(READING_KEYS)))

    command: ClassVar[str]
    _bands: ClassVar[tuple[str, ...]] = ()

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain Python values: what ``--json`` prints.

        Returns
        -------
        dict
            The figures, with ``reading``, ``seed`` and ``warnings``. An unknown figure is None.
        """
        return plain(
            {**self._figures(), "reading": self.reading, "seed": self.seed, "warnings": self.warnings}
        )

    def plot(self, picture: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw the result's pictures.

        Parameters
        ----------
        picture : str, optional
            The name of one picture. By default, all of them are drawn in one figure.
        ax : matplotlib.axes.Axes, optional
            Where to draw one picture.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from geoacs.report.figures import draw

        return draw(self._view, picture, ax=ax)

    def to_file(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a GeoPackage, all or nothing. An input file is never overwritten.

        A replaced survey or plan that may hold fieldwork is kept beside it, and a warning names the copy.

        Parameters
        ----------
        path : str or path
            A ``.gpkg`` file. Kriging onto a raster can be written as a ``.tif`` file instead, and tables to
            publish as a ``.xlsx`` file.
        overwrite : bool
            Replace the file if it exists.
        """
        from geoacs.io import all_or_nothing, check_target, write_geopackage, write_geotiff

        if str(path).lower().endswith(".xlsx") and (sheets := self._view.sheets()):
            from geoacs.report.workbook import write_sheets

            with all_or_nothing(path, overwrite=overwrite, inputs=self.inputs) as draft:
                write_sheets(draft, sheets)
            return
        if str(path).lower().endswith((".tif", ".tiff")) and (raster := self._raster()):
            write_geotiff(path, *raster, overwrite=overwrite, inputs=self.inputs)
            return
        check_target(path, overwrite=overwrite, inputs=self.inputs, suffixes=(".gpkg",))
        stored = self.options.whole() if isinstance(self.options, Recorded) else self.options
        write_geopackage(
            path,
            {**self._layers(), "reading": reading_layer(self.reading)},
            run={
                "command": self.command,
                "seed": self.seed,
                "options": plain(stored),
                "format_version": self._format_version,
            },
            styles=self._view.styles(),
            overwrite=overwrite,
            inputs=self.inputs,
        )

    def to_report(
        self,
        path: str | PathLike[str],
        *,
        overwrite: bool = False,
        title: str | None = None,
        units: str | Sequence[str] | None = None,
    ) -> None:
        """Write one HTML file that works offline: the result in words, tables, pictures and a map.

        Parameters
        ----------
        path : str or path
            An ``.html`` file.
        overwrite : bool
            Replace the file if it exists.
        title : str, optional
            The report's title.
        units : str or sequence of str, optional
            What each variable is measured in, such as ``"kg"``. Nothing is converted.
        """
        from geoacs.io import all_or_nothing, check_target
        from geoacs.report.page import write_page

        check_target(path, overwrite=overwrite, inputs=self.inputs, suffixes=(".html", ".htm"))
        with all_or_nothing(path, overwrite=overwrite) as draft:
            write_page(self, draft, summary=self._view.summary().worded(title, as_list(units)))

    def __repr__(self) -> str:
        from geoacs.report.text import as_text

        return as_text(self._view.summary().brief(), self.warnings, self.reading)

    def details(self) -> str:
        """The result in full, as ``--details`` prints it.

        Returns
        -------
        str
            The answer, the warnings and what was read, and then every fact and table.
        """
        from geoacs.report.text import as_text

        return as_text(self._view.summary(), self.warnings, self.reading)

    def _repr_html_(self) -> str:
        from geoacs.report.html import as_fragment

        return as_fragment(self._view.summary(), self.warnings, self.reading)

    @property
    def _view(self) -> View[Any]:
        from geoacs.report.view import view_of  # late: the methods do not depend on the code that draws

        return view_of(self)

    @property
    def _format_version(self) -> int:
        """Above 1 only if a reader of the earlier version would misread the file."""
        return 1

    def _raster(self) -> tuple[Any, Sequence[str]] | None:
        """The cells and the bands of its GeoTIFF, if it can have one."""
        return (self._layers()["units"], self._bands) if self._bands else None

    def _figures(self) -> dict[str, Any]:
        raise NotImplementedError

    def _layers(self) -> dict[str, pd.DataFrame]:
        raise NotImplementedError


def reading_layer(reading: pd.DataFrame) -> pd.DataFrame:
    """The account of the inputs as a GeoPackage holds it, with JSON in the cells that hold several things."""
    as_json = functools.partial(json.dumps, ensure_ascii=False)
    nested = {name: reading[name].map(as_json) for name in ("left_out", "columns", "unused_columns")}
    return reading.assign(**nested)


def plain(value: Any) -> Any:
    """The value in JSON's own types; a table becomes a list of rows.

    >>> plain({"mean": np.float64(1.5), "upper": np.nan, "ids": np.array([3, 4])})
    {'mean': 1.5, 'upper': None, 'ids': [3, 4]}
    """
    if isinstance(value, pd.DataFrame):
        value = value.drop(columns="geometry", errors="ignore").to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Index | pd.Series):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, str | int | float) else str(value)
