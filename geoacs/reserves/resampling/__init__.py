"""The bootstraps of Tercan's paper."""
