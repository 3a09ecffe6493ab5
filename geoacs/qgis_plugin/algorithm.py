"""The Processing algorithm that runs any tool of the catalogue."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
)

from .catalogue import Tool
from .job import Job
from .outputs import layer_sources, load_on_completion
from .process import find_command, run

COMMAND_SETTING = "GEOACS_COMMAND"


class Algorithm(QgsProcessingAlgorithm):
    """QGIS prepares and post-processes on its main thread, so only those steps touch the project."""

    def __init__(self, tool: Tool) -> None:
        super().__init__()
        self.tool = tool

    def createInstance(self) -> Algorithm:
        return Algorithm(self.tool)

    def name(self) -> str:
        return self.tool.name

    def displayName(self) -> str:
        return self.tool.title

    def group(self) -> str:
        return self.tool.group

    def groupId(self) -> str:
        return self.tool.command.split()[0]

    def shortHelpString(self) -> str:
        return self.tool.help

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for option in self.tool.options:
            for definition in option.definitions():
                self.addParameter(definition)
        if self.tool.layers:
            self.addParameter(QgsProcessingParameterBoolean("LOAD", "Add the results to the project", True))
        for layer in self.tool.layers:
            self.addOutput(QgsProcessingOutputVectorLayer(layer.upper(), layer.capitalize()))

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        is_valid, message = super().checkParameterValues(parameters, context)
        if is_valid:
            try:
                self._plan(parameters, context)
            except QgsProcessingException as refusal:
                return False, str(refusal)
        return is_valid, message

    def _plan(self, parameters: dict[str, Any], context: QgsProcessingContext) -> Job:
        job = Job(self, parameters, context)
        job.arguments += [find_command(ProcessingConfig.getSetting(COMMAND_SETTING) or "")]
        job.arguments += self.tool.command.split()
        for option in self.tool.options:
            job.arguments += option.arguments(job)
        job.arguments += ["--overwrite"]  # the file dialog has asked
        return job

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        self._job = self._plan(parameters, context)
        self._layers: dict[str, str] = {}
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        summary = self._run(feedback)
        if summary is None:
            return {}
        feedback.pushConsoleInfo(summary.replace(" ", "\N{NO-BREAK SPACE}"))  # the log would close up columns
        for warning in self._job.warnings:
            feedback.pushWarning(warning)
        if self.tool.layers:
            self._layers = layer_sources(self._job.outputs["OUTPUT"], self.tool.layers)
        results = {**self._job.outputs, **self._layers}
        return {name.upper(): str(result) for name, result in results.items()}

    def _run(self, feedback: QgsProcessingFeedback) -> str | None:
        job = self._job
        try:
            for path, write in job.copies.items():
                feedback.setProgressText(f"Copying {path.stem}")
                write(path, feedback)
                if feedback.isCanceled():
                    return None
            return run(job.arguments, list(job.outputs.values()), feedback, self.tool.labels)
        finally:
            for path in job.copies:
                with suppress(OSError):  # QGIS empties its temporary folder in the end
                    path.unlink()
            job.copies.clear()

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        job = self._job
        job.context = context
        if self.tool.updates_input:
            for layer in job.open_layers(job.sources[0]):
                layer.reload()
                layer.triggerRepaint()
        if self._layers and context.project() and job.read(QgsProcessingAlgorithm.parameterAsBoolean, "LOAD"):
            stem = job.outputs["OUTPUT"].stem
            load_on_completion(self._layers, self.tool.command if stem == "OUTPUT" else stem, context)
        return {}  # which keeps the results of processAlgorithm
