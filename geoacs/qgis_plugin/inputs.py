"""Options that take a layer. The command gets the layer's own file if that holds just what QGIS shows."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeatureRequest,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterVectorLayer,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from .answer import Listener
from .command import run
from .job import Job, file_of, source_parts
from .options import Option, Replaceable, crs_text, folded_away
from .rasters import raster_file
from .tables import (
    TableCopy,
    coordinate_fields,
    decimal_mark,
    has_typed_numbers,
    is_plain_table,
    only_name,
    sheet_name,
    stated_crs,
)

_ANY_TABLE = [QgsProcessing.SourceType.TypeVector]
# Not shapefiles, whose encoding may have been chosen in QGIS.
_READ_ALIKE = (".geojson", ".fgb")
_READING = ("decimal", "encoding", "xy", "crs")


class _ReplaceableSource(Replaceable, QgsProcessingParameterFeatureSource):
    pass


class _TableSource(QgsProcessingParameterFeatureSource):
    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return _is_file(value) or super().checkValueIsAcceptable(value, context)


@dataclass(frozen=True)
class Layer(Option):
    or_raster: bool = False
    sheet_option: str = ""
    """The command's option that names the sheet of this file, and of no other."""

    @property
    def raster_name(self) -> str:
        return f"{self.name}_RASTER"

    @property
    def flags(self) -> tuple[str, ...]:
        return ("--layer",) if self.main else super().flags

    def define(self) -> QgsProcessingParameterDefinition:
        kind = _ReplaceableSource if self.or_raster else QgsProcessingParameterFeatureSource
        return kind(self.name, self.label, _ANY_TABLE, optional=self.optional)

    def definitions(self) -> list[QgsProcessingParameterDefinition]:
        if not self.or_raster:
            return super().definitions()
        label = f"A raster to use in place of “{self.label}”"
        raster = QgsProcessingParameterRasterLayer(self.raster_name, label, optional=True)
        return [*super().definitions(), folded_away(raster)]

    def arguments(self, job: Job) -> list[str]:
        features, raster = self._chosen(job)
        if features is None and raster is None:
            if self.required:
                raise QgsProcessingException(
                    f"{self.label}: choose either a layer or, among the advanced parameters, a raster."
                )
            return []
        file, extra = self._vector_file(job, features) if raster is None else (raster_file(job, raster), [])
        return [str(file) if self.main else f"--{self.key}={file}", *extra]

    def _chosen(self, job: Job) -> tuple[QgsProcessingFeatureSource | None, QgsRasterLayer | None]:
        features = job.read(QgsProcessingAlgorithm.parameterAsSource, self.name)
        if not self.or_raster:
            return features, None
        return features, job.read(QgsProcessingAlgorithm.parameterAsRasterLayer, self.raster_name)

    def _vector_file(self, job: Job, features: QgsProcessingFeatureSource) -> tuple[Path, list[str]]:
        given = job.parameters.get(self.name)
        is_whole = True
        if isinstance(given, QgsProcessingFeatureSourceDefinition):
            is_whole = not (given.selectedFeaturesOnly or given.featureLimit != -1 or given.flags)
            is_whole = is_whole and not getattr(given, "filterExpression", "")
            given = given.source
        layer = job.algorithm.parameterAsVectorLayer({self.name: given}, self.name, job.context)
        if file := file_of(layer):
            job.sources.append(file)
        is_whole = is_whole and file is not None and _shows_its_source(layer)
        if layer is not None and has_typed_numbers(layer):
            return self._table_file(job, layer, features, file if is_whole else None)
        if file and is_whole and _is_plain_map(layer) and not _is_row_key(layer, job.parameters.get("ID")):
            if file.suffix.lower() in _READ_ALIKE:
                return file, []
            if self.sheet_option and file.suffix.lower() == ".gpkg" and (name := only_name(layer)):
                return file, _flags({self.sheet_option: name})
        write = partial(_write_features, features, job.context.transformContext())
        return job.copy(features.sourceName(), ".gpkg", write), []

    def _table_file(
        self, job: Job, layer: QgsVectorLayer, features: QgsProcessingFeatureSource, file: Path | None
    ) -> tuple[Path, list[str]]:
        """The table's own ``file``, or else a copy of its cells as typed."""
        options = job.algorithm.tool.options
        asked = {each.key: each.values(job) for each in options if each.key in _READING}
        asked = {key: values[0] for key, values in asked.items() if any(values)}
        decimal, encoding = asked.get("decimal") or decimal_mark(layer), asked.get("encoding")
        sheet = sheet_name(layer)
        if not file or not is_plain_table(layer) or (sheet and not self.sheet_option):
            write = TableCopy(layer, features, decimal, encoding).write
            file, sheet = job.copy(features.sourceName(), ".csv", write), ""
        own = {"decimal": decimal, "encoding": encoding}
        if is_placed := (layer.isSpatial() or coordinate_fields(layer)) and not isinstance(self, Table):
            own |= {"xy": ",".join(coordinate_fields(layer)), "crs": crs_text(stated_crs(layer))}
        has_company = any(
            chosen is not None
            for each in options
            if isinstance(each, Layer) and each is not self
            for chosen in each._chosen(job)
        )
        if is_placed and (has_company or asked.keys() & {"xy", "crs"}):
            # The command's --xy and --crs apply to all of its inputs, and these are this layer's alone.
            write = partial(_write_map, job.arguments[0], file, _flags(own))
            return job.copy(features.sourceName(), ".gpkg", write), []
        unsaid = {} if has_company else {key: value for key, value in own.items() if key not in asked}
        return file, _flags({self.sheet_option: sheet, **unsaid})


