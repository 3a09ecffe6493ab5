"""Synthetic populations, for planning a survey or testing a method. Nothing here is real data."""

from geoacs.simulate.deposits import drilled_deposit
from geoacs.simulate.households import household_grid

__all__ = ["drilled_deposit", "household_grid"]
