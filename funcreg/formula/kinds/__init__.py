"""Kinds of term, one a file: the function that a formula calls, and what it learns."""
