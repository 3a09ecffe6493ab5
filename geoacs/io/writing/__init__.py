"""Writing files all or nothing, and updating a GeoPackage in place."""
