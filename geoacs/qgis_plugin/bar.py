"""The plugin's messages in QGIS's message bar. They wrap, so that nothing is cut off."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from html import escape

from qgis.core import Qgis
from qgis.gui import QgsMessageBar, QgsMessageBarItem
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QResizeEvent
from qgis.PyQt.QtWidgets import QHBoxLayout, QLabel, QPushButton, QWidget

from .answer import Answer

_MOST_WARNINGS = 2
_SETTLED = 2000  # milliseconds in which QGIS draws new layers


class _Paragraphs(QLabel):
    def resizeEvent(self, event: QResizeEvent) -> None:
        # The bar would otherwise take the height that the text has in a narrow column.
        self.setMinimumHeight(0)
        self.setFixedHeight(self.heightForWidth(self.width()))


class Notice:
    """A place in a bar for one message at a time, which stays until it is closed or replaced."""

    def __init__(self, bar: QgsMessageBar, name: str = "geoacs_notice") -> None:
        self._bar, self._name = bar, name
        self._item: QgsMessageBarItem | None = None
        self._answer: Answer | None = None

    def show(
        self,
        paragraphs: Sequence[str],
        level: Qgis.MessageLevel,
        buttons: Mapping[str, Callable[[], object]],
        extra: QWidget | None = None,
        bold: int = 1,
    ) -> QLabel:
        """Show plain text, with so many of its first paragraphs in ``bold``."""
        self.clear()
        lines = (f"<b>{text}</b>" if at < bold else text for at, text in enumerate(map(escape, paragraphs)))
        label = _Paragraphs("<br>".join(lines))
        label.setTextFormat(Qt.TextFormat.RichText)
        label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        label.setWordWrap(True)
        row = QHBoxLayout(content := QWidget())
        row.setContentsMargins(0, 2, 0, 2)
        row.addWidget(label, 1)
        if extra is not None:
            row.addWidget(extra)
        for text, action in buttons.items():
            row.addWidget(button := QPushButton(text))
            button.setAutoDefault(False)
            # Later, since the action may replace this message and its button.
            button.clicked.connect(lambda _=False, action=action: QTimer.singleShot(0, action))
        self._item = QgsMessageBarItem(content, level, 0)
        self._item.setObjectName(self._name)
        sip.transferto(content, self._item)  # or Python would delete it from under the item
        self._bar.pushItem(self._item)
        return label

    def show_answer(self, answer: Answer) -> None:
        if not answer.title:  # an earlier geoacs does not hand it over
            return
        warnings = answer.warnings[:_MOST_WARNINGS]
        if more := len(answer.warnings) - len(warnings):
            warnings.append(f"The log has {more} more.")
        level = Qgis.MessageLevel.Warning if warnings else Qgis.MessageLevel.Success
        facts = "; ".join(f"{label}: {fact}" for label, fact in answer.facts.items())
        report = QUrl.fromLocalFile(str(answer.report))
        buttons = {"Open the report": lambda: QDesktopServices.openUrl(report)} if answer.report else {}
        *figures, remarks = answer.verdict.splitlines() or [facts]
        self.show([answer.title, *figures, remarks, *warnings], level, buttons, bold=2 if figures else 1)

    def show_on_top(self, answer: Answer) -> None:
        """Show the answer, and again if QGIS covers it with a remark on the new layers, as on one with no CRS."""

        def uncover(_: QWidget) -> None:
            items = [] if sip.isdeleted(self._bar) else self._bar.items()
            if self._item in items[1:] and items[0].widget() is None and self._answer is answer:
                self.show_answer(answer)

        self._answer = answer
        self.show_answer(answer)
        watch = self._bar.widgetAdded.connect(uncover, Qt.ConnectionType.QueuedConnection)
        QTimer.singleShot(_SETTLED, lambda: QObject.disconnect(watch))

    def clear(self) -> None:
        # By name, since Python may lose its hold on an item that the bar owns.
        for item in [] if sip.isdeleted(self._bar) else self._bar.items():
            if item.objectName() == self._name:
                self._bar.popWidget(item)
        self._item = None
