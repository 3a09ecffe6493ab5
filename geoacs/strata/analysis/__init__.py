"""The steps of `estimate`: the stored design, the responses, their weights and the estimators."""
