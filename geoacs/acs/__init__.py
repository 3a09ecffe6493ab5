"""Adaptive cluster sampling, to estimate how much there is of something rare and clustered."""

from geoacs.acs.estimation import Estimate, estimate
from geoacs.acs.inference.plugins import Sample
from geoacs.acs.planning import Plan, plan
from geoacs.acs.start import draw
from geoacs.acs.survey import Survey

__all__ = ["Estimate", "Plan", "Sample", "Survey", "draw", "estimate", "plan"]
