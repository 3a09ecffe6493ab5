"""Block kriging, averaged over the variograms that the holes allow."""
