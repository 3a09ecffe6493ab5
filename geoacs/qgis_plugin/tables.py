"""Layers from CSV files and workbooks. QGIS says which rows to use, and geoacs reads the numbers in them."""

from __future__ import annotations

import csv
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsDataProvider,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsProcessingFeatureSource,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)
from qgis.PyQt.QtCore import Qt, QUrl, QUrlQuery

from .answer import Listener
from .job import file_of, source_parts, temporary

_TEXTS, _WORKBOOKS = (".csv", ".tsv", ".psv"), (".xlsx", ".xlsm", ".xls", ".ods")
_KNOWN = (*_TEXTS, ".txt", ".dat", ".xyz", *_WORKBOOKS)
_SPLITTING = (
    "type",
    "delimiter",
    "quote",
    "escape",
    "skipLines",
    "useHeader",
    "trimFields",
    "skipEmptyFields",
)
_USUAL_ENCODINGS = ("", "utf-8", "system")
# The Arabic decimal separator, which geoacs never takes for a thousands separator.
_SURE_MARK = "\u066b"
_WITH_POINT, _WITH_COMMA = re.compile(r"\s*[+-]?\d*\.\d+\s*"), re.compile(r"\s*[+-]?[\d. ']*,[\d,.]+\s*")


def has_typed_numbers(layer: QgsVectorLayer) -> bool:
    """Whether any of its fields come from a table, in which people write numbers in their own way."""
    joined = (join.joinLayer() for join in layer.vectorJoins())
    return any(_is_table(each) for each in (layer, *joined) if each is not None)


def is_plain_table(layer: QgsVectorLayer) -> bool:
    """Whether geoacs finds the same columns and shapes in the file, given only `coordinate_fields`."""
    settings = _settings(layer)
    return (
        _is_table(layer)
        and str(file_of(layer)).lower().endswith(_KNOWN)
        and (bool(coordinate_fields(layer)) or not layer.isSpatial())
        and (not _is_text(layer) or _encoding(layer).lower() in _USUAL_ENCODINGS)
        and (bool(settings) or not source_parts(layer).keys() & {"openOptions", "vsiPrefix", "layerId"})
        and settings.get("type") != "regexp"
        and settings.get("skipLines", "0") == "0"
        and settings.get("useHeader", "yes").lower() in ("yes", "true")
        and all(mark in ",;|\t " for mark in settings.get("delimiter", "").replace("\\t", ""))
    )


def coordinate_fields(layer: QgsVectorLayer) -> list[str]:
    """The x and y fields of a delimited text layer, unless only QGIS can make points of them."""
    settings = _settings(layer)
    names = [settings.get("xField", ""), settings.get("yField", "")]
    is_usable = all(name in layer.fields().names() and "," not in name for name in names)
    return names if is_usable and settings.get("xyDms", "no").lower() == "no" else []


def stated_crs(layer: QgsVectorLayer) -> QgsCoordinateReferenceSystem:
    """Its CRS, which QGIS drops from a table in which it could read no coordinates."""
    return layer.crs() if layer.isSpatial() else QgsCoordinateReferenceSystem(_settings(layer).get("crs", ""))


def decimal_mark(layer: QgsVectorLayer) -> str | None:
    """A comma if the layer was added with "Decimal separator is comma". A point is only QGIS's default."""
    return "," if _settings(layer).get("decimalPoint") == "," else None


def sheet_name(layer: QgsVectorLayer) -> str:
    """The sheet that a workbook's layer shows, which is the first unless its source names one."""
    if _suffix(layer) not in _WORKBOOKS:
        return ""
    return source_parts(layer).get("layerName") or next(iter(_parts(layer)), "")


def only_name(layer: QgsVectorLayer) -> str:
    """Its name in its GeoPackage, if its source gives one or the file has no other layer."""
    return source_parts(layer).get("layerName") or (names[0] if len(names := _parts(layer)) == 1 else "")


def _parts(layer: QgsVectorLayer) -> list[str]:
    return [each.split(QgsDataProvider.sublayerSeparator())[1] for each in layer.dataProvider().subLayers()]


