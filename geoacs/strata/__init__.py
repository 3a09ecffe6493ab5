"""Optimal spatial strata (OSPATS): which units should this survey visit?"""

from geoacs.strata.building import Strata, build
from geoacs.strata.estimation import Estimate, estimate

__all__ = ["Estimate", "Strata", "build", "estimate"]
