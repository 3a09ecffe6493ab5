"""What a user can do in a headless QGIS. It runs in QGIS's Python, and answers one JSON request a line."""

import json
import os
import sys
import traceback
from pathlib import Path

import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsProcessingAlgRunnerTask,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from qgis.PyQt.QtCore import QEventLoop, Qt

PLUGIN = "geoacs_qgis"


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.heard = {"progress": [], "warnings": [], "errors": [], "summary": "", "command": ""}
        self.progressChanged.connect(self.heard["progress"].append, Qt.ConnectionType.DirectConnection)

    def pushWarning(self, text):
        self.heard["warnings"].append(text)

    def reportError(self, text, fatalError=False):
        self.heard["errors"].append(text)

    def pushConsoleInfo(self, text):
        self.heard["summary"] = " ".join(text.split())

    def pushCommandInfo(self, text):
        self.heard["command"] = text


def start(plugins):
    """Load the plugin as the plugin manager does."""
    sys.path += [str(Path(QgsApplication.pkgDataPath(), "python", "plugins")), plugins]
    from processing.core.Processing import Processing

    Processing.initialize()
    qgis.utils.plugin_paths = [plugins]
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin(PLUGIN)
    assert qgis.utils.startPlugin(PLUGIN)


def restart():
    assert qgis.utils.unloadPlugin(PLUGIN)
    between = algorithms()
    assert qgis.utils.loadPlugin(PLUGIN)
    assert qgis.utils.startPlugin(PLUGIN)
    return between


def metadata(key):
    return qgis.utils.pluginMetadata(PLUGIN, key)


def algorithms():
    provider = QgsApplication.processingRegistry().providerById("geoacs")
    return sorted(algorithm.name() for algorithm in provider.algorithms()) if provider else []


def catalogue():
    """For each flag that the plugin can pass: the command, the flag, its default and its choices."""
    tools = sys.modules[f"{PLUGIN}.catalogue"].TOOLS
    return [
        (tool.command, flag, option.default, getattr(option, "among", None))
        for tool in tools
        for option in tool.options
        for flag in option.flags
    ]


def parameters():
    """Each tool's outputs, and its parameters with their kinds, defaults and choices."""
    return {
        tool.name(): {
            **{f"output {output.name()}": {"kind": output.type()} for output in tool.outputDefinitions()},
            **{
                each.name(): {
                    "kind": each.type(),
                    "default": each.defaultValue(),
                    "optional": bool(each.flags() & each.FlagOptional),
                    "choices": each.options() if each.type() == "enum" else [],
                }
                for each in tool.parameterDefinitions()
            },
        }
        for tool in QgsApplication.processingRegistry().providerById("geoacs").algorithms()
    }


def set_command(path):
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.setSettingValue("GEOACS_COMMAND", path)


def new_project():
    QgsProject.instance().clear()


def _layer(name):
    (layer,) = QgsProject.instance().mapLayersByName(name)
    return layer


def add(name, source, *, memory=False, subset=None, select=None, crs=None):
    if source.startswith("file:"):
        layer = QgsVectorLayer(source, name, "delimitedtext")
    else:
        layer = (QgsRasterLayer if source.endswith((".tif", ".asc")) else QgsVectorLayer)(source, name)
    assert layer.isValid(), source
    if memory:
        layer = layer.materialize(QgsFeatureRequest())
    if subset:
        assert layer.setSubsetString(subset)
    if select:
        layer.selectByExpression(select)
    if crs is not None:
        layer.setCrs(QgsCoordinateReferenceSystem(crs))
    QgsProject.instance().addMapLayer(layer)


def set_no_data(name, *ranges, use_own=True):
    """The raster's "additional no data value", and the box for its own one."""
    provider = _layer(name).dataProvider()
    provider.setUserNoDataValue(1, [QgsRasterRange(low, high) for low, high in ranges])
    provider.setUseSourceNoDataValue(1, use_own)


def join(name, table, key):
    link = QgsVectorLayerJoinInfo()
    link.setJoinLayer(_layer(table))
    link.setJoinFieldName(key)
    link.setTargetFieldName(key)
    link.setPrefix("")
    link.setUsingMemoryCache(True)
    assert _layer(name).addJoin(link)


def edit(name, where, field, value):
    layer = _layer(name)
    layer.startEditing()
    for feature in list(layer.getFeatures(where)):
        assert layer.changeAttributeValue(feature.id(), layer.fields().indexOf(field), value)


def save(name):
    assert _layer(name).commitChanges()


def column(name, field, where="true"):
    return [feature[field] for feature in _layer(name).getFeatures(where)]


def legend():
    """The project's layers from the top down, each with the field or expression that its style shows."""
    layers = [node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers()]
    return {layer.name(): getattr(layer.renderer(), "classAttribute", str)() for layer in layers}


def dialog_values(name):
    """What an algorithm's dialog would pass if nothing in it were touched."""
    from unittest.mock import Mock, patch

    from processing.gui.AlgorithmDialog import AlgorithmDialog
    from qgis.gui import QgsMapCanvas

    window = Mock(**{f"{part}.return_value": None for part in ("mainWindow", "activeLayer", "browserModel")})
    window.mapCanvas.return_value = QgsMapCanvas()
    with (
        patch("processing.gui.AlgorithmDialog.iface", window),
        patch("processing.gui.ParametersPanel.iface", window),
    ):
        dialog = AlgorithmDialog(QgsApplication.processingRegistry().createAlgorithmById(f"geoacs:{name}"))
        return {name: widget.parameterValue() for name, widget in dialog.mainWidget().wrappers.items()}


def run(name, parameters, *, selected=None, cancel_at=None):
    """Run an algorithm as its dialog does: check, run on another thread, and load the results."""
    from processing.gui.Postprocessing import handleAlgorithmResults
    from processing.tools.dataobjects import createContext

    if selected:
        parameters[selected] = QgsProcessingFeatureSourceDefinition(_layer(parameters[selected]).id(), True)
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"geoacs:{name}")
    log, loop = Log(), QEventLoop()
    context = createContext(log)
    is_valid, message = algorithm.checkParameterValues(parameters, context)
    if not is_valid:
        return {**log.heard, "errors": [message]}
    if cancel_at is not None:
        log.progressChanged.connect(lambda percent: percent >= cancel_at and log.cancel())
    task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, log)
    task.executed.connect(lambda _, results: (log.heard.update(results=results), loop.quit()))
    QgsApplication.taskManager().addTask(task)
    loop.exec()
    heard = json.loads(json.dumps(log.heard))
    assert log.isCanceled() or handleAlgorithmResults(algorithm, context)
    return heard


def script(name, parameters):
    """Run an algorithm as the Python console does."""
    import processing

    try:
        return processing.run(f"geoacs:{name}", parameters)
    except QgsProcessingException as error:
        return str(error)


def serve(profile):
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # QGIS prints on its own account
    application = QgsApplication([], True, profile)
    application.initQgis()
    for line in sys.stdin:
        name, arguments, options = json.loads(line)
        try:
            answer = {"value": globals()[name](*arguments, **options)}
        except Exception:
            answer = {"failure": traceback.format_exc()}
        print(
            json.dumps(answer, default=lambda value: str(value) if value else None), file=answers, flush=True
        )
    os._exit(0)  # Qt and Python disagree about the order in which to tear down


if __name__ == "__main__":
    serve(sys.argv[1])
