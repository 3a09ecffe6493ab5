"""Frames of areas that one crew can list, from a population raster, census blocks or dwellings."""

from geoacs.frames.building import Areas, make_areas

__all__ = ["Areas", "make_areas"]
