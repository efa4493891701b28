"""From a sample to an estimate: standardize, pilot, solve, refit and count the df."""
