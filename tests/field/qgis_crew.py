"""Run by QGIS's own Python, with no plugin: works through a field project, and prints as JSON what it saw.

The arguments are the project and a JSON file with the cells to enter for each plot. The map is drawn to a PNG
beside the project after each few plots.
"""

import json
import sys
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsFeatureRequest,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsVectorLayerUtils,
)
from qgis.PyQt.QtCore import QSize


def drawn(project, path):
    settings = QgsMapSettings()
    settings.setLayers([node.layer() for node in project.layerTreeRoot().findLayers()])
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(720, 720))
    settings.setExtent(project.mapLayersByName("units")[0].extent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    image.save(str(path))
    return sorted({image.pixelColor(x, 340).name() for x in range(720)})


def waiting(layer):
    return list(layer.getFeatures(QgsFeatureRequest().setFilterExpression("status = 'to_visit'")))


def save(layer, plot, cells, as_qfield):
    """QGIS's form saves the cells that changed. QField saves them all, and the geometry too."""
    layer.startEditing()
    changes = dict(enumerate(plot.attributes())) if as_qfield else {}
    changes.update({layer.fields().indexOf(name): cell for name, cell in cells.items()})
    if as_qfield:
        layer.changeGeometry(plot.id(), plot.geometry(), True)
    layer.changeAttributeValues(plot.id(), changes)
    assert layer.commitChanges(), layer.commitErrors()


def worked_through(path, entries):
    project = QgsProject.instance()
    assert project.read(str(path)), project.error()
    (layer,) = project.mapLayersByName("units")
    form, fields, visited, colours = layer.editFormConfig(), layer.fields(), [], []
    while plots := waiting(layer):
        save(layer, plots[0], entries[plots[0]["plot"]], as_qfield=len(visited) % 2)
        visited.append(plots[0]["plot"])
        if len(visited) == 12:
            colours = drawn(project, path.with_suffix(".png"))
    rich = next(layer.getFeatures(QgsFeatureRequest().setFilterExpression("ape > 0")))
    allowed = [QgsVectorLayerUtils.validateAttribute(layer, rich, fields.indexOf("status"))[0]]
    rich["status"] = "inaccessible"
    allowed.append(QgsVectorLayerUtils.validateAttribute(layer, rich, fields.indexOf("status"))[0])
    seen = {
        "visited": visited,
        "colours": colours,
        "allowed": allowed,
        "crs": project.crs().authid(),
        "layers": {each.name(): each.isValid() for each in project.mapLayers().values()},
        "form": [element.name() for element in form.tabs()],
        "open": [field.name() for place, field in enumerate(fields) if not form.readOnly(place)],
        "widgets": {field.name(): field.editorWidgetSetup().type() for field in fields},
        "locked": layer.customProperty("QFieldSync/is_geometry_locked"),
    }
    project.clear()
    return seen


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    print(json.dumps(worked_through(Path(sys.argv[1]), json.loads(Path(sys.argv[2]).read_text("utf-8")))))
