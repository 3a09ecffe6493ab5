"""Optimal spatial strata (OSPATS): the units that a survey should visit, and its estimates."""

from geoacs.strata.areas.estimation import SmallAreas, small_areas
from geoacs.strata.building import build
from geoacs.strata.estimation import Estimate, estimate
from geoacs.strata.result import Strata
from geoacs.strata.rounds import Round, next_round

__all__ = ["Estimate", "Round", "SmallAreas", "Strata", "build", "estimate", "next_round", "small_areas"]
