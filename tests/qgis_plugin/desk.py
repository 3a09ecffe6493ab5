"""What a user can do in desktop QGIS, which runs this file. It answers one JSON request a line."""

import json
import os
import sys
import traceback
from types import SimpleNamespace

import processing
import pyplugin_installer
import qgis.utils
from processing.core.ProcessingConfig import ProcessingConfig
from processing.gui.Postprocessing import handleAlgorithmResults
from processing.tools.dataobjects import createContext
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsNetworkAccessManager,
    QgsProcessingAlgRunnerTask,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRenderContext,
    QgsSettings,
    QgsSymbolLayerUtils,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from qgis.gui import QgsCollapsibleGroupBox, QgsProcessingToolboxProxyModel
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QObject, QSize, QSocketNotifier, Qt, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QGroupBox,
    QLabel,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QTextEdit,
)
from qgis.utils import iface

PLUGIN = "geoacs_qgis"


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.heard = {"progress": [], "warnings": [], "errors": [], "summary": "", "command": "", "info": []}
        self.progressChanged.connect(self.heard["progress"].append, Qt.ConnectionType.DirectConnection)

    def pushWarning(self, text):
        self.heard["warnings"].append(text)

    def reportError(self, text, fatalError=False):
        self.heard["errors"].append(text)

    def pushInfo(self, text):
        self.heard["info"].append(text)

    def pushConsoleInfo(self, text):
        self.heard["summary"] = " ".join(text.split())

    def pushCommandInfo(self, text):
        self.heard["command"] = text


class Browser(QObject):
    """Stands in for the user's web browser."""

    opened = None

    @pyqtSlot(QUrl)
    def open(self, url):
        Browser.opened = url.toLocalFile()


def pause(milliseconds=20):
    QTimer.singleShot(milliseconds, (loop := QEventLoop()).quit)
    loop.exec()


def install(archive):
    """Plugins > Manage and Install Plugins > Install from ZIP."""
    pyplugin_installer.instance().installFromZipFile(archive)
    assert qgis.utils.isPluginLoaded(PLUGIN)


def set_variables(**variables):
    os.environ.update(variables)


def limit_pythons(paths):
    """Have the plugin see only these Pythons or, with None, all of them again."""
    pythons = sys.modules[f"{PLUGIN}.pythons"]
    everywhere = vars(pythons).setdefault("everywhere", pythons.candidates)
    pythons.candidates = everywhere if paths is None else lambda: paths


def set_proxy(port=None, user="", password=""):
    """Settings > Options > Network, with a proxy on this computer or with none."""
    chosen = {"Enabled": bool(port), "Type": "HttpProxy", "Host": "127.0.0.1", "Port": str(port)}
    for name, value in (chosen | {"User": user, "Password": password}).items():
        QgsSettings().setValue(f"proxy/proxy{name}", value)
    QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()


def logged():
    """What the plugin last wrote to the panel of log messages."""
    return LOGGED[-1]


def move_dialog(is_moved):
    """Keep the class of dialogs only under the name that it has from QGIS 4.2, or put it back."""
    old, new = "processing.gui.AlgorithmDialog", "processing.gui.algorithm_widget"
    if is_moved:
        sys.modules[new] = SimpleNamespace(
            AlgorithmWidget=sys.modules[old].AlgorithmDialog, was=sys.modules[old]
        )
        sys.modules[old] = None
    else:
        sys.modules[old] = sys.modules.pop(new).was
    sys.modules.pop(f"{PLUGIN}.dialog", None)


def bar():
    """The message on top of the message bar: its text, its buttons and any progress."""
    item = next(iter(iface.messageBar().items()), None)
    if item is None or item.widget() is None:
        return {"text": "", "buttons": []}
    return {
        "text": "\n".join(plain(label.text()) for label in item.widget().findChildren(QLabel)),
        "buttons": [button.text() for button in item.findChildren(QPushButton)],
        "progress": [each.value() for each in item.findChildren(QProgressBar)],
    }


def count_answers():
    return sum(item.widget() is not None for item in iface.messageBar().items())


def plain(html):
    return QTextEdit(html).toPlainText()


def await_bar(*buttons):
    """Wait for a message with one of these buttons. It comes with each percentage that was shown before it."""
    progress = set()
    while not {*buttons} & {*bar()["buttons"]}:
        progress.update(bar().get("progress", ()))
        pause()
    return bar() | {"progress": sorted(progress)}


def press(text):
    """Press a button of the message bar, and return the file that this opens in the browser, if any."""
    Browser.opened = None
    buttons = iface.messageBar().currentItem().findChildren(QPushButton)
    next(button for button in buttons if button.text() == text).click()
    pause()
    return Browser.opened


def choose_set_up():
    (menu,) = (action.menu() for action in iface.pluginMenu().actions() if action.text() == "geoacs")
    menu.actions()[0].trigger()


def search(words):
    """The tools of ours that the toolbox's search finds."""
    model = QgsProcessingToolboxProxyModel()
    model.setFilterString(words)

    def below(parent):
        for index in (model.index(row, 0, parent) for row in range(model.rowCount(parent))):
            if tool := model.toolboxModel().algorithmForIndex(model.mapToSource(index)):
                yield tool.id()
            yield from below(index)

    return sorted({name[7:] for name in below(model.index(-1, -1)) if name.startswith("geoacs:")})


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
                    "may be left out": each.checkValueIsAcceptable(None),
                    "choices": each.options() if each.type() == "enum" else [],
                }
                for each in tool.parameterDefinitions()
            },
        }
        for tool in QgsApplication.processingRegistry().providerById("geoacs").algorithms()
    }


