"""The set-up as the user sees it: an offer with one button, then its progress, then a first example."""

from __future__ import annotations

import gc
from collections.abc import Callable
from contextlib import suppress
from threading import Event, Thread
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import Qgis, QgsMessageLog
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QProgressBar

from . import environment
from .bar import Notice
from .command import SETTING, NoCommand, find_command, works
from .installer import Cancelled, Installer, SetupError
from .proxy import proxy_variables

_OFFER = (
    "geoacs needs to be set up, once.",
    "This downloads about 250 MB of libraries with pip, and takes 1 GB in a private folder of your QGIS "
    "profile. It does not change QGIS's own packages.",
)


def _in_background(work: Callable[..., None], *arguments: object) -> Thread:
    gc.collect()  # here, since Qt's objects must be freed on the main thread
    (thread := Thread(target=work, args=arguments, daemon=True)).start()
    return thread


class Offer(QObject):
    """The slow steps run on a thread, and reach the message bar through these signals."""

    _checked = pyqtSignal(str)
    _advanced = pyqtSignal(float, str)
    _ended = pyqtSignal(object)

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._notice, self._cancelled = Notice(iface.messageBar()), Event()
        self._worker: Thread | None = None
        self._is_asked = self._is_closed = False
        self._checked.connect(self._offer)
        self._advanced.connect(self._advance)
        self._ended.connect(self._end)

    def greet(self) -> None:
        """When the plugin starts: upgrade the environment that the user agreed to, or see if one is needed."""
        if environment.is_outdated() and not ProcessingConfig.getSetting(SETTING):
            self._start()
        else:
            self.check(is_asked=False)

    def check(self, *, is_asked: bool = True) -> None:
        """Offer the set-up if no command works."""
        if self._worker:
            self._show_progress()
        else:
            self._is_asked = is_asked
            _in_background(self._look)

    def close(self) -> None:
        self._is_closed = True
        self._cancelled.set()
        if self._worker:
            self._worker.join()
        self._notice.clear()

    def _look(self) -> None:
        command = ""
        with suppress(NoCommand):
            command = find_command()
        self._checked.emit(command if command and works(command) else "")

    def _offer(self, command: str) -> None:
        if self._is_closed or self._worker:
            return
        if not command:
            self._notice.show(_OFFER, Qgis.MessageLevel.Info, {"Download and set up": self._start})
        elif self._is_asked:
            self._show_ready(f"It runs {command}")

    def _start(self) -> None:
        if not self._worker and not self._is_closed:
            self._cancelled.clear()
            self._step = (0.0, "Starting")
            self._show_progress()
            installer = Installer(self._advanced.emit, self._cancelled.is_set, proxy_variables())
            self._worker = _in_background(self._set_up, installer)

    def _set_up(self, installer: Installer) -> None:
        failure = None
        try:
            environment.set_up(installer)
        except Exception as error:  # whatever it is, the progress bar must not be left running
            failure = error
        QgsMessageLog.logMessage("\n".join(installer.log), "geoacs", Qgis.MessageLevel.Info, notifyUser=False)
        self._ended.emit(failure)

    def _show_progress(self) -> None:
        self._progress = QProgressBar()
        self._progress.setFixedWidth(160)
        buttons = {"Cancel": self._cancelled.set}
        self._label = self._notice.show(["geoacs"], Qgis.MessageLevel.Info, buttons, self._progress)
        self._advance(*self._step)

    def _advance(self, percent: float, step: str) -> None:
        self._step = (percent, step)
        if not sip.isdeleted(self._progress):  # the user may have closed the message
            self._progress.setValue(round(percent))
            self._label.setText(f"<b>Setting up geoacs.</b> {step}…")

    def _end(self, failure: Exception | None) -> None:
        self._worker = None
        if self._is_closed:
            return
        if failure is None:
            ProcessingConfig.setSettingValue(SETTING, "")  # which names a command that does not work
            self._show_ready("Its tools are in the Processing Toolbox.")
        elif isinstance(failure, Cancelled):
            self._offer("")
        else:
            reason = f"{failure} Then press Try again." if isinstance(failure, SetupError) else repr(failure)
            words = ["geoacs could not be set up, and nothing was changed.", reason]
            self._notice.show(words, Qgis.MessageLevel.Critical, {"Try again": self._start})

    def _show_ready(self, detail: str) -> None:
        buttons = {"Run the iron example": self._run_example}
        self._notice.show(["geoacs is ready.", detail], Qgis.MessageLevel.Success, buttons)

    def _run_example(self) -> None:
        import processing

        self._notice.clear()
        self._dialog = processing.createAlgorithmDialog("geoacs:demo")
        self._dialog.algorithmFinished.connect(self._show_example)
        getattr(self._dialog, "showWidget", self._dialog.show)()  # from QGIS 4.2 it lies in a window or dock
        QTimer.singleShot(0, self._dialog.runAlgorithm)

    def _show_example(self, has_succeeded: bool, *_: object) -> None:
        if has_succeeded:  # the dialog covers the map and the answer
            QTimer.singleShot(0, self._dialog.hide if self._dialog.isWindow() else self._dialog.reject)
