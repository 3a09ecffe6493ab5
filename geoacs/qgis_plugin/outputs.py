"""Options that name a file to write, and the loading of what was written."""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)

from .job import Job, is_same_file
from .options import Option


@dataclass(frozen=True)
class Output(Option):
    formats: str = "GeoPackage (*.gpkg)"

    def define(self) -> QgsProcessingParameterDefinition:
        is_wanted = self.required or self.key == "report"  # so that a report is one click from the answer
        return QgsProcessingParameterFileDestination(
            self.name, self.label, self.formats, optional=self.optional, createByDefault=is_wanted
        )

    def values(self, job: Job) -> list[Path]:
        name = job.read(QgsProcessingAlgorithm.parameterAsFileOutput, self.name)
        if not name:
            return []
        file = job.outputs[self.name] = Path(name).absolute()
        self.check(job, file)
        return [file]

    def check(self, job: Job, file: Path) -> None:
        # The command cannot know this of an input that reaches it as a copy.
        if any(is_same_file(source, file) for source in job.sources):
            raise QgsProcessingException(
                f"{file} is an input, and inputs are never overwritten. Choose another name."
            )
        if job.open_layers(file):
            raise QgsProcessingException(
                f"{file} is open in this project. Remove its layers, or choose another name."
            )


class Folder(Output):
    """A folder, in which the command names the files."""

    def define(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterFolderDestination(self.name, self.label)

    def check(self, job: Job, file: Path) -> None:
        if job.read(QgsProcessingAlgorithm.parameterAsBoolean, "OVERWRITE"):
            for package in file.glob("*.gpkg"):
                super().check(job, package)


class SampleOutput(Output):
    """A sample, which the estimate needs again after the fieldwork."""

    def check(self, job: Job, file: Path) -> None:
        super().check(job, file)
        if _is_temporary(file):
            job.warnings.append(
                "Warning: QGIS deletes this temporary result when it closes. To survey this sample, run "
                "again with the same seed and save to a file."
            )


class SurveyOutput(Output):
    """A survey, which will hold the only record of the fieldwork."""

    def check(self, job: Job, file: Path) -> None:
        if _is_temporary(file):
            raise QgsProcessingException(
                "Save the survey to a file. It will hold your field values, and QGIS deletes temporary "
                "outputs when it closes."
            )
        if file.exists():
            raise QgsProcessingException(
                f"{file} already exists, and may hold field values. Choose another name."
            )


class JobOutput(Output):
    """A saved job, which names its inputs' files."""

    def check(self, job: Job, file: Path) -> None:
        super().check(job, file)
        for copy in job.copies:
            raise QgsProcessingException(
                f"A job names files, but {job.layer_names[copy]} is not used as its file holds it. "
                "Save that layer, with any selection or edits, as a file of its own."
            )


def _is_temporary(file: Path) -> bool:
    return Path(QgsProcessingUtils.tempFolder()).resolve() in file.resolve().parents


def layer_sources(file: Path, names: Sequence[str]) -> dict[str, str]:
    """The source of each of these layers that a finished file has."""
    if file.suffix.lower() != ".gpkg":
        return {"raster": str(file)}
    with closing(sqlite3.connect(file)) as database:
        present = [name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")]
    if "*" in names:
        names = [*names, *(name for name in present if not name.startswith(("geoacs_", "layer_styles")))]
    return {name: f"{file}|layername={name}" for name in names if name in present}


def load_on_completion(sources: dict[str, str], prefix: str, context: QgsProcessingContext) -> None:
    """Have QGIS add these layers, the first on top. Each takes its default style from its file."""
    for height, (name, source) in enumerate(reversed(sources.items())):
        # Before 3.32 the order is that of the layers' ids, which begin with their first names.
        kind = QgsRasterLayer if name == "raster" else QgsVectorLayer
        layer = kind(source, f"geoacs {height}")
        if name != "raster" and "quote" in layer.fields().names():
            _sort_quoted_first(layer)
        context.temporaryLayerStore().addMapLayer(layer)
        details = QgsProcessingContext.LayerDetails(f"{prefix} {name}", context.project(), name.upper())
        details.forceName, details.layerSortKey = True, height
        context.addLayerToLoadOnCompletion(layer.id(), details)


def _sort_quoted_first(layer: QgsVectorLayer) -> None:
    table = layer.attributeTableConfig()
    table.setSortExpression('if("quote", 0, 1000000000) + $id')
    layer.setAttributeTableConfig(table)
