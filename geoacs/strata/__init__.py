"""Optimal spatial strata (OSPATS): the units that a survey should visit, and its estimates."""

from geoacs.strata.building import Strata, build
from geoacs.strata.estimation import Estimate, estimate

__all__ = ["Estimate", "Strata", "build", "estimate"]
