"""Confidence limits for a reserve: how sure is this estimate from boreholes?"""

from geoacs.reserves.estimation import Estimate, estimate

__all__ = ["Estimate", "estimate"]
