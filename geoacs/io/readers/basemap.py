"""A base map to print under a crew's places: an image that is read a page at a time, or a layer of shapes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import GeoacsError, warn
from geoacs.io.formats import is_raster
from geoacs.io.reader import read_frame
from geoacs.io.readers.gdal import is_mosaic, opened
from geoacs.spatial.planes.projection import to_planar

_PICTURES = (".png", ".jpg", ".jpeg", ".webp", ".mbtiles")
_PIXELS = 1100  # across a page, which is 150 to the inch


class Image:
    """A raster, in the colours that it has. Heights and other numbers are stretched into greys."""

    def __init__(self, raster: Any, crs: CRS | None, source: str) -> None:
        from rasterio.warp import transform_bounds

        if not raster.count or raster.transform.is_identity:
            raise GeoacsError(f"{source} does not say where it lies. Give a GeoTIFF, or add its world file.")
        if crs is not None and not raster.crs:
            warn(f"{source} has no CRS, so it is taken to be in {crs.name}.")
        # With no CRS on one side, any one CRS for both leaves the coordinates alone.
        self.own = raster.crs or (crs.to_wkt() if crs else "EPSG:3857")
        self.raster, self.wanted = raster, crs.to_wkt() if crs else self.own
        self.outline = shapely.box(*transform_bounds(self.own, self.wanted, *raster.bounds))
        roles = [role.name for role in raster.colorinterp]
        self.is_palette = roles[0] == "palette"
        colours = [roles.index(role) + 1 for role in ("red", "green", "blue") if role in roles]
        self.bands = colours if len(colours) == 3 else [1, 2, 3] if raster.count >= 3 else [1]
        self.range = (0.0, 255.0)
        if raster.dtypes[0] != "uint8" or len(self.bands) == 1:
            glimpse = raster.read(self.bands, out_shape=(len(self.bands), 256, 256), masked=True)
            values = np.ma.masked_invalid(glimpse).compressed()
            low, high = np.quantile(values, [0.02, 0.98]) if len(values) else self.range
            self.range = (low, high) if high > low else (low - 1, low + 1)

    def within(self, bounds: FloatArray) -> np.ndarray:
        """Red, green, blue and opacity from 0 to 255, north up."""
        from rasterio.enums import Resampling
        from rasterio.transform import from_bounds
        from rasterio.vrt import WarpedVRT

        west, south, east, north = bounds
        height = round(_PIXELS * (north - south) / (east - west))
        with WarpedVRT(
            self.raster,
            src_crs=self.own,
            crs=self.wanted,
            transform=from_bounds(west, south, east, north, _PIXELS, height),
            width=_PIXELS,
            height=height,
            resampling=Resampling.nearest if self.is_palette else Resampling.bilinear,
            add_alpha=self.raster.nodata is None and self.raster.colorinterp[-1].name != "alpha",
        ) as page:
            cells, opacity = page.read(self.bands), page.dataset_mask()
            if page.colorinterp[-1].name == "alpha":
                opacity = np.where(page.read(page.count) > 0, 255, 0)
        if self.is_palette:
            table = self.raster.colormap(1)
            colours = np.array([table.get(code, (255,) * 4)[:3] for code in range(max(table) + 1)])
            return np.dstack([colours[cells[0].clip(0, len(colours) - 1)], opacity]).astype(np.uint8)
        shades = np.interp(np.nan_to_num(cells, nan=self.range[1]), self.range, (0, 255))
        return np.dstack([*np.broadcast_to(shades, (3, height, _PIXELS)), opacity]).astype(np.uint8)


@contextmanager
def base_map(given: Any, crs: CRS | None) -> Iterator[Image | gpd.GeoSeries]:
    """The image or the shapes of a file or a GeoDataFrame, in ``crs``."""
    import rasterio

    if isinstance(given, gpd.GeoDataFrame):
        yield to_planar(given, crs, source="--basemap")
        return
    path = Path(given).expanduser().absolute()
    if not path.is_file() or not (is_raster(path) or is_mosaic(path) or path.suffix.lower() in _PICTURES):
        yield to_planar(read_frame(given), crs, source=path.name)
        return
    try:
        with ExitStack() as stack:
            yield Image(stack.enter_context(opened(path, path.name)), crs, path.name)
    except rasterio.errors.RasterioError as error:
        reason = str(error.__cause__ or error).replace(str(path), path.name).rstrip(".")
        raise GeoacsError(f"{path.name} cannot be drawn: {reason}. Save it again as a GeoTIFF.") from error
