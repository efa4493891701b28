"""Frozen plain data: what a model is, the rows that it was given, and what was fitted."""
