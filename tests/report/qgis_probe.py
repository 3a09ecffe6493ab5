"""Run by QGIS's own Python: opens each layer of some GeoPackages, and prints as JSON how it is styled.

Each file is also drawn, to a PNG beside it.
"""

import json
import sys
from collections import Counter
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsExpression,
    QgsExpressionContext,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProviderRegistry,
    QgsRenderContext,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


def drawn(layers):
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setFlag(QgsMapSettings.DrawLabeling, False)  # their letters would be counted as dots
    settings.setOutputSize(QSize(600, 450))
    settings.setExtent(settings.fullExtent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def described(layer):
    renderer, context, form = layer.renderer().clone(), QgsRenderContext(), layer.editFormConfig()
    renderer.startRender(context, layer.fields())
    colours, alphas = [], []
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        symbol = renderer.symbolForFeature(feature, context)
        colours.append(symbol and symbol.color().name())
        alphas.append(symbol and symbol.color().alpha())
    renderer.stopRender(context)
    first = QgsExpressionContext()
    first.setFeature(next(layer.getFeatures()))
    image = drawn([layer])
    return {
        "renderer": renderer.type(),
        "colours": colours,
        "alphas": alphas,
        "pixels": Counter(image.pixelColor(x, y).name() for x in range(0, 600, 2) for y in range(0, 450, 2)),
        "labels": [item.label() for item in renderer.legendSymbolItems()],
        "first_text": layer.labeling()
        and QgsExpression(layer.labeling().settings().fieldName).evaluate(first),
        "form": [element.name() for element in form.tabs()],
        "locked": [field.name() for place, field in enumerate(layer.fields()) if form.readOnly(place)],
        "widgets": {field.name(): field.editorWidgetSetup().type() for field in layer.fields()},
        "title": str(QgsExpression(layer.displayExpression()).evaluate(first)),
    }


def opened(path):
    parts = QgsProviderRegistry.instance().querySublayers(path)
    layers = [QgsVectorLayer(part.uri(), part.name(), "ogr") for part in parts]
    layers = [layer for layer in layers if layer.isSpatial() and layer.featureCount()]
    points_on_top = sorted(layers, key=QgsVectorLayer.geometryType)
    drawn(points_on_top).save(str(Path(path).with_suffix(".qgis.png")))
    return {layer.name(): described(layer) for layer in layers}


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    print(json.dumps({Path(path).stem: opened(path) for path in sys.argv[1:]}))
