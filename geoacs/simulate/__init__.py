"""Synthetic populations, for planning a survey or testing a method. Nothing here is real data."""

from geoacs.simulate.clusters import clustered_grid
from geoacs.simulate.deposits import drilled_deposit
from geoacs.simulate.households import household_grid
from geoacs.simulate.settlements import population_raster

__all__ = ["clustered_grid", "drilled_deposit", "household_grid", "population_raster"]