def _suffix(layer: QgsVectorLayer) -> str:
    file = file_of(layer)
    return file.suffix.lower() if file and layer.providerType() == "ogr" and file.is_file() else ""


def _is_text(layer: QgsVectorLayer) -> bool:
    return layer.providerType() == "delimitedtext" or _suffix(layer) in _TEXTS


def _is_table(layer: QgsVectorLayer) -> bool:
    return _is_text(layer) or _suffix(layer) in _WORKBOOKS


def _settings(layer: QgsVectorLayer) -> dict[str, str]:
    if layer.providerType() != "delimitedtext":
        return {}
    query = QUrlQuery(QUrl.fromEncoded(layer.source().encode()))
    return dict(query.queryItems(QUrl.ComponentFormattingOption.FullyDecoded))


def _encoding(layer: QgsVectorLayer) -> str:
    return _settings(layer).get("encoding") or layer.dataProvider().encoding()


class _Cells:
    """A text file's cells as they were typed, by QGIS's row ids and field names."""

    def __init__(self, layer: QgsVectorLayer, decimal: str | None, encoding: str | None) -> None:
        self._file, self._provider = Path(file_of(layer) or ""), layer.providerType()
        self._names, self._decimal = layer.dataProvider().fields().names(), decimal
        self._encoding = encoding or _encoding(layer) or "UTF-8"
        self._settings = {key: value for key, value in _settings(layer).items() if key in _SPLITTING}
        self._options = "".join(f"|option:{option}" for option in source_parts(layer).get("openOptions", ()))
        self.rows: dict[int, dict[str, str]] = {}
        self.is_plain = True
        """Whether the file has commas between its cells and none in its numbers, so that QGIS reads it well."""

    def read(self) -> None:
        # A copy, because a .csvt beside the file would have QGIS convert the cells after all.
        shutil.copyfile(self._file, copy := temporary("cells", self._file.suffix))
        layer = self._as_text(copy)
        # The field of a delimited text layer's shapes is hidden in the user's layer, and shown in this one.
        names = self._names if len(self._names) == len(layer.fields()) else layer.fields().names()
        self.rows = {row.id(): dict(zip(names, map(_text, row.attributes()))) for row in layer.getFeatures()}  # noqa: B905
        del layer
        with copy.open("rb") as stream:
            is_comma_separated = not re.search(rb"[;|\t]", stream.readline())
        with suppress(OSError):
            copy.unlink()
        cells = (cell for row in self.rows.values() for cell in row.values())
        self.is_plain = (
            is_comma_separated and self._decimal != "," and not any(map(_WITH_COMMA.fullmatch, cells))
        )

    def cell(self, row: int | None, name: str) -> str | None:
        text = None if row is None else self.rows.get(row, {}).get(name)
        is_decimal = text and self.is_plain and _WITH_POINT.fullmatch(text)
        return text.replace(".", _SURE_MARK) if text and is_decimal else text

    def _as_text(self, file: Path) -> QgsVectorLayer:
        if self._provider == "ogr":
            layer = QgsVectorLayer(f"{file}{self._options}|option:AUTODETECT_TYPE=NO", "cells", "ogr")
            layer.setProviderEncoding(self._encoding)
            return layer
        settings = {**self._settings, "encoding": self._encoding, "detectTypes": "no", "geomType": "none"}
        url, query = QUrl.fromLocalFile(str(file)), QUrlQuery()
        query.setQueryItems(list(settings.items()))
        url.setQuery(query)
        return QgsVectorLayer(bytes(url.toEncoded()).decode(), "cells", "delimitedtext")


