"""Confidence limits for a reserve that is estimated from boreholes, and where to drill next."""

from geoacs.reserves.drilling.planning import drill
from geoacs.reserves.drilling.result import Campaign
from geoacs.reserves.estimation import estimate
from geoacs.reserves.result import Estimate

__all__ = ["Campaign", "Estimate", "drill", "estimate"]
