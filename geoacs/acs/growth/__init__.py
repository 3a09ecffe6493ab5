"""From an initial sample to the final one: the condition, the designs, their arcs and the networks."""
