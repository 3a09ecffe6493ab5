"""A user's table: its columns, ids, groups and codes for missing values."""
