"""A raster layer as a file: its own, or a copy with the CRS and the no-data values that were set in QGIS."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException, QgsRasterLayer

from .answer import Listener
from .job import Job, file_of
from .options import crs_text


def raster_file(job: Job, raster: QgsRasterLayer) -> Path:
    file, provider = file_of(raster), raster.dataProvider()
    if file is None or raster.providerType() != "gdal":
        raise QgsProcessingException(f'"{raster.name()}" is not a raster file. Export it as a GeoTIFF.')
    job.sources.append(file)
    bands = range(1, raster.bandCount() + 1)
    blanks = [(band, each.min(), each.max()) for band in bands for each in provider.userNoDataValues(band)]
    is_unticked = any(map(provider.sourceHasNoDataValue, bands)) and not any(
        map(provider.useSourceNoDataValue, bands)
    )
    # Other formats are copied, as the GDAL of QGIS may have drivers that the one of geoacs lacks.
    is_geotiff = raster.source().lower().endswith((".tif", ".tiff")) and file.is_file()
    if is_geotiff and raster.crs() == provider.crs() and not blanks and not is_unticked:
        return file
    write = partial(_write_raster, raster.source(), crs_text(raster.crs()), blanks, is_unticked)
    return job.copy(raster.name(), ".tif", write)


def _write_raster(
    source: str,
    crs: str,
    blanks: list[tuple[int, float, float]],
    drops_own_code: bool,
    path: Path,
    feedback: Listener,
) -> None:
    from osgeo import gdal

    original, copy = gdal.Open(source), None
    if original is not None:
        # NaN marks the blanks, since a GeoTIFF has just one no-data value for all of its bands.
        needs_nan = blanks and original.GetRasterBand(1).DataType != gdal.GDT_Float32
        copy = gdal.Translate(
            str(path),
            original,
            outputSRS=crs or None,
            noData="none" if drops_own_code else None,
            outputType=gdal.GDT_Float64 if needs_nan else gdal.GDT_Unknown,
            callback=lambda *_: not feedback.isCanceled(),
        )
    if feedback.isCanceled():
        return
    if copy is None:
        raise QgsProcessingException(f"{source} cannot be copied for geoacs: {gdal.GetLastErrorMsg()}")
    for band, low, high in blanks:
        _blank(copy.GetRasterBand(band), low, high)
    copy.FlushCache()


def _blank(band: Any, low: float, high: float) -> None:
    """Empty the cells in this range, which QGIS states after the band's scale and offset. NaN is no bound."""
    cells, scale, offset = band.ReadAsArray(), band.GetScale() or 1, band.GetOffset() or 0
    shown = cells if (scale, offset) == (1, 0) else (cells * scale + offset).astype("float32")
    cells[~((shown < low) | (shown > high))] = float("nan")
    band.WriteArray(cells)
