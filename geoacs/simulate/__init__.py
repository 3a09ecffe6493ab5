"""Synthetic populations, for planning a survey or testing a method. Nothing here is real data."""

from geoacs.simulate.households import household_grid

__all__ = ["household_grid"]
