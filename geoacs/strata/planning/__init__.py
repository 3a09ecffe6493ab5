"""The steps of `build`: predictions, clusters, strata, the forecast, the sample size and the draw."""
