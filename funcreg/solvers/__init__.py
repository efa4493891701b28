"""Standardization, one fit and a path: arrays in, arrays out."""