class TableCopy:
    """The rows that QGIS shows, with edits and joins, as a CSV file in which cells are as they were typed.

    It is made on the main thread, and written on the algorithm's.
    """

    def __init__(
        self,
        layer: QgsVectorLayer,
        features: QgsProcessingFeatureSource,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        self._features, self._reading = features, (decimal, encoding)
        self._has_shapes = layer.isSpatial() and not coordinate_fields(layer)
        self._edits = layer.editBuffer().changedAttributeValues() if layer.editBuffer() else {}
        self._own = _Cells(layer, *self._reading) if _is_text(layer) else None
        self._joins: dict[tuple[str, str], tuple[_Cells, QgsVectorLayerFeatureSource, dict[str, int]]] = {}
        self._finders = [self._finder(layer, index) for index in range(len(layer.fields()))]
        origins = {field.name(): layer.fields().fieldOrigin(at) for at, field in enumerate(layer.fields())}
        self._computed = [
            name for name, of in origins.items() if of == QgsFields.FieldOrigin.OriginExpression
        ]
        self._placed = None
        if layer.providerType() == "delimitedtext" and layer.isSpatial():
            unfiltered = layer.clone()
            unfiltered.setSubsetString("")
            self._placed = unfiltered.featureCount()

    def _finder(self, layer: QgsVectorLayer, index: int) -> Callable[[QgsFeature], str | None]:
        """What gives a feature's cell in this field as it was typed, or None if it is in no text file."""
        fields, own = layer.fields(), self._own
        if own and fields.fieldOrigin(index) == QgsFields.FieldOrigin.OriginProvider:
            name = layer.dataProvider().fields()[fields.fieldOriginIndex(index)].name()
            return lambda feature: own.cell(feature.id(), name)
        if fields.fieldOrigin(index) == QgsFields.FieldOrigin.OriginJoin:
            join, at = layer.joinBuffer().joinForFieldIndex(index, fields)
            other, key, target = join.joinLayer(), join.joinFieldName(), join.targetFieldName()
            if _is_text(other):
                fresh = (_Cells(other, *self._reading), QgsVectorLayerFeatureSource(other), dict[str, int]())
                cells, _, rows = self._joins.setdefault((other.id(), key), fresh)
                name = other.fields()[at].name()
                return lambda feature: cells.cell(rows.get(_text(feature[target])), name)
        return lambda _: None

    def write(self, path: Path, feedback: Listener) -> None:
        files = [cells for cells in (self._own, *(join[0] for join in self._joins.values())) if cells]
        for cells in files:
            cells.read()
        for (_, key), (_, source, rows) in self._joins.items():
            rows.update({_text(row[key]): row.id() for row in source.getFeatures(QgsFeatureRequest())})
        self._warn(files, feedback)
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        with path.open("w", encoding="utf-8-sig", newline="") as stream:
            # Semicolons imply no decimal mark, so geoacs asks if the rows that are left do not show it.
            stream.write("sep=;\n")
            table = csv.writer(stream, delimiter=";")
            table.writerow(["geometry"] * self._has_shapes + self._features.fields().names())
            for feature in self._features.getFeatures(QgsFeatureRequest(), unchecked):
                if feedback.isCanceled():
                    return
                table.writerow(self._row(feature))

    def _row(self, feature: QgsFeature) -> list[str]:
        row, edited = [], self._edits.get(feature.id(), ())
        if self._has_shapes:
            shape = feature.geometry()
            shape.convertToStraightSegment()
            row.append(shape.asWkt())
        for index, value in enumerate(feature.attributes()):
            typed = None if index in edited else self._finders[index](feature)
            row.append(_text(value) if typed is None else typed)
        return row

    def _warn(self, files: list[_Cells], feedback: Listener) -> None:
        subject = f'Warning: "{self._features.sourceName()}":'
        if self._own and self._placed is not None and (lost := len(self._own.rows) - self._placed) > 0:
            feedback.pushWarning(
                f"{subject} QGIS could not place {lost:,} of the file's rows, and they are left out. Check "
                "their coordinates, and the layer's decimal separator."
            )
        if self._computed and not all(cells.is_plain for cells in files):
            feedback.pushWarning(
                f"{subject} QGIS computed {', '.join(self._computed)} from its own reading of the table, "
                "which may mistake decimal commas and thousands separators. Check those values."
            )
        if any("\ufffd" in cell for cells in files for row in cells.rows.values() for cell in row.values()):
            feedback.pushWarning(f"{subject} some letters are unreadable. Name the table's text encoding.")


def _text(value: Any) -> str:
    if value is None or value == NULL or value != value:
        return ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", _SURE_MARK)
    if hasattr(value, "toString"):  # Qt's dates and times
        return value.toString(Qt.DateFormat.ISODate)
    return str(int(value) if isinstance(value, bool) else value)
