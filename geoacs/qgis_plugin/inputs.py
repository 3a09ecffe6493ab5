"""Options that take a layer. The command gets the layer's own file if that holds just what QGIS shows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeatureRequest,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterVectorLayer,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from .job import Job, file_of, source_parts
from .options import Option, crs_text, folded_away

_ANY_TABLE = [QgsProcessing.SourceType.TypeVector]
# Not shapefiles, whose encoding may have been chosen in QGIS.
_READ_ALIKE = (".geojson", ".fgb")


@dataclass(frozen=True)
class Layer(Option):
    main: bool = False
    """Whether it is the command's argument, to which ``--layer`` applies."""
    or_raster: bool = False

    @property
    def flags(self) -> tuple[str, ...]:
        return ("--layer",) if self.main else super().flags

    def define(self) -> QgsProcessingParameterDefinition:
        optional = self.optional or self.or_raster
        return QgsProcessingParameterFeatureSource(self.name, self.label, _ANY_TABLE, optional=optional)

    def definitions(self) -> list[QgsProcessingParameterDefinition]:
        if not self.or_raster:
            return super().definitions()
        label = "A raster whose cells are the units, instead of a layer"
        raster = QgsProcessingParameterRasterLayer(f"{self.name}_RASTER", label, optional=True)
        return [*super().definitions(), folded_away(raster)]

    def arguments(self, job: Job) -> list[str]:
        features = job.read(QgsProcessingAlgorithm.parameterAsSource, self.name)
        raster = None
        if self.or_raster:
            raster = job.read(QgsProcessingAlgorithm.parameterAsRasterLayer, f"{self.name}_RASTER")
            if (features is None) == (raster is None):
                raise QgsProcessingException(
                    f"{self.label}: choose either a layer or, among the advanced parameters, a raster."
                )
        if features is None and raster is None:
            return []
        file, extra = self._vector_file(job, features) if raster is None else (_raster_file(job, raster), [])
        return [str(file) if self.main else f"--{self.key}={file}", *extra]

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
            if is_whole and _is_as_saved(layer) and not _is_row_key(layer, job.parameters.get("ID")):
                name = source_parts(layer).get("layerName")
                if self._takes(file):
                    return file, []
                if self.main and name and file.suffix.lower() == ".gpkg":
                    return file, [f"--layer={name}"]
        copy = _temporary(features.sourceName(), ".gpkg")
        job.copies[copy] = partial(_write_features, features, job.context.transformContext())
        return copy, []

    def _takes(self, file: Path) -> bool:
        return file.suffix.lower() in _READ_ALIKE


class Table(Layer):
    """Values by id. geoacs reads a CSV file itself, as it knows decimal commas and code pages."""

    def _takes(self, file: Path) -> bool:
        return file.suffix.lower() == ".csv" or super()._takes(file)


class Stored(Option):
    """A layer that stands for the whole GeoPackage which an earlier command wrote. It is never copied."""

    @property
    def flags(self) -> tuple[str, ...]:
        return ()

    def define(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterVectorLayer(self.name, self.label, _ANY_TABLE)

    def arguments(self, job: Job) -> list[str]:
        layer = job.read(QgsProcessingAlgorithm.parameterAsVectorLayer, self.name)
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


def _is_as_saved(layer: QgsVectorLayer) -> bool:
    provider = layer.dataProvider()
    return (
        layer.providerType() == "ogr"
        and source_parts(layer).keys() <= {"path", "layerName"}
        and not (layer.isModified() or layer.subsetString())
        and layer.fields().names() == provider.fields().names()
        and layer.crs() == provider.crs()
    )


def _is_row_key(layer: QgsVectorLayer, name: object) -> bool:
    """QGIS lists a GeoPackage's ``fid`` as a field, but geoacs does not read it as one."""
    return any(layer.fields()[index].name() == name for index in layer.primaryKeyAttributes())


def _temporary(name: str, suffix: str) -> Path:
    """A file named after the layer, since the command's messages name the file."""
    stem = re.sub(r"\W+", "_", name).strip("_")[:50] or "layer"
    return Path(QgsProcessingUtils.generateTempFilename(f"layer{suffix}")).with_name(stem + suffix)


def _write_features(
    features: QgsProcessingFeatureSource,
    transforms: QgsCoordinateTransformContext,
    path: Path,
    feedback: QgsProcessingFeedback,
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


def _raster_file(job: Job, raster: QgsRasterLayer) -> Path:
    file = file_of(raster)
    if file is None or raster.providerType() != "gdal":
        raise QgsProcessingException(f'"{raster.name()}" is not a raster file. Export it as a GeoTIFF.')
    job.sources.append(file)
    is_geotiff = raster.source().lower().endswith((".tif", ".tiff")) and file.is_file()
    if is_geotiff and raster.crs() == raster.dataProvider().crs():
        return file
    copy = _temporary(raster.name(), ".tif")
    job.copies[copy] = partial(_write_raster, raster.source(), crs_text(raster.crs()))
    return copy


def _write_raster(source: str, crs: str, path: Path, feedback: QgsProcessingFeedback) -> None:
    from osgeo import gdal

    copy = gdal.Translate(
        str(path), source, outputSRS=crs or None, callback=lambda *_: not feedback.isCanceled()
    )
    if copy is None and not feedback.isCanceled():
        raise QgsProcessingException(f"{source} cannot be copied for geoacs: {gdal.GetLastErrorMsg()}")
