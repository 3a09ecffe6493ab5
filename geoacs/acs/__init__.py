"""Adaptive cluster sampling, to estimate how much there is of something rare and clustered."""

from geoacs.acs.drawing import draw
from geoacs.acs.estimation import estimate
from geoacs.acs.planning import Plan, plan
from geoacs.acs.plugins import Sample
from geoacs.acs.result import Estimate
from geoacs.acs.survey import Survey

__all__ = ["Estimate", "Plan", "Sample", "Survey", "draw", "estimate", "plan"]
