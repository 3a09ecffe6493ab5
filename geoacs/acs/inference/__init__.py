"""From a final sample to estimates: the estimators, their limits and the line to quote."""
