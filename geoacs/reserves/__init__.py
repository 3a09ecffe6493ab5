"""Confidence limits for a reserve that is estimated from boreholes, its block model, and where to drill next."""

from geoacs.reserves.blockmodel.modelling import blocks
from geoacs.reserves.blockmodel.result import BlockModel
from geoacs.reserves.drilling.planning import drill
from geoacs.reserves.drilling.result import Campaign
from geoacs.reserves.estimation import estimate
from geoacs.reserves.result import Estimate

__all__ = ["BlockModel", "Campaign", "Estimate", "blocks", "drill", "estimate"]
