"""Units and their geometry: neighbours, grids, map sheets, Voronoi cells and projection."""
