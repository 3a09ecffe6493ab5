"""Kinds of option. Each defines its Processing parameter, and turns its value into arguments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from .job import Job


@dataclass(frozen=True)
class Option:
    key: str
    """The command's option without its dashes. In capitals, it is the parameter's name."""
    label: str
    default: Any = None
    required: bool = False
    advanced: bool = False
    main: bool = False
    """Whether it is the command's argument, which has no flag."""
    either: bool = False
    """Whether it is one of several, of which one is needed."""
    suggested: bool = False
    """Whether its default is only a suggestion, which the user may delete."""

    @property
    def name(self) -> str:
        return self.key.upper().replace("-", "_")

    @property
    def flags(self) -> tuple[str, ...]:
        """Every flag that this option can pass."""
        return () if self.main else (f"--{self.key}",)

    @property
    def optional(self) -> bool:
        return not self.required and (self.default is None or self.suggested)

    def definitions(self) -> list[QgsProcessingParameterDefinition]:
        return [folded_away(self.define()) if self.advanced else self.define()]

    def define(self) -> QgsProcessingParameterDefinition:
        raise NotImplementedError

    def arguments(self, job: Job) -> list[str]:
        # With "=", a value that begins with a dash is still a value.
        flag = "" if self.main else f"--{self.key}="
        return [f"{flag}{value}" for value in self.values(job) if value != ""]

    def values(self, job: Job) -> list[Any]:
        return [job.read(QgsProcessingAlgorithm.parameterAsString, self.name)]


def folded_away(definition: QgsProcessingParameterDefinition) -> QgsProcessingParameterDefinition:
    definition.setFlags(definition.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return definition


class Replaceable:
    """For a parameter that is required, unless an advanced one takes its place. Its option checks that."""

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return not value or super().checkValueIsAcceptable(value, context)  # type: ignore[misc]


class _ReplaceableField(Replaceable, QgsProcessingParameterField):
    pass


class Text(Option):
    def define(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterString(self.name, self.label, self.default, optional=self.optional)


class Repeated(Text):
    """Texts with semicolons between them, for an option that is given once for each."""

    def values(self, job: Job) -> list[Any]:
        return [text.strip() for text in super().values(job)[0].split(";")]


class Number(Option):
    def define(self) -> QgsProcessingParameterDefinition:
        kind = QgsProcessingParameterNumber.Type.Double
        return QgsProcessingParameterNumber(self.name, self.label, kind, self.default, self.optional)


class NumberOrEach(Number):
    """A number, or in its place a text with one for each variable."""

    def definitions(self) -> list[QgsProcessingParameterDefinition]:
        label = f"{self.label}: one for each variable, with commas between"
        each = QgsProcessingParameterString(f"{self.name}_EACH", label, optional=True)
        return [*super().definitions(), folded_away(each)]

    def values(self, job: Job) -> list[Any]:
        each = job.read(QgsProcessingAlgorithm.parameterAsString, f"{self.name}_EACH")
        return [each] if each else super().values(job)


class Whole(Option):
    def define(self) -> QgsProcessingParameterDefinition:
        kind = QgsProcessingParameterNumber.Type.Integer
        return QgsProcessingParameterNumber(self.name, self.label, kind, self.default, self.optional, 0)

    def values(self, job: Job) -> list[Any]:
        return [job.read(QgsProcessingAlgorithm.parameterAsInt, self.name)] if super().values(job)[0] else []


class Switch(Option):
    def define(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterBoolean(self.name, self.label, False)

    def arguments(self, job: Job) -> list[str]:
        return [*self.flags] if job.read(QgsProcessingAlgorithm.parameterAsBoolean, self.name) else []


class Crs(Option):
    def define(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterCrs(self.name, self.label, optional=True)

    def values(self, job: Job) -> list[Any]:
        return [crs_text(job.read(QgsProcessingAlgorithm.parameterAsCrs, self.name))]


def crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    """A CRS as other programs know it, which rules out QGIS's own ``USER:`` codes."""
    is_public = crs.authid().startswith("EPSG:")
    return crs.authid() if is_public else crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)


@dataclass(frozen=True)
class Choice(Option):
    among: tuple[str, ...] = ()
    several: bool = False
    repeated: bool = False

    def define(self) -> QgsProcessingParameterDefinition:
        places = [self.among.index(each) for each in self.default.split(",")] if self.default else [None]
        default = places if len(places) > 1 else places[0]
        return QgsProcessingParameterEnum(
            self.name, self.label, list(self.among), self.several, default, self.optional
        )

    def values(self, job: Job) -> list[Any]:
        if self.several:
            chosen = job.read(QgsProcessingAlgorithm.parameterAsEnums, self.name)
            words = [self.among[index] for index in chosen]
            return words if self.repeated else [",".join(words)]
        is_set = super().values(job)[0] != ""
        return [self.among[job.read(QgsProcessingAlgorithm.parameterAsEnum, self.name)]] if is_set else []


@dataclass(frozen=True)
class Field(Option):
    of: str = "FRAME"
    several: bool = False
    repeated: bool = False
    typed: bool = False
    """Whether a name that no picker can list may be typed instead."""
    rejoined: bool = False
    """Whether the command puts a lone name with a comma in it together again."""

    def definitions(self) -> list[QgsProcessingParameterDefinition]:
        label = f"{self.label}, by name: a raster's band or a joined table's column"
        typed = (
            [QgsProcessingParameterString(f"{self.name}_NAME", label, optional=True)] if self.typed else []
        )
        return [*super().definitions(), *map(folded_away, typed)]

    def define(self) -> QgsProcessingParameterDefinition:
        # Fields of any type, since QGIS reads the numbers of a CSV file as text.
        kind = _ReplaceableField if self.typed else QgsProcessingParameterField
        return kind(self.name, self.label, None, self.of, allowMultiple=self.several, optional=self.optional)

    def values(self, job: Job) -> list[Any]:
        if self.typed and (name := job.read(QgsProcessingAlgorithm.parameterAsString, f"{self.name}_NAME")):
            return [name]
        if not self.several:
            return super().values(job)
        names = job.read(QgsProcessingAlgorithm.parameterAsFields, self.name)
        for name in () if self.rejoined and len(names) == 1 else names:
            if "," in name:
                raise QgsProcessingException(
                    f'{self.label}: the field "{name}" has a comma in its name, and geoacs would take it '
                    "for two. Rename the field."
                )
        return names if self.repeated else [",".join(names)]


@dataclass(frozen=True)
class File(Option):
    """A file that is no layer."""

    extension: str = ""

    def define(self) -> QgsProcessingParameterDefinition:
        return QgsProcessingParameterFile(
            self.name, self.label, extension=self.extension, optional=self.optional
        )
