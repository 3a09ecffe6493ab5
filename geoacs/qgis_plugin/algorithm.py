"""The Processing algorithm that runs any tool of the catalogue."""

from __future__ import annotations

from contextlib import suppress
from typing import Any
from weakref import WeakSet

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
)
from qgis.PyQt.QtCore import QThread
from qgis.PyQt.QtWidgets import QApplication, QWidget

from .answer import NEWS, Answer, Listener
from .catalogue import GROUP_IDS, TITLES, Tool
from .command import NoCommand, find_command, run
from .job import Job
from .options import folded_away
from .outputs import layer_sources, load_on_completion

_DIALOGS: WeakSet[Any] = WeakSet()  # from QGIS 4.2 they are not among the windows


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
        return GROUP_IDS[self.tool.group]

    def shortHelpString(self) -> str:
        return self.tool.help

    def tags(self) -> list[str]:
        return list(self.tool.tags)

    def createCustomParametersWidget(self, parent: QWidget | None = None) -> QWidget | None:
        try:
            from .dialog import Dialog
        except ImportError:  # a QGIS that has moved its dialog opens its own
            return None
        _DIALOGS.add(dialog := Dialog(self, self.tool, parent))
        return dialog

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for option in self.tool.options:
            for definition in option.definitions():
                self.addParameter(definition)
        if self.tool.layers:
            self.addParameter(
                folded_away(QgsProcessingParameterBoolean("LOAD", "Add the results to the project", True))
            )
        for layer in filter(str.isidentifier, self.tool.layers):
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
        try:
            job.arguments += [find_command(), *self.tool.command.split()]
        except NoCommand:
            NEWS.lacks_command.emit()
            raise
        for option in self.tool.options:
            job.arguments += option.arguments(job)
        if "--overwrite" not in self.tool.labels:
            job.arguments += ["--overwrite"]  # the file dialog has asked
        return job

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        self._job, self._dialog = self._plan(parameters, context), _dialog_of(feedback)
        self._answer: Answer | None = None
        self._layers: dict[str, str] = {}
        NEWS.started.emit()
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        job = self._job
        listener = Listener(feedback, {**TITLES, **self.tool.labels}, job.layer_names)
        try:
            printed = self._run(listener)
        except QgsProcessingException:
            listener.answer.tell(feedback)  # a warning may explain the error
            raise
        if printed is None:
            return {}
        answer = self._answer = listener.answer
        answer.warnings += job.warnings
        answer.written = answer.written or list(job.outputs.values())
        if self._dialog is None or not answer.title:  # a dialog is too narrow for the tables
            tables = listener.reword(printed.rpartition("\nWrote ")[0] or printed)
            feedback.pushConsoleInfo(tables.replace(" ", "\N{NO-BREAK SPACE}"))  # or columns would close up
        if self._dialog is None:
            answer.tell(feedback)
        if self.tool.layers and (results := answer.file(".gpkg", ".tif", ".tiff")):
            self._layers = layer_sources(results, self.tool.layers)
            self._prefix = self.tool.command if results.stem == "OUTPUT" else results.stem
        return {name.upper(): str(result) for name, result in {**job.outputs, **self._layers}.items()}

    def _run(self, listener: Listener) -> str | None:
        job = self._job
        try:
            for path, write in job.copies.items():
                listener.feedback.setProgressText(f"Copying {job.layer_names[path]}")
                write(path, listener)
                if listener.isCanceled():
                    return None
            return run(job.arguments, list(job.outputs.values()), listener, self.tool.labels)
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
        can_load = self._layers and context.project()
        if self._answer and can_load and job.read(QgsProcessingAlgorithm.parameterAsBoolean, "LOAD"):
            load_on_completion(self._layers, self._prefix, context)
            # An example of several steps writes a file for each. Of the later ones, the main layer is enough.
            for later in [path for path in self._answer.written if path.suffix == ".gpkg"][1:]:
                main = dict([*layer_sources(later, self.tool.layers).items()][:1])
                load_on_completion(main, later.stem, context)
        if self._answer and self._dialog is not None:
            self._dialog.expect(self._answer)
        elif self._answer:
            NEWS.answered.emit(self._answer)
        return {}  # which keeps the results of processAlgorithm


def _dialog_of(feedback: QgsProcessingFeedback) -> Any:
    """Our dialog, if it started this run, and not a script, a batch or a model."""
    application = QApplication.instance()
    if not isinstance(application, QApplication) or QThread.currentThread() != application.thread():
        return None
    # A dialog that runs once for each feature wants each answer at once.
    return next((each for each in _DIALOGS if each.feedback is feedback and not each.iterateParam), None)