class Table(Layer):
    """Values by id. A file that QGIS cannot open, such as a CSV with one column, goes to geoacs as it is."""

    def define(self) -> QgsProcessingParameterDefinition:
        return _TableSource(self.name, self.label, _ANY_TABLE, optional=self.optional)

    def arguments(self, job: Job) -> list[str]:
        if _is_file(given := job.parameters.get(self.name)) and self._chosen(job)[0] is None:
            job.sources.append(file := Path(str(given)).absolute())
            return [f"--{self.key}={file}"]
        return super().arguments(job)


class Stored(Option):
    """A layer that stands for the whole GeoPackage which an earlier command wrote. It is never copied."""

    def define(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterVectorLayer(self.name, self.label, _ANY_TABLE, optional=self.optional)

    def values(self, job: Job) -> list[str]:
        layer = job.read(QgsProcessingAlgorithm.parameterAsVectorLayer, self.name)
        if layer is None and self.optional:
            return []
        file = file_of(layer)
        if file is None or file.suffix.lower() != ".gpkg":
            raise QgsProcessingException(
                f"{self.label}: choose a layer of the GeoPackage that geoacs wrote, and not a copy of it."
            )
        for opened in (layer, *job.open_layers(file)):
            if isinstance(opened, QgsVectorLayer) and opened.isModified():
                raise QgsProcessingException(
                    f'The layer "{opened.name()}" has unsaved edits. Save or discard them, and run this again.'
                )
        job.sources.append(file)
        return [str(file)]


def _is_file(value: object) -> bool:
    return isinstance(value, str) and os.path.isfile(value)  # noqa: PTH113 (a layer's URI can be too long for Path)


def _shows_its_source(layer: QgsVectorLayer) -> bool:
    """Whether it has no unsaved edits, no filter, and no joined or virtual fields."""
    is_changed = layer.isModified() or layer.subsetString()
    return not is_changed and layer.fields().names() == layer.dataProvider().fields().names()


def _is_plain_map(layer: QgsVectorLayer) -> bool:
    return (
        layer.providerType() == "ogr"
        and source_parts(layer).keys() <= {"path", "layerName"}
        and layer.crs() == layer.dataProvider().crs()
    )


def _flags(options: dict[str, str | None]) -> list[str]:
    return [f"--{key}={value}" for key, value in options.items() if value]


def _write_map(command: str, table: Path, flags: list[str], path: Path, feedback: Listener) -> None:
    run([command, "qgis-table", str(table), str(path), *flags], [path], feedback, {})


def _is_row_key(layer: QgsVectorLayer, name: object) -> bool:
    """QGIS lists a GeoPackage's ``fid`` as a field, but geoacs does not read it as one."""
    return any(layer.fields()[index].name() == name for index in layer.primaryKeyAttributes())


def _write_features(
    features: QgsProcessingFeatureSource,
    transforms: QgsCoordinateTransformContext,
    path: Path,
    feedback: Listener,
) -> None:
    taken = {name.lower() for name in features.fields().names()}
    key, shape = (next(f"{s}_{n}" for n in count(1) if f"{s}_{n}" not in taken) for s in ("fid", "geom"))
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName, options.fileEncoding = "GPKG", "features", "UTF-8"
    options.layerOptions = [f"FID={key}", f"GEOMETRY_NAME={shape}", "SPATIAL_INDEX=NO"]
    writer = QgsVectorFileWriter.create(
        str(path), features.fields(), features.wkbType(), features.sourceCrs(), transforms, options
    )
    # geoacs mends invalid shapes, whereas skipping them would change the population.
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    try:
        for feature in features.getFeatures(QgsFeatureRequest(), unchecked):
            if feedback.isCanceled():
                return
            if writer.hasError() != QgsVectorFileWriter.WriterError.NoError or not writer.addFeature(feature):
                raise QgsProcessingException(
                    f'"{features.sourceName()}" cannot be copied for geoacs: {writer.errorMessage()}'
                )
    finally:
        del writer  # the only way to close it