def set_command(path):
    ProcessingConfig.setSettingValue("GEOACS_COMMAND", path)


def new_project():
    for layer in iface.editableLayers():
        layer.rollBack()  # or QGIS asks whether to save it
    QgsProject.instance().clear()
    iface.messageBar().clearWidgets()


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


def first_row(name, field):
    """A field of the row at the top of a layer's attribute table."""
    layer = _layer(name)
    order = layer.attributeTableConfig().sortExpression() or "$id"
    return next(layer.getFeatures(QgsFeatureRequest().addOrderBy(order)))[field]


def is_in_view(name):
    canvas, layer = iface.mapCanvas(), _layer(name)
    return canvas.extent().contains(canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent()))


def colours(name):
    layer, context = _layer(name), QgsRenderContext()
    renderer, found = layer.renderer().clone(), []
    context.expressionContext().setFields(layer.fields())
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        symbol = renderer.symbolForFeature(feature, context)
        found.append(symbol and symbol.color().name())
    renderer.stopRender(context)
    return found


def dotted_in_legend(name):
    """The labels whose patch is black in the middle."""
    entries = _layer(name).renderer().legendSymbolItems()
    patches = {
        each.label(): QgsSymbolLayerUtils.symbolPreviewPixmap(each.symbol(), QSize(21, 21))
        for each in entries
    }
    return [
        label for label, patch in patches.items() if patch.toImage().pixelColor(10, 10).rgba() == 0xFF000000
    ]


def arguments(described, parameters):
    """The command that a tool which is not in the catalogue would run."""
    tool = sys.modules[f"{PLUGIN}.catalogue"]._tool(described)
    return (
        sys.modules[f"{PLUGIN}.algorithm"]
        .Algorithm(tool)
        .create()
        ._plan(parameters, createContext())
        .arguments
    )


def _dialog(name, parameters):
    dialog = processing.createAlgorithmDialog(f"geoacs:{name}", parameters)
    dialog.show()
    return dialog


def dialog_values(name):
    """What an algorithm's dialog would pass if nothing in it were touched."""
    dialog = _dialog(name, {})
    values = {name: widget.parameterValue() for name, widget in dialog.mainWidget().wrappers.items()}
    dialog.close()
    return values


def form(name, parameters):
    """The labels that a dialog shows at first, and by how many pixels its whole form is too wide for it."""
    dialog = _dialog(name, parameters)
    advanced = sip.cast(dialog.findChild(QGroupBox, "grpAdvanced"), QgsCollapsibleGroupBox)
    advanced.setSaveCollapsedState(False)
    advanced.setCollapsed(True)
    captions = dialog.mainWidget().findChildren((QLabel, QCheckBox))
    labels = [each.text() for each in captions if each.isVisible() and each.text()]
    advanced.setCollapsed(False)
    pause()
    overflow = dialog.mainWidget().findChild(QScrollArea).horizontalScrollBar().maximum()
    size = [dialog.width(), dialog.height()]
    dialog.close()
    return {"labels": labels, "overflow": overflow, "size": size}


def use(name, parameters):
    """Fill in a tool's dialog and press Run. Returns the lines of its log, and its results."""
    dialog = _dialog(name, parameters)
    is_valid, message = dialog.algorithm().checkParameterValues(
        dialog.createProcessingParameters(), createContext()
    )
    assert is_valid, message  # the dialog would wait for the user to read this
    dialog.runButton().click()
    while dialog.feedback is not None:
        pause()
    pause()
    seen = {
        "log": dialog.findChild(QTextEdit, "txtLog").toPlainText().splitlines(),
        "results": dialog.results(),
    }
    dialog.close()
    return seen


def run(name, parameters, *, selected=None, cancel_at=None):
    """Run an algorithm as its dialog does: check, run on another thread, and load the results."""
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
    try:
        return processing.run(f"geoacs:{name}", parameters)
    except QgsProcessingException as error:
        return str(error)


def answer(request):
    name, arguments, options = json.loads(request)
    try:
        reply = {"value": globals()[name](*arguments, **options)}
    except Exception:
        reply = {"failure": traceback.format_exc()}
    if SLIPS:
        reply = {"failure": SLIPS.pop()}
    print(json.dumps(reply, default=lambda value: str(value) if value else None), file=ANSWERS, flush=True)


def attend():
    DOORBELL.setEnabled(False)
    answer(REQUESTS.readline() or os._exit(0))
    DOORBELL.setEnabled(True)


SLIPS = []  # the plugin's uncaught errors, for which QGIS would open a window
sys.excepthook = lambda *error: SLIPS.append("".join(traceback.format_exception(*error)))
LOGGED = []
QgsApplication.messageLog().messageReceived[str, str, Qgis.MessageLevel].connect(
    lambda text, tag, _: tag == "geoacs" and LOGGED.append(text)
)
REQUESTS, ANSWERS = os.fdopen(0), os.fdopen(int(os.environ["DESK_ANSWERS"]), "w")
DOORBELL, BROWSER = QSocketNotifier(0, QSocketNotifier.Type.Read), Browser()
DOORBELL.activated.connect(attend)
QDesktopServices.setUrlHandler("file", BROWSER, "open")
iface.mapCanvas().setRenderFlag(False)
