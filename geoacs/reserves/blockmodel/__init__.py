"""A block model by conditional simulation, and the resource statement that is made from it."""
