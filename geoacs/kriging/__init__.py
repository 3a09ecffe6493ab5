"""Variograms, and kriging from samples onto the units of a frame."""

from geoacs.kriging.prediction import Kriged, krige
from geoacs.kriging.variogram import Variogram

__all__ = ["Kriged", "Variogram", "krige"]
