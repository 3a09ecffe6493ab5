"""Which units are neighbours."""
