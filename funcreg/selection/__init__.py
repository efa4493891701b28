"""Paths, criteria, cross-validation and resampling, on arrays."""
