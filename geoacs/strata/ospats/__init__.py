"""The OSPATS objective, and the search for the strata that minimise it."""
