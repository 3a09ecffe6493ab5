"""The plugin, and the provider that it adds to the Processing Toolbox."""

import gc
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider, QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction

from .algorithm import Algorithm
from .answer import NEWS
from .bar import Notice
from .catalogue import TOOLS
from .command import SETTING
from .offer import Offer


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geoacs"

    def name(self) -> str:
        return "geoacs"

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(Path(__file__).with_name("icon.svg"))

    def load(self) -> bool:
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        # As text, because the editor for a file forgets a path that is typed and not picked.
        setting = Setting(
            self.name(),
            SETTING,
            "Path of the geoacs command",
            "",
            valuetype=Setting.STRING,
            placeholder="Leave blank to let the plugin find it",
        )
        ProcessingConfig.addSetting(setting)
        setting.read()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.settings.pop(SETTING, None)

    def loadAlgorithms(self) -> None:
        for tool in TOOLS:
            self.addAlgorithm(Algorithm(tool))


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._action: QAction | None = None

    def initProcessing(self) -> None:
        self._provider = Provider()
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if self._iface is None:
            return
        self._offer, self._answers = Offer(self._iface), Notice(self._iface.messageBar(), "geoacs_answer")
        self._action = QAction(self._provider.icon(), "Set up geoacs", self._iface.mainWindow())
        self._action.triggered.connect(lambda: self._offer.check())
        self._iface.addPluginToMenu("geoacs", self._action)
        # Queued, so that the answer lies on top of what QGIS says when a task ends.
        NEWS.answered.connect(self._answers.show_on_top, Qt.ConnectionType.QueuedConnection)
        # An old answer must not stand beside a new run that fails, or in another project.
        NEWS.started.connect(self._answers.clear, Qt.ConnectionType.QueuedConnection)
        QgsProject.instance().cleared.connect(self._answers.clear)
        # Or the run's thread might be the one to free the fields of closed dialogs, which crashes QGIS.
        NEWS.started.connect(lambda: gc.collect())
        NEWS.lacks_command.connect(self._offer.check)
        QgsApplication.instance().aboutToQuit.connect(self._offer.close)
        self._offer.greet()

    def unload(self) -> None:
        if self._action is not None:
            NEWS.answered.disconnect()
            NEWS.lacks_command.disconnect()
            NEWS.started.disconnect()
            QgsProject.instance().cleared.disconnect(self._answers.clear)
            self._offer.close()
            self._answers.clear()
            self._iface.removePluginMenu("geoacs", self._action)
            self._action.deleteLater()
            self._action = None
        QgsApplication.processingRegistry().removeProvider("geoacs")
