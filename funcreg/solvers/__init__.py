"""One fit and a path: arrays in, arrays out."""
