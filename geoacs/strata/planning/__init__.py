"""The steps of `build`, in order: specification, predictions, population, stratification, forecast, selection."""
