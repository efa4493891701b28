"""Degrees of freedom, criteria, cross-validation and resampling, on arrays."""
