"""Adaptive cluster sampling: how much of something rare and clustered is there?"""

from geoacs.acs.estimation import Estimate, estimate

__all__ = ["Estimate", "estimate"]
