"""Optimal spatial strata (OSPATS): the units that a survey should visit, and its estimates."""

from geoacs.strata.building import build
from geoacs.strata.estimation import Estimate, estimate
from geoacs.strata.result import Strata

__all__ = ["Estimate", "Strata", "build", "estimate"]
