"""Confidence limits for a reserve that is estimated from boreholes."""

from geoacs.reserves.estimation import estimate
from geoacs.reserves.result import Estimate

__all__ = ["Estimate", "estimate"]
