"""One run of an algorithm: the dialog's values, and what they call for."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsProviderRegistry,
)


@dataclass
class Job:
    algorithm: QgsProcessingAlgorithm
    parameters: dict[str, Any]
    context: QgsProcessingContext
    arguments: list[str] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)
    """The files behind the input layers."""
    copies: dict[Path, Callable[..., None]] = field(default_factory=dict)
    """Temporary files that the command reads, each with a function of path and feedback that writes it."""
    layer_names: dict[Path, str] = field(default_factory=dict)
    """What messages call those files."""
    outputs: dict[str, Path] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def read(self, as_type: Callable[..., Any], name: str) -> Any:
        """A parameter's value, by one of the ``parameterAs…`` methods."""
        return as_type(self.algorithm, self.parameters, name, self.context)

    def copy(self, layer_name: str, suffix: str, write: Callable[..., None]) -> Path:
        """The path of a temporary copy of a layer, which is written when the job runs."""
        path = temporary(layer_name, suffix)
        self.copies[path], self.layer_names[path] = write, layer_name
        return path

    def open_layers(self, file: Path) -> list[QgsMapLayer]:
        """The project's layers that come from this file."""
        project = self.context.project()
        layers = project.mapLayers().values() if project else ()
        return [layer for layer in layers if is_same_file(file_of(layer), file)]


def source_parts(layer: QgsMapLayer) -> dict[str, Any]:
    """What a layer's source names: ``path``, ``layerName``, ``subset`` and so on."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return {name: part for name, part in parts.items() if part}


def file_of(layer: QgsMapLayer | None) -> Path | None:
    path = None if layer is None else source_parts(layer).get("path")
    return Path(path).absolute() if path else None


def temporary(name: str, suffix: str) -> Path:
    """A file named after the layer, since the command's messages name the file."""
    stem = re.sub(r"\W+", "_", name).strip("_")[:50] or "layer"
    return Path(QgsProcessingUtils.generateTempFilename(f"layer{suffix}")).with_name(stem + suffix)


def is_same_file(one: Path | None, other: Path) -> bool:
    try:
        return one is not None and one.samefile(other)
    except OSError:
        return False
