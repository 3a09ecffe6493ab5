"""QGIS's own dialog for a tool, with truer labels, and with the answer at the end of its log."""

from __future__ import annotations

from functools import partial
from html import escape
from typing import Any

from processing.tools.dataobjects import createContext
from qgis.core import QgsProcessingAlgorithm, QgsProcessingFeatureSourceDefinition, QgsProject
from qgis.gui import QgsFieldComboBox
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QPushButton, QWidget
from qgis.utils import iface

from .answer import NEWS, Answer, sentences
from .catalogue import Tool
from .inputs import Layer, Table
from .options import Crs, Field

try:  # from QGIS 4.2: a widget that lies in a window or in a dock
    from processing.gui.algorithm_widget import AlgorithmWidget as AlgorithmDialog
except ImportError:
    from processing.gui.AlgorithmDialog import AlgorithmDialog

_SIZE = (900, 640)
_SPECK = 1e-3  # of the area in view


class Dialog(AlgorithmDialog):
    def __init__(self, algorithm: QgsProcessingAlgorithm, tool: Tool, parent: QWidget | None) -> None:
        super().__init__(algorithm, parent=parent)
        self._tool, self._fields, self._layers = tool, _fields_of(self.mainWidget()), createContext()
        self._answer: Answer | None = None
        self._report = QPushButton("Open the report")
        self.buttonBox().addButton(self._report, QDialogButtonBox.ButtonRole.ActionRole)
        self._report.clicked.connect(self._open_report)
        self._report.hide()
        self._mend_fields()
        self._ask_for_crs()
        if isinstance(window := self.window(), QDialog):
            _enlarge(window)

    def _mend_fields(self) -> None:
        for field in self._fields.values():
            if label := field.wrappedLabel():
                label.setTextFormat(Qt.TextFormat.PlainText)
                label.setWordWrap(True)
            field.widgetValueHasChanged.connect(self._ask_for_crs)
        for option in self._tool.options:
            field = self._fields[option.name]
            if option.either and field.wrappedLabel():
                field.wrappedLabel().setText(option.label)  # one of them is needed, so none is "optional"
            if isinstance(option, Field) and field.wrappedWidget().inherits("QgsFieldComboBox"):
                picker = sip.cast(field.wrappedWidget(), QgsFieldComboBox)
                picker.setAllowEmptyFieldName(True)  # or else it starts on the first field, often an id
                picker.setField("")

    def _ask_for_crs(self, *_: object) -> None:
        """Show the field for a CRS only while a map lacks one, or while it is filled in."""
        maps = (
            each for each in self._tool.options if isinstance(each, Layer) and not isinstance(each, Table)
        )
        is_needed = any(self._lacks_crs(name) for each in maps for name in (each.name, each.raster_name))
        for option in (each for each in self._tool.options if isinstance(each, Crs)):
            field = self._fields[option.name]
            for widget in (field.wrappedLabel(), field.wrappedWidget()):
                widget.setVisible(is_needed or field.parameterValue() is not None)

    def _lacks_crs(self, name: str) -> bool:
        given = self._fields[name].parameterValue() if name in self._fields else None
        if isinstance(given, QgsProcessingFeatureSourceDefinition):
            given = given.source.staticValue()
        if not given:
            return False
        layer = self.algorithm().parameterAsLayer({name: given}, name, self._layers)
        return layer is None or not layer.crs().isValid()

    def runAlgorithm(self) -> None:
        self._answer = None
        self._report.hide()
        super().runAlgorithm()

    def expect(self, answer: Answer) -> None:
        """Keep the answer until QGIS has listed the files, so that it comes last."""
        self._answer = answer

    def finish(self, *arguments: Any, **options: Any) -> None:
        earlier = {*QgsProject.instance().mapLayers()}
        super().finish(*arguments, **options)
        # Later, since QGIS has yet to give an empty project the CRS of its first layer.
        QTimer.singleShot(0, partial(_bring_into_view, {*QgsProject.instance().mapLayers()} - earlier))
        if answer := self._answer:
            self.setInfo(_as_html(answer), escapeHtml=False)
            self._report.setVisible(answer.report is not None)
            NEWS.answered.emit(answer)

    def _open_report(self) -> None:
        if self._answer:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._answer.report)))


def _fields_of(panel: Any) -> dict[str, Any]:
    """The fields of a form by name. The latest QGIS gives a list of them."""
    if callable(panel.wrappers):
        return {field.parameterDefinition().name(): field for field in panel.wrappers()}
    return panel.wrappers


def _enlarge(window: QDialog) -> None:
    room = window.screen().availableGeometry()
    width, height = max(_SIZE[0], window.width()), max(_SIZE[1], window.height())
    window.resize(min(width, room.width()), min(height, room.height() - 60))  # less a title bar


def _bring_into_view(ids: set[str]) -> None:
    """Move the map to the results if they are off it or a mere speck, as when the input was a table."""
    canvas = iface.mapCanvas()
    layers = (layer for id, layer in QgsProject.instance().mapLayers().items() if id in ids)
    placed = (layer for layer in layers if layer.isSpatial() and not layer.extent().isEmpty())
    extents = [canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent()) for layer in placed]
    view, whole = canvas.extent(), max(extents, key=lambda extent: extent.area(), default=None)
    if whole is not None and (not whole.intersects(view) or 0 < whole.area() < _SPECK * view.area()):
        whole.scale(1.05)
        canvas.setExtent(whole)
        canvas.refresh()


def _as_html(answer: Answer) -> str:
    first, *others = map(escape, sentences(answer.verdict))
    lines = [
        *("", f"<b>{escape(answer.title)}</b>"),
        *(escape(f"{label}: {fact}") for label, fact in answer.facts.items()),
        *("", f"<b>{first}</b>", *others),
        *(f'<span style="color:#b85a20">{escape(warning)}</span>' for warning in answer.warnings),
    ]
    return "<br>".join(lines)
