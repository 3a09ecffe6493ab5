"""The plane in which a map is measured: projections, datums and scale."""
